"""A client for the job API, blocking or async.

with Client("http://127.0.0.1:8000") as client:
    print(client.result(client.submit({"n": 3})))
"""

import asyncio
import json
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, fields
from math import inf, isnan
from typing import Any, Literal, NamedTuple, Self, TypeVar
from urllib.parse import quote, urlencode

import httpx

from aimd_shared.errors import AimdError, SettingError, require_between
from aimd_shared.runtime.http_pools import HttpPools
from aimd_shared.runtime.settings import MAX_WAIT_S, URL
from aimd_shared.runtime.urls import bearer, check_http_url

__all__ = ["AsyncClient", "Client", "Job", "JobFailed", "JobPage", "QueueFull", "Refused", "Unreachable"]

_ANSWER_S = 10.0
_LONG_POLL_S = 30.0
_RETRY_S = 0.25
Value = TypeVar("Value")


@dataclass(frozen=True)
class Job:
    """Times are Unix seconds by the store's clock, or None until they happen."""

    id: str
    state: Literal["queued", "admitted", "running", "done", "failed"]
    worker: str | None
    attempts: int
    result: Any
    error: str | None
    arrived: float
    admitted: float | None
    started: float | None
    finished: float | None


@dataclass(frozen=True)
class JobPage:
    jobs: list[Job]
    next: str | None
    """Pass it as `after` for the following page. None on the last."""


class Unreachable(AimdError):
    """The dispatcher did not answer."""


