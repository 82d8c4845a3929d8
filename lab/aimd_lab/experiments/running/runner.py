"""Turns tasks into readings."""

import contextlib
import multiprocessing
import os
import traceback
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Self, TextIO

from aimd_lab.analysis.wording import counted
from aimd_lab.experiments.running.executors import LocalPool, dask_executor
from aimd_lab.experiments.running.journal import Journal
from aimd_lab.experiments.running.machine import free_memory, memory_needed, usable_cores
from aimd_lab.experiments.running.progress import RunCounter
from aimd_lab.experiments.running.shipping import TaskEncoder, unpack_and_simulate
from aimd_lab.experiments.running.tasks import RunSummary, Task, reading_of, simulate
from aimd_lab.runs.folder import save_run
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.errors import AimdError, SettingError, require_between, shown

MAX_JOBS = 1024
_WORTH_A_POOL = 80_000
"""Fewer requests than this are simulated sooner than a pool starts."""
_MOST_SENT, _MOST_SENT_BYTES = 2000, 256e6
"""Of the runs that wait in an executor that is not ours."""
_MOST_POOLS = 3


@dataclass
class _Sent:
    key: str
    parcel: tuple[str, str, bytes]
    memory: float
    label: str
    numbers: list[int]
    """The tasks that it answers. Equal ones are run once."""


def require_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral):
        raise SettingError(f"{name} must be a whole number, got {shown(value)}")
    require_between(name, int(value), least, most)


def _labelled(error: AimdError, label: str) -> AimdError:
    if not label:
        return error
    return (SettingError if isinstance(error, SettingError) else AimdError)(f"at {label}: {error}")


