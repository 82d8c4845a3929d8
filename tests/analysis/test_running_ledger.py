"""The dispatcher's ledger takes the records a moment at a time, and must agree with the report's."""

import json
from math import nan

import pytest

from aimd_dispatcher.watching.live_ledger import RunningLedger
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.replayed import replay
from aimd_shared.control import Admission
from aimd_shared.control.admission.pull import PullAdmission
from aimd_shared.control.admission.round_robin import RoundRobinAdmission
from aimd_shared.control.registry import ADMISSION_POLICIES
from aimd_shared.control.traits import AdmissionTraits
from aimd_shared.records import RequestRecord
from aimd_shared.store.record_log import StreamEntry
from tests.analysis.record_stream import followed_live
from tests.analysis.sample_runs import equal_workers, simulated

BUSY = {"load": {"kind": "poisson", "rate": 56}, "workers": equal_workers(3, max_rate=20), "duration": 20}


class OwnPull(PullAdmission):
    pass


class EveryTenthOfASecond(RoundRobinAdmission):
    traits = AdmissionTraits()
    _due = 0.0

    def decide(self, now, backlog):
        if now < self._due:
            return Admission((), self._due)
        self._due = now + 0.1
        return Admission(super().decide(now, backlog).workers, self._due)


@pytest.mark.parametrize("admission", [*ADMISSION_POLICIES, f"{__name__}:OwnPull"])
def test_it_agrees_with_the_report_under_every_admission_policy(admission):
    run = simulated(admission=admission, allocation="static", **BUSY)
    _, totals = followed_live(run)
    by_the_report, requests = sum(replay(index_run(run))), run.requests
    assert sum(own.requests for own in totals.values()) > 600
    for name, own in totals.items():
        same_requests = by_the_report[requests.worker == name][: int(own.requests)]
        assert own.explained_s == pytest.approx(same_requests.sum(), rel=1e-6)
        assert own.explained_s == pytest.approx(own.measured_s, rel=0.005)


def test_a_policy_that_cannot_be_replayed_gets_its_sampled_batch_wait():
    run = simulated(
        admission=f"{__name__}:EveryTenthOfASecond", allocation="static", **BUSY | {"load": {"rate": 31}}
    )
    for own in followed_live(run)[1].values():
        assert own.explained_s == pytest.approx(own.measured_s, rel=0.05)


def one_worker_at_one_a_second(*requests):
    ledger = RunningLedger(RoundRobinAdmission.traits, totals := {})
    ledger.add(StreamEntry("rates", json.dumps([[0, "a", 1]])))
    ledger.add(StreamEntry("probes", json.dumps([[0, 1, "a", 0, 0]])))
    ledger.requests += requests
    for now in range(9, 21):
        ledger.bring_up_to(now)
    return totals["a"]


def test_it_gives_no_service_to_a_job_that_expired():
    totals = one_worker_at_one_a_second(
        RequestRecord("first", "a", 1, 1, 1, 1, 2, 1, "done", 1),
        RequestRecord("hurried", "a", 1.1, 1.1, 1.1, nan, 1.2, 0, "expired", 1, 0.1),
        RequestRecord("last", "a", 1.5, 1.5, 1.5, 2, 3, 1, "done", 1),
    )
    assert (totals.requests, totals.measured_s, totals.explained_s) == (2, 1.5, 1.5)


def test_a_job_that_came_back_holds_up_only_those_admitted_after_it():
    totals = one_worker_at_one_a_second(
        RequestRecord("returned", "a", 1, 1, 8, 8, 9, 2, "done", 1),
        RequestRecord("later", "a", 2, 2, 2, 2, 3, 1, "done", 1),
    )
    assert (totals.requests, totals.explained_s) == (2, 1)
