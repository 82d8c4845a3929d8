"""The ledger on real processes. How little it leaves there is for the accuracy benchmark to say."""

import csv
import json
import signal
import threading

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from reliability.hosts import wrong_clock

from aimd_lab.analysis import analyse
from aimd_lab.drivers.local.child import stop_all
from aimd_lab.drivers.local.embedded_store import store_command
from aimd_lab.drivers.measured import measure
from aimd_shared.client import Client
from tests.harness import aimd, error_of, eventually, kill


def sources_of(url, name):
    families = text_string_to_metric_families(httpx.get(f"{url}/metrics", trust_env=False).text)
    return {
        sample.labels["source"] for family in families for sample in family.samples if sample.name == name
    }


def test_it_scales_measures_draws_and_restores_the_count_even_after_ctrl_c(background, tmp_path):
    up = background("up", "--port", 0, "--workers", 2, "--alpha", 300)
    url = up.read_until("Ready").split()[-1]
    background("load", "--url", url, "--rate", 100, "--duration", 250)
    with Client(url) as client:
        done = aimd(
            "measure", "--url", url, "--workers", "3,1", "--duration", 3, "--out", tmp_path, timeout=200
        )
        assert done.returncode == 0, done.stderr
        assert len(client.state()["workers"]) == 2
        with (tmp_path / "workers.csv").open() as table:
            rows = list(csv.DictReader(table))
        assert [row["workers"] for row in rows] == ["1", "3"]
        assert all(
            float(row[key]) > 0
            for row in rows
            for key in ("measured_s", "formula_s", "explained_s", "twin_s")
        )
        assert "simulated twin" in (tmp_path / "report.html").read_text("utf-8")
        phase = json.loads((tmp_path / "workers-3/summary.json").read_text())["results"]["phases"][0]
        assert len(phase["workers"]) == 3 and phase["ledger"]["terms_s"]["redis"] > 0
        assert phase["littles_law"]["in_system"] > 0
        assert sources_of(url, "aimd_ledger_latency_seconds_total") == {"measured", "formula", "explained"}

        stopped = background("measure", "--url", url, "--workers", "1,4", "--out", tmp_path / "stopped")
        stopped.read_until("of 60 s")
        stopped.process.send_signal(signal.SIGINT)
        assert stopped.process.wait(100) == 130
        assert len(client.state()["workers"]) == 2


@pytest.mark.parametrize("counts", ["0", "2.5", "1,999", "many"])
def test_a_bad_count_is_refused_before_anything_is_scaled(counts):
    assert "--workers" in error_of(aimd("measure", "--url", "http://127.0.0.1:1", "--workers", counts))


def test_workers_draw_short_names_and_export_no_formula_under_another_policy(testbed):
    testbed.dispatcher(admission="adaptive")
    for _ in range(2):
        testbed.service("worker", {"alpha": 400})
    testbed.wait_for_workers("w1", "w2")
    testbed.service("load", {"url": testbed.url, "rate": 50, "duration": 100})
    assert eventually(lambda: sources_of(testbed.url, "aimd_ledger_requests_total")) == {
        "measured",
        "explained",
    }
    assert sources_of(testbed.monitoring_url("w1"), "aimd_cycle_requests_total") == {"measured"}


@pytest.mark.faketime
def test_steps_of_the_stores_clock_are_named_and_allowed_for(testbed, tmp_path):
    offset = tmp_path / "offset"

    def set_clock(seconds):
        (tmp_path / "next").write_text(f"+{seconds}")
        (tmp_path / "next").replace(offset)

    set_clock(10)
    kill(testbed.store)
    faked = [f"LD_PRELOAD={wrong_clock(0)['LD_PRELOAD']}", f"FAKETIME_TIMESTAMP_FILE={offset}"]
    faked += ["FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"]
    testbed.start_store(*faked, *store_command(tmp_path, testbed.redis_port, "no"), program="env")
    testbed.dispatcher()
    testbed.worker("a")
    testbed.wait_for_workers("a")
    testbed.service("load", {"url": testbed.url, "rate": 100, "duration": 200})
    eventually(lambda: testbed.client.state()["jobs"]["done"] > 100)

    def measured_with(step_to, duration_s):
        threading.Timer(2.5, set_clock, [step_to]).start()
        return analyse(measure(testbed.client, duration_s, progress=False))

    for step_to, words in ((10.2, "stepped forward by"), (10.0, "stepped back by")):
        analysis = measured_with(step_to, 6)
        assert any(words in warning for warning in analysis.warnings)
        assert all(check.passed for check in analysis.checks)
    assert any("set back by" in warning for warning in measured_with(5, 30).warnings)
    stop_all([testbed.store])
