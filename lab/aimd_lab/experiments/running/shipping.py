"""Encodes all that a run depends on for another process or machine, and gives it a key for the journal."""

import hashlib
import io
import os
import pickle
import secrets
import sys
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from aimd_lab.experiments.running.tasks import RunSummary, Task, simulate
from aimd_lab.experiments.running.users_code import PickledPolicy, digest_of, pickle_policy
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_lab.scenarios.plan import Plan
from aimd_shared.errors import AimdError
from aimd_shared.runtime.plugins import PROVIDED, load_object
from aimd_shared.scenario import Scenario
from aimd_shared.workload.traces import Trace

_SIMULATOR_PACKAGES = ("aimd_shared", "aimd_lab")
_INTERPRETER = secrets.token_hex(8)


class TaskEncoder:
    """Pickles each of the user's classes once, so that a whole experiment sees one version of it."""

    def __init__(self) -> None:
        self._policies: dict[str, PickledPolicy] = {}

    def key(self, task: Task, plan: Plan) -> str:
        """It changes with the scenario, its trace, the user's policies and the testbed's own code."""
        policies = [policy.digest for policy in self._own(plan.scenario).values()]
        live = task.live_folder is not None
        # Another version of numpy may round differently.
        kept = [task.target_s, task.with_model, task.measure]
        return digest_of([our_code(), np.__version__, plan, policies, *kept, live])

    def encode(self, task: Task, plan: Plan) -> tuple[str, str, bytes]:
        """The arguments for `decode_and_simulate`."""
        own = {name: policy.pickled for name, policy in self._own(plan.scenario).items() if policy.pickled}
        payload = io.BytesIO()
        _TracePickler(payload).dump((plan, task.target_s, task.with_model, task.measure, own))
        return our_code(), _this_process(), payload.getvalue()

    def _own(self, scenario: Scenario) -> dict[str, PickledPolicy]:
        names = own_policy_names(scenario)
        for name in names:
            if name not in self._policies:
                self._policies[name] = pickle_policy(load_object(name))
        return {name: self._policies[name] for name in names}


class _TracePickler(pickle.Pickler):
    """Sends a trace as bytes of its own. A process that has had them before reuses its object.

    What was worked out from that object, such as the estimate of its rate, is then still in its caches.
    """

    def persistent_id(self, obj: object) -> bytes | None:
        return _pickled_trace(obj) if isinstance(obj, Trace) else None


class _TraceUnpickler(pickle.Unpickler):
    def persistent_load(self, pid: bytes) -> object:
        return _unpickled_trace(pid)


_pickled_trace = lru_cache(maxsize=1)(pickle.dumps)
_unpickled_trace = lru_cache(maxsize=1)(pickle.loads)


def decode_and_simulate(code: str, sender: str, payload: bytes) -> RunSummary:
    if code != our_code():
        raise AimdError(
            "a worker has another version of aimd-testbed or of Python; "
            "install the same on every worker, and restart them"
        )
    plan, target_s, with_model, measure, own = _TraceUnpickler(io.BytesIO(payload)).load()
    # A thread of the sending process already has the classes, and unpickling would overwrite their methods.
    classes = {} if sender == _this_process() else {name: pickle.loads(data) for name, data in own.items()}
    token = PROVIDED.set(classes)
    try:
        return simulate(plan, target_s, with_model, measure)
    finally:
        PROVIDED.reset(token)


@cache
def our_code() -> str:
    """A digest of the simulator's source and of Python's version."""
    digest = hashlib.sha256(repr(sys.version_info[:2]).encode())
    for package in _SIMULATOR_PACKAGES:
        for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _this_process() -> str:
    return f"{_INTERPRETER} {os.getpid()}"
