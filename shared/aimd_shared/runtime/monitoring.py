"""Metrics and health for services that have no web framework, and cheap histograms for hot paths."""

import asyncio
import contextlib
import socket
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
LATENCY_BUCKETS_S = (
    *(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.4, 0.5),
    *(0.75, 1.0, 1.5, 2.5, 5.0, 10.0, 30.0, 60.0),
)
Labels = Mapping[str, str]


def gauge(name: str, help: str, value: float, labels: Labels | None = None) -> Metric:
    family = GaugeMetricFamily(name, help, labels=list(labels or ()))
    family.add_metric(list((labels or {}).values()), value)
    return family


def counter(name: str, help: str, value: float, labels: Labels | None = None) -> Metric:
    family = CounterMetricFamily(name, help, labels=list(labels or ()))
    family.add_metric(list((labels or {}).values()), value)
    return family


def split_by(
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    name: str,
    help: str,
    label: str,
    values: Mapping[str, float],
    labels: Labels | None = None,
) -> Metric:
    """One series for each key of `values`."""
    family = kind(name, help, labels=[*(labels or ()), label])
    for key, value in values.items():
        family.add_metric([*(labels or {}).values(), key], value)
    return family


class Histogram:
    """A latency histogram. prometheus_client's takes a lock and scans its buckets, which is too slow."""

    def __init__(self) -> None:
        self._counts = [0] * (len(LATENCY_BUCKETS_S) + 1)
        self.sum = 0.0

    def observe(self, *times_s: float) -> None:
        counts = self._counts
        for seconds in times_s:
            counts[bisect_left(LATENCY_BUCKETS_S, seconds)] += 1
        self.sum += sum(times_s)

    @property
    def count(self) -> int:
        return sum(self._counts)

    def metric(self, name: str, help: str, labels: Labels | None = None) -> Metric:
        bounds = [*map(str, LATENCY_BUCKETS_S), "+Inf"]
        family = HistogramMetricFamily(name, help, labels=list(labels or ()))
        buckets = list(zip(bounds, accumulate(self._counts), strict=True))
        family.add_metric(list((labels or {}).values()), buckets, self.sum)
        return family


class _FixedCollector(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


def exposition(metrics: Iterable[Metric]) -> bytes:
    """The metrics, and the process's own, in Prometheus's text format."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_FixedCollector(metrics))
    return generate_latest(registry)


async def serve_monitoring(
    listener: socket.socket, metrics: Callable[[], Iterable[Metric]], problem: Callable[[], str | None]
) -> None:
    """Answer /metrics, /healthz and /livez on the service's own loop, so a stuck loop fails all three."""

    def respond(path: bytes) -> tuple[str, bytes]:
        if path == b"/metrics":
            return "200 OK", exposition(metrics())
        if path == b"/healthz" and (reason := problem()):
            return "503 Service Unavailable", reason.encode() + b"\n"
        return ("200 OK", b"ok\n") if path in (b"/healthz", b"/livez") else ("404 Not Found", b"")

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            contextlib.closing(writer),
            contextlib.suppress(OSError, EOFError, IndexError, asyncio.LimitOverrunError),
        ):
            head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 5)
            status, body = respond(head.split()[1].partition(b"?")[0])
            writer.write(
                f"HTTP/1.1 {status}\r\nContent-Type: {CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\n"
                "Connection: close\r\n\r\n".encode()
                + body
            )
            await writer.drain()

    server = await asyncio.start_server(answer, sock=listener)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
