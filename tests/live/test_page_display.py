"""What the page says and draws, in Chromium, when it is given the frames of a simulated load step."""

import re
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files

import msgspec
import pytest
from plain_chromium import plain_chromium
from playwright.sync_api import expect

from tests.browser import open_page, visit
from tests.harness import eventually
from tests.live.sampled_run import STEP_AT, frames_of, state_at

pytestmark = pytest.mark.browser
TWO_POLLS_S = 2.2


class Replay(ThreadingHTTPServer):
    """Stands in for a dispatcher whose clock is `now`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), partial(Handler, directory=files("aimd_dispatcher")))
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.frames = frames_of()
        self.now = self.polls = 0

    def history(self, after):
        self.polls += 1
        present = {"state": state_at(self.now), "controls": {"enabled": False, "values": {}}, "latency": {}}
        new = [frame for at, frame in self.frames.items() if after < at <= self.now]
        return msgspec.json.encode({"frames": new, "more": False, "marks": [], "present": present})

    def open_at(self, now):
        self.now = now
        visit(self.page, self.url)
        self.page.wait_for_selector("#latency-chart polygon")
        return self.page


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if not self.path.startswith("/history"):
            self.path = "/page/index.html" if self.path == "/" else self.path
            return super().do_GET()
        self.send_response(200)
        self.end_headers()
        return self.wfile.write(self.server.history(after=float(self.path.split("=")[1])))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def replay():
    with Replay() as server, open_page() as server.page:
        server.page.set_viewport_size({"width": 1366, "height": 768})
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def top_of_axis(page, chart):
    return page.locator(f"#{chart}-chart .tick").last.text_content()


def test_it_names_the_paper_and_its_symbols_and_puts_its_figures_before_the_tables(replay):
    page = replay.open_at(45)
    assert "AIMD scheduling and resource allocation" in page.inner_text("header")
    assert set(page.locator("#symbols dt").all_inner_texts()) >= set("αβuγ")
    assert re.match(r"Mean latency was 1\d\d ms in the last 2 s, with 4 workers", page.inner_text("#answer"))
    assert re.match(
        r"From \d+ to \d s ago it was 1\d\d ms.* formula gives", page.inner_text("#answer-detail")
    )
    titles = page.locator("#paper-charts figcaption b").all_inner_texts()
    assert [title[0] for title in titles] == list("123456")
    tops = [page.locator(part).bounding_box()["y"] for part in ("#answer", "#paper-charts", "#details")]
    assert tops == sorted(tops)


def test_the_warm_up_is_marked_and_does_not_set_the_axis(replay):
    page = replay.open_at(5)
    assert page.inner_text("#answer").startswith("Warming up.")
    assert page.inner_text("#measured") == "–"
    assert re.fullmatch(r"[2-6] s", top_of_axis(page, "latency"))
    page = replay.open_at(29)
    assert page.inner_text("#answer").startswith("Mean latency")
    expect(page.locator("#latency-chart text", has_text="warm-up")).to_be_visible()
    assert re.fullmatch(r"[1-3]\d\d ms", top_of_axis(page, "latency"))


def test_the_answer_follows_a_load_step_and_the_trailing_mean_says_its_age(replay):
    page = replay.open_at(STEP_AT + 2)
    assert re.fullmatch(
        r"Requests are waiting up to 1\.\d\d s, with 4\d\d unfinished.", page.inner_text("#answer")
    )
    replay.now = STEP_AT + 7
    expect(page.locator("#answer")).to_have_text(re.compile(r"Mean latency has risen: it was [34]\.\d\d s"))
    assert re.fullmatch(r"1\d\d ms", page.inner_text("#measured"))
    assert int(re.fullmatch(r"\d+ to (\d+) s ago", page.inner_text("#means-window"))[1]) >= 7


def test_a_chart_out_of_sight_is_not_drawn_until_it_is_scrolled_to(replay):
    page = replay.open_at(40)
    assert page.inner_html("#queue-chart") == ""
    page.locator("#batch-chart").scroll_into_view_if_needed()
    page.wait_for_selector("#batch-chart path")
    latency, batch = page.inner_html("#latency-chart"), page.inner_html("#batch-chart")
    replay.now = STEP_AT + 7
    expect(page.locator("#answer")).to_contain_text("risen")
    assert page.inner_html("#latency-chart") == latency and page.inner_html("#batch-chart") != batch
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator("#latency-chart .tick").last).to_have_text("6 s")


def assert_nothing_happens(replay, read_page):
    # A poll that was under way may still end.
    time.sleep(TWO_POLLS_S / 2)
    before = replay.polls, read_page()
    replay.now = STEP_AT + 7
    time.sleep(TWO_POLLS_S)
    assert (replay.polls, read_page()) == before


def test_a_page_that_is_scrolled_out_of_sight_asks_for_nothing_and_then_catches_up(replay):
    page = replay.open_at(40)
    # As in a frame that is far down another page.
    page.evaluate("document.body.style.marginTop = '200vh'")
    eventually(lambda: not page.evaluate("import('/page/sight.js').then((sight) => sight.pageIsSeen())"))
    assert_nothing_happens(replay, page.content)
    page.locator("#latency-chart").scroll_into_view_if_needed()
    expect(page.locator("#answer")).to_contain_text("risen")


def test_a_hidden_page_asks_for_nothing_and_then_catches_up_with_no_gap(replay):
    replay.page.goto("about:blank")
    replay.now = 40
    with plain_chromium() as chromium:
        window = chromium.new_window()
        window.send("Page.navigate", url=replay.url)
        window.wait_for_the_live_page()
        window.set_hidden(True)
        assert_nothing_happens(replay, lambda: window.evaluate("document.body.innerHTML"))
        window.set_hidden(False)
        window.wait_until("document.querySelector('#latency-chart').textContent.includes('6 s')")
        assert window.evaluate("document.querySelectorAll('#latency-chart polygon').length") == 1
