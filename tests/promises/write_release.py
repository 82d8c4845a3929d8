"""Records what a release promises, under releases/NAME. Run it once, with that release installed:

    .venv/bin/python -m tests.promises.write_release NAME

Tests find the new folder themselves. An earlier release's folder is never written again.
"""

import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import httpx

from aimd_shared.client import Client
from tests.background import Command
from tests.harness import ROOT, Testbed, aimd, eventually, kill
from tests.promises import stored, surface
from tests.promises.commands import output_of
from tests.promises.listing import RELEASES_FOLDER, write_json

SLOW_TO_SIMULATE = ("thousand-workers.toml",)
HANDLER = "tests.promises.handlers:obey"
PAYLOADS = [None, 0, -1.5, 2**60, "", "tab\tline\nλ 🚀", [1, [2, {}]], {"a": {"b": [True, None]}}]
SHORT_RUN = """
duration = 8
load = { kind = "constant", rate = 40 }
workers = [{ alpha = 25, beta = 0.5, u0 = 20, w0 = 1.5 }, { alpha = 35, beta = 0.5, u0 = 30 }]
"""
OVERLOADED_RUN = """
duration = 5
load = { kind = "poisson", rate = 60 }
workers = [{ count = 2, alpha = 25, beta = 0.5, max_rate = 15 }]
client = { timeout = 0.6, retries = 1 }
overload = { policy = "deadline" }
"""
SCALED_RUN = """
duration = 8
load = { rate = 25 }
workers = [{ alpha = 10, beta = 0.5, max_rate = 15 }]
scaling = { policy = "kpa", max = 3, startup = 1, options = { metric = "rps", target = 10 } }
"""
MANIFEST_RUN = """
duration = 90
load = { kind = "steps", steps = [[0, 2], [20, 8]] }
workers = [{ alpha = 10, beta = 0.5, max_rate = 2, count = 2 }]
scaling = { manifest = "hpa.yaml", startup = 5 }
"""


def write_scenarios(release, scratch):
    folder = release / "scenarios"
    folder.mkdir()
    for path in (ROOT / "examples").iterdir():
        if path.suffix in (".toml", ".csv", ".py"):
            shutil.copy(path, folder)
    shutil.copytree(ROOT / "examples" / "manifests", folder / "manifests")
    for manifest in ("hpa", "knative-service"):
        text = (folder / "autoscale-manifest.toml").read_text()
        text = text.replace('"manifests/scaled-object.yaml"', f'"manifests/{manifest}.yaml"')
        (folder / f"manifest-{manifest}.toml").write_text(text)
    output_of("tune", "--rate", 30, "--workers", 2, "--latency", 0.3, "--out", folder / "tuned.toml")
    names = [path.name for path in folder.glob("*.toml")]
    write_json(
        release / "scenarios.json",
        {
            "settings": {name: stored.settings_of(release, name) for name in names},
            "digests": {
                name: stored.simulated_digests(release, name, scratch / name)
                for name in names
                if name not in SLOW_TO_SIMULATE
            },
        },
    )


def succeed(*arguments):
    result = aimd(*arguments)
    assert result.returncode == 0, result.stderr


def write_runs(release, scratch):
    shutil.copy(ROOT / "examples" / "manifests" / "hpa.yaml", scratch)
    for name, command, scenario in (
        ("simulated", "simulate", SHORT_RUN),
        ("live", "run", SHORT_RUN),
        ("overloaded", "run", OVERLOADED_RUN),
        ("scaled", "run", SCALED_RUN),
        ("manifest", "simulate", MANIFEST_RUN),
    ):
        (scratch / f"{name}.toml").write_text(scenario)
        succeed(command, scratch / f"{name}.toml", "--out", scratch / name)
    _record_a_cluster_under_control(scratch)
    for name, seconds, mode in (("measured", 6, {}), ("measured-cpu", 2, {"cpu_cost": 0.001})):
        with Testbed(Path(tempfile.mkdtemp(dir=scratch))) as bed:
            for worker in "ab":
                bed.worker(worker, alpha=30, **mode)
            bed.dispatcher()
            bed.wait_for_workers("a", "b")
            bed.service("load", {"url": bed.url, "rate": 40})
            eventually(lambda: bed.client.state()["jobs"]["done"] > 80)
            succeed("measure", "--url", bed.url, "--duration", seconds, "--out", scratch / name)
    (release / "run-folders").mkdir()
    for summary in scratch.glob("*/summary.json"):
        run = summary.parent
        with zipfile.ZipFile(
            release / "run-folders" / f"{run.name}.zip", "w", zipfile.ZIP_DEFLATED
        ) as archive:
            # The page is left out: it is megabytes long, and nothing reads it.
            for file in (*run.glob("*.csv"), summary):
                archive.write(file, file.name)


