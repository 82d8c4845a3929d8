"""Why more workers stop lowering latency, and what the report says of it."""

from aimd_lab.api import analyse, parse_scenario, simulate
from aimd_lab.experiments.worker_counts import Measurement
from aimd_lab.report.many_runs.worker_counts import publish_counts


def report_on(counts, scale, folder, capsys):
    """`scale` multiplies λ and α, which keeps the cycles and shortens the service time."""
    measurements = []
    for count in counts:
        workers = [{"alpha": 12.5 * scale, "beta": 0.5, "count": count}]
        scenario = parse_scenario({"duration": 15, "load": {"rate": 100 * scale}, "workers": workers})
        analysis = analyse(simulate(scenario))
        measurements.append(Measurement(workers=count, analysis=analysis, folder=folder, twin_s=0.1))
    publish_counts(measurements, folder)
    return " ".join(capsys.readouterr().out.split())


def test_the_report_names_service_time_as_the_cause_of_the_plateau(tmp_path, capsys):
    said = report_on((4, 8, 16), 1, tmp_path, capsys)
    assert "Past 8 workers, more gain little" in said
    assert "service time grows" in said


def test_with_quicker_service_and_the_same_cycles_there_is_no_plateau(tmp_path, capsys):
    assert "gain little" not in report_on((8, 16), 10, tmp_path, capsys)
