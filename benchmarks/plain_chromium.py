"""Chromium with no GPU, driven through its DevTools pipe.

Playwright makes every page count as visible, and has Chromium report each request. Here a window can really
be hidden, and the browser does no work but the page's.
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import psutil

WIDTH, HEIGHT = 1366, 768
_PATIENCE_S = 60.0
_RELOADS = 3
_FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --remote-debugging-pipe --no-first-run "
    "--no-proxy-server --disable-background-networking --disable-component-update --disable-extensions "
    # Each window would otherwise spend seconds of CPU on preparing the menus of its address bar.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup"
)
# Chromium reads commands from descriptor 3, and answers on 4.
_WITH_THE_PIPE = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'


class Chromium:
    def __init__(self, pid: int, commands: IO[bytes], answers: IO[bytes]) -> None:
        self._process = psutil.Process(pid)
        self._commands = commands
        self._answers = answers
        self._unread = b""
        self._last_id = 0

    def send(self, method: str, session: str | None = None, **params: Any) -> Any:
        self._last_id += 1
        command = {"id": self._last_id, "method": method, "params": params}
        if session:
            command["sessionId"] = session
        self._commands.write(json.dumps(command).encode() + b"\0")
        self._commands.flush()
        while (message := self._next_message()).get("id") != self._last_id:
            pass
        if "error" in message:
            raise RuntimeError(f"{method}: {message['error']}")
        return message["result"]

    def _next_message(self) -> Any:
        while b"\0" not in self._unread:
            if not (more := os.read(self._answers.fileno(), 1 << 16)):
                raise RuntimeError("Chromium has ended")
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def new_window(self) -> "Window":
        """A blank page of WIDTH by HEIGHT, in a window of its own so that it hides no other."""
        target = self.send("Target.createTarget", url="about:blank", newWindow=True)["targetId"]
        session = self.send("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        window = Window(self, session, self.send("Browser.getWindowForTarget", targetId=target)["windowId"])
        frame_px = window.evaluate("outerHeight - innerHeight")
        window.set_bounds(width=WIDTH, height=HEIGHT + frame_px)
        window.wait_until(f"innerWidth === {WIDTH} && innerHeight === {HEIGHT}")
        return window

    def cpu_s(self) -> float:
        """Used so far by all of its processes, those that have ended included."""
        total_s = 0.0
        for process in (self._process, *self._process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                total_s += sum(process.cpu_times()[:4])
        return total_s


@dataclass(frozen=True)
class Window:
    chromium: Chromium
    session: str
    window_id: int

    def send(self, method: str, **params: Any) -> Any:
        return self.chromium.send(method, self.session, **params)

    def evaluate(self, script: str) -> Any:
        """None if the script fails, as it may while a page loads."""
        return self.send("Runtime.evaluate", expression=script, returnByValue=True)["result"].get("value")

    def wait_until(self, script: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not self.evaluate(f"Boolean({script})"):
            if time.monotonic() > deadline:
                seen = self.evaluate("[location.href, document.visibilityState, document.body.innerText]")
                raise TimeoutError(f"it never became true that {script}, on {str(seen)[:800]}")
            time.sleep(0.1)

    def wait_for_the_live_page(self) -> None:
        """Reloads it if its scripts were lost: Chromium drops new connections whenever a container starts."""
        self.wait_until("location.protocol !== 'about:' && document.readyState === 'complete'")
        for _ in range(_RELOADS):
            if self.evaluate("document.querySelector('#latency-chart') !== null"):
                break
            self.send("Page.reload")
            time.sleep(1)
            self.wait_until("document.readyState === 'complete'")
        self.wait_until("document.querySelector('#latency-chart polygon')")

    def set_bounds(self, **bounds: Any) -> None:
        self.chromium.send("Browser.setWindowBounds", windowId=self.window_id, bounds=bounds)

    def set_hidden(self, hidden: bool) -> None:
        self.set_bounds(windowState="minimized" if hidden else "normal")
        self.wait_until("document.hidden" if hidden else "!document.hidden")


@contextlib.contextmanager
def plain_chromium() -> Iterator[Chromium]:
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        raise RuntimeError("this needs Chromium")
    with tempfile.TemporaryDirectory(prefix="aimd-chromium-", ignore_cleanup_errors=True) as profile:
        command = ["sh", "-c", _WITH_THE_PIPE, "sh", program, *_FLAGS.split(), f"--user-data-dir={profile}"]
        with subprocess.Popen(
            [*command, "about:blank"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as process:
            assert process.stdin and process.stdout
            try:
                yield Chromium(process.pid, process.stdin, process.stdout)
            finally:
                process.terminate()
