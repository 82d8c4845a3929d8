"""Sends a profile's steps of load, open loop: each request leaves on time, whatever became of the others."""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Callable
from statistics import fmean

import aiohttp
import numpy as np

from aimd_lab.profiling.steps import Ending, LoadSteps, Step, StepResult
from aimd_lab.profiling.target import Target
from aimd_shared.errors import AimdError
from aimd_shared.runtime.proxies import http_proxy_for

_WARM_UP_REQUESTS = 20
_POLL_S = 0.1
_MOST_LAG_S = 0.5
"""A request that leaves later than this shows that this process cannot send any faster."""


class _Sender:
    def __init__(
        self,
        target: Target,
        session: aiohttp.ClientSession,
        duration_s: float,
        interrupted: Callable[[], bool],
    ) -> None:
        self._target = target
        self._session = session
        self._proxy = http_proxy_for(target.url)
        self._interrupted = interrupted
        self._began = time.monotonic()
        self._duration_s = duration_s
        self._in_flight: dict[asyncio.Task[None], float] = {}
        self._answers: list[tuple[float, float]] = []
        self._failures: list[str] = []

    def now(self) -> float:
        return time.monotonic() - self._began

    def left_s(self) -> float:
        return self._duration_s - self.now()

    async def warm_up(self) -> float:
        """Send a few requests one at a time, and return their response time. The first are often slow."""
        for count in range(1, _WARM_UP_REQUESTS + 1):
            self._send()
            if await self._wait_for_answers() == "out of time":
                raise AimdError(
                    f"{self._target.name} did not answer in {self._duration_s:g} s, the --duration"
                )
            if self._interrupted():
                raise KeyboardInterrupt
            if self._failures:
                raise AimdError(f"{self._target.name} failed: {self._failures[0]}")
            if max(self.now(), count / self._target.max_rate) > 0.03 * self._duration_s:
                break
            await asyncio.sleep(count / self._target.max_rate - self.now())
        return fmean(duration for _, duration in self._answers[len(self._answers) // 2 :])

    async def run(self, step: Step, draws: random.Random, cpu_used: Callable[[], float] | None) -> StepResult:
        self._answers, self._failures = [], []
        cpu_before = cpu_used() if cpu_used else 0.0
        ending = await self._send_for(step, draws)
        cut_short = await self._wait_for_answers()
        # A request that was never answered may have delayed all the later ones.
        until = min(self._in_flight.values(), default=np.inf)
        answers = np.array(sorted(answer for answer in self._answers if answer[0] < until)).reshape(-1, 2)
        if self._too_many_failures():
            ending = "errors"
        elif cut_short and ending == "completed":
            ending = cut_short
        cpu_s = cpu_used() - cpu_before if cpu_used and not cut_short else None
        return StepResult(step, ending, answers[:, 0], answers[:, 1], tuple(self._failures), cpu_s)

    async def abandon(self) -> None:
        for task in self._in_flight:
            task.cancel()
        await asyncio.gather(*self._in_flight, return_exceptions=True)

    async def _send_for(self, step: Step, draws: random.Random) -> Ending:
        began = self.now()
        # Poisson arrivals, given their number, so that no step exceeds its rate by chance.
        count = max(int(step.rate * step.duration_s), 1)
        for due in sorted(began + draws.random() * step.duration_s for _ in range(count)):
            while (wait_s := due - self.now()) > _POLL_S and not self._interrupted():
                await asyncio.sleep(_POLL_S)
            if self._interrupted():
                return "interrupted"
            await asyncio.sleep(wait_s)
            if self._too_many_failures():
                return "errors"
            if self.now() - due > _MOST_LAG_S:
                return "client too slow"
            if len(self._in_flight) >= step.most_in_flight:
                return "saturated"
            self._send()
        await asyncio.sleep(min(began + step.duration_s - self.now(), 1.0))
        return "completed"

    async def _wait_for_answers(self) -> Ending | None:
        while self._in_flight:
            if self._interrupted():
                return "interrupted"
            if self.left_s() <= 0:
                return "out of time"
            await asyncio.wait(self._in_flight, timeout=min(_POLL_S, self.left_s()))
        return None

    def _too_many_failures(self) -> bool:
        return len(self._failures) >= max(3, 0.01 * len(self._answers)) or bool(
            self._failures and not self._answers and not self._in_flight
        )

    def _send(self) -> None:
        task = asyncio.create_task(self._request())
        self._in_flight[task] = self.now()
        task.add_done_callback(self._in_flight.pop)

    async def _request(self) -> None:
        target, sent = self._target, self.now()
        try:
            # A redirect could lead the load to a host that the user did not name.
            async with self._session.request(
                target.method,
                target.url,
                headers=target.headers,
                data=target.body,
                proxy=self._proxy,
                allow_redirects=False,
            ) as response:
                while await response.content.readany():
                    pass
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self._failures.append(_describe(error))
            return
        if response.status < 300 or response.status == 304:
            self._answers.append((sent, self.now() - sent))
        elif response.status < 400:
            self._failures.append(f"status {response.status}, a redirect; give the address that it leads to")
        else:
            self._failures.append(f"status {response.status} {response.reason or ''}".strip())


def _describe(error: Exception) -> str:
    # The text of a response error holds the URL, with any secret in its query.
    return (
        error.message
        if isinstance(error, aiohttp.ClientResponseError)
        else str(error) or type(error).__name__
    )


def commonest_failure(result: StepResult) -> str:
    return Counter(result.failures).most_common(1)[0][0]


async def send_steps(
    target: Target,
    duration_s: float,
    *,
    seed: int,
    cpu_used: Callable[[], float] | None,
    interrupted: Callable[[], bool],
    on_step: Callable[[StepResult, float], None],
) -> LoadSteps:
    """Run a whole profile within `duration_s`. `on_step` gets each result, and the seconds so far."""
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
        max_field_size=65_536,
    ) as session:
        sender, draws = _Sender(target, session, duration_s, interrupted), random.Random(seed)
        try:
            steps = LoadSteps(duration_s, target.max_rate, await sender.warm_up())
            while step := steps.next_step(sender.left_s()):
                result = await sender.run(step, draws, cpu_used)
                steps.add(result, sender.left_s())
                on_step(result, sender.now())
            return steps
        finally:
            await sender.abandon()
