"""A service together with every policy, scaler, client and event."""

from hypothesis import given, settings
from hypothesis import strategies as st

from aimd_lab.analysis import analyse
from aimd_lab.api import simulate
from aimd_shared.control.registry import (
    ADMISSION_POLICIES,
    ALLOCATION_POLICIES,
    OVERLOAD_POLICIES,
    SCALING_POLICIES,
)
from tests.service.scenarios import EXPONENTIAL, most_at_once, scenario_of

TIMELINES = [[], [{"at": 3, "action": "crash", "worker": 2}], [{"at": 3, "action": "leave", "worker": 1}]]


@settings(max_examples=40)
@given(
    admission=st.sampled_from(list(ADMISSION_POLICIES)),
    allocation=st.sampled_from(["none"] * 4 + list(ALLOCATION_POLICIES)),
    scaler=st.none() | st.sampled_from(list(SCALING_POLICIES)),
    overload=st.none() | st.sampled_from(list(OVERLOAD_POLICIES)),
    events=st.sampled_from(TIMELINES),
    w0=st.sampled_from([0.0, 7.5]),
    rate=st.sampled_from([10, 70]),
    slots=st.sampled_from([1, 4]),
    cores=st.sampled_from([0.35, 1]),
    network=st.sampled_from([0.0, 0.01]),
)
def test_every_request_ends_and_no_replica_exceeds_its_slots(
    admission, allocation, scaler, overload, events, w0, rate, slots, cores, network
):
    service = {"slots": slots, "time": EXPONENTIAL, "cpu": 0.01, "cores": cores, "network": network}
    run = simulate(
        scenario_of(
            service,
            rate,
            duration=8,
            admission=admission,
            allocation=allocation,
            workers=[{"alpha": 10, "beta": 0.5, "w0": w0, "count": 2}],
            events=events,
            scaling=scaler and {"policy": scaler, "startup": 1},
            overload=overload and {"policy": overload},
            client=overload and {"timeout": 1, "retries": 1},
        )
    )
    assert set(run.requests.outcome) <= ({"done", "rejected", "expired"} if overload else {"done"})
    done = run.requests.select(run.requests.outcome == "done")
    assert (done.finished - done.started >= done.size * 0.08 + network - 1e-9).all()
    for name in set(done.worker):
        own = done.select(done.worker == name)
        assert most_at_once(own.started, own.finished - network) <= slots
    analysis = analyse(run)
    assert [check for check in analysis.checks if not check.passed] == []
    assert 0 <= analysis.utilization.busy_slots_share <= 1 + 1e-9
