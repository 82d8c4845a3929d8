"""Real Chromium, and the live page's controls as a person uses them."""

import contextlib
import shutil

from aimd_lab.drivers.measured import measure
from tests.harness import PATIENCE_S, REBOUND, eventually


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextlib.contextmanager
def open_page():
    """A script error on it fails the test."""
    from playwright.sync_api import expect, sync_playwright

    errors = []
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_chromium(), args=[f"--host-resolver-rules=MAP {REBOUND} 127.0.0.1"]
        )
        page = browser.new_context(viewport={"width": 1280, "height": 900}).new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
    assert not errors


def visit(page, url):
    """Chromium drops the connections that it is opening whenever another test starts a container."""
    from playwright.sync_api import Error

    def loads():
        dropped = []
        page.on("requestfailed", note := lambda request: dropped.append(request.failure))
        with contextlib.suppress(Error):
            page.goto(url)
        page.remove_listener("requestfailed", note)
        return "net::ERR_NETWORK_CHANGED" not in dropped

    eventually(loads)


def sign_in(page, url, token):
    visit(page, url)
    page.fill("#token", token)
    page.press("#token", "Enter")
    page.wait_for_selector("#token", state="hidden")


def edit(page, **values):
    for name, value in values.items():
        field = page.locator(f"#control-{name}")
        if field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(value)
        else:
            field.fill(str(value))


def press(page, button):
    with page.expect_response("**/controls") as answer:
        page.click(button)
    assert answer.value.ok, answer.value.text()


def apply(page, **values):
    edit(page, **values)
    press(page, "#apply")


def recorded(client, shows, window_s=0.5):
    """The first short window of raw records of which `shows` is true."""

    def look():
        run = measure(client, window_s, progress=False, max_drain_s=5)
        return [run] if len(run.requests) > 2 and shows(run) else []

    return eventually(look, 2 * PATIENCE_S)[0]
