"""Commands among closed outputs, signals, low limits and other people's variables."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import fields

import psutil
import pytest

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.drivers.local import cluster
from aimd_lab.runs.folder import load_run
from aimd_loadgen.settings import LoadSettings
from aimd_shared.client import Client
from aimd_shared.runtime import environment, processes
from aimd_shared.runtime.settings import flag_of, variable_of
from aimd_worker.settings import WorkerSettings
from tests.background import Command
from tests.harness import PATIENCE_S, ROOT, aimd, error_of, eventually, kill
from tests.jobs.handlers import ASYNC, PLAIN, result_of
from tests.mock_server import MockServer

UP = ("up", "--port", 0, "--workers", 1, "--alpha", 400)


def outcome(client, **order):
    return result_of(client, client.submit(order))


def limit_files(soft, hard=None):
    limits = soft, hard or resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def start_sleepers(client, folder):
    """The processes of a job that never ends, each of which has left its parent in another way."""
    client.submit({"do": "start sleepers", "pids": str(folder / "pids")})
    eventually((folder / "pids").exists)
    return [psutil.Process(int(pid)) for pid in (folder / "pids").read_text().split()]


def assert_all_end(sleepers):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    try:
        eventually(lambda: not any(map(alive, sleepers)), 10)
    finally:
        for survivor in filter(alive, sleepers):
            survivor.kill()


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """`aimd up` behind a proxy, with few files and variables of its user's, whose reader has left."""
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "talks.py").write_text("from tests.jobs.handlers import obey\nprint('reading settings')")
    with MockServer({}) as proxy:
        variables = {"HTTP_PROXY": proxy.url, "NO_PROXY": "", "no_proxy": "", "AIMD_TOKEN": "secret"}
        variables |= {"PYTHONPATH": str(folder)}
        variables |= {"AIMD_MODEL": "large", "AIMD_W0": "mine", "TMPDIR": str(folder)}
        command = Command(
            *UP, "--handler", "talks:obey", cwd=ROOT, env=os.environ | variables, preexec_fn=limit_files(64)
        )
        try:
            said = ""
            while "Ready" not in said:
                said += command.read_until("") + "\n"
            url = said.split()[-1]
            command.process.stdout.close()
            with Client(url, token="secret") as client:
                client.port = int(url.rpartition(":")[2])
                client.command, client.folder, client.said = command, folder, said
                yield client
        finally:
            command.process.terminate()
            _, errors = command.process.communicate(timeout=60)
    assert (errors, proxy.seen) == ("", [])


def test_what_a_module_prints_as_it_loads_is_shown(awkward):
    assert "reading settings" in awkward.said


def test_a_cluster_whose_reader_has_left_harms_no_job(awkward):
    assert [outcome(awkward, do="print", text=n) for n in range(3)] == [0, 1, 2]


def test_a_handler_gets_every_variable_but_our_secrets(awkward):
    assert outcome(awkward, do="list variables") == {"AIMD_MODEL": "large", "AIMD_W0": "mine"}


def test_the_variable_of_every_secret_flag_is_withheld():
    flags = [each for kind in (DispatcherSettings, WorkerSettings, LoadSettings) for each in fields(kind)]
    assert {variable_of(flag_of(f.name)) for f in flags if f.metadata["flag"].secret} == environment.SECRETS


def test_a_low_soft_limit_on_files_turns_no_client_away(awkward):
    with ExitStack() as held:
        for _ in range(100):
            last = held.enter_context(socket.create_connection(("127.0.0.1", awkward.port), PATIENCE_S))
        last.sendall(b"GET /livez HTTP/1.1\r\nHost: a\r\n\r\n")
        assert b" 200 " in last.recv(100)


# The last use of that cluster.
def test_a_killed_cluster_leaves_neither_a_jobs_process_nor_its_folder(awkward, tmp_path):
    sleepers = start_sleepers(awkward, tmp_path)
    (store_folder,) = awkward.folder.glob("aimd-*")
    awkward.command.process.kill()
    assert_all_end(sleepers)
    eventually(lambda: not store_folder.exists(), 10)


def test_running_out_of_files_is_logged_by_name(bed, background):
    flags = ("--redis", bed.redis_url, "--prefix", "short")
    command = background("worker", *flags, preexec_fn=limit_files(64, 64))
    port = int(re.search(r":(\d+)/metrics", command.read_until("joined"))[1])
    with ExitStack() as held:
        for _ in range(100):
            with suppress(ConnectionError):
                held.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
        assert "the limit is 64" in command.read_until("too many open files")


