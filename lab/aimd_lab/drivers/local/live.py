"""Runs a scenario on real processes, in real time."""

import secrets
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import islice
from math import inf, nan
from subprocess import Popen
from typing import Any

from aimd_dispatcher.settings import DispatcherSettings
from aimd_lab.clusters.processes import ProcessCluster
from aimd_lab.drivers.autoscaling.autoscaler import LiveAutoscaler, within_local_limit
from aimd_lab.drivers.interruption import catch_interruption
from aimd_lab.drivers.local.child import Child, stop_all
from aimd_lab.drivers.local.cluster import LocalCluster
from aimd_lab.drivers.progress import Progress
from aimd_lab.drivers.recorder import Recorder
from aimd_lab.runs.run import Replicas, Run
from aimd_lab.scenarios.plan import MAX_REQUESTS, Plan
from aimd_loadgen.settings import LoadSettings
from aimd_shared.control import WorkerSpec
from aimd_shared.errors import AimdError
from aimd_shared.records import GeneratorReport, RequestRecord, try_number_in
from aimd_shared.runtime.janitor import temporary_folder
from aimd_shared.runtime.leases import WORKER_LEASE_S
from aimd_shared.scenario import Event
from aimd_shared.scenario.overload import Overload
from aimd_worker.settings import WorkerSettings

_POLL_S = 0.25
_STALLED_S = 120.0


def run_live(plan: Plan, redis_url: str | None = None, *, progress: bool = True) -> Run:
    """No process outlives the call. After Ctrl-C it returns what it has, marked `interrupted`."""
    with (
        catch_interruption() as interrupted,
        Progress(plan.scenario.duration, enabled=progress) as display,
        LocalCluster(
            prefix=f"run-{secrets.token_hex(4)}",
            redis_url=redis_url,
            say=display.say,
            interruption=interrupted,
        ) as cluster,
    ):
        if redis_url:
            cluster.delete_keys_at_exit()
        run = _LiveRun(plan, cluster, display, interrupted)
        run.start()
        run.follow()
    return run.result()


