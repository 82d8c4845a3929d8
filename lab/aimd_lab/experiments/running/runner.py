"""Makes the runs of an experiment wherever it was asked to, and gives a summary of each."""

import contextlib
import multiprocessing
import os
import traceback
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TextIO

from aimd_lab.analysis.wording import counted
from aimd_lab.experiments.running.executors import LocalPool, dask_executor
from aimd_lab.experiments.running.journal import Journal
from aimd_lab.experiments.running.machine import free_memory, memory_needed, usable_cores
from aimd_lab.experiments.running.progress import RunCounter
from aimd_lab.experiments.running.shipping import TaskEncoder, decode_and_simulate
from aimd_lab.experiments.running.tasks import RunSummary, Task, simulate, summarise
from aimd_lab.experiments.running.users_code import files_beside
from aimd_lab.runs.folder import save_run
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_lab.scenarios.plan import Plan, make_plan
from aimd_shared.errors import AimdError, SettingError, require_whole

MAX_JOBS = 1024
_WORTH_A_POOL = 80_000
"""Simulating fewer requests than this takes less time than starting a pool."""
_MOST_SENT = 2000
_MOST_SENT_BYTES = 256e6
"""The limits on the runs that wait in a user's executor or on Dask."""
_USUAL_EXECUTOR_WIDTH = 16
_MOST_POOLS = 3
"""How many times our own pool may break, as when a process is killed, before the experiment fails."""


@dataclass
class _Sent:
    """A run that has been handed to an executor."""

    key: str
    payload: tuple[str, str, bytes]
    memory: float
    label: str
    numbers: list[int]
    """The positions of the tasks that it answers. Equal tasks share one run."""


def _labelled(error: AimdError, label: str) -> AimdError:
    if not label:
        return error
    return (SettingError if isinstance(error, SettingError) else AimdError)(f"at {label}: {error}")


