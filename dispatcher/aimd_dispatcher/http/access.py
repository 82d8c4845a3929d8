"""Who may submit, read jobs or change anything, and how much they may send."""

import hmac

from starlette.requests import Request

from aimd_dispatcher.http.hosts import Hosts, is_same_origin
from aimd_dispatcher.refusal import Refusal
from aimd_shared.runtime.urls import bearer


class Access:
    def __init__(self, token: str | None, max_body: int, allowed_hosts: str = "") -> None:
        self._hosts = Hosts(allowed_hosts)
        self._token = bearer(token).get("Authorization", "").removeprefix("Bearer ").encode()
        self._max_body = max_body

    def check(self, request: Request, *, strict: bool = False) -> None:
        """Refuse a request with no valid token, or one that another site's page made a browser send.

        A browser never adds the token by itself, and we send no CORS header that would let another site add
        it. With `strict` and no token, programs other than browsers must use a known host name too.
        """
        headers = dict(request.scope["headers"])
        if self._token:
            scheme, _, offered = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer" or not hmac.compare_digest(offered.strip(), self._token):
                raise Refusal(401, "this needs the dispatcher's token, as `Authorization: Bearer <token>`")
        # A proxy often rewrites Host. With no token we must still know the name, to rule out DNS rebinding.
        vouched_for = bool(self._token) and is_same_origin(headers)
        if b"origin" in headers and not (vouched_for or self._hosts.is_our_origin(headers)):
            raise Refusal(
                403,
                "a web page of another origin may not use this API; if it is the dispatcher's own page "
                "behind a proxy, give the dispatcher the proxy's name in --allowed-hosts",
            )
        if not self._token and self._hosts.may_be_rebound(headers, strict=strict):
            raise Refusal(
                403,
                "without a token, reach this API by localhost or an IP address, "
                "or give the dispatcher this host's name in --allowed-hosts",
            )

    async def read_body(self, request: Request) -> bytes:
        """Check access, then refuse an oversize body by its header, or else at the first byte too many."""
        self.check(request)
        declared = dict(request.scope["headers"]).get(b"content-length", b"")
        if declared.isdigit() and int(declared) > self._max_body:
            raise self._too_large()
        chunks, size, more = [], 0, True
        while more:
            message = await request.receive()
            if message["type"] == "http.disconnect":
                raise Refusal(400, "the client left before its body was complete")
            chunks.append(message["body"])
            if (size := size + len(chunks[-1])) > self._max_body:
                raise self._too_large()
            more = message["more_body"]
        return b"".join(chunks)

    def _too_large(self) -> Refusal:
        return Refusal(413, f"the body is over the limit of {self._max_body:,} bytes (--max-body)")
