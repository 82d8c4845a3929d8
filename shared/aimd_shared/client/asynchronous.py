"""The client for asyncio."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from typing import Any, Self

import httpx

from aimd_shared.client.answers import Job, JobPage
from aimd_shared.client.protocol import Call, ClientProtocol, Steps, Value
from aimd_shared.runtime.settings import URL


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(self, url: str = URL, *, token: str | None = None, retry_for: float = 10.0) -> None:
        self._protocol = ClientProtocol(url, token, retry_for)

    async def submit(
        self, payload: object = None, *, id: str | None = None, deadline: float | None = None
    ) -> str:
        return await self._drive(self._protocol.submit(payload, id, deadline))

    async def submit_batch(
        self, payloads: Iterable[object], *, ids: Sequence[str] | None = None, deadline: float | None = None
    ) -> list[str]:
        return await self._drive(self._protocol.submit_batch(payloads, ids, deadline))

    async def get(self, id: str, *, wait: float = 0.0) -> Job:
        return await self._drive(self._protocol.get(id, wait))

    async def result(self, id: str, *, timeout: float | None = None) -> Any:
        return await self._drive(self._protocol.result(id, timeout))

    async def list_jobs(
        self, state: str | None = None, *, limit: int = 100, after: str | None = None
    ) -> JobPage:
        return await self._drive(self._protocol.list_jobs(state, limit, after))

    async def cancel(self, id: str) -> Job:
        return await self._drive(self._protocol.cancel(id))

    async def retry(self, id: str) -> Job:
        return await self._drive(self._protocol.retry(id))

    async def state(self) -> Any:
        return await self.request("GET", "/state")

    async def request(self, method: str, path: str, body: object = None) -> Any:
        return await self._drive(self._protocol.call(method, path, body))

    async def close(self) -> None:
        await self._protocol.pools.close_for_running_loop()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _send(self, call: Call) -> Any:
        pool = self._protocol.pools.for_running_loop()
        if call.wait_s > 0:
            # Time spent waiting for a slot is part of the wait that the caller asked for.
            deadline = time.monotonic() + call.wait_s
            try:
                await asyncio.wait_for(pool.poll_slots.acquire(), call.wait_s)
            except TimeoutError:
                call = call._replace(wait_s=0.0)
            else:
                try:
                    async with pool.borrow() as http:
                        return await call._replace(wait_s=max(deadline - time.monotonic(), 0)).send(http)
                finally:
                    pool.poll_slots.release()
        async with pool.quick_slots, pool.borrow() as http:
            return await call.send(http)

    async def _drive(self, steps: Steps[Value]) -> Value:
        answer: httpx.Response | httpx.TransportError | None = None
        while True:
            try:
                step = steps.send(answer)
                if isinstance(step, Call):
                    answer = await self._send(step)
                else:
                    await asyncio.sleep(step)
            except httpx.TransportError as error:
                answer = error
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
