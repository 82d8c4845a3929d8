"""A file of each kind that tools export, with made-up values."""

from pathlib import Path

import pytest

from tests.traces.test_advice import follow

FOLDER = Path(__file__).with_name("samples")
# Requests, span, and the refusals met on the way when the first advice of each is taken.
SAMPLES = {
    "alb.log": (12, 22, 0),
    "artillery.json": (1590, 50, 2),
    "compact-dates.json": (147_098, 108_000, 2),
    "created-and-scheduled.csv": (13, 4267, 2),
    "daily-ds-y.xlsx": (83_643, 3_888_000, 1),
    "jaeger.json": (5, 10.188, 0),
    "one-counter-two-pids.jsonl": (1445, 130, 1),
    "otlp.jsonl": (5, 10.188, 0),
    "spans.csv": (5, 10.188, 0),
    "azure2019-wide.csv": (1000, 1200, 0),
    "azure2021-end-duration.csv": (12, 22, 0),
    "caddy-mixed.jsonl": (10, 13.5, 0),
    "cloudwatch-console.csv": (492, 720, 0),
    "cloudwatch-get-metric-data.json": (492, 720, 0),
    "column-json-one-line.json": (492, 720, 0),
    "compose-prefixed.log": (10, 13.5, 0),
    "counts-one-line.txt": (492, 12, 2),
    "grafana-by-status.csv": (504, 720, 1),
    "grafana-formatted-series.csv": (738, 180, 0),
    "grafana-service-name.csv": (492, 720, 1),
    "jmeter-subresults.csv": (10, 8.045, 0),
    "prometheus-rate.json": (2988, 720, 1),
    "prometheus-two-series.json": (504, 720, 1),
    "running-total.csv": (492, 720, 0),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_gives_its_requests_and_span(name):
    figures, _, met = follow(FOLDER / name, [])[0]
    assert (*figures, len(met)) == SAMPLES[name]
