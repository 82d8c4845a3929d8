"""What a release stored, and how to put it before today's code."""

import contextlib
import csv
import hashlib
import json
import shutil
import sys
import time

from aimd_lab import api
from tests.promises.commands import output_of
from tests.promises.listing import read_json

CONTROLLED_STORE = "redis-controlled.json"
CONTROLS = {"alpha": 123, "beta": 0.7, "admission": "adaptive"}
# Under the default, a dispatcher would rightly forget results as old as a release's.
KEEP_RESULTS_S = 10 * 365 * 86_400


def load_store(redis, release, *, old_leader_lives=False, dump="redis.json"):
    """Fill an empty store with a release's data. Start dispatchers with `result_ttl=KEEP_RESULTS_S`.

    Returns each job by id: its `payload`, and the `view` that the release gave of it. While the old
    leader lives, a dispatcher stands by, so every job stays in the state in which it was stored.
    """
    stored = read_json(release / dump)
    for key, entry in stored["keys"].items():
        kind, value = entry["type"], entry["value"]
        if kind == "string":
            redis.set(key, value)
        elif key.endswith(":attendants"):
            # Controls outlast their dispatcher by 30 s, so let it have only just stopped.
            redis.hset(key, mapping={role: _renewed(lease) for role, lease in value.items()})
        elif kind == "hash":
            redis.hset(key, mapping=value)
        elif kind == "list":
            redis.rpush(key, *value)
        elif kind == "set":
            redis.sadd(key, *value)
        elif kind == "zset":
            # Leases have lapsed and retries are due, however soon after the writing this runs.
            latest = time.time() - 1 if key.endswith((":leases", ":delayed")) else float("inf")
            redis.zadd(key, {member: min(score, latest) for member, score in value})
        else:
            for entry_id, fields in value:
                redis.xadd(key, fields, id=entry_id)
    if not old_leader_lives:
        end_old_leader(redis, release, dump)
    return stored["jobs"]


def _renewed(lease):
    holder, _, body = json.loads(lease)
    return json.dumps([holder, time.time() + 30, body])


def end_old_leader(redis, release, dump="redis.json"):
    keys = read_json(release / dump)["keys"]
    redis.delete(*(key for key, entry in keys.items() if entry["expires"]))


def run_names(release):
    return sorted(path.stem for path in (release / "run-folders").glob("*.zip"))


def unpack_run(release, name, folder):
    shutil.unpack_archive(release / "run-folders" / f"{name}.zip", folder)
    return folder


def rebuild_runs(release, folder):
    """The release's run folders by name, after `aimd report` has been through them."""
    folders = {name: unpack_run(release, name, folder / name) for name in run_names(release)}
    for run in folders.values():
        output_of("report", run)
    return folders


def read_columns(path):
    with path.open(newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


@contextlib.contextmanager
def among_scenarios(release):
    """A user's policy is found in the working directory, and each release has its own of the same name."""
    path, other = list(sys.path), sys.modules.pop("own_policy", None)
    sys.path.insert(0, str(release / "scenarios"))
    try:
        yield release / "scenarios"
    finally:
        sys.path[:] = path
        sys.modules.pop("own_policy", None)
        if other:
            sys.modules["own_policy"] = other


def settings_of(release, name):
    with among_scenarios(release) as folder:
        settings = api.load_scenario(folder / name).model_dump(mode="json", exclude_none=True)
    for table, key in (("load", "path"), ("scaling", "manifest")):
        if key in settings.get(table, {}):
            settings[table][key] = settings[table][key].removeprefix(f"{folder.resolve()}/")
    return settings


_FRESH = {"scrape": 0}
_DOCUMENTED_RULE = {"behavior": {}}
CORRECTED_AUTOSCALERS = {
    # 87a1ce9 gave an HPA fresh metrics, and the documented rule even when it had no `behavior`.
    "autoscale.toml": (_FRESH, _DOCUMENTED_RULE),
    "compare-scalers.toml": (_FRESH, _DOCUMENTED_RULE),
    "manifest-hpa.toml": (_FRESH, {}),
    # It also counted the requests in service as part of a Redis list.
    "autoscale-manifest.toml": (_FRESH, _DOCUMENTED_RULE | {"metric": "queue"}),
    # It kept Knative's last replica for a grace period that the real one has already spent.
    "manifest-knative-service.toml": ({}, {"zero_grace": 30}),
}
"""Scenarios whose records have been corrected, with the `[scaling]` keys and options for the old ones."""


def simulated_digests(release, name, out):
    """One for each column, so that columns can be added and a change can be placed."""
    with among_scenarios(release) as folder:
        scenario = api.load_scenario(folder / name)
        if release.name == "941691b" and scenario.load.path and scenario.load.rate:
            # That release multiplied a trace's noise with its rate. Its arrivals remain as an option.
            scenario = scenario.with_changes(load=scenario.load.model_dump() | {"rescale": "multiply"})
        if release.name == "87a1ce9" and name in CORRECTED_AUTOSCALERS:
            keys, options = CORRECTED_AUTOSCALERS[name]
            keys = keys | {"options": (scenario.scaling.options or {}) | options}
            scenario = scenario.with_changes(scaling=scenario.scaling.model_dump() | keys)
        if release.name == "87a1ce9" and scenario.overload and scenario.overload.policy == "deadline":
            scenario = scenario.with_changes(overload={"policy": "tests.promises.old_deadline:OldDeadline"})
        api.save_run(api.simulate(scenario), out)
    return {
        f"{table.name} {column}": hashlib.sha256("\n".join(cells).encode()).hexdigest()[:12]
        for table in sorted(out.glob("*.csv"))
        for column, cells in read_columns(table).items()
    }
