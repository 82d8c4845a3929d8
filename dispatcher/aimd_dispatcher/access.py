"""Who may submit, read jobs or change anything, and how much they may send."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.requests import ClientDisconnect, Request

from aimd_dispatcher.refusal import Refusal
from aimd_shared.runtime.urls import bearer


class Access:
    def __init__(self, token: str | None, max_body: int) -> None:
        self._token = bearer(token).get("Authorization", "").removeprefix("Bearer ").encode()
        self._max_body = max_body

    def check(self, request: Request) -> None:
        """A browser never adds the token by itself, and no CORS header lets a foreign page add it."""
        headers = dict(request.scope["headers"])
        if self._token:
            scheme, _, offered = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer" or not hmac.compare_digest(offered.strip(), self._token):
                raise Refusal(401, "this needs the dispatcher's token, as `Authorization: Bearer <token>`")
        if b"origin" in headers:
            origin, host = headers[b"origin"].decode("latin-1"), headers.get(b"host", b"").decode("latin-1")
            if origin.partition("://")[2] != host:
                raise Refusal(403, "a web page of another origin may not use this API")
            # A foreign site can point its own name at this machine, and so pass for our origin.
            if not self._token and not _is_literal(host):
                raise Refusal(
                    403, "without a token, a web page must reach this API by localhost or an IP address"
                )

    async def read_body(self, request: Request) -> bytes:
        """Check access, then refuse an oversize body by its header, or else at the first byte too many."""
        self.check(request)
        declared = request.headers.get("content-length", "")
        if declared.isdigit() and int(declared) > self._max_body:
            raise self._too_large()
        chunks, size = [], 0
        try:
            async for chunk in request.stream():
                if (size := size + len(chunk)) > self._max_body:
                    raise self._too_large()
                chunks.append(chunk)
        except ClientDisconnect:
            raise Refusal(400, "the client left before its body was complete") from None
        return b"".join(chunks)

    def _too_large(self) -> Refusal:
        return Refusal(413, f"the body is over the limit of {self._max_body:,} bytes (--max-body)")


def _is_literal(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