class _LiveRun:
    def __init__(
        self, plan: Plan, cluster: LocalCluster, display: Progress, interrupted: Callable[[], bool]
    ) -> None:
        self._plan = plan
        self._scenario, limits = within_local_limit(plan.scenario)
        self._autoscaler: LiveAutoscaler | None = None
        self._cluster = cluster
        self._display = display
        self._interrupted = interrupted
        self._timeline: deque[tuple[Event, Child | None]] = deque()
        self._from_generator: dict[str, Any] = {}
        """Its start time, and at the end its report."""
        self._rejected: list[tuple[str, float, float]] = []
        self._missed: list[range] = []
        self._warnings = [*plan.warnings, *limits]
        self._cut_short = False

    def start(self) -> None:
        scenario, cluster = self._scenario, self._cluster
        overload = scenario.overload or Overload()
        cluster.start_dispatcher(
            DispatcherSettings(
                port=0,
                admission=scenario.admission,
                admission_options=scenario.admission_options_in_force(),
                overload=overload.policy,
                overload_options=overload.options,
                max_queue=MAX_REQUESTS,
                # Nobody reads the results, but an id must be known for as long as the generator retries it.
                result_ttl=15,
            )
        )
        for spec in self._plan.initial_workers:
            cluster.workers[spec.name] = self._spawn_worker(spec, held=False)
        # Late joiners start now and wait, since starting Python takes longer than a cycle.
        for event in self._plan.timeline:
            spec = replace(self._plan.workers[event.worker - 1], w0=0.0)
            self._timeline.append(
                (event, self._spawn_worker(spec, held=True) if event.action == "join" else None)
            )
        cluster.wait_for_workers(self._interrupted)
        self._display.say(f"Running for {scenario.duration:g} s. Live page: {cluster.url}/")
        self._recorder = Recorder(cluster.client)
        if scenario.scaling:
            self._autoscaler = self._make_autoscaler()
        with temporary_folder() as folder:
            path = folder / "scenario.json"
            path.write_text(scenario.model_dump_json(exclude_none=True), encoding="utf-8")
            self._generator = cluster.spawn_generator(LoadSettings(scenario_json=path))
            while "started" not in self._from_generator:
                if self._interrupted():
                    raise KeyboardInterrupt
                self._read_generator(0.05)
        self._began = time.monotonic()
        if self._autoscaler:
            since_start_s = cluster.client.state()["now"] - self._from_generator["started"]
            self._autoscaler.began = time.monotonic() - since_start_s

    def follow(self) -> None:
        cluster = self._cluster
        try:
            self._watch_until_drained()
            self._cut_short = self._interrupted()
        except AimdError as error:
            if not self._recorder.request_count:
                raise
            self._cut_short = True
            self._warnings.append(f"The run broke off: {error}.")
        self._ended_s = time.monotonic() - self._began
        stop_all([self._generator])
        # A leaving worker writes its last cycle.
        stop_all(cluster.workers.values())
        try:
            self._read_generator(0)
            cluster.check_essential()
            self._recorder.poll()
        except AimdError as error:
            self._warnings.append(f"The last records could not be read: {error}.")

    def result(self) -> Run:
        scenario, start, recorder = self._scenario, self._from_generator["started"], self._recorder
        report = (
            GeneratorReport(**self._from_generator["report"]) if "report" in self._from_generator else None
        )
        records = recorder.requests()
        records += [self._unserved(*request, "rejected") for request in self._rejected]
        known = {record.id for record in records}
        known.update(str(number) for numbers in self._missed for number in numbers)
        if report and report.missed:
            self._warnings.append(
                f"The load generator was stopped for a time, and never sent {report.missed:,} requests."
            )
        for number, (at, size) in enumerate(islice(self._plan.schedule, report.scheduled if report else 0)):
            if str(number) not in known:
                records.append(self._unserved(str(number), start + at, size, "unfinished"))
        return Run(
            mode="live",
            scenario=scenario,
            duration_s=min(scenario.duration, self._ended_s) if self._cut_short else scenario.duration,
            generator=report,
            admission=scenario.admission,
            allocation=scenario.allocation,
            recorded_traits=scenario.traits(),
            serving="service" if scenario.service else "paced",
            interrupted=self._cut_short,
            starts_at=self._plan.schedule.starts_at,
            warnings=self._warnings + recorder.warnings(),
            replicas=Replicas.from_rows(self._autoscaler.rows if self._autoscaler else ()),
            **recorder.tables(start, records),
        )

    def _make_autoscaler(self) -> LiveAutoscaler:
        """It scales the scenario's first group of workers."""
        groups, workers = self._scenario.workers, self._cluster.workers
        template = replace(groups[0].spec("1"), u0=0.0, w0=0.0)
        processes = ProcessCluster(
            workers,
            lambda name, held: self._spawn_worker(replace(template, name=name), held=held),
            last_number=sum(group.count for group in groups),
            fixed={name for name in workers if int(name) > groups[0].count},
        )
        return LiveAutoscaler(self._scenario, self._cluster.client, processes, processes.observe())

    def _spawn_worker(self, spec: WorkerSpec, *, held: bool) -> Child:
        scenario = self._scenario
        return self._cluster.spawn_worker(
            WorkerSettings(
                **asdict(scenario.as_allocated(spec)),
                service=asdict(scenario.service.spec()) if scenario.service else {},
                allocation=scenario.allocation,
                allocation_options=scenario.allocation_options,
                actuation_delay_s=scenario.actuation_delay,
                hold=held,
            )
        )

    def _watch_until_drained(self) -> None:
        cluster, recorder = self._cluster, self._recorder
        progress_at, finished = 0.0, 0
        patience_s = _STALLED_S + (self._scenario.scaling.startup if self._scenario.scaling else 0)
        while not self._interrupted():
            self._read_generator(0)
            all_sent = "report" in self._from_generator
            cluster.check()
            state = cluster.client.state()
            # The services would carry on, but the run would no longer measure the policy that it names.
            for fault in state["policy_faults"].values():
                raise AimdError(fault)
            wait_s = self._autoscaler.step(state) if self._autoscaler else _POLL_S
            recorder.poll()
            elapsed_s = time.monotonic() - self._began
            self._display.show(elapsed_s, state, recorder.request_count)
            if recorder.request_count > finished or elapsed_s < self._scenario.duration:
                progress_at, finished = elapsed_s, recorder.request_count
            elif all_sent and not state["jobs"]["unfinished"]:
                return
            elif elapsed_s - progress_at > patience_s:
                raise AimdError(f"no request has finished for {patience_s:g} s")
            next_event_s = self._timeline[0][0].at if self._timeline else inf
            time.sleep(min(max(next_event_s - elapsed_s, 0), wait_s))
            self._play_timeline(state)

    def _play_timeline(self, state: dict[str, Any]) -> None:
        workers = self._cluster.workers
        while self._timeline and self._timeline[0][0].at <= time.monotonic() - self._began:
            event, joiner = self._timeline.popleft()
            if joiner is not None:
                workers[str(event.worker)] = joiner
                joiner.release()
            elif (name := str(event.worker)) in workers:
                (_crash if event.action == "crash" else Popen.terminate)(workers.pop(name).process)
                if self._autoscaler:
                    self._autoscaler.on_stopped(
                        name, sum(w["w"] for w in state["workers"] if w["name"] == name)
                    )

    def _read_generator(self, timeout_s: float) -> None:
        while event := self._generator.next_event(timeout_s):
            self._rejected += event.pop("rejected", [])
            if "missed" in event:
                self._missed.append(range(*event.pop("missed")))
            self._from_generator |= event
            timeout_s = 0
        if self._generator.process.poll() and "report" not in self._from_generator:
            raise self._generator.failure()

    def _unserved(self, request_id: str, scheduled: float, size: float, outcome: str) -> RequestRecord:
        asked = (
            size,
            self._scenario.client.timeout if self._scenario.client else nan,
            try_number_in(request_id),
        )
        return RequestRecord(request_id, "", scheduled, nan, nan, nan, nan, 0, outcome, *asked)


def _crash(process: "Popen[str]") -> None:
    """Freeze the worker until its lease ends, as in the simulator. A killed one would be noticed at once."""
    process.send_signal(signal.SIGSTOP)
    end = threading.Timer(WORKER_LEASE_S, process.kill)
    end.daemon = True
    end.start()
