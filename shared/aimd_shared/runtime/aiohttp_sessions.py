"""aiohttp as the generator and the worker use it: connections of limited age, and errors with a cause."""

import os
import ssl
import time
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

import aiohttp
from aiohttp.connector import Connection

from aimd_shared.runtime.proxies import http_proxy_for
from aimd_shared.runtime.urls import MAX_CONNECTION_AGE_S

MAX_HEADER_BYTES = 64 << 10
"""Of one header of an answer. aiohttp's own limit of 8 kB is less than some gateways' cookies."""
_DNS_CACHE_S = 5
reused_connection: ContextVar[bool] = ContextVar("reused_connection", default=False)
"""Whether the current task's last request went over a connection that an earlier request had opened."""
needs_new_connection: ContextVar[bool] = ContextVar("needs_new_connection", default=False)
"""While it is set, the current task's requests reuse no connection."""


class _AgeLimitedConnector(aiohttp.TCPConnector):
    """aiohttp limits only how long a connection may be idle, so a busy one would never be replaced."""

    def __init__(self, **options: Any) -> None:
        super().__init__(ttl_dns_cache=_DNS_CACHE_S, **options)
        self._opened_at: WeakKeyDictionary[Any, float] = WeakKeyDictionary()

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        while True:
            connection = await super().connect(*arguments, **options)
            reused_connection.set(connection.protocol in self._opened_at)
            age_s = time.monotonic() - self._opened_at.setdefault(connection.protocol, time.monotonic())
            if not reused_connection.get() or (
                age_s < MAX_CONNECTION_AGE_S and not needs_new_connection.get()
            ):
                return connection
            connection.close()


def open_session(
    url: str, timeout_s: float, *, max_connections: int, keepalive_s: float
) -> aiohttp.ClientSession:
    """A session for requests to `url`, with no cookies. 0 connections means no limit."""
    return aiohttp.ClientSession(
        connector=_AgeLimitedConnector(limit=max_connections, keepalive_timeout=keepalive_s),
        timeout=aiohttp.ClientTimeout(total=timeout_s, ceil_threshold=float("inf")),
        cookie_jar=aiohttp.DummyCookieJar(),
        proxy=http_proxy_for(url),
        max_line_size=MAX_HEADER_BYTES,
        max_field_size=MAX_HEADER_BYTES,
    )


def explain(error: Exception) -> str:
    """Why a request failed. aiohttp's own messages quote the URL or a header, which may hold a secret."""
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"the proxy answered {error.status}"
    if isinstance(error, aiohttp.ClientResponseError):
        if "Got more than" in error.message:
            return f"a header of its answer is over the limit of {MAX_HEADER_BYTES:,} bytes"
        if "Too many headers" in error.message:
            return "its answer has too many headers"
        if "content-encoding" in error.message.lower():
            return "its answer has a Content-Encoding that cannot be decoded"
        return "its answer is not valid HTTP"
    if isinstance(error, aiohttp.ClientPayloadError):
        return "the body of its answer was cut short, or cannot be decoded"
    if isinstance(error, aiohttp.ServerDisconnectedError):
        return "it closed the connection"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return (
            f"its certificate was refused: {getattr(error.certificate_error, 'verify_message', 'not valid')}"
        )
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name cannot be resolved"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return type(error).__name__
