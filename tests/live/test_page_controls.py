"""The live page in Chromium, on one `aimd up` cluster. Each control's effect is read from the raw records."""

import re
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from aimd_lab.drivers.recorder import Recorder
from aimd_shared.client import Client
from tests.background import Command
from tests.browser import apply, edit, open_page, press, recorded, sign_in
from tests.harness import eventually

pytestmark = pytest.mark.browser
TOKEN = "a-token"
LAPTOP = {"width": 1366, "height": 768}
# An experiment's step then lasts until the test ends it.
STOP_THE_CLOCK = "() => { window.stoppedAt ??= Date.now(); Date.now = () => stoppedAt }"
END_THE_STEP = "stoppedAt += 100_000"
OUT_OF_SIGHT = """parts => parts.filter((part) => {
    const { top, left, bottom, right } = part.getBoundingClientRect();
    const inside = top >= 0 && left >= 0 && bottom <= innerHeight && right <= innerWidth;
    return !inside || !part.contains(document.elementFromPoint((left + right) / 2, (top + bottom) / 2));
}).map((part) => part.id || part.textContent)"""


@pytest.fixture(scope="module")
def cluster():
    flags = "--port=0 --workers=2 --alpha=400 --rate=100 --controls --record-ttl=600"
    up = Command("up", *flags.split(), "--token", TOKEN)
    try:
        with open_page() as page, Client(url := up.read_until("Ready").split()[-1], token=TOKEN) as client:
            requested = []
            page.context.on("request", lambda request: requested.append(request.url))
            page.set_viewport_size(LAPTOP)
            sign_in(page, url, TOKEN)
            yield SimpleNamespace(url=url, page=page, client=client, requested=requested)
    finally:
        up.end()


@pytest.fixture
def client(cluster):
    return cluster.client


@pytest.fixture
def page(cluster):
    yield cluster.page
    if cluster.client.request("GET", "/controls")["changed"]:
        press(cluster.page, "#reset")
    expect(cluster.page.locator("#reset")).to_be_disabled()


def gaps(run):
    return np.diff(np.sort(run.requests.scheduled))


def tunings(run):
    return set(zip(run.cycles.worker, run.cycles.alpha, run.cycles.beta, strict=True))


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"the keyboard does not reach {selector}")


def next_step(page, said):
    expect(page.locator("#step")).not_to_have_text(said)
    return page.inner_text("#step")


def assert_seen_together(page, button):
    """With no scrolling, and with nothing that lies over them."""
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator("#latency-chart polygon").first).to_be_attached()
    parts = page.locator("#answer, #figures, #lead-charts figure:not([hidden]), #watch, #step:not(:empty)")
    assert parts.or_(button).count() >= 5
    assert parts.or_(button).evaluate_all(OUT_OF_SIGHT) == []
    assert page.locator("#latency-chart").bounding_box()["height"] >= 120


def assert_leads_with_response_time(page):
    expect(page.locator("#answer, #answer-detail").filter(has_text="response time")).to_be_visible()
    expect(page.locator("#lead-charts figcaption b").first).to_have_text("Response time")
    expect(page.locator("#formula")).to_be_hidden()
    expect(page.locator(".met")).to_have_count(0)


def test_the_keyboard_alone_sets_the_rate_after_the_model_has_had_its_say(page, client):
    tab_to(page, "#control-rate")
    page.keyboard.type("240")
    # T* = λ / (2 × 400 × 1.5), and the band is from T*/12 to T*/6. Half a service time is 2 / (2λ).
    expect(page.locator("#expectation td")).to_have_text(
        ["0.083 s", "0.20 s", "7–14 ms", "17–33 ms", "10 ms", "4 ms", "4.2", "24.0"]
    )
    assert client.request("GET", "/controls")["values"]["rate"] == 100
    page.keyboard.press("Enter")
    recorded(client, lambda run: np.allclose(gaps(run), 1 / 240, atol=1e-4))
    for selector in ("#send-crash", "#apply", "#spans input", "#scrub", "#report", "#experiment-list button"):
        tab_to(page, selector)


