"""A page held open in Chromium. No tool stays attached, since what it recorded would look like a leak."""

import asyncio
import shutil
import time
from pathlib import Path
from typing import Any, NamedTuple, Self

import aiohttp

from aimd_lab.drivers.local.child import Child
from aimd_shared.errors import AimdError

from .rig import wait_until

_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update", "--disable-extensions"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
    "--window-size=1280,900",
)
_COUNT_ANSWERS = """
if (window.answers === undefined) {
  window.answers = 0;
  const succeeded = (entry) => entry.responseStatus === 200;
  const count = (list) => (window.answers += list.getEntries().filter(succeeded).length);
  new PerformanceObserver(count).observe({ type: "resource" });
}
window.answers
"""


class PageReading(NamedTuple):
    heap_mb: float
    """After a full collection, with the buffers of typed arrays."""
    nodes_and_listeners: int
    answers: int
    """How many of the page's own requests have succeeded, since the first reading."""


class OpenPage:
    def __init__(self, url: str, profile: Path, *, animated: bool) -> None:
        program = next(
            filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
        )
        if program is None:
            raise AimdError("Chromium is not installed")
        self._url, self._port_file = url, profile / "DevToolsActivePort"
        still = () if animated else ("--force-prefers-reduced-motion",)
        self.child = Child("Chromium", [program, *_FLAGS, *still, f"--user-data-dir={profile}", url])

    def __enter__(self) -> Self:
        wait_until(
            "Chromium",
            lambda: self.child.check() or (self._port_file.exists() and self._port_file.read_text()),
        )
        return self

    def __exit__(self, *_: object) -> None:
        self.child.process.terminate()
        self.child.finish(time.monotonic() + 10)

    def read(self) -> PageReading:
        self.child.check()
        return asyncio.run(self._read())

    async def _read(self) -> PageReading:
        port = self._port_file.read_text().split()[0]
        async with asyncio.timeout(60), aiohttp.ClientSession() as http:
            addresses: list[str] = []
            while not addresses:
                await asyncio.sleep(0.05)
                tabs = await (await http.get(f"http://127.0.0.1:{port}/json")).json()
                addresses = [tab["webSocketDebuggerUrl"] for tab in tabs if tab["url"].startswith(self._url)]
            async with http.ws_connect(addresses[0]) as tab:

                async def call(method: str, **params: object) -> Any:
                    await tab.send_json({"id": 1, "method": method, "params": params})
                    while "id" not in (reply := await tab.receive_json()):
                        pass
                    return reply["result"]

                await call("HeapProfiler.collectGarbage")
                heap, dom = await call("Runtime.getHeapUsage"), await call("Memory.getDOMCounters")
                answers = await call("Runtime.evaluate", expression=_COUNT_ANSWERS)
        return PageReading(
            (heap["usedSize"] + heap.get("backingStorageSize", 0)) / 1e6,
            dom["nodes"] + dom["jsEventListeners"],
            answers["result"]["value"],
        )
