"""The real compose file, all but Grafana, under load. The tests share one stack, and the last ones end it."""

import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

from aimd_lab.api import analyse, load_run
from aimd_lab.drivers.recorder import Recorder
from aimd_shared.client import Client, Refused
from benchmarks.compose_stack import docker
from tests.browser import apply, edit, press, recorded, sign_in
from tests.containers.checks import marks, panels, queries_without_data, scale, soon
from tests.harness import ROOT

pytestmark = pytest.mark.docker
TOKEN = "a-token-for-tests"


@pytest.fixture(scope="module")
def stack(new_stack):
    with new_stack(token=TOKEN) as stack:
        stack.up("dispatcher", "worker", workers=4)
        # Recording starts before the load does, and goes on because records expire.
        stack.recorder, stack.recording_ends = Recorder(stack.client), threading.Event()

        def record():
            while not stack.recording_ends.wait(2):
                stack.recorder.poll()

        with ThreadPoolExecutor() as pool:
            stack.recording = pool.submit(record)
            try:
                stack.up("prometheus", workers=4)
                yield stack
            finally:
                stack.recording_ends.set()


def assert_cluster_is_its_containers(stack, count):
    """Each container is a worker that takes work, and Prometheus sees these and no others."""
    containers, workers = stack.containers("worker"), stack.workers()
    assert len(containers) == count
    assert {worker["host"] for worker in workers} == {c["Config"]["Hostname"] for c in containers}
    served = {worker["name"]: worker["served"] for worker in workers}
    soon(lambda: [w["name"] for w in stack.workers() if w["served"] <= served[w["name"]]], [])

    networks = [c["NetworkSettings"]["Networks"][f"{stack.project}_default"] for c in containers]
    targets = {f"{network['IPAddress']}:8000": 1 for network in networks}
    soon(lambda: {labels["instance"]: up for labels, up in stack.query('up{job="worker"}')}, targets)
    soon(lambda: {labels["worker"] for labels, _ in stack.query('{worker!=""}')}, set(served))


def test_it_starts_four_workers_and_prometheus_finds_every_service(stack):
    assert_cluster_is_its_containers(stack, 4)
    jobs = {"dispatcher": 1, "worker": 4, "loadgen": 1}
    soon(lambda: {labels["job"]: count for labels, count in stack.query("sum by (job) (up)")}, jobs)


def test_the_token_reaches_the_dispatcher(stack):
    with Client(stack.url) as stranger, pytest.raises(Refused, match="401"):
        stranger.submit()


def test_every_service_is_healthy_unprivileged_and_published_on_loopback_only(stack):
    soon(lambda: {c["State"]["Health"]["Status"] for c in stack.containers()}, {"healthy"})
    containers = stack.containers()
    bindings = [
        b for c in containers for bound in c["NetworkSettings"]["Ports"].values() for b in bound or ()
    ]
    assert [binding["HostIp"] for binding in bindings] == ["127.0.0.1"] * 2
    assert not [mount for c in containers for mount in c["Mounts"] if "docker.sock" in mount["Source"]]
    worker = stack.containers("worker")[0]["Id"]
    assert docker("exec", worker, "id", "-u") == "10001"
    with pytest.raises(RuntimeError):
        docker("exec", worker, "healthcheck", "/missing")


def test_it_runs_the_python_that_the_dockerfile_names(stack):
    (default,) = re.findall(r"PYTHON_IMAGE=python:([\d.]+)", (ROOT / "Dockerfile").read_text())
    assert stack.compose("exec", "dispatcher", "python", "--version").startswith(f"Python {default}.")


def pass_cycles(stack, count):
    last = stack.client.state()["cycle"]["k"] + count
    soon(lambda: stack.client.state()["cycle"]["k"] >= last, True)


def test_measure_tells_the_phases_apart_when_compose_scales_to_eight(stack, background, tmp_path):
    measuring = background(
        "measure", "--url", stack.url, "--token", TOKEN, "--duration", 300, "--out", tmp_path
    )
    measuring.read_until("finished")
    pass_cycles(stack, 8)
    stack.scale(8)
    pass_cycles(stack, 16)
    measuring.process.send_signal(signal.SIGINT)
    measuring.read_until("report.html")
    assert_cluster_is_its_containers(stack, 8)
    first, *_, last = analyse(load_run(tmp_path)).phases
    assert (len(first.workers), len(last.workers)) == (4, 8)
    assert (first.predicted_period_s, last.predicted_period_s) == pytest.approx((4 / 3, 2 / 3), rel=0.2)
    assert first.period_s > last.period_s


def test_measure_runs_in_the_image_for_a_host_with_no_python(stack, tmp_path):
    stack.compose("exec", "dispatcher", "aimd", "measure", "--duration=2")
    stack.compose("cp", "dispatcher:/app/runs", str(tmp_path))
    (report,) = tmp_path.glob("runs/*/report.html")
    assert len(load_run(report.parent).requests) > 0