def test_a_value_out_of_range_is_named_and_changes_nothing(page, client):
    edit(page, rate=50, beta="1,5")
    page.click("#apply")
    expect(page.locator("#outcome")).to_contain_text("beta must be a number from 0.001 to 0.999, got 1.5")
    assert client.request("GET", "/controls")["changed"] == []
    page.click("#discard")
    expect(page.locator("#control-beta")).to_have_value("0.5")


def test_the_kind_of_arrivals_and_a_burst(page, client):
    apply(page, arrivals="poisson")
    recorded(client, lambda run: 0.7 < gaps(run).std() / gaps(run).mean() < 1.3 and len(run.requests) > 30)
    recorder = Recorder(client)
    edit(page, burst=77)
    press(page, "#send-burst")
    eventually(lambda: recorder.poll() or 77 in Counter(r.scheduled for r in recorder.requests()).values())


def test_alpha_for_all_and_beta_for_one(page, client):
    apply(page, alpha=300)
    apply(page, worker="2", beta=0.8)
    recorded(client, lambda run: tunings(run) == {("1", 300, 0.5), ("2", 300, 0.8)})
    edit(page, worker="")
    expect(page.locator("#control-beta")).to_have_attribute("placeholder", "differs")


def test_the_policies_and_the_max_rate(page, client):
    def takes_turns_at_its_max_rate(run):
        workers, service_s = run.requests.worker, run.requests.finished - run.requests.started
        in_turn = (workers[1:] != workers[:-1]).all() and np.isnan(run.cycles.start_rate).all()
        return in_turn and np.median(service_s) == pytest.approx(1 / 80, rel=0.1)

    apply(page, admission="round-robin", allocation="static", max_rate=80)
    recorded(client, takes_turns_at_its_max_rate)
    expect(page.locator("#policies")).to_have_text("round-robin admission, static allocation")
    press(page, "#reset")
    expect(page.locator("#policies")).to_have_text("aimd admission, tangent allocation")
    assert page.inner_text("#formula") == "–", "its 15 s still cover the other policies"
    expect(page.locator("#reset")).to_be_disabled()


def test_overload_is_shown_and_reported_on(page, client):
    def has_refused_retries(run):
        tries = run.requests
        return set(tries.deadline) == {0.4} and 2 in tries.try_number[tries.outcome == "rejected"]

    apply(page, max_rate=30, overload="deadline", client_timeout=0.4, retries=1)
    recorded(client, has_refused_retries)
    for figure in ("#good", "#refused"):
        expect(page.locator(figure)).to_have_text(re.compile(r"^[1-9]\d* /s$"))
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator("#goodput-chart polygon").first).to_be_visible()
    assert_leads_with_response_time(page)

    press(page, "#reset")
    page.click("#report")
    (link := page.get_by_text("Open the report")).wait_for(timeout=120_000)
    with page.context.expect_page() as opened:
        link.click()
    expect(opened.value.locator("body")).to_contain_text(re.compile("goodput", re.IGNORECASE))
    expect(opened.value.locator("body")).to_contain_text("The cluster was changed meanwhile")
    expect(opened.value.locator("body")).to_contain_text("Every accepted request has one result")
    opened.value.close()


def test_a_new_worker_takes_a_share_and_a_crash_loses_no_job(page, client):
    apply(page, workers=3)
    recorded(client, lambda run: set(run.requests.worker) == {"1", "2", "3"})
    recorder, before = Recorder(client), client.state()
    edit(page, crash="3")
    press(page, "#send-crash")
    eventually(lambda: client.state()["jobs"]["returned"] > before["jobs"]["returned"])
    recorded(client, lambda run: set(run.requests.worker) == {"1", "2", "4"})
    after = client.state()

    def outcomes():
        recorder.poll()
        return {r.id: r.outcome for r in recorder.requests() if before["now"] < r.arrived <= after["now"]}

    eventually(lambda: len(outcomes()) == after["jobs"]["accepted"] - before["jobs"]["accepted"])
    assert set(outcomes().values()) == {"done"}
    apply(page, workers=2)
    expect(page.locator("#workers tr")).to_have_count(2)


