"""One replica, request by request."""

import numpy as np
import pytest

from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.control.queue.service import ServiceSpec, serve
from tests.service.scenarios import EXPONENTIAL, GUNICORN, requests_of, scenario_of


def cpu_bound(cores, slots=8):
    return ServiceSpec(slots, mean_s=1.0, cpu_s=1.0, cores=cores)


@pytest.mark.parametrize(
    ("spec", "arrivals", "times", "finished"),
    [
        pytest.param(ServiceSpec(2, 1.0), [0, 0, 0], [3, 1, 1], [3, 1, 2], id="the first free slot"),
        pytest.param(
            ServiceSpec(1, 1.0, network_s=0.5), [0, 0], [1, 1], [1.5, 2.5], id="network holds no slot"
        ),
        pytest.param(cpu_bound(1), [0, 1], [2, 2], [3, 4], id="one core is shared"),
        pytest.param(cpu_bound(4), [0], [2], [2], id="a request uses one core"),
        pytest.param(cpu_bound(0.5), [0], [0.04], [0.04], id="under the quota"),
        pytest.param(cpu_bound(0.5), [0.3], [0.05], [0.35], id="exactly the quota"),
        pytest.param(cpu_bound(0.5), [0], [0.12], [0.22], id="throttled twice"),
        pytest.param(cpu_bound(0.5), [0, 0.06], [0.05, 0.01], [0.05, 0.11], id="the quota is used up"),
        pytest.param(cpu_bound(0.5), [0.07], [0.08], [0.15], id="across two periods"),
        pytest.param(cpu_bound(1.5), [0, 0], [0.08, 0.08], [0.105, 0.105], id="two cores use it faster"),
        pytest.param(ServiceSpec(2, 1.0, 0.5), [0, 0], [1, 1], [1.5, 1.5], id="waiting is not shared"),
    ],
)
def test_requests_finish_when_they_do_by_hand(spec, arrivals, times, finished):
    assert serve(spec, arrivals, times)[1] == pytest.approx(finished)


@pytest.mark.parametrize("cores", [0.15, 0.5, 1, 1.5])
def test_a_full_replica_serves_at_its_capacity(cores):
    spec = ServiceSpec(slots=16, mean_s=0.03, cpu_s=0.02, cores=cores)
    _, finished = serve(spec, [0.0] * 500, np.linspace(0.01, 0.05, 500).tolist())
    assert 500 / max(finished) == pytest.approx(cores / 0.02, rel=0.03) == spec.capacity


@pytest.mark.parametrize("cores", [0.3, 1])
def test_the_simulator_serves_as_the_model_alone_does_and_probes_change_nothing(cores):
    scenario = scenario_of(
        {"slots": 3, "time": EXPONENTIAL, "cpu": 0.01, "cores": cores, "network": 0.002}, 25
    )
    requests = run_simulated(make_plan(scenario)).requests
    started, finished = serve(
        scenario.service.spec(), requests.arrived.tolist(), (requests.size * 0.08).tolist()
    )
    assert requests.started == pytest.approx(started)
    assert requests.finished == pytest.approx(finished)
    assert (run_simulated(make_plan(scenario), probes=False).requests.finished == requests.finished).all()


def test_measured_quantiles_come_back():
    quantiles = [[0.0, 0.01], [0.5, 0.07], [0.99, 0.25], [1.0, 0.4]]
    requests = requests_of({"slots": 1000, "time": {"kind": "quantiles", "quantiles": quantiles}}, 1000)
    found = np.quantile(requests.finished - requests.arrived, [0, 0.25, 0.5, 0.99])
    assert found == pytest.approx([0.01, 0.04, 0.07, 0.25], rel=0.03)


def test_a_pace_in_front_spaces_the_starts_and_leaves_the_service_time_alone():
    service = GUNICORN | {"cpu": 0}
    requests = requests_of(service, 18, allocation="static", allocation_options={"rate": 20})
    assert np.diff(requests.started).min() == pytest.approx(1 / 20)
    assert requests.finished - requests.started == pytest.approx(requests.size * 0.08)


def test_a_pace_above_the_capacity_holds_nothing_back():
    fast = requests_of(allocation="static", allocation_options={"rate": 1e6})
    assert fast.finished == pytest.approx(requests_of().finished, abs=1e-4)
