"""POST /controls on separate services. Every request goes to the dispatcher that stands by."""

import httpx
import pytest

from tests.harness import eventually


@pytest.fixture(scope="module")
def cluster(shared_testbed):
    bed = shared_testbed
    bed.leader = bed.dispatcher(controls=True)
    bed.children = {name: bed.worker(name, max_attempts=1) for name in "ab"}
    bed.standby = bed.dispatcher(controls=True)
    bed.generator = bed.service("load", {"url": bed.standby.url, "rate": 100})
    bed.wait_for_workers("a", "b")
    eventually(lambda: "rate" in bed.client.request("GET", "/controls")["values"])
    with httpx.Client(base_url=bed.standby.url) as bed.http:
        yield bed


def change(cluster, **fields):
    return cluster.http.post("/controls", json=fields).raise_for_status().json()


def tunings(cluster, *keys):
    return {name: tuple(worker[key] for key in keys) for name, worker in cluster.workers().items()}


@pytest.mark.parametrize(
    ("fields", "status", "named"),
    [
        ({"beta": 1}, 422, "beta must be a number from 0.001 to 0.999, got 1"),
        ({"rate": -1}, 422, "rate must be"),
        ({"rate": "5"}, 422, "rate must be"),
        ({"rate": True}, 422, "got true"),
        ({"rate": None}, 422, "got null"),
        ({"rate": 10**400}, 422, "rate must be"),
        ({"burst": 1.5}, 422, "burst must be a whole number"),
        ({"workers": 257}, 422, "workers must be"),
        ({"admission": "tests.jobs.policies:Nothing"}, 422, "admission cannot be"),
        ({"allocation": "aimd_shared.control.allocation.hpa:HpaAllocation"}, 422, "allocation cannot be"),
        ({"allocation": ["hpa"]}, 422, "allocation cannot be"),
        ({"allocation": "static"}, 422, "static needs a max_rate"),
        ({"worker": "c"}, 422, "worker: no worker is named 'c'"),
        ({"crash": "c"}, 422, "crash: no worker is named 'c'"),
        ({"crash": 1}, 422, "crash must be a worker's name"),
        ({"bta": 0.5}, 422, "did you mean 'beta'"),
        ({"workers": 3}, 409, "--scale worker=3"),
    ],
)
def test_a_bad_value_is_named_and_the_good_ones_beside_it_change_nothing(cluster, fields, status, named):
    before = cluster.redis.hmget("aimd:v1:meta", "controls", "changes")
    answer = cluster.http.post("/controls", json={"alpha": 7, "rate": 7, "crash": "a"} | fields)
    assert answer.status_code == status
    assert named in answer.json()["detail"]
    assert cluster.redis.hmget("aimd:v1:meta", "controls", "changes") == before


def test_the_preview_gives_the_papers_equilibrium_and_changes_nothing(cluster):
    preview = cluster.http.post("/controls/preview", json={"workers": 4, "alpha": 12.5}).json()
    assert preview["now"]["period_s"] == pytest.approx(100 / (2 * 400 * 1.5))
    assert preview["then"]["period_s"] == pytest.approx(4 / 3)
    assert preview["then"]["latency_band_s"] == pytest.approx([1 / 9, 2 / 9])
    assert preview["then"]["requests_per_worker_per_cycle"] == pytest.approx(100 / 3)
    assert (
        cluster.http.post("/controls/preview", json={"admission": "adaptive"}).json()["then"]["period_s"]
        is None
    )
    assert cluster.client.request("GET", "/controls")["changed"] == []


def test_a_change_reaches_workers_that_restart_or_join_unless_their_own_flag_is_new(cluster):
    change(cluster, alpha=200)
    change(cluster, beta=0.7, worker="b")
    eventually(lambda: tunings(cluster, "alpha", "beta") == {"a": (200, 0.5), "b": (200, 0.7)})
    change(cluster, crash="b")
    eventually(lambda: not cluster.children["b"].running)
    assert cluster.children["b"].process.returncode == -9
    cluster.worker("b", max_attempts=1), cluster.worker("c"), cluster.worker("d", alpha=300)
    expected = {"a": (200, 0.5), "b": (200, 0.7), "c": (200, 0.5), "d": (300, 0.5)}
    eventually(lambda: tunings(cluster, "alpha", "beta") == expected)


def test_a_policy_that_was_chosen_outlives_its_leader_and_a_reset_undoes_all(cluster):
    change(cluster, admission="round-robin", allocation="static", max_rate=60)
    eventually(lambda: set(tunings(cluster, "allocation", "gamma").values()) == {("static", 60)})
    eventually(lambda: cluster.client.state()["admission"] == "round-robin")
    assert cluster.http.post("/controls", json={"max_rate": None}).status_code == 422
    cluster.leader.process.terminate()
    cluster.client = cluster.standby.client
    eventually(lambda: cluster.client.state()["role"] == "leader")
    assert cluster.client.state()["admission"] == "round-robin"

    change(cluster, reset=True)
    eventually(lambda: cluster.client.state()["follows_paper"])
    assert set(tunings(cluster, "alpha", "beta", "max_rate").values()) == {(400, 0.5, None), (300, 0.5, None)}


def test_an_autoscalers_decision_is_shown_and_its_draining_worker_gets_no_more(cluster):
    decision = {"policy": "hpa", "wanted": 3, "ready": 4, "reason": "idle", "draining": ["d"]}
    for _ in range(2):
        cluster.client.request("PUT", "/scaling", decision)
    assert cluster.client.state()["scaling"] == decision
    eventually(lambda: (worker := cluster.workers()["d"])["u"] == worker["w"] == 0)
    assert "autoscaler" in cluster.http.post("/controls", json={"workers": 2}).json()["detail"]
    eventually(
        lambda: (
            'aimd_change_timestamp_seconds{kind="autoscaler",text="hpa wants 3: idle"}'
            in cluster.http.get("/metrics").text
        )
    )
    assert "aimd_autoscaler_wanted_replicas 3.0" in cluster.http.get("/metrics").text
    assert [mark["text"] for mark in cluster.http.get("/history").json()["marks"]].count(
        "hpa wants 3: idle"
    ) == 1


def test_no_job_was_lost_through_all_that(cluster):
    cluster.generator.process.terminate()
    cluster.generator.process.wait(10)
    jobs = eventually(lambda: not (jobs := cluster.client.state()["jobs"])["unfinished"] and jobs)
    assert jobs["done"] == jobs["accepted"] > 0
