"""All that a run depends on, packed for another process or machine, and a key that changes with any of it."""

import contextlib
import hashlib
import io
import os
import pickle
import re
import secrets
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from aimd_lab.experiments.running.tasks import RunSummary, Task, simulate
from aimd_lab.scenarios.plan import Plan
from aimd_shared.errors import AimdError
from aimd_shared.runtime.plugins import PROVIDED, load_object
from aimd_shared.scenario import Scenario

_OUR_PACKAGES = ("aimd_shared", "aimd_loadgen", "aimd_lab", "aimd_dispatcher", "aimd_worker")
_CLASS_ID = re.compile(r"[0-9a-f]{32}")
_INTERPRETER = secrets.token_hex(8)


class OwnPolicy(NamedTuple):
    """A user's class as it is in memory now, with what it uses of the user's other modules."""

    pickled: bytes | None
    """None if it cannot be pickled. The other side must then import it, and no earlier result is trusted."""
    digest: str


class TaskEncoder:
    """Takes each of the user's classes once, so that an experiment sees one version of it."""

    def __init__(self) -> None:
        self._policies: dict[str, OwnPolicy] = {}

    def key(self, task: Task, plan: Plan) -> str:
        policies = [policy.digest for policy in self._own(plan.scenario).values()]
        live = task.live_folder is not None
        # Another numpy may round otherwise.
        return _digest([our_code(), np.__version__, plan, policies, task.target_s, task.with_model, live])

    def encode(self, task: Task, plan: Plan) -> tuple[str, str, bytes]:
        """The arguments of `decode_and_simulate`."""
        own = {name: policy.pickled for name, policy in self._own(plan.scenario).items() if policy.pickled}
        return our_code(), _this_process(), pickle.dumps((plan, task.target_s, task.with_model, own))

    def _own(self, scenario: Scenario) -> dict[str, OwnPolicy]:
        tables = (getattr(table, "policy", None) for _, table in scenario)
        names = [
            name
            for name in (scenario.admission, scenario.allocation, *tables)
            if name and ":" in name and name.partition(".")[0] not in _OUR_PACKAGES
        ]
        for name in names:
            if name not in self._policies:
                self._policies[name] = _own_policy(load_object(name))
        return {name: self._policies[name] for name in names}


def decode_and_simulate(code: str, sender: str, payload: bytes) -> RunSummary:
    if code != our_code():
        raise AimdError(
            "a worker has another version of aimd-testbed or of Python; "
            "install the same on every worker, and restart them"
        )
    plan, target_s, with_model, own = pickle.loads(payload)
    # In a thread of the sender the classes are at hand, and unpickling would rewrite them.
    classes = {} if sender == _this_process() else {name: pickle.loads(data) for name, data in own.items()}
    token = PROVIDED.set(classes)
    try:
        return simulate(plan, target_s, with_model)
    finally:
        PROVIDED.reset(token)


@cache
def our_code() -> str:
    digest = hashlib.sha256(repr(sys.version_info[:2]).encode())
    for package in _OUR_PACKAGES[:3]:
        for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _this_process() -> str:
    return f"{_INTERPRETER} {os.getpid()}"


def _own_policy(policy: Any) -> OwnPolicy:
    homes = (sys.modules.get(kind.__module__) for kind in getattr(policy, "__mro__", ()))
    # An installed class travels by name, so its package's source stands for it.
    installed = [home for home in homes if home and _is_installed(home) and not _is_ours(home)]
    sources = sorted({path for home in installed for path in _package_files(home)})
    try:
        with _users_modules_by_value():
            return OwnPolicy(cloudpickle.dumps(policy), _digest([policy, *map(Path.read_bytes, sources)]))
    except Exception:
        # Pickling runs the user's code, which may raise anything.
        return OwnPolicy(None, secrets.token_hex(16))


def _package_files(module: ModuleType) -> list[Path]:
    name = module.__name__.partition(".")[0]
    if name in sys.stdlib_module_names:
        return []
    top = sys.modules[name]
    found = [path for folder in getattr(top, "__path__", ()) for path in Path(folder).rglob("*.py")]
    return found or [Path(str(module.__file__))]


def _is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in _OUR_PACKAGES


def _is_installed(module: ModuleType) -> bool:
    file = vars(module).get("__file__") or ""
    return file.startswith(sysconfig.get_path("stdlib")) or bool(re.search(r"(site|dist)-packages", file))


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name
        and name not in registered
        and str(vars(module).get("__file__")).endswith(".py")
        and not (_is_installed(module) or _is_ours(module))
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Digester(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out of a pickle what differs among processes: the order of sets, and which values are shared."""

    def __init__(self) -> None:
        self.rest, self.digest = io.BytesIO(), hashlib.sha256()
        super().__init__(self.rest, protocol=4)

    def persistent_id(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            if len(value) == 6 and isinstance(value[4], str) and _CLASS_ID.fullmatch(value[4]):
                # cloudpickle gives each class a random id.
                return list(value[:4])
            return list(value)
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind not in (str, bytes):
            return None
        self.digest.update(value.encode(errors="surrogatepass") if kind is str else value)
        return len(value)


def _digest(value: object) -> str:
    digester = _Digester()
    digester.dump(value)
    digester.digest.update(digester.rest.getvalue())
    return digester.digest.hexdigest()
