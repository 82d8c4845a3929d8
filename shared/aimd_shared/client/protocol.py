"""The logic that the blocking and async clients share: requests, retries and errors. It does no I/O."""

import json
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import fields
from math import inf, isnan
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import httpx

from aimd_shared.client.answers import Job, JobFailed, JobPage, QueueFull, Refused, Unreachable
from aimd_shared.errors import AimdError, SettingError, require_between, shown
from aimd_shared.records import MAX_DEADLINE_S
from aimd_shared.runtime.http_pools import HttpPools
from aimd_shared.runtime.retry_after import retry_after_s
from aimd_shared.runtime.settings import MAX_WAIT_S
from aimd_shared.runtime.urls import bearer, check_http_url

_ANSWER_TIMEOUT_S = 10.0
_LONG_POLL_S = 30.0
_SHORTEST_POLL_S = 1.0
_RETRY_S = 0.25
_SHORTEST_DEADLINE_S = 1e-6
Value = TypeVar("Value")


class Call(NamedTuple):
    method: str
    path: str
    body: bytes | None
    wait_s: float
    """For a long poll, how long the dispatcher may wait before it answers. Otherwise 0."""

    def send(self, http: Any) -> Any:
        """The response, or from an async client an awaitable of it."""
        path = f"{self.path}?wait={self.wait_s:.3f}" if self.wait_s else self.path
        return http.request(
            self.method, path, content=self.body, timeout=max(self.wait_s, 0) + _ANSWER_TIMEOUT_S
        )


Steps = Generator[Call | float, httpx.Response | httpx.TransportError | None, Value]
"""A generator that yields an HTTP call to make or seconds to sleep, and is sent each call's outcome.

Each client drives it in its own way, blocking or async.
"""


def _job_path(job_id: str) -> str:
    # Dots are escaped, since httpx would treat an id of ".." as a step up the path.
    return "/jobs/" + quote(job_id, safe="").replace(".", "%2E")


def _as_job(document: Any) -> Job:
    return Job(**{field.name: document[field.name] for field in fields(Job) if field.name in document})


class _WrongJob(Exception):
    """An answer is about a job other than the one in the request."""


def _expect(asked: Value, answered: object) -> Value:
    if answered != asked:
        raise _WrongJob
    return asked


def _encode(body: object) -> bytes | None:
    try:
        return None if body is None else json.dumps(body, allow_nan=False).encode()
    except (TypeError, ValueError, RecursionError) as fault:
        raise SettingError(f"the payload is not JSON: {fault}") from None


class _Deadline:
    """A deadline counts from the call to `submit`, so each retry sends only the time that is left."""

    def __init__(self, seconds: float, jobs: list[dict[str, object]]) -> None:
        if isinstance(seconds, bool) or not (
            isinstance(seconds, int | float) and 0 < seconds <= MAX_DEADLINE_S
        ):
            raise SettingError(
                f"deadline must be above 0 and at most {MAX_DEADLINE_S:,} s from now, got {shown(seconds)}"
            )
        self.at, self._jobs = time.monotonic() + seconds, jobs
        self._give(seconds)

    def shorten(self) -> None:
        self._give(max(self.at - time.monotonic(), _SHORTEST_DEADLINE_S))

    def _give(self, seconds: float) -> None:
        for job in self._jobs:
            job["deadline"] = seconds