def _record_a_cluster_under_control(scratch):
    cluster = Command("up", "--workers", 2, "--port", 0, "--max-rate", 40, "--rate", 30, "--controls")
    try:
        url = cluster.read_until("Ready").split()[-1]
        with Client(url) as client:
            eventually(lambda: client.state()["jobs"]["done"] > 80)
            changes = {"alpha": 30, "beta": 0.6, "rate": 40, "client_timeout": 2, "overload": "codel"}
            client.request("POST", "/controls", changes)
        succeed("measure", "--url", url, "--duration", 6, "--out", scratch / "controlled")
        manifest = ROOT / "examples" / "manifests" / "knative-service.yaml"
        succeed("autoscale", manifest, "--url", url, "--duration", 8, "--out", scratch / "autoscaled")
    finally:
        cluster.end()


def write_store(release, scratch):
    payloads = {}
    with Testbed(scratch) as bed:

        def submit(jobs):
            payloads.update(jobs)
            bed.client.submit_batch(jobs.values(), ids=list(jobs))

        leader = bed.dispatcher()
        worker = bed.worker("left", handler=HANDLER, max_attempts=1)
        submit({f"done/{n} é": payload for n, payload in enumerate(PAYLOADS)} | {"failed": {"do": "raise"}})
        eventually(lambda: bed.client.state()["jobs"]["unfinished"] == 0)
        worker.process.terminate()
        bed.wait_for_workers()

        # So low a rate that the dispatcher dies with most of the last batch still queued.
        worker = bed.worker("died", handler=HANDLER, retry_delay=3600, max_rate=3)
        submit({"retrying": {"do": "raise", "n": 1}})
        eventually(lambda: bed.client.get("retrying").error)
        submit({"running": {"do": "hang"}})
        bed.wait_for_state("running", "running")
        kill(worker)
        submit({f"waiting/{n} é": payload for n, payload in enumerate(PAYLOADS)})
        bed.wait_for_state("waiting/1 é", "admitted")
        kill(leader)

        keys, jobs = _keys_and_jobs(bed, payloads)
    states = {job["view"]["state"] for job in jobs.values()}
    assert states == {"queued", "admitted", "running", "done", "failed"}, f"only {states}; run it again"
    assert jobs["waiting/7 é"]["view"]["state"] == "queued", "the batch queue is empty; run it again"
    write_json(release / "redis.json", {"keys": keys, "jobs": jobs})


def write_controlled_store(release, scratch):
    """A store with controls in force, deadlines and a cancelled job."""
    with Testbed(scratch) as bed:
        leader = bed.dispatcher(controls=True)
        worker = bed.worker("steered", handler=HANDLER)
        bed.wait_for_workers("steered")
        bed.client.request("POST", "/controls", stored.CONTROLS)
        eventually(lambda: bed.workers()["steered"]["alpha"] == stored.CONTROLS["alpha"])
        bed.client.result(bed.client.submit("done", id="done", deadline=60))
        worker.process.terminate()
        bed.wait_for_workers()
        bed.client.request("POST", "/controls", {"overload": "queue-limit"})
        deadlines = {"expired": 0.05, "overdue": 30, "cancelled": None, "patient": None}
        for job_id, deadline in deadlines.items():
            bed.client.submit(job_id, id=job_id, deadline=deadline)
        bed.client.cancel("cancelled")
        bed.wait_for_state("expired", "failed")
        kill(leader)
        keys, jobs = _keys_and_jobs(bed, {job_id: job_id for job_id in ("done", *deadlines)})
    write_json(release / stored.CONTROLLED_STORE, {"keys": keys, "jobs": jobs})


def _keys_and_jobs(bed, payloads):
    # With the leader's key kept, the next dispatcher reads the jobs and moves none.
    expiring = {key for key in bed.redis.scan_iter() if bed.redis.persist(key)}
    keys = {key: _dump(bed.redis, key) | {"expires": key in expiring} for key in bed.redis.scan_iter()}
    standby = bed.dispatcher()
    jobs = {
        job_id: {"payload": payload, "view": httpx.get(f"{standby.url}/jobs/{job_id}").json()}
        for job_id, payload in payloads.items()
    }
    return keys, jobs


def _dump(redis, key):
    """As JSON: unlike Redis's own format, it can be read, and loads into any version of the store."""
    kind = redis.type(key)
    read = {
        "string": redis.get,
        "hash": redis.hgetall,
        "list": lambda key: redis.lrange(key, 0, -1),
        "set": lambda key: sorted(redis.smembers(key)),
        "zset": lambda key: redis.zrange(key, 0, -1, withscores=True),
        "stream": redis.xrange,
    }[kind]
    return {"type": kind, "value": read(key)}


def write_surface(release, scratch):
    rebuilt = stored.rebuild_runs(release, scratch / "runs")
    write_json(release / "surface.json", surface.collect(release / "scenarios", rebuilt, scratch))


def main(name):
    release = RELEASES_FOLDER / name
    if release.exists():
        sys.exit(f"{release} exists, and a release's promises do not change")
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, name)
        draft.mkdir()
        for write in (write_scenarios, write_store, write_controlled_store, write_runs, write_surface):
            write(draft, Path(tempfile.mkdtemp(dir=scratch)))
        shutil.copytree(draft, release, ignore=shutil.ignore_patterns("__pycache__"))


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