def test_a_lone_worker_outlives_its_reader_and_its_jobs_processes_do_not_outlive_it(
    bed, background, tmp_path
):
    command = background("worker", "--redis", bed.redis_url, "--handler", PLAIN, "--alpha", 400, cwd=ROOT)
    command.read_until("joined")
    command.process.stdout.close()
    assert outcome(bed.client, do="print", text="said") == "said"
    sleepers = start_sleepers(bed.client, tmp_path)
    command.process.kill()
    assert_all_end(sleepers)


def test_an_async_jobs_processes_end_with_its_worker(bed, tmp_path):
    worker = bed.worker("a", handler=ASYNC)
    sleepers = start_sleepers(bed.client, tmp_path)
    kill(worker)
    assert_all_end(sleepers)


def test_ps_finds_a_childs_parent_where_there_is_no_proc():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        assert (child.pid, os.getpid()) in processes._parents_from_ps()


def test_ctrl_c_says_what_it_waits_for_and_a_second_hands_the_job_back(bed, background, tmp_path):
    command = background(*UP, "--redis", bed.redis_url, "--handler", PLAIN, "--drain", 600, cwd=ROOT)
    command.read_until("Ready")
    bed.client.submit({"gate": str(tmp_path / "never")}, id="long")
    bed.wait_for_state("long", "running")
    command.process.send_signal(signal.SIGINT)
    assert "up to 600 s for its running jobs: 'long'" in command.read_until("is stopping")
    # As `tee` does at Ctrl-C.
    command.process.stdout.close()
    assert command.end()[1] == []
    job = bed.client.get("long")
    assert (job.state, job.attempts, command.process.returncode) == ("queued", 0, 0)


def test_a_slow_import_is_waited_for_shown_and_explained(bed, tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(3.5)\njob = str\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "_START_S", 2.0)
    monkeypatch.setattr(cluster, "_FIRST_NOTICE_S", 0.0)
    said = []
    with cluster.LocalCluster(
        prefix="aimd", redis_url=bed.redis_url, echo=said.append, say=said.append
    ) as local:
        local.start_dispatcher(DispatcherSettings(port=0))
        local.workers["1"] = local.spawn_worker(WorkerSettings(name="1", handler="slow:job"))
        local.wait_for_workers(lambda: False)
    assert "1 of 1 workers to import their handler" in "\n".join(said)
    assert "waiting for the handler slow:job: still importing" in "\n".join(said)


def test_a_module_that_exits_is_quoted_after_its_output(bed, tmp_path):
    (tmp_path / "work.py").write_text(
        "import sys\nprint('reading settings')\nsys.exit('DATABASE_URL is not set')"
    )
    result = aimd("worker", "--redis", bed.redis_url, "--handler", "work:job", cwd=tmp_path)
    assert re.search(r"DATABASE_URL is not set \(at \S+work.py:3\)", error_of(result))
    assert "reading settings" in result.stdout


def test_a_terminal_without_unicode_gets_the_tables(tmp_path):
    flags = (ROOT / "lab/aimd_lab/paper.toml", "--duration", 30, "--out", tmp_path)
    result = aimd("simulate", *flags, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert (result.returncode, result.stderr) == (0, "")
    assert "Latency in ms" in result.stdout
    assert "\\u" not in result.stdout


def test_what_falls_due_while_the_generator_is_stopped_is_missed_and_not_sent(background, tmp_path):
    (tmp_path / "s.toml").write_text(
        "duration = 5\nload = {rate = 100}\nworkers = [{alpha = 400, beta = 0.5}]"
    )
    command = background("run", tmp_path / "s.toml", "--out", tmp_path / "out")
    with Client(command.read_until("Live page").split()[-1]) as client:
        eventually(lambda: client.state()["jobs"]["done"])
    (generator,) = [child for child in command.process.children() if "load" in child.cmdline()]
    generator.suspend()
    time.sleep(3.5)
    generator.resume()
    output, _ = command.process.communicate(timeout=60)
    run = load_run(tmp_path / "out")
    report = run.generator
    assert report.missed > 100
    assert (report.scheduled, report.accepted + report.missed, report.missed_rate) == (500, 500, True)
    assert list(run.requests.outcome) == ["done"] * report.accepted
    assert f"never sent {report.missed} requests" in output
    assert json.loads((tmp_path / "out/summary.json").read_text())["generator"]["missed"] == report.missed
