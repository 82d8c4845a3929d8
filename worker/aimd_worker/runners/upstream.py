"""Serves a job by posting its payload to the operator's HTTP service."""

import json
from urllib.parse import quote

import aiohttp
import msgspec

from aimd_shared.runtime.proxies import http_proxy_for
from aimd_shared.store.session import HeldJob
from aimd_worker.runners.attempt import Attempt, failure, timed_out, too_large

_WORTH_RETRYING = (408, 425, 429)


class UpstreamRunner:
    def __init__(self, url: str, timeout_s: float, max_result_bytes: int) -> None:
        self._url = url
        self._timeout_s = timeout_s
        self._max_result_bytes = max_result_bytes

    async def start(self) -> None:
        self._http = aiohttp.ClientSession(
            # Shorter than the keep-alive of common servers, so that we never reuse a socket they closed.
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=1.5),
            timeout=aiohttp.ClientTimeout(total=self._timeout_s, ceil_threshold=float("inf")),
            cookie_jar=aiohttp.DummyCookieJar(),
            proxy=http_proxy_for(self._url),
        )

    async def stop(self) -> None:
        await self._http.close()

    async def run(self, job: HeldJob, payload: str) -> Attempt:
        headers = {"Content-Type": "application/json", "Idempotency-Key": quote(job.id, safe="")}
        try:
            # A redirect would let an answer choose the next address.
            async with self._http.post(
                self._url, data=payload.encode(), headers=headers, allow_redirects=False
            ) as response:
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > self._max_result_bytes:
                        break
        except TimeoutError:
            return timed_out(self._timeout_s)
        except (aiohttp.ClientError, OSError) as error:
            # The library's messages quote the URL, which may hold a secret.
            return failure(f"the upstream did not answer: {type(error).__name__}")
        status, text = response.status, _decode(bytes(body), response.charset)
        if not 200 <= status < 300:
            permanent = status < 500 and status not in _WORTH_RETRYING
            return failure(f"the upstream answered {status}: {text}", permanent=permanent)
        if len(body) > self._max_result_bytes:
            return too_large(self._max_result_bytes)
        return Attempt(True, _as_json(text))


def _decode(body: bytes, charset: str | None) -> str:
    try:
        return body.decode(charset or "utf-8", errors="replace").removeprefix("\ufeff")
    except (LookupError, UnicodeError):
        return body.decode(errors="replace")


def _as_json(text: str) -> str:
    """JSON stays as it is, other text becomes a string, and no body becomes null."""
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except (ValueError, RecursionError):
        return json.dumps(text or None)
    return text