class TaskRunner:
    """A context manager. Wherever a run is made, and in whatever order, its reading is the same."""

    def __init__(
        self,
        folder: Path | None = None,
        *,
        earlier: Iterable[Path] = (),
        jobs: int | None = None,
        executor: Executor | None = None,
        scheduler: str | None = None,
        redis_url: str | None = None,
        log: TextIO | None = None,
    ) -> None:
        """Finished runs are noted in `folder`. With no `log`, it shows no progress."""
        if sum(choice is not None for choice in (jobs, executor, scheduler)) > 1:
            raise SettingError("give only one of jobs, a scheduler and an executor")
        if jobs is not None:
            require_whole("jobs", jobs, 1, MAX_JOBS)
        if executor is not None and not isinstance(executor, Executor):
            raise SettingError(
                f"executor must be a concurrent.futures.Executor, got a {type(executor).__name__}; "
                "a Dask client gives one with get_executor()"
            )
        self.folder = folder
        self._jobs, self._executor, self._scheduler, self._redis_url = jobs, executor, scheduler, redis_url
        self._cores, self._free_memory = int(jobs or usable_cores()), free_memory()
        self._journal, self._packer, self._tally = Journal(folder, earlier), TaskEncoder(), RunCounter(log)
        self._shows_progress = log is not None
        self._pool: LocalPool | None = None
        self._broken_pools = 0
        self._most_at_once = 1
        self._sent: dict[Future[RunSummary], _Sent] = {}
        self._files: dict[str, tuple[int, int]] = {}
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._executor = self._exits.enter_context(dask_executor(self._scheduler, self._tally.say))
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._exits:
            if self._pool:
                self._pool.shutdown(cancel_futures=bool(self._sent))
            else:
                for future in self._sent:
                    future.cancel()
        if failure is None:
            self._journal.complete()
        local = f"on {counted(self._most_at_once, 'core')}"
        self._tally.close("on Dask" if self._scheduler else "on the executor" if self._executor else local)

    def read(
        self, tasks: Sequence[Task], stage: str = "Running", open_ended: bool = False
    ) -> list[RunSummary]:
        """In the order of the tasks."""
        found = dict(self.as_finished(tasks, stage, open_ended))
        return [found[number] for number in range(len(tasks))]

    def as_finished(
        self, tasks: Sequence[Task], stage: str = "Running", open_ended: bool = False
    ) -> Iterator[tuple[int, RunSummary]]:
        """Each task's index and reading. `open_ended` says that more tasks will follow these."""
        self._tally.expect(len(tasks), stage, open_ended)
        for number, task in enumerate(tasks):
            plan = self._plan(task)
            key = self._packer.key(task, plan)
            if reading := self._journal.get(key):
                self._tally.count(reused=self._journal.is_from_before(key))
                yield number, reading
            elif twin := next((sent for sent in self._sent.values() if sent.key == key), None):
                twin.numbers.append(number)
            elif task.live_folder or not self._is_worth_sending(plan, len(tasks) - number):
                # A live run needs the machine to itself.
                yield from self._collect_all()
                yield number, self._run_here(key, task, plan)
            else:
                sent = _Sent(key, self._packer.pack(task, plan), memory_needed(plan), task.label, [number])
                while self._sent and not self._has_room_for(sent):
                    yield from self._collect()
                self._send(sent)
                yield from self._collect(timeout_s=0)
        yield from self._collect_all()

    def _plan(self, task: Task) -> Plan:
        if path := task.scenario.load.path:
            with contextlib.suppress(OSError):
                status = os.stat(path)
                if self._files.setdefault(path, now := (status.st_mtime_ns, status.st_size)) != now:
                    raise AimdError(f"{path} changed during the experiment; start it again")
        return make_plan(task.scenario, live=task.live_folder is not None)

    def _is_worth_sending(self, plan: Plan, left: int) -> bool:
        if self._executor or self._pool:
            return True
        if multiprocessing.current_process().daemon:
            # It may have no children.
            return False
        if self._jobs:
            return self._jobs > 1
        fits_twice = 2 * memory_needed(plan) <= self._free_memory
        work = left * (plan.schedule.expected_requests + plan.scenario.duration)
        return self._cores > 1 and left > 1 and fits_twice and work >= _WORTH_A_POOL

    def _has_room_for(self, another: _Sent) -> bool:
        sent = [*self._sent.values(), another]
        if self._executor:
            return len(sent) <= _MOST_SENT and sum(len(one.parcel[2]) for one in sent) <= _MOST_SENT_BYTES
        at_once = sorted((one.memory for one in sent), reverse=True)[: self._cores]
        return len(sent) <= 2 * self._cores and (bool(self._jobs) or sum(at_once) <= self._free_memory)

    def _send(self, sent: _Sent) -> None:
        if not self._executor and not self._pool:
            fitting = max(int(self._free_memory // sent.memory), 1)
            self._pool = LocalPool(self._cores if self._jobs else min(self._cores, fitting))
            self._most_at_once = self._pool.processes
        executor = self._executor or self._pool
        assert executor is not None
        try:
            future = executor.submit(unpack_and_simulate, *sent.parcel)
        except BrokenExecutor as error:
            (future := Future[RunSummary]()).set_exception(error)
        self._sent[future] = sent

    def _collect_all(self) -> Iterator[tuple[int, RunSummary]]:
        while self._sent:
            yield from self._collect()

    def _collect(self, timeout_s: float = 1.0) -> Iterator[tuple[int, RunSummary]]:
        wait(self._sent, timeout_s, FIRST_COMPLETED)
        failure: tuple[BaseException, str] | None = None
        for future in [future for future in self._sent if future.done()]:
            if error := CancelledError() if future.cancelled() else future.exception():
                failure = failure or (error, self._sent[future].label)
                continue
            sent = self._sent.pop(future)
            self._journal.add(sent.key, future.result())
            for number in sent.numbers:
                self._tally.count()
                yield number, future.result()
        if failure:
            self._recover_from(*failure)

    def _recover_from(self, failure: BaseException, label: str) -> None:
        if isinstance(failure, AimdError):
            raise _labelled(failure, label) from None
        if self._executor and "No module named 'aimd_" in "".join(traceback.format_exception(failure)):
            raise AimdError("install aimd-testbed on the scheduler and on every worker") from None
        lost = isinstance(failure, BrokenExecutor | CancelledError) or type(failure).__module__.startswith(
            "distributed"
        )
        if not lost:
            raise failure
        self._broken_pools += 1
        if not self._pool:
            raise AimdError(f"the executor lost a run: {type(failure).__name__} {failure}".strip()) from None
        if self._broken_pools == _MOST_POOLS:
            raise AimdError("the processes that simulate keep dying; if memory is short, give --jobs 1")
        self._pool.shutdown(cancel_futures=True)
        again, self._sent, self._pool = self._sent.values(), {}, None
        for sent in again:
            self._send(sent)

    def _run_here(self, key: str, task: Task, plan: Plan) -> RunSummary:
        if task.live_folder is None:
            try:
                reading = simulate(plan, task.target_s, task.with_model)
            except AimdError as error:
                raise _labelled(error, task.label) from error.__cause__
        else:
            reading = self._run_live(task, plan, task.live_folder)
        self._journal.add(key, reading, live=task.live_folder is not None)
        self._tally.count()
        return reading

    def _run_live(self, task: Task, plan: Plan, folder: Path) -> RunSummary:
        from aimd_lab.drivers.local.live import run_live

        self._tally.say(f"Live run {folder.name}")
        run = run_live(plan, self._redis_url, progress=self._shows_progress)
        save_run(run, folder)
        if run.interrupted:
            # It did not get all its arrivals. A service that died ends a run too, as its warnings say.
            self._tally.say(" ".join([f"Stopped in {folder.name}.", *run.warnings]))
            raise KeyboardInterrupt
        return reading_of(run, task.target_s, task.with_model)
