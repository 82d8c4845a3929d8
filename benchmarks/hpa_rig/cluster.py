"""Stands in for the kubelet and the three metrics APIs of a real control plane."""

import asyncio
import json
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any

import aiohttp
import yaml
from aiohttp import web
from kubernetes_cluster import ControlPlane

from aimd_lab.drivers.local.embedded_store import free_port
from hpa_rig.cases import Case
from hpa_rig.workload import Pod, Workload, stamp

_APIS = {
    "metrics.k8s.io/v1beta1": ("pods", "PodMetricsList"),
    "external.metrics.k8s.io/v1beta1": ("queue_length", "ExternalMetricValueList"),
    "custom.metrics.k8s.io/v1beta2": ("pods/requests_per_second", "MetricValueList"),
}
"""A resource of each, for discovery, and the kind of its answers."""
_STAGGER_S = 1.37
"""Between the starts of two cases, so that their ticks do not queue behind each other."""
Handler = Callable[[Workload, str, dict[str, Any]], None]


def run_cases(cases: Sequence[Case]) -> list[Workload]:
    """All at once, each in a namespace of its own. It takes as long as a case lasts."""
    with ControlPlane() as control_plane:
        return asyncio.run(_run(control_plane, cases))


async def _run(control_plane: ControlPlane, cases: Sequence[Case]) -> list[Workload]:
    config = yaml.safe_load(control_plane.kubeconfig.read_text())
    tls = ssl.create_default_context(cafile=control_plane.folder / "tls.crt")
    async with aiohttp.ClientSession(
        config["clusters"][0]["cluster"]["server"],
        connector=aiohttp.TCPConnector(ssl=tls, limit=16),
        headers={"Authorization": f"Bearer {config['users'][0]['user']['token']}"},
        timeout=aiohttp.ClientTimeout(total=None),
    ) as session:
        workloads = [Workload(case) for case in cases]
        async with asyncio.TaskGroup() as tasks:
            rig = _Rig(session, workloads, tasks)
            server = await rig.serve_metrics(control_plane)
            watches = [
                tasks.create_task(rig.watch("/api/v1/pods", rig.on_pod)),
                tasks.create_task(rig.watch("/apis/apps/v1/deployments", rig.on_deployment)),
            ]
            await asyncio.gather(*(rig.play(each, 5 + n * _STAGGER_S) for n, each in enumerate(workloads)))
            for watch in watches:
                watch.cancel()
        await server.cleanup()
        return workloads


