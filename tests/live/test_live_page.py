import re

import pytest
from playwright.sync_api import expect

from aimd_lab.drivers.local.child import stop_all
from aimd_lab.drivers.local.embedded_store import free_port
from tests.browser import visit

pytestmark = pytest.mark.browser
MARKUP = '<img src=x onerror="throw 1">'


def test_the_page_follows_the_cluster_using_nothing_but_the_dispatcher(testbed, page):
    port = free_port()
    dispatcher = testbed.dispatcher(port=port)
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    visit(page, testbed.url)
    expect(page.locator("#notice")).to_contain_text("no workers")
    expect(page.locator("#controls-off")).to_be_visible()
    expect(page.locator("#controls")).to_be_hidden()

    testbed.worker("first", alpha=50)
    second = testbed.worker(MARKUP, alpha=50)
    testbed.wait_for_workers("first", MARKUP)
    testbed.service("load", {"url": testbed.url, "rate": 100, "duration": 100})
    expect(page.locator("#workers tr")).to_have_count(2)
    expect(page.locator("#workers")).to_contain_text(MARKUP)
    expect(page.locator("#events")).to_contain_text(re.compile("first.* joined"))
    assert page.locator("img").count() == 0
    for figure in ("#measured", "#formula", "#explained"):
        expect(page.locator(figure)).to_have_text(re.compile(r"^[1-9][\d,]* ms$"))
    expect(page.locator("#answer")).to_contain_text(re.compile(r"latency .* \d+ ms in the last 2 s"))
    lines = {"latency": 2, "period": 1, "peak": 2, "admission": 2, "service": 4, "queue": 4, "queueing": 4}
    for chart, count in lines.items():
        page.locator(f"#{chart}-chart").scroll_into_view_if_needed()
        drawn = page.locator(f"#{chart}-chart path[d*='L']:not([style*=grey])")
        expect(drawn).to_have_count(count)

    stop_all([second])
    expect(page.locator("#events")).to_contain_text(f"{MARKUP} left")
    expect(page.locator("#worker-count")).to_have_text("1")

    dispatcher.process.kill()
    expect(page.locator("#notice")).to_contain_text("Lost the dispatcher")
    testbed.dispatcher(port=port)
    expect(page.locator("#status")).to_have_text("● Live")

    testbed.store.process.kill()
    expect(page.locator("#notice")).to_contain_text("cannot reach Redis")
    assert all(url.startswith(testbed.url) for url in requested)
