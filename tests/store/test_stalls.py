"""Which waits count as a stall, on a real store and with the watch's clock in the test's hands."""

from types import SimpleNamespace

import pytest

from aimd_dispatcher.watching.progress import ProgressWatch
from aimd_shared.store.overview import WorkerStatus


@pytest.fixture
def verdict_after(stage, monkeypatch):
    clock, watch = SimpleNamespace(now=0.0), ProgressWatch(stage.store)
    monkeypatch.setattr(
        "aimd_dispatcher.watching.progress.time", SimpleNamespace(monotonic=lambda: clock.now)
    )
    monkeypatch.setattr("aimd_dispatcher.watching.progress.WORKER_LEASE_S", 600)

    def verdict(seconds, meanwhile=lambda: None):
        stage.run(watch.check())
        meanwhile()
        clock.now += seconds
        return stage.run(watch.check()) or "healthy"

    return verdict


def report(stage, worker, activity, *, age_s=0, limit=None):
    said = {"activity": activity, "limit": limit, "reported_at": stage.overview().now - age_s}
    stage.commit(worker, status=WorkerStatus("handler", "tangent", "host", **said))


def test_a_stall_counts_from_when_work_began_to_wait_and_ends_with_any_progress(stage, verdict_after):
    assert verdict_after(3600, lambda: stage.submit("ab")) == "healthy"
    assert verdict_after(9) == "healthy"
    assert "there is no worker" in verdict_after(2, lambda: stage.submit("c"))
    worker = stage.join("w")
    report(stage, worker, "idle")
    assert verdict_after(60, lambda: stage.admit(worker, "w", 1)) == "healthy"
    assert "worker w holds jobs and runs none" in verdict_after(11)


def test_a_busy_worker_excuses_a_wait_only_while_it_reports_and_a_dispatcher_leads(stage, verdict_after):
    worker = stage.join("w")
    stage.submit("ab")
    stage.admit(worker, "w", 1)
    report(stage, worker, "full")
    assert verdict_after(3600) == "healthy"
    report(stage, worker, "working")
    assert "has room" in verdict_after(11)
    report(stage, worker, "full", age_s=700)
    assert "runs none" in verdict_after(11)
    report(stage, worker, "full")
    stage.run(stage.term.resign())
    assert "no dispatcher leads" in verdict_after(11)


def test_a_worker_with_a_low_limit_gets_time_for_its_turn(stage, verdict_after):
    stage.submit("a")
    report(stage, stage.join("w"), "idle", limit=0.01)
    assert verdict_after(150) == "healthy"
    assert "has room" in verdict_after(100)
