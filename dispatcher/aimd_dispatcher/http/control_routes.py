"""The routes of the controls."""

from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response

from aimd_dispatcher.controls.catalogue import ControlRequest, check_request
from aimd_dispatcher.controls.cluster import AutoscalerStatus
from aimd_dispatcher.controls.manager import (
    Catalogue,
    ControlManager,
    GeneratorHeartbeat,
    GeneratorOrders,
    Preview,
)
from aimd_dispatcher.http import bodies
from aimd_dispatcher.http.access import Access
from aimd_dispatcher.http.openapi import OpenApiSpec
from aimd_dispatcher.refusal import json_response
from aimd_shared.store.controls import Change

_REFUSALS = (400, 401, 403, 413, 422, 503)


def add_control_routes(app: FastAPI, spec: OpenApiSpec, access: Access, controls: ControlManager) -> None:
    async def read(request: Request, kind: type[bodies.Body]) -> bodies.Body:
        access.check(request, strict=True)
        controls.require_enabled()
        return bodies.decode(await access.read_body(request), kind)

    @app.get("/controls", **spec.route(Catalogue, (503,)))
    async def read_controls() -> Response:
        """Each control with its range, the values in force, and what stands in the way of a change."""
        return json_response(await controls.catalogue())

    @app.post("/controls", **spec.route(Change, (*_REFUSALS, 409), body=ControlRequest))
    async def change(request: Request) -> Response:
        """Changes the running cluster: all that is asked, or nothing."""
        return json_response(await controls.apply(check_request(await read(request, dict[str, Any]))))

    @app.post("/controls/preview", **spec.route(Preview, _REFUSALS, body=ControlRequest))
    async def preview(
        request: Request,
        rate: Annotated[float | None, Query(ge=0, le=1e9, description="λ, where no generator says.")] = None,
    ) -> Response:
        """What the paper's model expects now, and after this change. It changes nothing."""
        return json_response(await controls.preview(check_request(await read(request, dict[str, Any])), rate))

    @app.put("/controls/generator", **spec.route(GeneratorOrders, _REFUSALS, body=GeneratorHeartbeat))
    async def steer_generator(request: Request) -> Response:
        """For `aimd load`: announces the generator, and returns its settings and bursts."""
        return json_response(await controls.steer_generator(await read(request, GeneratorHeartbeat)))

    @app.put("/scaling", **spec.route(AutoscalerStatus, _REFUSALS, body=AutoscalerStatus))
    async def note_decision(request: Request) -> Response:
        """For an autoscaler: shows its decision on the live page and in the metrics, for 10 s."""
        await controls.note_autoscaler_status(
            decision := bodies.decode(await access.read_body(request), AutoscalerStatus)
        )
        return json_response(decision)

    @app.delete("/scaling", **spec.route(dict[str, str], (401, 403, 503)))
    async def forget_autoscaler(request: Request) -> Response:
        """For an autoscaler that is stopping, so that the count can be set by hand again at once."""
        access.check(request)
        await controls.forget_autoscaler()
        return json_response({"status": "ok"})