def test_a_page_opens_on_the_past_and_can_pause_and_look_back(page, cluster):
    sign_in(page, cluster.url, TOKEN)
    page.get_by_label("5 min", exact=True).check()
    expect(page.locator("#latency-chart")).to_contain_text("−5 min")
    assert "λ 240" in "".join(page.locator("#latency-chart line.mark").all_text_contents())

    page.click("#pause")
    drawn = page.inner_html("#latency-chart")
    for _ in range(2):
        page.wait_for_event("requestfinished")
    assert page.inner_html("#latency-chart") == drawn
    page.press("#scrub", "PageDown")
    assert page.inner_html("#latency-chart") != drawn
    page.click("#pause")
    expect(page.locator("#status")).to_have_text("● Live")


@pytest.mark.parametrize(
    ("title", "steps"),
    [
        ("Load step", ["admission aimd", "λ 300", "admission adaptive", "λ 300", "reset"]),
        ("Retry storm", ["time-out 1", "λ 150, retries 3", "λ 35", "deadline", "λ 150", "λ 35", "reset"]),
        ("Damp the swing", ["allocation tangent", "allocation damped", "reset"]),
        ("Unequal β", ["β 0.8 for 1", "β 0.2 for 2", "reset"]),
        ("Double workers", ["workers 4", "workers 2"]),
        ("Crash a worker", ["crash of 2"]),
    ],
)
def test_an_experiment_takes_its_steps_on_one_laptop_screen_and_puts_all_back(page, cluster, title, steps):
    expect(page.locator("#workers tr")).to_have_count(2)
    recorder = Recorder(cluster.client)
    page.evaluate(STOP_THE_CLOCK)
    page.evaluate("document.getElementById('step').replaceChildren()")
    (button := page.get_by_role("button", name=title)).click()
    expect(button).to_have_attribute("aria-pressed", "true")
    said = ""
    while (said := next_step(page, said)).startswith("Step"):
        if title == "Retry storm":
            expect(page.locator("#goodput-chart")).to_be_visible()
        assert_seen_together(page, button)
        page.evaluate(END_THE_STEP)
    assert said.startswith("Done.")
    expect(button).to_have_attribute("aria-pressed", "false")
    assert page.inner_text("#watch").count(". ") == 1
    recorder.poll()
    made = [change.text for change in recorder.changes()]
    assert all(step in text for step, text in zip(steps, made, strict=True)), made
    assert cluster.client.request("GET", "/controls")["changed"] == []


def test_leaving_in_mid_experiment_puts_back_the_users_own_setting(page, cluster):
    def values():
        return cluster.client.request("GET", "/controls")["values"]

    apply(page, rate=90)
    expect(page.locator("#reset")).to_be_enabled()
    before = values()
    page.get_by_role("button", name="Retry storm").click()
    expect(page.locator("#step")).to_contain_text("70% of capacity")
    assert values() != before
    sign_in(page, cluster.url, TOKEN)
    eventually(lambda: values() == before)


def test_an_autoscalers_reason_is_shown_as_text_and_a_phone_need_not_scroll_sideways(page, client):
    reason = "<b>busy</b> " + "x" * 200
    client.request("PUT", "/scaling", {"policy": "hpa", "wanted": 5, "ready": 2, "reason": reason})
    expect(page.locator("#scaling")).to_contain_text(f"wants 5, and has 2 ready. Its reason: {reason}")
    expect(page.locator("#events")).to_contain_text(f"hpa wants 5: {reason}")
    expect(page.locator("#control-workers")).to_be_disabled()
    assert_leads_with_response_time(page)
    expect(page.locator("#scaling-chart")).to_be_visible()
    for button in page.locator("#experiment-list button").all():
        button.focus()
        assert_seen_together(page, button)
    for width in (390, 700, 1024, 1920):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_nothing_was_fetched_from_anywhere_else(cluster):
    assert {url.startswith(cluster.url) for url in cluster.requested} == {True}