class ClientProtocol:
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
        deadline: _Deadline | None = None,
    ) -> Steps[Any]:
        """Make one request, with retries. `read` turns the answer's JSON into the result.

        A long poll is not retried here, since `_wait_for_end` knows how much of the wait is left.
        """
        content, give_up_at = _encode(body), None
        while True:
            answer = yield Call(method, path, content, wait_s)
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
                pause_s = max(retry_after_s(answer.headers) or 0.0, pause_s)
            if wait_s:
                raise error
            give_up_at = give_up_at or time.monotonic() + self._retry_for
            if time.monotonic() + pause_s > min(give_up_at, deadline.at if deadline else inf):
                raise error
            yield pause_s
            if deadline:
                deadline.shorten()
                content = _encode(body)

    def submit(self, payload: object, job_id: str | None, deadline_s: float | None) -> Steps[str]:
        # The client chooses the id, so that a retry cannot create a second job.
        job_id = uuid.uuid4().hex if job_id is None else job_id
        job = {"payload": payload, "id": job_id}
        deadline = None if deadline_s is None else _Deadline(deadline_s, [job])
        return self.call(
            "POST", "/jobs", job, read=lambda stored: _expect(job_id, stored["id"]), deadline=deadline
        )

    def submit_batch(
        self, payloads: Iterable[object], ids: Sequence[str] | None, deadline_s: float | None
    ) -> Steps[list[str]]:
        payloads = list(payloads)
        ids = [uuid.uuid4().hex for _ in payloads] if ids is None else ids
        if len(ids) != len(payloads):
            raise SettingError(f"there are {len(ids)} ids for {len(payloads)} payloads")
        jobs = [{"payload": payload, "id": job_id} for payload, job_id in zip(payloads, ids, strict=True)]
        deadline = None if deadline_s is None else _Deadline(deadline_s, jobs)
        return self.call(
            "POST",
            "/jobs/batch",
            {"jobs": jobs},
            read=lambda stored: _expect(list(ids), stored["ids"]),
            deadline=deadline,
        )

    def get(self, job_id: str, wait_s: float) -> Steps[Job]:
        require_between("wait", wait_s, 0, MAX_WAIT_S)
        return self._wait_for_end(job_id, wait_s, longest_poll_s=wait_s, returns_early=True)

    def list_jobs(self, state: str | None, limit: int, after: str | None) -> Steps[JobPage]:
        asked = {"state": state, "limit": limit, "after": after}
        query = urlencode({name: value for name, value in asked.items() if value is not None})
        return self.call(
            "GET", f"/jobs?{query}", read=lambda page: JobPage([*map(_as_job, page["jobs"])], page["next"])
        )

    def cancel(self, job_id: str) -> Steps[Job]:
        return self._call_on_job("DELETE", job_id)

    def retry(self, job_id: str) -> Steps[Job]:
        return self._call_on_job("POST", job_id, "/retry")

    def _call_on_job(self, method: str, job_id: str, action: str = "", wait_s: float = 0.0) -> Steps[Job]:
        def read(document: Any) -> Job:
            _expect(job_id, document["id"])
            return _as_job(document)

        return self.call(method, _job_path(job_id) + action, wait_s=wait_s, read=read)

    def result(self, job_id: str, timeout_s: float | None) -> Steps[Any]:
        wait_s = inf if timeout_s is None else timeout_s
        if isnan(wait_s):
            raise SettingError("timeout must be a number of seconds or None, got nan")
        job = yield from self._wait_for_end(job_id, wait_s, longest_poll_s=_LONG_POLL_S, returns_early=False)
        if job.state == "done":
            return job.result
        if job.state == "failed":
            raise JobFailed(job)
        raise TimeoutError(f"job {job_id!r} is still {job.state} after {timeout_s:g} s")

    def _wait_for_end(
        self, job_id: str, wait_s: float, *, longest_poll_s: float, returns_early: bool
    ) -> Steps[Job]:
        """The job once it has ended, or after `wait_s`.

        A dispatcher that is stopping answers before the time is up. `returns_early` accepts that answer.
        """
        give_up_at = time.monotonic() + wait_s
        while True:
            asked_at = time.monotonic()
            left_s = max(give_up_at - asked_at, 0.0)
            poll_s = min(left_s, longest_poll_s)
            try:
                job = yield from self._call_on_job("GET", job_id, wait_s=poll_s)
                if returns_early and poll_s == left_s:
                    return job
            except (Unreachable, Refused) as error:
                if not poll_s or (
                    isinstance(error, Refused) and error.status < 500 and error.status not in (408, 429)
                ):
                    raise
                # A gateway may have cut the poll for taking too long. That is no outage if a plain request
                # still works, and later polls stay well under the time that it allowed.
                if (held_s := min(time.monotonic() - asked_at, poll_s)) >= _SHORTEST_POLL_S:
                    longest_poll_s = max(held_s / 2, _SHORTEST_POLL_S)
                else:
                    yield _RETRY_S
                job = yield from self._call_on_job("GET", job_id)
            if job.state in ("done", "failed") or time.monotonic() >= give_up_at:
                return job
