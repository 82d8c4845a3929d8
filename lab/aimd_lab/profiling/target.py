"""The HTTP request that a profile sends again and again, and how fast it may be sent."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from aimd_shared.errors import SettingError, require_between, shown
from aimd_shared.runtime.proxies import is_this_machine
from aimd_shared.runtime.urls import check_http_url

LOCAL_MAX_RATE = 2000.0
HIGHEST_MAX_RATE = 10_000.0
MAX_BODY_BYTES = 10_000_000
_TOKEN = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
"""What HTTP allows in a method and in a header's name."""


@dataclass(frozen=True)
class Target:
    url: str
    method: str
    headers: tuple[tuple[str, str], ...]
    body: bytes | None
    max_rate: float

    @property
    def name(self) -> str:
        """Without credentials, query or headers, so that it is safe to write to a file."""
        return f"{self.method} {check_http_url('the URL', self.url)}"


def make_target(
    url: str, method: str | None, headers: Sequence[str], body: str | None, max_rate: float | None
) -> Target:
    """From the command's flags. As with curl, a body makes the default method POST."""
    check_http_url("the URL", url)
    host = urlsplit(url).hostname or ""
    if max_rate is None and not is_this_machine(host):
        raise SettingError(
            f"{host} is not this machine, and a profile loads a service until it saturates; "
            "give --max-rate, the most requests a second that you may send to it"
        )
    max_rate = LOCAL_MAX_RATE if max_rate is None else max_rate
    require_between("--max-rate", max_rate, 0.1, HIGHEST_MAX_RATE)
    if method is None:
        method = "GET" if body is None else "POST"
    if not _TOKEN.fullmatch(method):
        raise SettingError(f"--method must be one word, such as GET or POST, got {shown(method)}")
    return Target(url, method.upper(), tuple(map(_parse_header, headers)), _read_body(body), max_rate)


def _parse_header(text: str) -> tuple[str, str]:
    name, colon, value = text.partition(":")
    if not colon or not _TOKEN.fullmatch(name.strip()) or not value.replace("\t", " ").isprintable():
        # The text may hold a secret, so the message does not repeat it.
        raise SettingError("--header takes one line such as 'Content-Type: application/json'")
    return name.strip(), value.strip()


def _read_body(body: str | None) -> bytes | None:
    if body is None:
        return None
    if not body.startswith("@"):
        return body.encode(errors="surrogateescape")
    with Path(body[1:]).expanduser().open("rb") as file:
        content = file.read(MAX_BODY_BYTES + 1)
    if len(content) > MAX_BODY_BYTES:
        raise SettingError(f"--body: {body[1:]} is larger than the limit, {MAX_BODY_BYTES:,} bytes")
    return content
