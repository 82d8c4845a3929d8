"""Makes a report on the last minute, for the live page's button.

The dispatcher may not import the lab, so it runs a command that it was given at start-up.
"""

import asyncio
import contextlib
import hmac
import os
import secrets
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from aimd_dispatcher.refusal import Refusal
from aimd_dispatcher.settings import DispatcherSettings
from aimd_shared.runtime.processes import die_with_parent

WINDOW_S = 60.0
_PATIENCE_S = 120.0
ReportCommand = Callable[[str, float, Path], Sequence[str]]
"""From the dispatcher's URL, the seconds and a folder, to a command that writes report.html there."""


class Reporter:
    def __init__(self, settings: DispatcherSettings, url: str, command: ReportCommand | None) -> None:
        self._settings, self._command = settings, command
        self._url = url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        self._writing: asyncio.Task[str] | None = None
        self._key, self._page = "", b""

    async def report(self) -> str:
        """Returns the key for `read`. Callers who ask while a report is being written share that report."""
        if not self._settings.controls or self._command is None:
            raise Refusal(403, "the controls are off; use --controls, or run `aimd measure --last 60`")
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write(self._command))
        return await asyncio.shield(self._writing)

    def read(self, key: str) -> bytes:
        """A plain link cannot carry the API token, so an unguessable key protects the report instead."""
        if not self._key or not hmac.compare_digest(key.encode(errors="replace"), self._key.encode()):
            raise Refusal(404, "there is no such report; only the latest is kept")
        return self._page

    async def _write(self, command: ReportCommand) -> str:
        with tempfile.TemporaryDirectory(prefix="aimd-report-") as folder:
            words = command(self._url, min(WINDOW_S, self._settings.record_ttl), Path(folder))
            variables = {name: value for name, value in os.environ.items() if not name.startswith("AIMD_")}
            variables |= {"AIMD_TOKEN": self._settings.token or "", "no_proxy": "*"}
            process = await asyncio.create_subprocess_exec(
                *words,
                env=variables,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.PIPE,
                preexec_fn=_in_the_background,
            )
            try:
                _, errors = await asyncio.wait_for(process.communicate(), _PATIENCE_S)
            except TimeoutError:
                raise Refusal(503, f"the report took over {_PATIENCE_S:g} s") from None
            finally:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()
            if process.returncode:
                lines = errors.decode(errors="replace").splitlines() or [f"status {process.returncode}"]
                raise Refusal(409, f"there is no report: {lines[-1].removeprefix('aimd: error: ')}")
            page = await asyncio.to_thread(Path(folder, "report.html").read_bytes)
        self._key, self._page = secrets.token_urlsafe(16), page
        return self._key


def _in_the_background() -> None:
    """It must not take the CPU from the cluster that it reports on."""
    os.nice(5)
    die_with_parent()
