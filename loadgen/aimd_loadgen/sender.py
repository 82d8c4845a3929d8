"""The generator's side of the job API. It uses aiohttp, which sends eight times as fast as httpx."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

import aiohttp
import msgspec

from aimd_shared.errors import AimdError
from aimd_shared.runtime.aiohttp_sessions import explain, open_session
from aimd_shared.runtime.urls import MAX_CONNECTION_AGE_S, bearer, check_http_url

_ANSWER_S = 5.0
_RETRY_S = 0.1
_MOST_CONNECTIONS = 100
_NEEDLESS_HEADERS = ("Accept", "Accept-Encoding", "User-Agent")


class Unanswered(AimdError):
    """The dispatcher cannot be reached, or cannot reach its store."""


class NewRequest(msgspec.Struct, omit_defaults=True):
    id: str
    scheduled: float
    payload: msgspec.Raw
    size: float = 1.0
    deadline: float | None = None


class _Stored(msgspec.Struct):
    refused: list[str] = []


class Sender:
    def __init__(self, url: str, token: str | None) -> None:
        self._address = check_http_url("--url", url)
        self._url = url.rstrip("/")
        self.allow_partial_batches = False
        """Whether the overload policy may refuse part of a batch. Requests are batched only for speed."""
        # Sent with each request. aiohttp may pass a session's own headers, and so the token, to a proxy.
        self._headers = {"Content-Type": "application/json", **bearer(token)}
        self._http = open_session(
            url, _ANSWER_S, max_connections=_MOST_CONNECTIONS, keepalive_s=MAX_CONNECTION_AGE_S
        )

    async def close(self) -> None:
        await self._http.close()

    async def read(self, path: str, patience_s: float = 0.0, *, put: object = None) -> Any:
        method, sent = ("GET", None) if put is None else ("PUT", msgspec.json.encode(put))
        _, body = await self._call(method, path, sent, patience_s)
        try:
            return msgspec.json.decode(body, type=dict)
        except msgspec.DecodeError:
            raise AimdError(f"{self._address} does not answer like a dispatcher") from None

    async def read_clock(self) -> float:
        return float((await self.read("/clock"))["now"])

    async def send(self, requests: Sequence[NewRequest], patience_s: float) -> list[str] | None:
        """Returns the ids that the overload policy refused, or None if the queue had no room for the batch.

        With no answer it tries again for `patience_s`. That is safe: a known id is not stored twice.
        """
        batch = {"jobs": requests, "partial": True} if self.allow_partial_batches else {"jobs": requests}
        status, body = await self._call("POST", "/jobs/batch", msgspec.json.encode(batch), patience_s)
        if status != 202:
            return None
        return msgspec.json.decode(body, type=_Stored).refused if b'"refused"' in body else []

    async def _call(self, method: str, path: str, body: bytes | None, patience_s: float) -> tuple[int, bytes]:
        give_up_at = time.monotonic() + patience_s
        while True:
            try:
                async with self._http.request(
                    method,
                    self._url + path,
                    data=body,
                    headers=self._headers,
                    skip_auto_headers=_NEEDLESS_HEADERS,
                    allow_redirects=False,
                ) as answer:
                    status, content = answer.status, await answer.read()
            except (aiohttp.ClientError, OSError) as error:
                problem = f"no dispatcher at {self._address}: {explain(error)}"
            else:
                if status in (200, 202, 429):
                    return status, content
                problem = f"{self._address} answered {status}: {content[:200].decode(errors='replace')}"
                if status < 500:
                    raise AimdError(problem)
            if time.monotonic() >= give_up_at:
                raise Unanswered(problem)
            await asyncio.sleep(_RETRY_S)
