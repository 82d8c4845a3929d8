"""Serves a job by posting its payload to the operator's HTTP service."""

import asyncio
import errno
import json
import time
from urllib.parse import quote

import aiohttp
import msgspec

from aimd_shared.errors import shown
from aimd_shared.runtime import aiohttp_sessions
from aimd_shared.runtime.retry_after import retry_after_s
from aimd_shared.store.session import HeldJob
from aimd_worker.runners.attempt import Attempt, failure, timed_out, too_large

MAX_RETRY_AFTER_S = 300.0
_WORTH_RETRYING = (408, 425, 429)
_KEEPALIVE_S = 1.5
"""Shorter than the keep-alive of common servers, so that we seldom reuse a socket that they have closed."""
_CONNECT_FOR_S = 10.0
"""An attempt keeps trying to connect for this long, which covers a restart of the upstream."""
_MOST_RESENDS = 3
"""Of a request that was sent, and seems not to have been read. It may have been, so this is small."""
_RESEND_PAUSE_S = 0.2


class UpstreamRunner:
    def __init__(self, url: str, timeout_s: float, max_result_bytes: int) -> None:
        self._url = url
        self._timeout_s = timeout_s
        self._max_result_bytes = max_result_bytes

    async def start(self) -> None:
        self._http = aiohttp_sessions.open_session(
            self._url, self._timeout_s, max_connections=0, keepalive_s=_KEEPALIVE_S
        )

    async def stop(self) -> None:
        await self._http.close()

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        try:
            async with await self._post(job, payload.encode()) as response:
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > self._max_result_bytes:
                        break
        except TimeoutError:
            return timed_out(self._timeout_s)
        except (aiohttp.ClientError, OSError) as error:
            return failure(f"the upstream did not answer: {aiohttp_sessions.explain(error)}")
        if not 200 <= response.status < 300:
            return _error_answer(response, bytes(body))
        if len(body) > self._max_result_bytes:
            return too_large(self._max_result_bytes)
        try:
            return Attempt(True, _as_json(_decode(bytes(body), response.charset, "strict")))
        except UnicodeError:
            kind, charset = shown(response.content_type), shown(response.charset or "utf-8")
            return failure(
                f"the upstream's answer ({len(body):,} bytes of {kind}) is not text in {charset}; "
                "a result is JSON or text, so send binary data as base64",
                permanent=True,
            )

    async def _post(self, job: HeldJob, body: bytes) -> aiohttp.ClientResponse:
        """Send the job, and return once the answer's headers have come.

        A request that the upstream never read is sent again within the same attempt.
        """
        headers = {"Content-Type": "application/json", "Idempotency-Key": quote(job.id, safe="")}
        began, left_s, resends = time.monotonic(), self._timeout_s, 0
        aiohttp_sessions.needs_new_connection.set(False)
        while True:
            timeout = aiohttp.ClientTimeout(total=left_s, ceil_threshold=float("inf"))
            try:
                # A redirect would let an answer choose the next address.
                return await self._http.post(
                    self._url, data=body, headers=headers, allow_redirects=False, timeout=timeout
                )
            except (aiohttp.ClientConnectionError, ConnectionError) as error:
                never_connected = isinstance(error, aiohttp.ClientConnectorError)
                was_stale = not never_connected and aiohttp_sessions.reused_connection.get()
                pause_s = 0.0 if was_stale else _RESEND_PAUSE_S
                spent_s = time.monotonic() - began + pause_s
                if never_connected:
                    again = spent_s < _CONNECT_FOR_S and not isinstance(error, aiohttp.ClientSSLError)
                else:
                    resends += 1
                    again = resends <= _MOST_RESENDS and (was_stale or _was_reset(error))
                left_s = self._timeout_s - spent_s
                if not again or left_s < _RESEND_PAUSE_S:
                    raise
            # The other idle connections are probably stale too.
            aiohttp_sessions.needs_new_connection.set(True)
            await asyncio.sleep(pause_s)


def _was_reset(error: Exception) -> bool:
    """A socket that is closed with data unread is reset. One that is closed after reading just ends."""
    return isinstance(error, ConnectionError) or getattr(error, "errno", None) in (
        errno.ECONNRESET,
        errno.EPIPE,
    )


def _error_answer(response: aiohttp.ClientResponse, body: bytes) -> Attempt:
    status, text = response.status, _decode(body, response.charset, "replace")
    permanent = status < 500 and status not in _WORTH_RETRYING
    attempt = failure(f"the upstream answered {status}: {text}", permanent=permanent)
    return attempt._replace(retry_after_s=min(retry_after_s(response.headers) or 0.0, MAX_RETRY_AFTER_S))


def _decode(body: bytes, charset: str | None, errors: str) -> str:
    """In the declared charset, or in UTF-8 if that is unknown or does not fit."""
    try:
        text = body.decode(charset or "utf-8", errors)
    except (LookupError, ValueError):
        text = body.decode("utf-8", errors)
    return text.removeprefix("\ufeff")


def _as_json(text: str) -> str:
    """JSON stays as it is, other text becomes a string, and no body becomes null."""
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except (ValueError, RecursionError):
        return json.dumps(text or None)
    return text
