"""Stands in for metrics-server: serves the kubelet's own CPU readings as the API metrics.k8s.io.

    python metrics_server.py CERTIFICATES PORT READINGS.jsonl

It runs in the node's network. It picks the two samples of a rate as metrics-server does, and adds each
scrape's readings to the file. A pod must have one container.
"""

import asyncio
import json
import ssl
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

API = "metrics.k8s.io/v1beta1"
_KUBELET = "https://10.244.0.1:10250/metrics/resource"
_SCRAPE_S = 15
_SHORTEST_FIRST_READING_S = 10


class CpuSample(NamedTuple):
    at: float
    used_s: float


class KubeletReadings:
    def __init__(self) -> None:
        self._samples: dict[tuple[str, str], tuple[CpuSample | None, CpuSample]] = {}
        """By namespace and pod, the sample before the last, and the last."""

    def add_scrape(self, text: str) -> None:
        series = {
            (each.name, each.labels["namespace"], each.labels["pod"]): each
            for family in text_string_to_metric_families(text)
            for each in family.samples
            if "container" in each.labels
        }
        samples = {}
        for (name, namespace, pod), found in series.items():
            started = series.get(("container_start_time_seconds", namespace, pod))
            if name != "container_cpu_usage_seconds_total" or started is None:
                continue
            new = CpuSample(float(found.timestamp), found.value)
            previous, last = self._samples.get((namespace, pod), (None, None))
            if _SHORTEST_FIRST_READING_S <= new.at - started.value < _SCRAPE_S:
                previous = CpuSample(started.value, 0.0)
            elif last and new.at > last.at:
                previous = last
            samples[namespace, pod] = (previous, new)
        self._samples = samples

    def pod_metrics(self) -> list[dict[str, Any]]:
        items = []
        for (namespace, pod), (previous, last) in self._samples.items():
            if previous is None or last.used_s < previous.used_s:
                continue
            window_s = last.at - previous.at
            nanocores = round(1e9 * (last.used_s - previous.used_s) / window_s)
            items.append(
                {
                    "metadata": {"name": pod, "namespace": namespace},
                    "timestamp": f"{datetime.fromtimestamp(last.at, UTC):%Y-%m-%dT%H:%M:%SZ}",
                    "window": f"{window_s:.3f}s",
                    "containers": [{"name": "web", "usage": {"cpu": f"{nanocores}n"}}],
                }
            )
        return items


async def serve(certificates: Path, port: int, log: Path) -> None:
    readings = KubeletReadings()

    async def discovery(_: web.Request) -> web.Response:
        pods = {
            "name": "pods",
            "singularName": "",
            "namespaced": True,
            "kind": "PodMetrics",
            "verbs": ["list"],
        }
        return web.json_response(
            {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": API, "resources": [pods]}
        )

    async def pods(request: web.Request) -> web.Response:
        namespace = request.match_info["namespace"]
        items = [item for item in readings.pod_metrics() if item["metadata"]["namespace"] == namespace]
        return web.json_response(
            {"kind": "PodMetricsList", "apiVersion": API, "metadata": {}, "items": items}
        )

    app = web.Application()
    app.router.add_get(f"/apis/{API}", discovery)
    app.router.add_get(f"/apis/{API}/namespaces/{{namespace}}/pods", pods)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
    began = time.monotonic()
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        while True:
            # The test node's kubelet signs its own certificate.
            async with session.get(_KUBELET, ssl=False) as answer:
                readings.add_scrape(await answer.text())
            with log.open("a") as file:
                print(json.dumps({"at": time.time(), "items": readings.pod_metrics()}), file=file)
            await asyncio.sleep(_SCRAPE_S - (time.monotonic() - began) % _SCRAPE_S)


if __name__ == "__main__":
    asyncio.run(serve(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])))