class TaskRunner:
    """A context manager. A run gives the same summary wherever it is made, and in whatever order."""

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
        """The journal of finished runs is kept in `folder`. Progress is written to `log`, if there is one."""
        if sum(choice is not None for choice in (jobs, executor, scheduler)) > 1:
            raise SettingError("give only one of jobs, a scheduler and an executor")
        if jobs is not None:
            jobs = require_whole("jobs", jobs, 1, MAX_JOBS)
        if executor is not None and not isinstance(executor, Executor):
            raise SettingError(
                f"executor must be a concurrent.futures.Executor, got a {type(executor).__name__}; "
                "a Dask client gives one with get_executor()"
            )
        self.folder = folder
        self._jobs = jobs
        self._executor = executor
        self._scheduler = scheduler
        self._redis_url = redis_url
        self._cores = int(jobs or usable_cores())
        self._free_memory = free_memory()
        self._journal = Journal(folder, earlier)
        self._encoder = TaskEncoder()
        self._counter = RunCounter(log)
        self._shows_progress = log is not None
        self._pool: LocalPool | None = None
        self._broken_pools = 0
        self._most_at_once = 1
        self._sent: dict[Future[RunSummary], _Sent] = {}
        self._files: dict[str, tuple[int, int]] = {}
        self._code: dict[str, str] = {}
        self._told_of: set[str] = set()
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._executor = self._exits.enter_context(dask_executor(self._scheduler, self._counter.say))
        return self

    def __exit__(self, *_: object) -> None:
        with self._exits:
            if self._pool:
                self._pool.shutdown(cancel_futures=bool(self._sent))
            else:
                for future in self._sent:
                    future.cancel()
        if self._scheduler:
            self._counter.close("on Dask")
        elif self._executor:
            self._counter.close("on the executor")
        else:
            self._counter.close(f"on {counted(self._most_at_once, 'core')}")

    @property
    def width(self) -> int:
        """How many tasks keep it busy. An executor does not say, so this is then a guess."""
        return _USUAL_EXECUTOR_WIDTH if self._executor else self._cores

    def discard_journal(self) -> None:
        """Call it once the results are safely written. Until then the experiment can resume."""
        self._journal.discard()

    def as_finished(
        self, tasks: Sequence[Task], title: str = "Running", open_ended: bool = False
    ) -> Iterator[tuple[int, RunSummary]]:
        """Yields each task's position and summary.

        `title` heads the progress line, and `open_ended` says that more tasks will follow these.
        """
        self._counter.expect(len(tasks), title, open_ended)
        for number, task in enumerate(tasks):
            plan = self._plan(task)
            key = self._encoder.key(task, plan)
            self._tell_of_changes(key)
            if summary := self._journal.get(key):
                self._require_same_code(summary)
                self._counter.count(reused=self._journal.is_from_before(key))
                yield number, summary
            elif twin := next((sent for sent in self._sent.values() if sent.key == key), None):
                twin.numbers.append(number)
            elif task.live_folder or not self._is_worth_sending(plan, len(tasks) - number):
                # A live run needs the machine to itself.
                yield from self._collect_all()
                yield number, self._run_here(key, task, plan)
            else:
                payload = self._encoder.encode(task, plan)
                sent = _Sent(key, payload, memory_needed(plan), task.label, [number])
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
        try:
            return make_plan(task.scenario, live=task.live_folder is not None)
        except AimdError as error:
            raise _labelled(error, task.label) from error.__cause__

    def _tell_of_changes(self, key: str) -> None:
        for path in sorted(set(self._journal.changed_files(key)) - self._told_of):
            self._told_of.add(path)
            self._counter.say(f"{path} has changed, so the earlier runs are made again.")

    def _require_same_code(self, summary: RunSummary) -> None:
        """A process that starts after a file was edited imports the new version, and others keep the old."""
        for path, digest in summary.code.items():
            if self._code.setdefault(path, digest) != digest:
                raise AimdError(f"{path} changed during the experiment; start it again in a new process")

    def _is_worth_sending(self, plan: Plan, left: int) -> bool:
        if self._executor or self._pool:
            return True
        if multiprocessing.current_process().daemon:
            # A daemon process is not allowed to start others.
            return False
        if self._jobs:
            return self._jobs > 1
        fits_twice = 2 * memory_needed(plan) <= self._free_memory
        work = left * (plan.schedule.expected_requests + plan.scenario.duration)
        return self._cores > 1 and left > 1 and fits_twice and work >= _WORTH_A_POOL

    def _has_room_for(self, another: _Sent) -> bool:
        """Whether it can be sent now, without too many runs waiting or too much memory in use."""
        sent = [*self._sent.values(), another]
        if self._executor:
            return len(sent) <= _MOST_SENT and sum(len(one.payload[2]) for one in sent) <= _MOST_SENT_BYTES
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
            future = executor.submit(decode_and_simulate, *sent.payload)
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
            self._require_same_code(future.result())
            for number in sent.numbers:
                self._counter.count()
                yield number, future.result()
        if failure:
            self._recover_from(*failure)

    def _recover_from(self, failure: BaseException, label: str) -> None:
        """Start a new pool if ours broke, and send its runs again. Any other failure is raised."""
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
        again = self._sent.values()
        self._sent = {}
        self._pool = None
        for sent in again:
            self._send(sent)

    def _run_here(self, key: str, task: Task, plan: Plan) -> RunSummary:
        if task.live_folder is None:
            try:
                summary = simulate(plan, task.target_s, task.with_model, task.measure)
            except AimdError as error:
                raise _labelled(error, task.label) from error.__cause__
        else:
            summary = self._run_live(task, plan, task.live_folder)
        self._journal.add(key, summary, live=task.live_folder is not None)
        self._require_same_code(summary)
        self._counter.count()
        return summary

    def _run_live(self, task: Task, plan: Plan, folder: Path) -> RunSummary:
        from aimd_lab.drivers.local.live import run_live

        self._counter.say(f"Live run {folder.name}")
        code = files_beside(name.partition(":")[0] for name in own_policy_names(plan.scenario))
        run = run_live(plan, self._redis_url, progress=self._shows_progress)
        save_run(run, folder)
        if run.interrupted:
            # The run lacks some arrivals, so it cannot be compared. Its warnings say if a service died.
            self._counter.say(" ".join([f"Stopped in {folder.name}.", *run.warnings]))
            raise KeyboardInterrupt
        return replace(summarise(run, task.target_s, task.with_model), code=code)
