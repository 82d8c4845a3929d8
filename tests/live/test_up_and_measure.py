import json
import signal

import numpy as np

from aimd_lab.runs.folder import load_run
from aimd_shared.client import Client
from tests.harness import aimd, error_of, eventually


def names(client):
    return [worker["name"] for worker in client.state()["workers"]]


def test_a_local_cluster_runs_a_handler_from_the_working_directory_scales_and_heals(tmp_path, background):
    # The name is one that our own packages must not shadow.
    (tmp_path / "worker.py").write_text("def double(n):\n    return 2 * n\n")
    command = background("up", "--workers", 2, "--port", 0, "--handler", "worker:double", cwd=tmp_path)
    url = command.read_until("Ready").split()[-1]
    with Client(url) as client:
        assert client.result(client.submit(21), timeout=40) == 42
        (first,) = [child for child in command.process.children() if "--name=1" in child.cmdline()]
        for count in (3, 1):
            assert aimd("scale", count, "--url", url).returncode == 0
            assert len(names(client)) == count
        first.kill()
        eventually(lambda: names(client) == ["4"])
        assert client.result(client.submit(4), timeout=40) == 8
    assert command.end()[1] == []
    assert command.process.returncode == 0


def test_with_a_data_folder_jobs_outlive_the_cluster(tmp_path, background):
    flags = ("up", "--workers", 1, "--port", 0, "--data", tmp_path)
    first = background(*flags)
    with Client(first.read_until("Ready").split()[-1]) as client:
        client.result(client.submit(None, id="kept"), timeout=40)
    assert "another cluster is using" in error_of(aimd(*flags))
    first.end(signal.SIGTERM)
    with Client(background(*flags).read_until("Ready").split()[-1]) as client:
        assert client.get("kept").state == "done"


def test_measure_records_every_request_of_its_window_and_no_other(tmp_path, testbed):
    testbed.dispatcher(token="secret")
    for name in "ab":
        testbed.worker(name, alpha=100)
    testbed.wait_for_workers("a", "b")
    testbed.service("load", {"url": testbed.url, "token": "secret", "rate": 200, "duration": 100})
    eventually(lambda: testbed.client.state()["jobs"]["done"] > 400)

    flags = ("measure", "--url", testbed.url, "--duration", 4, "--out", tmp_path / "out")
    assert "401" in error_of(aimd(*flags))
    result = aimd(*flags, "--token", "secret")
    assert (result.returncode, result.stderr) == (0, "")
    run = load_run(tmp_path / "out")
    numbers = sorted(int(name.rpartition("-")[2]) for name in run.requests.id)
    assert numbers[0] > 400
    assert len(set(numbers)) == len(numbers) > 400
    # Batches in flight together may be stored out of order, which can fray the window's two ends.
    assert np.all(np.diff(numbers[100:-100]) == 1)
    assert 0 <= run.requests.arrived.min() < run.requests.arrived.max() <= 4
    assert set(run.cycles.worker) == {"a", "b"}


def test_the_generator_keeps_its_schedule_with_no_workers_and_owns_up_to_refusals(testbed):
    testbed.dispatcher(max_queue=150)
    summary = json.loads(aimd("load", "--url", testbed.url, "--rate", 100, "--duration", 1, "--json").stdout)
    assert (summary["scheduled"], summary["accepted"], summary["target_rate"]) == (100, 100, 100)

    output = aimd("load", "--url", testbed.url, "--rate", 100, "--duration", 1).stdout
    accepted = testbed.client.state()["batch_queue"] - 100
    assert 0 < accepted <= 50
    assert f"The generator missed its rate.\n{accepted} of 100 requests accepted" in output


def test_a_generator_that_was_held_up_reports_its_lag_and_still_sends_everything(testbed, background):
    testbed.dispatcher()
    command = background("load", "--url", testbed.url, "--rate", 100, "--duration", 5, "--json")
    eventually(lambda: testbed.client.state()["batch_queue"])
    command.process.suspend()
    paused_at = testbed.client.state()["now"]
    eventually(lambda: testbed.client.state()["now"] > paused_at + 1.2)
    command.process.resume()
    summary = json.loads(command.read_until("{"))
    assert summary["accepted"] == 500
    assert summary["lag_max_s"] > 1
    assert summary["missed_rate"]
