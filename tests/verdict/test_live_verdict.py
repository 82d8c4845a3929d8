"""The verdict on real processes. A loaded machine may fail the third question, so none of these asks it."""

import threading

import httpx
import pytest
from planted_faults import LAW_FAULTS
from playwright.sync_api import expect

from aimd_lab.api import analyse, load_run, save_run
from aimd_lab.drivers.measured import measure
from tests.browser import visit
from tests.harness import ROOT, eventually

PLANTED = {"PYTHONPATH": str(ROOT / "benchmarks")}


def broken_laws(testbed):
    return {(law, worker) for law, worker, *_ in testbed.client.state()["verdict"]["breaches"]}


@pytest.mark.browser
def test_a_wrong_gamma_is_named_by_the_page_the_metrics_and_a_measurement(testbed, page):
    fault = LAW_FAULTS["gamma-15%-under-the-root"]
    testbed.dispatcher()
    for name in "12":
        testbed.worker(name, alpha=100, env=PLANTED, **fault.settings)
    testbed.wait_for_workers("1", "2")
    testbed.service("load", {"url": testbed.url, "rate": 100, "duration": 200})
    assert eventually(lambda: broken_laws(testbed)) == {("gamma", "2")}
    metrics = httpx.get(f"{testbed.url}/metrics", trust_env=False).text
    assert 'aimd_verdict{question="laws"} 0.0' in metrics
    assert 'aimd_law_broken{law="gamma",worker="2"} 1.0' in metrics
    visit(page, testbed.url)
    expect(page.locator("#laws-answer")).to_have_text("no")
    expect(page.locator("#verdict-failure")).to_contain_text(fault.words[0])
    expect(page.locator("#response")).to_contain_text("ms")
    verdict = analyse(measure(testbed.client, 3, progress=False)).verdict
    assert verdict.laws is False and fault.words[0] in verdict.headline


def test_changes_by_the_controls_start_phases_and_break_no_law(testbed, tmp_path):
    testbed.dispatcher(controls=True)
    for name in "12":
        testbed.worker(name, alpha=100)
    testbed.wait_for_workers("1", "2")
    testbed.service("load", {"url": testbed.url, "rate": 100, "duration": 200})
    eventually(lambda: testbed.client.state()["verdict"]["answers"][0]["passed"])
    for at, change in ((5, {"allocation": "damped"}), (11, {"admission": "round-robin"})):
        threading.Timer(at, testbed.client.request, ["POST", "/controls", change]).start()
    save_run(measure(testbed.client, 17, progress=False), tmp_path / "run")
    analysis = analyse(load_run(tmp_path / "run"))
    policies = dict.fromkeys((phase.admission, phase.allocation) for phase in analysis.phases)
    assert list(policies) == [("aimd", "tangent"), ("aimd", "damped"), ("round-robin", "damped")]
    assert analysis.verdict.laws is True and not broken_laws(testbed)
    assert analysis.phases[0].latency.formula_s > 0 and analysis.phases[-1].caveat_kinds == ("other-policy",)