class Refused(AimdError):
    """The dispatcher said no. `status` is the HTTP status."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"the dispatcher answered {status}: {detail}")
        self.status = status


class QueueFull(Refused):
    """The queue had no room for as long as the client tried."""


class JobFailed(AimdError):
    def __init__(self, job: Job) -> None:
        super().__init__(f"job {job.id!r} failed after {job.attempts} attempts: {job.error}")
        self.job = job


class _Call(NamedTuple):
    method: str
    path: str
    body: bytes | None
    wait_s: float
    """How long the dispatcher may hold the answer back."""

    def send(self, http: Any) -> Any:
        """The response, or from an async client an awaitable of it."""
        path = f"{self.path}?wait={self.wait_s:.3f}" if self.wait_s else self.path
        return http.request(self.method, path, content=self.body, timeout=max(self.wait_s, 0) + _ANSWER_S)


_Steps = Generator[_Call | float, httpx.Response | httpx.TransportError | None, Value]
"""Asks its driver for HTTP calls and pauses, so that both clients share one logic."""


def _job_path(job_id: str) -> str:
    # httpx would resolve an id of dots to another route.
    return "/jobs/" + quote(job_id, safe="").replace(".", "%2E")


def _as_job(document: Any) -> Job:
    return Job(**{field.name: document[field.name] for field in fields(Job)})


class _WrongJob(Exception):
    """An answer is about a job other than the one in the request."""


def _expect(asked: Value, answered: object) -> Value:
    if answered != asked:
        raise _WrongJob
    return asked


class _Protocol:
    def __init__(self, url: str, token: str | None, retry_for: float) -> None:
        self._address = check_http_url("the dispatcher's URL", url)
        require_between("retry_for", retry_for, 0, inf)
        self._retry_for = retry_for
        self.pools = HttpPools(url, {"Content-Type": "application/json", **bearer(token)})
        if self.pools.proxy:
            self._address += " (through the environment's proxy)"

    def call(
        self,
        method: str,
        path: str,
        body: object = None,
        wait_s: float = 0.0,
        read: Callable[[Any], Any] = lambda document: document,
    ) -> _Steps[Any]:
        try:
            content = None if body is None else json.dumps(body, allow_nan=False).encode()
        except (TypeError, ValueError, RecursionError) as fault:
            raise SettingError(f"the payload is not JSON: {fault}") from None
        give_up_at = None
        while True:
            answer = yield _Call(method, path, content, wait_s)
            error: AimdError
            pause_s = _RETRY_S
            if not isinstance(answer, httpx.Response):
                error = Unreachable(f"no dispatcher at {self._address}: {answer or type(answer).__name__}")
            else:
                status = answer.status_code
                try:
                    document = answer.json()
                    if answer.is_success:
                        return read(document)
                    detail = str(document["detail"])
                except _WrongJob:
                    detail = f"{self._address} answered for another job; is a cache in between?"
                except (ValueError, KeyError, TypeError):
                    detail = f"{self._address} does not answer like a dispatcher"
                error = (QueueFull if status == 429 else Refused)(status, detail)
                if status not in (429, 502, 503, 504):
                    raise error
                if answer.headers.get("Retry-After", "").isdigit():
                    pause_s = float(answer.headers["Retry-After"])
            give_up_at = give_up_at or time.monotonic() + self._retry_for
            if time.monotonic() + pause_s > give_up_at:
                raise error
            yield pause_s

    def submit(self, payload: object, job_id: str | None) -> _Steps[str]:
        # Choosing the id here is what makes a retry safe.
        job_id = uuid.uuid4().hex if job_id is None else job_id
        job = {"payload": payload, "id": job_id}
        return self.call("POST", "/jobs", job, read=lambda stored: _expect(job_id, stored["id"]))

    def submit_batch(self, payloads: Iterable[object], ids: Sequence[str] | None) -> _Steps[list[str]]:
        payloads = list(payloads)
        ids = [uuid.uuid4().hex for _ in payloads] if ids is None else ids
        if len(ids) != len(payloads):
            raise SettingError(f"there are {len(ids)} ids for {len(payloads)} payloads")
        jobs = [{"payload": payload, "id": job_id} for payload, job_id in zip(payloads, ids, strict=True)]
        return self.call(
            "POST", "/jobs/batch", {"jobs": jobs}, read=lambda stored: _expect(list(ids), stored["ids"])
        )

    def get(self, job_id: str, wait_s: float) -> _Steps[Job]:
        require_between("wait", wait_s, 0, MAX_WAIT_S)
        return self._call_on_job("GET", job_id, wait_s=wait_s)

    def list_jobs(self, state: str | None, limit: int, after: str | None) -> _Steps[JobPage]:
        asked = {"state": state, "limit": limit, "after": after}
        query = urlencode({name: value for name, value in asked.items() if value is not None})
        return self.call(
            "GET", f"/jobs?{query}", read=lambda page: JobPage([*map(_as_job, page["jobs"])], page["next"])
        )

    def cancel(self, job_id: str) -> _Steps[Job]:
        return self._call_on_job("DELETE", job_id)

    def retry(self, job_id: str) -> _Steps[Job]:
        return self._call_on_job("POST", job_id, "/retry")

    def _call_on_job(self, method: str, job_id: str, action: str = "", wait_s: float = 0.0) -> _Steps[Job]:
        def read(document: Any) -> Job:
            _expect(job_id, document["id"])
            return _as_job(document)

        return self.call(method, _job_path(job_id) + action, wait_s=wait_s, read=read)

    def result(self, job_id: str, timeout_s: float | None) -> _Steps[Any]:
        deadline = inf if timeout_s is None else time.monotonic() + timeout_s
        if isnan(deadline):
            raise SettingError("timeout must be a number of seconds or None, got nan")
        while True:
            job = yield from self.get(job_id, min(max(deadline - time.monotonic(), 0.0), _LONG_POLL_S))
            if job.state == "done":
                return job.result
            if job.state == "failed":
                raise JobFailed(job)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job_id!r} is still {job.state} after {timeout_s:g} s")


class Client:
    """Tries again for `retry_for` seconds when the dispatcher is away or its queue is full.

    Threads may share one, and it may cross a fork or be pickled.
    """

    def __init__(self, url: str = URL, *, token: str | None = None, retry_for: float = 10.0) -> None:
        self._protocol = _Protocol(url, token, retry_for)

    def submit(self, payload: object = None, *, id: str | None = None) -> str:
        """Store one job and return its id."""
        return self._drive(self._protocol.submit(payload, id))

    def submit_batch(self, payloads: Iterable[object], *, ids: Sequence[str] | None = None) -> list[str]:
        """Store all of the jobs or none, and return their ids."""
        return self._drive(self._protocol.submit_batch(payloads, ids))

    def get(self, id: str, *, wait: float = 0.0) -> Job:
        """The job as it is now, or as soon as it ends within `wait` seconds."""
        return self._drive(self._protocol.get(id, wait))

    def result(self, id: str, *, timeout: float | None = None) -> Any:
        """Wait for the job's result. Raises JobFailed, or TimeoutError."""
        return self._drive(self._protocol.result(id, timeout))

    def list_jobs(self, state: str | None = None, *, limit: int = 100, after: str | None = None) -> JobPage:
        """One page of the jobs in a state, or of all jobs."""
        return self._drive(self._protocol.list_jobs(state, limit, after))

    def cancel(self, id: str) -> Job:
        """Make a job that has not ended fail with the error "cancelled"."""
        return self._drive(self._protocol.cancel(id))

    def retry(self, id: str) -> Job:
        """Queue a failed job again."""
        return self._drive(self._protocol.retry(id))

    def state(self) -> Any:
        """The body of GET /state."""
        return self.request("GET", "/state")

    def request(self, method: str, path: str, body: object = None) -> Any:
        """Call any JSON route of the dispatcher."""
        return self._drive(self._protocol.call(method, path, body))

    def close(self) -> None:
        self._protocol.pools.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _drive(self, steps: _Steps[Value]) -> Value:
        answer: httpx.Response | httpx.TransportError | None = None
        while True:
            try:
                step = steps.send(answer)
                if isinstance(step, _Call):
                    with self._protocol.pools.borrow() as http:
                        answer = step.send(http)
                else:
                    time.sleep(step)
            except httpx.TransportError as error:
                answer = error
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(self, url: str = URL, *, token: str | None = None, retry_for: float = 10.0) -> None:
        self._protocol = _Protocol(url, token, retry_for)

    async def submit(self, payload: object = None, *, id: str | None = None) -> str:
        return await self._drive(self._protocol.submit(payload, id))

    async def submit_batch(
        self, payloads: Iterable[object], *, ids: Sequence[str] | None = None
    ) -> list[str]:
        return await self._drive(self._protocol.submit_batch(payloads, ids))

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
        await self._protocol.pools.close_this_loops()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _send(self, call: _Call) -> Any:
        pool = self._protocol.pools.of_this_loop()
        if call.wait_s > 0:
            # Time spent waiting for a slot is part of the wait that the caller asked for.
            deadline = time.monotonic() + call.wait_s
            try:
                await asyncio.wait_for(pool.poll_slots.acquire(), call.wait_s)
            except TimeoutError:
                call = call._replace(wait_s=0.0)
            else:
                try:
                    return await call._replace(wait_s=max(deadline - time.monotonic(), 0)).send(pool.http)
                finally:
                    pool.poll_slots.release()
        async with pool.quick_slots:
            return await call.send(pool.http)

    async def _drive(self, steps: _Steps[Value]) -> Value:
        answer: httpx.Response | httpx.TransportError | None = None
        while True:
            try:
                step = steps.send(answer)
                if isinstance(step, _Call):
                    answer = await self._send(step)
                else:
                    await asyncio.sleep(step)
            except httpx.TransportError as error:
                answer = error
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
