"""The blocking client."""

import time
from collections.abc import Iterable, Sequence
from typing import Any, Self

import httpx

from aimd_shared.client.answers import Job, JobPage
from aimd_shared.client.protocol import Call, ClientProtocol, Steps, Value
from aimd_shared.runtime.settings import URL


class Client:
    """Tries again for `retry_for` seconds when the dispatcher is away or its queue is full.

    Threads may share one, and it may cross a fork or be pickled.
    """

    def __init__(self, url: str = URL, *, token: str | None = None, retry_for: float = 10.0) -> None:
        self._protocol = ClientProtocol(url, token, retry_for)

    def submit(self, payload: object = None, *, id: str | None = None, deadline: float | None = None) -> str:
        """Store one job and return its id. It fails unless it starts within `deadline` seconds."""
        return self._drive(self._protocol.submit(payload, id, deadline))

    def submit_batch(
        self, payloads: Iterable[object], *, ids: Sequence[str] | None = None, deadline: float | None = None
    ) -> list[str]:
        """Store all of the jobs or none, and return their ids."""
        return self._drive(self._protocol.submit_batch(payloads, ids, deadline))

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

    def _drive(self, steps: Steps[Value]) -> Value:
        answer: httpx.Response | httpx.TransportError | None = None
        while True:
            try:
                step = steps.send(answer)
                if isinstance(step, Call):
                    with self._protocol.pools.borrow() as http:
                        answer = step.send(http)
                else:
                    time.sleep(step)
            except httpx.TransportError as error:
                answer = error
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
