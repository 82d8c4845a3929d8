"""The routes that show the cluster (state, clock, records, metrics and health) and scale it."""

from collections import Counter
from typing import Annotated

import msgspec
from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import PlainTextResponse

from aimd_dispatcher.http import bodies
from aimd_dispatcher.http.components import Components
from aimd_dispatcher.http.openapi import OpenApiSpec
from aimd_dispatcher.refusal import Refusal, json_response
from aimd_dispatcher.watching import metrics
from aimd_dispatcher.watching.state import State
from aimd_shared.errors import AimdError
from aimd_shared.records import RecordPage
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.monitoring import CONTENT_TYPE, exposition
from aimd_shared.store.record_log import read_records


class ClockReading(msgspec.Struct):
    now: float


def add_cluster_routes(app: FastAPI, spec: OpenApiSpec, components: Components) -> None:
    @app.get("/state", **spec.route(State, (503,)))
    async def read_state() -> Response:
        """The batch queue, the cycle and the workers."""
        return json_response(await components.read_state())

    @app.get("/clock", **spec.route(ClockReading, ()))
    async def read_clock() -> Response:
        """The store's clock, which every timestamp follows."""
        return json_response(ClockReading(components.leadership.clock.now()))

    @app.get("/records", **spec.route(RecordPage, (401, 403, 422, 503)))
    async def read_record_page(
        request: Request,
        after: Annotated[str | None, Query(pattern=r"^[0-9]{1,18}-[0-9]{1,18}$")] = None,
    ) -> Response:
        """The raw records after a cursor. With no cursor, an empty page whose cursor marks the present."""
        components.access.check(request)
        return json_response(await read_records(components.store, after))

    @app.put(
        "/scale",
        **spec.route(
            bodies.ScaleRequest, (400, 401, 403, 409, 413, 422), body=bodies.ScaleRequest, status=202
        ),
    )
    async def scale(request: Request) -> Response:
        """Sets the number of workers of an `aimd up` cluster."""
        wanted = bodies.decode(await components.access.read_body(request), bodies.ScaleRequest)
        if not components.settings.supervised:
            raise Refusal(409, "this dispatcher was not started by `aimd up`, so it cannot start workers")
        tell_parent(scale=wanted.workers, remove=wanted.remove)
        return json_response(wanted, 202)


def add_monitoring_routes(app: FastAPI, components: Components, refusals: Counter[str]) -> None:
    @app.get("/metrics", response_class=PlainTextResponse)
    async def read_metrics() -> Response:
        """Prometheus metrics."""
        try:
            state = await components.read_state()
        except AimdError:
            state = None
        series = metrics.collect(
            state,
            components.leadership.totals,
            refusals,
            components.progress.stalled_s,
            components.history.changes,
        )
        return Response(exposition(series), media_type=CONTENT_TYPE)

    @app.get("/healthz", responses={503: {"description": "It is not ready, or work waits and none moves."}})
    async def health() -> Response:
        """Whether this dispatcher is ready, and waiting jobs are making progress."""
        if problem := await components.progress.check():
            raise Refusal(503, problem)
        return await readiness()

    @app.get("/readyz", responses={503: {"description": "Redis does not answer, or admission has stalled."}})
    async def readiness() -> Response:
        """Whether this dispatcher, leader or standby, can take jobs."""
        await components.store.command("PING")
        if components.leadership.stalled:
            raise Refusal(503, "the admission loop is making no progress")
        return json_response({"status": "ok"})

    @app.get("/livez")
    async def liveness() -> Response:
        """Whether the process answers at all."""
        return json_response({"status": "ok"})
