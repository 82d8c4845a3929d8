"""uvicorn, set up as one part of the dispatcher."""

import asyncio
import contextlib
from collections.abc import Iterator

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from aimd_dispatcher.refusal import Refusal

KEEP_ALIVE_S = 130
"""Longer than that of any common client or proxy. If we closed first, a request could be sent as we did."""
MAX_HEAD_BYTES = 64 << 10


class _HeaderLimitProtocol(HttpToolsProtocol):
    """Limits the size of a request's headers, which httptools alone would buffer without end."""

    _unfinished_bytes = 0

    def data_received(self, data: bytes) -> None:
        self._unfinished_bytes += len(data)
        super().data_received(data)
        if self._unfinished_bytes > MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"the request's headers are over {MAX_HEAD_BYTES:,} bytes")

    def on_headers_complete(self) -> None:
        self._unfinished_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unfinished_bytes = 0
        super().on_body(body)


def _refusing_at_shutdown(app: ASGIApp) -> ASGIApp:
    """uvicorn cancels the requests that outlast a shutdown, and answers 500. Clients retry only a 503."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await app(scope, receive, send)
        except asyncio.CancelledError:
            # uvicorn raises this if the answer had already begun.
            with contextlib.suppress(RuntimeError):
                await Refusal(503, "the dispatcher is stopping").response()(scope, receive, send)

    return serve


class HttpServer(uvicorn.Server):
    def __init__(self, app: ASGIApp) -> None:
        config = uvicorn.Config(
            _refusing_at_shutdown(app),
            http=_HeaderLimitProtocol,
            interface="asgi3",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=3,
        )
        super().__init__(config)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        # `run_service` handles signals for the whole dispatcher, so uvicorn must not.
        yield
