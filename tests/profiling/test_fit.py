"""A fit finds the service that made a log, and says when it cannot."""

import numpy as np
import pytest

from aimd_lab.profiling.checking import make_profile
from aimd_lab.profiling.logs import observe_log
from aimd_lab.profiling.observations import Known
from aimd_lab.traces import read_trace
from aimd_shared.control.queue.service import ServiceSpec
from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from tests.profiling.sample_logs import arrivals, in_slots, on_replica, times, write_log

COUNT = 3000


@pytest.fixture
def fit(tmp_path):
    def fit(arrived, durations_s, **known):
        path = write_log(tmp_path / "log.csv", arrived, durations_s)
        return make_profile(observe_log("log.csv", read_trace(str(path), TraceOptions())), Known(**known))

    return fit


@pytest.mark.parametrize(
    ("slots", "load", "sigma"), [(1, 0.5, 0.6), (4, 0.6, 1.0), (4, 0.6, 0.01), (12, 0.8, 0.6)]
)
def test_the_slots_and_the_time_are_found_and_the_waiting_is_not_taken_for_service(fit, slots, load, sigma):
    arrived, times_s = arrivals(load * slots / 0.08, COUNT), times(0.08, COUNT, sigma)
    service = fit(arrived, in_slots(slots, arrived, times_s)).service
    assert (service.slots, service.cpu, service.network) == (slots, 0, 0)
    assert service.time.mean_s == pytest.approx(times_s.mean(), rel=0.002)
    assert service.fit.slots_known
    assert service.fit.fits


def test_a_log_in_which_nothing_waited_gives_a_lower_bound(fit):
    arrived = arrivals(20, COUNT)
    service = fit(arrived, in_slots(50, arrived, times(0.1, COUNT))).service
    assert not service.fit.slots_known
    assert 4 <= service.slots <= 12


def test_time_on_the_network_is_not_taken_for_time_in_a_slot(fit):
    arrived = arrivals(95, COUNT)
    service = fit(arrived, in_slots(4, arrived, times(0.03, COUNT, 0.4)) + 0.02).service
    # One more slot with less network time gives nearly the same durations, so only the capacity is sharp.
    assert service.slots in (4, 5)
    assert 0.01 < service.network < 0.023
    assert service.spec().capacity == pytest.approx(4 / 0.03, rel=0.06)


@pytest.mark.parametrize(
    ("spec", "known"),
    [
        (ServiceSpec(100, 0.01, 0.01, 1), {}),
        (ServiceSpec(8, 0.01, 0.01, 2), {}),
        (ServiceSpec(1000, 0.05, 0.005, 1), {"cpu_s": 0.005}),
        (ServiceSpec(8, 0.03, 0.01, 2), {"cpu_s": 0.01}),
    ],
)
def test_shared_cores_are_found(fit, spec, known):
    arrived = arrivals(0.7 * spec.capacity, COUNT)
    service = fit(arrived, on_replica(spec, arrived, times(spec.mean_s, COUNT)), **known).service
    assert service.cores == spec.cores
    assert service.time.mean_s == pytest.approx(spec.mean_s, rel=0.05)
    assert service.spec().capacity == pytest.approx(spec.capacity, rel=0.05)


@pytest.mark.parametrize("known", [{"cores": 0.4, "cpu_s": 0.01}, {}])
def test_throttling_is_not_taken_for_service_time(fit, known):
    spec = ServiceSpec(1, 0.01, 0.01, 0.4)
    arrived = np.cumsum(np.concatenate([np.diff(arrivals(rate, 1000, rate)) for rate in (10, 22, 33)]))
    service = fit(arrived, on_replica(spec, arrived, times(0.01, len(arrived), 0.4)), **known).service
    assert service.time.mean_s == pytest.approx(0.01, rel=0.08)
    assert service.spec().capacity == pytest.approx(40, rel=0.08)


def test_the_fit_is_judged_on_requests_that_it_did_not_see(fit):
    """The service becomes slower in the last third, which a fit that had seen it would partly follow."""
    arrived, times_s = arrivals(15, COUNT), times(0.08, COUNT, 0.2)
    times_s[2000:] *= 1.6
    account = fit(arrived, in_slots(4, arrived, times_s)).account
    assert not account.fits
    assert account.p50_error == pytest.approx(1 / 1.6 - 1, abs=0.06)


def test_times_in_whole_seconds_give_no_number_of_slots(fit):
    arrived = arrivals(30, COUNT)
    profile = fit(np.floor(arrived), in_slots(4, arrived, times(0.08, COUNT)))
    assert not profile.account.slots_known
    assert "rounded to 1.00 s" in " ".join(profile.seen.warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,count\n" + "".join(f"{n * 60},{n % 7}\n" for n in range(100)), "holds counts of requests"),
        ("time_s\n" + "".join(f"{n * 0.37:.2f}\n" for n in range(100)), "gives no durations"),
        ("start_s,duration_s\n0.1,0.05\n0.3,0.07\n", "has 2 successful requests with a duration"),
    ],
    ids=["counts", "no durations", "too short"],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(SettingError, match=cause):
        observe_log("log.csv", read_trace(str(tmp_path / "log.csv"), TraceOptions()))
