import csv
import json
import signal
from collections import Counter
from itertools import pairwise
from math import sqrt

import pytest
import redis

from aimd_shared.client import Client
from tests.harness import aimd, eventually


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = aimd("demo", "--duration", 8, "--out", folder)
    assert (result.returncode, result.stderr) == (0, "")
    return folder


def test_the_demo_serves_every_request_once(demo):
    requests = rows(demo / "requests.csv")
    scheduled = [row for row in requests if row["scheduled"]]
    assert sorted(int(row["id"]) for row in scheduled) == list(range(800))
    assert all(float(row["scheduled"]) == pytest.approx(int(row["id"]) / 100, abs=0.02) for row in scheduled)
    assert {(row["outcome"], row["attempts"]) for row in requests} == {("done", "1")}
    assert "<html" in (demo / "report.html").read_text()


def test_the_requests_that_stand_for_w0_add_up_to_it(demo):
    work = Counter()
    for row in rows(demo / "requests.csv"):
        work[row["worker"]] += 0 if row["scheduled"] else float(row["size"])
    assert work == {"1": 7.5, "2": 22.5, "3": 37.5, "4": 52.5}


def test_each_worker_serves_one_request_at_a_time_in_order_of_arrival(demo):
    for worker in "1234":
        own = [row for row in rows(demo / "requests.csv") if row["worker"] == worker and row["scheduled"]]
        own.sort(key=lambda row: (float(row["arrived"]), float(row["admitted"]), int(row["id"])))
        assert all(float(row["arrived"]) <= float(row["admitted"]) for row in own)
        assert all(float(a["finished"]) <= float(b["started"]) + 0.01 for a, b in pairwise(own))


def test_live_cycles_obey_the_papers_laws(demo):
    for worker, u0 in zip("1234", (0, 5, 10, 15), strict=True):
        cycles = [
            {key: float(value or "nan") for key, value in row.items()}
            for row in rows(demo / "cycles.csv")
            if row["worker"] == worker
        ]
        assert [cycle["k"] for cycle in cycles] == list(range(len(cycles)))
        assert cycles[0]["u"] == u0
        for cycle, following in pairwise(cycles[:4]):
            backed_off = cycle["beta"] * cycle["u"]
            assert following["u"] == pytest.approx(backed_off + cycle["alpha"] * cycle["period"], rel=0.02)
            assert cycle["gamma"] == pytest.approx(
                backed_off + sqrt(2 * cycle["alpha"] * cycle["w"]), rel=1e-3
            )
            assert following["w"] == cycle["w_next"]


def test_ctrl_c_reports_on_what_there_is_and_leaves_no_process(tmp_path, background):
    command = background("demo", "--duration", 600, "--out", tmp_path)
    with Client(command.read_until("Live page").split()[-1]) as client:
        eventually(lambda: client.state()["jobs"]["done"] > 100)
    output, survivors = command.end()
    assert (command.process.returncode, survivors) == (130, [])
    assert "interrupted" in output
    requests = rows(tmp_path / "requests.csv")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert Counter(row["outcome"] for row in requests)["done"] > 100
    assert sum(bool(row["scheduled"]) for row in requests) == summary["generator"]["scheduled"]


def test_even_sigkill_leaves_no_process(tmp_path, background, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = background("demo", "--out", tmp_path / "out")
    command.read_until("finished")
    assert command.end(signal.SIGKILL)[1] == []


def test_a_timeline_plays_out_on_a_redis_of_the_users_and_leaves_it_as_it_was(tmp_path, testbed):
    (tmp_path / "timeline.toml").write_text("""
        duration = 6
        load = {kind = "poisson", rate = 150}
        workers = [{alpha = 100, beta = 0.5, count = 4}]
        events = [
            {at = 1, action = "join", worker = 4},
            {at = 2, action = "leave", worker = 1},
            {at = 2, action = "crash", worker = 2},
        ]
    """)
    with redis.Redis(port=testbed.redis_port) as store:
        store.set("theirs", "kept")
        result = aimd(
            "run", tmp_path / "timeline.toml", "--redis", testbed.redis_url, "--out", tmp_path / "out"
        )
        assert (result.returncode, result.stderr) == (0, "")
        assert store.keys() == [b"theirs"]
    requests = rows(tmp_path / "out/requests.csv")
    assert {row["outcome"] for row in requests} == {"done"}
    started = {name: [float(row["started"]) for row in requests if row["worker"] == name] for name in "1234"}
    assert min(started["4"]) > 1
    assert max(started["1"] + started["2"]) < 5 < max(started["3"] + started["4"])

    aimd("simulate", tmp_path / "timeline.toml", "--out", tmp_path / "simulated")
    planned = {row["id"]: float(row["scheduled"]) for row in rows(tmp_path / "simulated/requests.csv")}
    assert {row["id"]: float(row["scheduled"]) for row in requests} == pytest.approx(planned, abs=0.02)


@pytest.mark.parametrize(
    ("admission", "allocation"),
    [("adaptive", "adaptive"), ("shortest-queue", "kpa"), ("round-robin", "tangent")],
)
def test_other_policies_run_live(tmp_path, admission, allocation):
    (tmp_path / "other.toml").write_text(f"""
        duration = 2
        admission = "{admission}"
        allocation = "{allocation}"
        actuation_delay = 0.1
        load = {{rate = 100}}
        workers = [{{alpha = 50, beta = 0.5, u0 = 50, w0 = 2, max_rate = 100, count = 2}}]
    """)
    result = aimd("run", tmp_path / "other.toml", "--out", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert Counter(row["outcome"] for row in rows(tmp_path / "requests.csv")) == {"done": 204}
    assert {row["worker"] for row in rows(tmp_path / "cycles.csv")} == {"1", "2"}
