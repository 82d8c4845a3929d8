"""Makes one machine stand for several: a wrong clock, and network namespaces with a link between them."""

import contextlib
import secrets
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from aimd_shared.errors import AimdError

STORE_ADDRESS, WORKER_ADDRESS = "10.77.0.1", "10.77.0.2"
"""They exist only inside the two namespaces, which have no other route."""
_DROP_ALL = """table inet cut {
    chain arriving { type filter hook input priority 0; policy drop; }
    chain leaving { type filter hook output priority 0; policy drop; }
}"""


def _run(*command: str, text: str = "") -> str:
    try:
        return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout.strip()
    except FileNotFoundError:
        raise AimdError(f"{command[0]} is not installed") from None
    except subprocess.CalledProcessError as error:
        raise AimdError(f"`{' '.join(command)}` failed: {error.stderr.strip()}") from None


def wrong_clock(offset_s: float) -> dict[str, str]:
    """The environment that shifts a process's clocks. The faketime command forks, and so hides signals."""
    library = _run("faketime", "-f", "+0", "printenv", "LD_PRELOAD")
    return {"LD_PRELOAD": library, "FAKETIME": f"{offset_s:+g}"}


class SteppedClock:
    """A process with this `env` sees its wall clock jump within a second of each `set`."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.set(0)
        self.env = {
            "LD_PRELOAD": wrong_clock(0)["LD_PRELOAD"],
            "FAKETIME_TIMESTAMP_FILE": str(file),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def set(self, offset_s: float) -> None:
        self.offset_s = offset_s
        (draft := self._file.with_suffix(".next")).write_text(f"{offset_s:+.3f}")
        draft.replace(self._file)


class TwoHosts:
    """`store` and `worker` are commands that run the rest of their arguments on that host. It needs root."""

    def __enter__(self) -> Self:
        names = near, far = [f"aimd-{role}-{secrets.token_hex(3)}" for role in ("store", "worker")]
        self.store, self.worker = (("ip", "netns", "exec", name) for name in names)
        with contextlib.ExitStack() as undo:
            for name in names:
                _run("ip", "netns", "add", name)
                undo.callback(_run, "ip", "netns", "delete", name)
            _run(*f"ip -n {near} link add name wire type veth peer name wire netns {far}".split())
            for name, address in ((near, STORE_ADDRESS), (far, WORKER_ADDRESS)):
                _run("ip", "-n", name, "address", "add", f"{address}/30", "dev", "wire")
                for device in ("lo", "wire"):
                    _run("ip", "-n", name, "link", "set", device, "up")
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @contextlib.contextmanager
    def cut(self) -> Iterator[None]:
        """Drop every packet at the store's end, so that the worker hears nothing, not even an error."""
        _run(*self.store, "nft", "-f", "-", text=_DROP_ALL)
        try:
            yield
        finally:
            _run(*self.store, "nft", "delete", "table", "inet", "cut")
