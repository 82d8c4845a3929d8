"""Guards against DNS rebinding, in which another site points its own name at this machine.

That site's page then counts as our origin, and can set any header that a script can. We recognise its
requests by an unknown name in `Host` together with headers that a browser always sends. Programs other than
browsers are not open to this attack, so they may use any name.
"""

import functools
import ipaddress
import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from aimd_shared.errors import SettingError

Headers = Mapping[bytes, bytes]
_FORWARDED = (
    b"forwarded",
    b"via",
    b"x-forwarded-for",
    b"x-forwarded-host",
    b"x-forwarded-proto",
    b"x-real-ip",
)
_PRIVATE_ENDINGS = (".svc", ".local", ".internal")


def is_same_origin(headers: Headers) -> bool:
    """Whether the request shows, whatever its Host says, that a page sent it to that page's own origin.

    Browsers send Sec-Fetch-Site only to HTTPS and localhost, so the live page adds a header of its own.
    A page of another origin could add that only after a CORS preflight, which we never grant.
    """
    if b"sec-fetch-site" in headers:
        return headers[b"sec-fetch-site"] == b"same-origin"
    return b"x-aimd-page" in headers


class Hosts:
    def __init__(self, allowed: str) -> None:
        words = allowed.replace(",", " ").split()
        for word in words:
            if not re.fullmatch(r"[\w.-]+(:\d+)?", word, re.ASCII):
                raise SettingError(f"--allowed-hosts takes names such as aimd.example.org, got {word!r}")
        self._allowed = {_name(word.encode()) for word in words} - {""}

    def is_our_origin(self, headers: Headers) -> bool:
        origin, host = headers[b"origin"].partition(b"://")[2], headers.get(b"host", b"")
        # A proxy may put its upstream's address in Host, or drop the port.
        return bool(origin) and (origin == host or _name(origin) in self._allowed)

    def may_be_rebound(self, headers: Headers, *, strict: bool) -> bool:
        """Whether the request uses an unknown host name and may come from a browser."""
        name = _name(headers.get(b"host", b"localhost"))
        if name in self._allowed or _is_literal(name):
            return False
        if b"origin" in headers:
            return True
        says_browser = headers.get(b"user-agent", b"").startswith(b"Mozilla")
        # Some browsers let a script change User-Agent, but none lets it remove Accept-Language.
        may_be_browser = says_browser or b"accept-language" in headers
        if strict:
            return may_be_browser or not ((name and "." not in name) or name.endswith(_PRIVATE_ENDINGS))
        if b"sec-fetch-mode" in headers:
            # Only Node's fetch and browsers on HTTPS send this header. On HTTPS, rebinding fails the
            # certificate check.
            return says_browser and not any(header in headers for header in _FORWARDED)
        return may_be_browser


@functools.lru_cache(64)
def _name(host: bytes) -> str:
    try:
        return (urlsplit(f"//{host.decode('latin-1')}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


@functools.lru_cache(64)
def _is_literal(name: str) -> bool:
    try:
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