def test_the_predicted_period_follows_the_workers(stack):
    expected = pytest.approx(100 / (len(stack.workers()) * 12.5 / 2 * 3), rel=0.2)
    soon(
        lambda: [value for _, value in stack.query("cluster:aimd_cycle_period_seconds:predicted30s")],
        [expected],
    )


def test_compose_scales_down_and_the_series_of_those_who_left_end(stack):
    stack.scale(2)
    assert_cluster_is_its_containers(stack, 2)


def test_aimd_scale_makes_workers_that_compose_takes_for_its_own(stack):
    assert scale(stack, 8) == "8 workers.\n"
    assert_cluster_is_its_containers(stack, 8)
    made = {container["Id"] for container in stack.containers("worker")}
    stack.scale(8)
    assert {container["Id"] for container in stack.containers("worker")} == made

    stack.scale(4)
    assert scale(stack, 2) == "2 workers.\n"
    assert_cluster_is_its_containers(stack, 2)
    assert len(stack.compose("ps", "--all", "--quiet", "worker").split()) == 2


@pytest.mark.browser
def test_the_page_sets_the_rate_and_alpha_crashes_a_worker_and_reports(stack, page):
    def restarts():
        return sorted(container["RestartCount"] for container in stack.containers("worker"))

    def follows(run):
        return set(run.cycles.alpha) == {200} and np.allclose(
            np.diff(run.requests.scheduled), 1 / 80, atol=1e-4
        )

    stack.scale(2)
    sign_in(page, stack.url, TOKEN)
    apply(page, rate=80, alpha=200)
    recorded(stack.client, follows)

    victim, returned = stack.workers()[0]["name"], stack.client.state()["jobs"]["returned"]
    edit(page, crash=victim)
    press(page, "#send-crash")
    soon(restarts, [0, 1])
    soon(lambda: stack.client.state()["jobs"]["returned"] > returned, True)
    recorded(stack.client, lambda run: follows(run) and len(set(run.requests.worker) - {victim}) == 2)

    page.click("#report")
    expect(page.locator("#report-outcome")).to_contain_text("Open the report", timeout=130_000)
    link = page.get_by_text("Open the report").get_attribute("href")
    assert "Every accepted request has one result" in page.request.get(f"{stack.url}/{link}").text()


@pytest.mark.browser
def test_the_page_gives_the_command_to_scale_and_with_the_override_scales_by_itself(stack, page):
    sign_in(page, stack.url, TOKEN)
    edit(page, workers=3)
    command = page.locator("#scale-command code")
    expect(command).to_be_visible()
    stack.compose(*command.inner_text().removeprefix("docker compose ").split())
    stack.wait_for_workers(3)
    expect(command).to_be_hidden()

    stack.files += ("docker-compose.scale.yml",)
    stack.compose("up", "--detach", "--no-deps", "scaler")
    soon(lambda: stack.client.request("GET", "/controls")["scale_command"], None)
    apply(page, workers=2)
    soon(lambda: len(stack.containers("worker")), 2)


def test_aimd_autoscale_starts_a_container_and_drains_it(stack, background, tmp_path):
    before = {container["Id"] for container in stack.containers("worker")}
    policy = "--policy=tests.scaling.fleets:OneMoreForAMoment"
    command = background(
        "autoscale", policy, "--url", stack.url, "--token", TOKEN, "--out", tmp_path, cwd=ROOT
    )
    for said in ("one more", "is ready", "it has served", "has drained"):
        command.read_until(said)
    command.process.terminate()
    assert command.process.wait(60) == 0
    assert set(stack.compose("ps", "--all", "--quiet", "worker").split()) == before


def test_every_panel_and_mark_has_data(stack):
    def without_data():
        stack.client.request("PUT", "/scaling", {"policy": "hpa", "wanted": 2, "ready": 2, "reason": "calm"})
        return queries_without_data(stack, panels(cpu_mode=False) + marks())

    soon(without_data, [])


def test_every_accepted_request_was_done_once(stack):
    stack.compose("stop", "loadgen")
    summary = re.search(r"([\d,]+) of ([\d,]+) requests accepted", stack.compose("logs", "loadgen"))
    accepted, sent = (int(number.replace(",", "")) for number in summary.groups())
    assert accepted == sent > 0
    soon(lambda: stack.client.state()["jobs"]["unfinished"], 0)
    stack.recording_ends.set()
    stack.recording.result()
    stack.recorder.poll()
    records = stack.recorder.requests()
    assert sorted(int(re.search(r"\d+$", record.id)[0]) for record in records) == list(range(accepted))
    assert {record.outcome for record in records} == {"done"}


def test_every_service_stops_by_itself_and_down_leaves_nothing(stack):
    stack.recording_ends.set()
    ids = [container["Id"] for container in stack.containers()]
    stack.compose("stop")
    assert docker("inspect", "--format={{.State.ExitCode}}", *ids).split() == ["0"] * len(ids)
    stack.compose("down")
    assert docker("ps", "--all", "--quiet", f"--filter=name={stack.project}") == ""
