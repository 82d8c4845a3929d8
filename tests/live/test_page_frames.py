"""The live page's frames, in virtual time."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from aimd_dispatcher.watching.warm_up import LONGEST_S
from aimd_shared.model.setup import RealWork, WorkerSetup
from aimd_shared.store.controls import Controls
from tests.live.sampled_run import STEP_AT, frames_of, load_step, samples


def with_status(overview, **changes):
    members = [replace(m, status=msgspec.structs.replace(m.status, **changes)) for m in overview.members]
    return replace(overview, members=members)


def warm_up_of(frames):
    return [at for at, frame in frames.items() if frame.situation == "warm-up"]


def test_the_headline_follows_a_load_step_while_the_mean_beside_the_formula_trails():
    frames, requests = frames_of(), load_step().requests
    before = frames[STEP_AT].latency.recent
    assert {frames[at].situation for at in range(35, STEP_AT)} == {"steady"}
    assert frames[STEP_AT + 3].latency.recent > 4 * before
    for at in range(STEP_AT + 2, STEP_AT + 8):
        frame = frames[at]
        assert frame.situation in ("backlog", "changed")
        assert frame.latency.measured < 2 * before
        assert frame.ledger_window[1] <= STEP_AT, "so the page says how old that mean is"
        finished = requests.select((requests.finished > at - 2) & (requests.finished <= at))
        response_s = np.mean(finished.finished - finished.arrived)
        assert frame.latency.recent_response == pytest.approx(response_s, abs=1e-4)


def test_requests_that_still_wait_count_when_none_finishes():
    stalled = samples()[2 * 40][0]

    def stall(overview):
        return (
            overview if overview.now < 40 else replace(stalled, now=overview.now, accepted=overview.accepted)
        )

    frames = frames_of(stall)
    assert frames[41.5].situation == frames[45].situation == "backlog"
    assert frames[41.5].latency.recent < 0.3 and frames[45].latency.recent is None
    assert frames[45].oldest_s == pytest.approx(5, abs=0.4)
    assert frames[45].unfinished == pytest.approx(500, abs=30)


def test_the_warm_up_holds_the_first_long_waits_and_no_mean_includes_them():
    frames = frames_of()
    warm_up = warm_up_of(frames)
    assert warm_up == [at for at in frames if warm_up[0] <= at <= warm_up[-1]]
    assert warm_up[0] <= 0.5 and 8 < warm_up[-1] < 25
    assert max(frames[at].latency.recent or 0 for at in warm_up) > 1
    assert {frames[at].latency.measured for at in warm_up} == {None}
    settled = [frame for at, frame in frames.items() if warm_up[-1] < at <= STEP_AT]
    for name in ("recent", "measured", "formula", "response"):
        assert 0.11 < max(getattr(frame.latency, name) or 0 for frame in settled) < 0.3, name
    assert min(frame.ledger_window[0] for frame in settled if frame.ledger_window) >= warm_up[-1]


def test_a_dispatcher_that_finds_a_running_cluster_sees_no_warm_up():
    assert warm_up_of(frames_of(since=30)) == []


def test_a_change_by_the_controls_ends_the_warm_up():
    frames = frames_of(lambda overview: replace(overview, controls=Controls(version=int(overview.now >= 4))))
    assert warm_up_of(frames)[-1] == 3.5


def test_queues_that_never_settle_do_not_pass_for_warm_up():
    def overfull(overview):
        return replace(overview, members=[replace(member, held=10_000) for member in overview.members])

    assert warm_up_of(frames_of(overfull))[-1] == pytest.approx(LONGEST_S, abs=0.5)


@pytest.mark.parametrize(
    "alter",
    [
        lambda overview: replace(overview, roles={"autoscaler": '{"wanted": 4, "ready": 4}'}),
        lambda overview: replace(overview, refused=int(overview.now)),
        lambda overview: replace(overview, late=int(overview.now)),
        lambda overview: with_status(overview, setup=WorkerSetup(real_work=RealWork(slots=4))),
        lambda overview: with_status(overview, saturated=overview.now % 5 == 0),
        lambda overview: with_status(overview, allocation="static"),
    ],
    ids=["autoscaler", "refusals", "late", "service", "saturated now and then", "another policy"],
)
def test_the_formula_does_not_lead_outside_its_assumptions(alter):
    frames = frames_of(lambda overview: alter(overview) if 10 <= overview.now < 30 else overview)
    assert frames[9].formula_applies and frames[55].formula_applies
    assert not any(frames[at].formula_applies for at in range(12, 40))


def test_the_papers_figures_agree_with_the_cycle_records():
    cycles = load_step().cycles
    own = cycles.select(cycles.worker == cycles.worker[0])
    name, frames = own.worker[0], [frame for at, frame in frames_of().items() if 20 < at < STEP_AT]
    assert sum(bool(frame.cleared_at) for frame in frames) > 15
    for frame in filter(lambda frame: frame.cleared_at, frames):
        ended = np.abs(own.start + own.period - frame.cleared_at).argmin()
        assert frame.mean_rates[name] == pytest.approx(own.u_av[ended], abs=0.01)
        assert frame.cycle_latencies[name][1] == pytest.approx(own.queueing_time[ended], abs=1e-4)


def test_workers_of_an_earlier_release_get_their_response_time_from_the_ledger():
    latency = frames_of(lambda overview: with_status(overview, response_sum_s=None))[45].latency
    assert latency.recent_response is None
    assert latency.response == pytest.approx(frames_of()[45].latency.response, rel=0.1)