class _Rig:
    def __init__(
        self, session: aiohttp.ClientSession, workloads: Sequence[Workload], tasks: asyncio.TaskGroup
    ) -> None:
        self._session = session
        self._workloads = {workload.case.name: workload for workload in workloads}
        self._tasks = tasks

    async def play(self, workload: Workload, delay_s: float) -> None:
        case = workload.case
        deployment, hpa = case.manifest()
        await asyncio.sleep(delay_s)
        await self._send("POST", "/api/v1/namespaces", {"metadata": {"name": case.name}})
        await self._send("POST", f"/apis/apps/v1/namespaces/{case.name}/deployments", deployment)
        async with asyncio.timeout(60):
            while sum(pod.ready_at is not None for pod in workload.pods.values()) < case.count:
                await asyncio.sleep(0.5)
            await asyncio.sleep(3)
            path = f"/apis/autoscaling/v2/namespaces/{case.name}/horizontalpodautoscalers"
            await self._send("POST", path, hpa)
            while workload.zero is None:
                await asyncio.sleep(0.5)
        await asyncio.sleep(workload.zero + case.duration_s - time.time())
        workload.advance(time.time())

    async def watch(self, path: str, handle: Handler) -> None:
        """The server may end a watch at any time, so it is resumed."""
        version = "0"
        while True:
            query = {"watch": "1", "resourceVersion": version, "allowWatchBookmarks": "true"}
            async with self._session.get(path, params=query) as answer:
                answer.raise_for_status()
                async for line in answer.content:
                    event = json.loads(line)
                    if event["type"] == "ERROR":
                        raise RuntimeError(f"the watch of {path} failed: {event['object']}")
                    metadata = event["object"]["metadata"]
                    version = metadata["resourceVersion"]
                    if workload := self._workloads.get(metadata.get("namespace")):
                        handle(workload, event["type"], event["object"])

    def on_deployment(self, workload: Workload, _: str, deployment: dict[str, Any]) -> None:
        workload.on_count(deployment["spec"]["replicas"], time.time())

    def on_pod(self, workload: Workload, change: str, found: dict[str, Any]) -> None:
        name = found["metadata"]["name"]
        if change == "ADDED":
            self._tasks.create_task(self._start_pod(workload, workload.add_pod(name, time.time())))
        elif change == "DELETED" or "deletionTimestamp" in found["metadata"]:
            workload.advance(time.time())
            workload.pods.pop(name, None)

    async def serve_metrics(self, control_plane: ControlPlane) -> web.AppRunner:
        app = web.Application()
        app.router.add_get("/apis/{group}/{version}", self._discovery)
        app.router.add_get("/apis/{group}/{version}/namespaces/{namespace}/{name:.*}", self._metric)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(control_plane.folder / "tls.crt", control_plane.folder / "tls.key")
        runner, port = web.AppRunner(app, shutdown_timeout=1), free_port()
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
        # An endpoint may not be on loopback, but an ExternalName may be localhost.
        service = {
            "metadata": {"name": "metrics"},
            "spec": {"type": "ExternalName", "externalName": "localhost"},
        }
        await self._send("POST", "/api/v1/namespaces/default/services", service)
        for api in _APIS:
            group, version = api.split("/")
            spec = {
                "group": group,
                "version": version,
                "insecureSkipTLSVerify": True,
                "groupPriorityMinimum": 100,
                "versionPriority": 100,
                "service": {"namespace": "default", "name": "metrics", "port": port},
            }
            body = {"metadata": {"name": f"{version}.{group}"}, "spec": spec}
            await self._send("POST", "/apis/apiregistration.k8s.io/v1/apiservices", body)
        return runner

    async def _discovery(self, request: web.Request) -> web.Response:
        api = "{group}/{version}".format_map(request.match_info)
        name, kind = _APIS[api]
        resource = {"name": name, "singularName": "", "namespaced": True, "kind": kind, "verbs": ["get"]}
        return web.json_response(
            {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": api, "resources": [resource]}
        )

    async def _metric(self, request: web.Request) -> web.Response:
        api, name = "{group}/{version}".format_map(request.match_info), request.match_info["name"]
        if (workload := self._workloads.get(request.match_info["namespace"])) is None:
            raise web.HTTPNotFound
        if api.startswith("external"):
            items = workload.external_readings(name)
        elif api.startswith("custom"):
            items = workload.pod_rates(name.rpartition("/")[2])
        else:
            items = workload.cpu_readings()
        return web.json_response({"kind": _APIS[api][1], "apiVersion": api, "metadata": {}, "items": items})

    async def _start_pod(self, workload: Workload, pod: Pod) -> None:
        due = pod.created + workload.case.startup_s
        if due > time.time():
            await self._mark(workload, pod, ready=False, since=pod.created)
            await asyncio.sleep(due - time.time())
        if pod.name in workload.pods:
            workload.advance(time.time())
            pod.ready_at = due
            await self._mark(workload, pod, ready=True, since=due)

    async def _mark(self, workload: Workload, pod: Pod, *, ready: bool, since: float) -> None:
        condition = {"type": "Ready", "status": str(ready), "lastTransitionTime": stamp(since)}
        status = {"phase": "Running", "startTime": stamp(pod.created), "conditions": [condition]}
        path = f"/api/v1/namespaces/{workload.case.name}/pods/{pod.name}/status"
        await self._send("PATCH", path, {"status": status})

    async def _send(self, method: str, path: str, body: dict[str, Any]) -> None:
        headers = {
            "Content-Type": "application/merge-patch+json" if method == "PATCH" else "application/json"
        }
        async with self._session.request(method, path, data=json.dumps(body), headers=headers) as answer:
            pod_is_gone = method == "PATCH" and answer.status == 404
            if answer.status >= 300 and not pod_is_gone:
                raise RuntimeError(f"{method} {path}: {await answer.text()}")
