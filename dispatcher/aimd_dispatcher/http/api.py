"""The dispatcher's HTTP routes."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Annotated

import msgspec
from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from starlette.types import ASGIApp

from aimd_dispatcher.admission.intake import Intake
from aimd_dispatcher.admission.leadership import Leadership
from aimd_dispatcher.controls.desk import Desk
from aimd_dispatcher.controls.routes import add_control_routes
from aimd_dispatcher.http import bodies
from aimd_dispatcher.http.access import Access
from aimd_dispatcher.http.docs_page import add_docs_page
from aimd_dispatcher.http.fast_routes import Endpoint, Shortcut
from aimd_dispatcher.http.openapi import Spec
from aimd_dispatcher.http.waiting import ResultWatcher
from aimd_dispatcher.refusal import Refusal, json_response
from aimd_dispatcher.settings import DispatcherSettings
from aimd_dispatcher.watching import metrics
from aimd_dispatcher.watching.history import History
from aimd_dispatcher.watching.progress import ProgressWatch
from aimd_dispatcher.watching.reporter import Reporter
from aimd_dispatcher.watching.routes import add_page_routes
from aimd_dispatcher.watching.state import State
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.records import RecordPage
from aimd_shared.runtime.events import tell_parent
from aimd_shared.runtime.monitoring import CONTENT_TYPE, exposition
from aimd_shared.runtime.settings import MAX_WAIT_S
from aimd_shared.store import intervention, jobs, listing
from aimd_shared.store.connection import Store
from aimd_shared.store.overview import read_overview
from aimd_shared.store.record_log import read_records

_SUBMIT_REFUSALS = (400, 401, 403, 413, 422, 429, 503)
_REFUSED = (Refusal, RequestValidationError, AimdError)
_LARGEST_PAGE = 1000


class Clock(msgspec.Struct):
    now: float


@dataclass(frozen=True)
class Components:
    settings: DispatcherSettings
    store: Store
    access: Access
    leadership: Leadership
    intake: Intake
    results: ResultWatcher
    progress: ProgressWatch
    history: History
    desk: Desk
    reporter: Reporter


def create_app(components: Components) -> ASGIApp:
    app = FastAPI(
        title="aimd-testbed dispatcher", version=version("aimd-testbed"), docs_url=None, redoc_url=None
    )
    add_docs_page(app)
    spec = Spec(app)
    refusals = Counter({str(code): 0 for code in _SUBMIT_REFUSALS})
    refuse = partial(_refuse, refusals)
    for kind in _REFUSED:
        app.add_exception_handler(kind, refuse)
    submissions = _add_job_routes(app, spec, components)
    _add_operator_routes(app, spec, components)
    _add_cluster_routes(app, spec, components)
    _add_monitoring_routes(app, components, refusals)
    add_control_routes(app, spec, components.access, components.desk)
    add_page_routes(app, spec, components.access, components.history, components.reporter)
    spec.complete()
    return Shortcut(app, submissions, _REFUSED, refuse)


async def _refuse(counts: Counter[str], _: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = Refusal(422, "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors()))
    elif isinstance(error, SettingError):
        error = Refusal(422, str(error))
    elif isinstance(error, intervention.WrongState):
        error = Refusal(409, str(error))
    elif not isinstance(error, Refusal):
        error = Refusal(503, str(error))
    counts[str(error.status)] += 1
    return error.response()


def _add_job_routes(app: FastAPI, spec: Spec, components: Components) -> dict[str, Endpoint]:
    """Returns those that take jobs."""
    limits, access = components.settings, components.access

    async def store(batch: bodies.BatchRequest, size_bytes: int) -> bodies.BatchAccepted:
        intake, (tickets, payloads) = components.intake, bodies.to_tickets(batch.jobs, limits)
        had_room, refused = await intake.submit(tickets, payloads, size_bytes, all_or_none=not batch.partial)
        if not had_room:
            raise _no_room(limits.max_queue)
        if refused and not batch.partial:
            raise Refusal(429, f"the cluster is overloaded, says its policy {intake.door.name} (--overload)")
        left_out = set(refused)
        return bodies.BatchAccepted([t.id for t in tickets if t.id not in left_out], list(refused))

    @app.post("/jobs", **spec.route(bodies.Accepted, _SUBMIT_REFUSALS, body=bodies.JobRequest, status=202))
    async def submit_job(request: Request) -> Response:
        """Answers once the job is stored."""
        body = await access.read_body(request)
        stored = await store(bodies.BatchRequest([bodies.decode(body, bodies.JobRequest)]), len(body))
        return json_response(bodies.Accepted(stored.ids[0]), 202)

    @app.post(
        "/jobs/batch",
        **spec.route(bodies.BatchAccepted, _SUBMIT_REFUSALS, body=bodies.BatchRequest, status=202),
    )
    async def submit_batch(request: Request) -> Response:
        """Stores all of the jobs, in order, or none, unless it is `partial`."""
        body = await access.read_body(request)
        return json_response(await store(bodies.decode(body, bodies.BatchRequest), len(body)), 202)

    @app.get("/jobs/{id:path}", **spec.route(jobs.JobView, (401, 403, 404, 422, 503)))
    async def read_job(
        request: Request,
        id: str,
        wait: Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="Seconds to wait for its end.")] = 0,
    ) -> Response:
        """The job's state, timestamps, and result or error."""
        access.check(request)
        job = await jobs.read_job(components.store, id) if bodies.is_valid_id(id) else None
        if job is not None and wait and job.state not in ("done", "failed"):
            await components.results.wait(id, wait)
            job = await jobs.read_job(components.store, id)
        return _job_response(job)

    return {"/jobs": submit_job, "/jobs/batch": submit_batch}


def _add_operator_routes(app: FastAPI, spec: Spec, components: Components) -> None:
    store, access, max_queue = components.store, components.access, components.settings.max_queue

    @app.get("/jobs", **spec.route(listing.JobPage, (401, 403, 422, 503)))
    async def list_jobs(
        request: Request,
        state: jobs.State | None = None,
        limit: Annotated[int, Query(ge=1, le=_LARGEST_PAGE)] = 100,
        after: Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$", description="A page's `next`.")] = None,
    ) -> Response:
        """A page of the jobs in a state, or of all jobs, oldest first."""
        access.check(request)
        return json_response(await listing.list_jobs(store, state, limit, after))

    @app.delete("/jobs/{id:path}", **spec.route(jobs.JobView, (401, 403, 404, 409, 422, 503)))
    async def cancel_job(request: Request, id: str) -> Response:
        """Makes a job that has not ended fail, with the error "cancelled"."""
        access.check(request)
        return _job_response(await intervention.cancel(store, id) if bodies.is_valid_id(id) else None)

    @app.post("/jobs/{id:path}/retry", **spec.route(jobs.JobView, (401, 403, 404, 409, 422, 429, 503)))
    async def retry_job(request: Request, id: str) -> Response:
        """Queues a failed job again, with all of its attempts before it."""
        access.check(request)
        try:
            job = await intervention.retry(store, id, max_queue) if bodies.is_valid_id(id) else None
        except intervention.NoRoom:
            raise _no_room(max_queue) from None
        return _job_response(job)


def _job_response(job: jobs.JobView | None) -> Response:
    if job is None:
        raise Refusal(404, "there is no job with this id, or its result has expired")
    return json_response(job)


def _no_room(max_queue: int) -> Refusal:
    return Refusal(429, f"the queue has no room: at most {max_queue:,} unfinished jobs (--max-queue)")


async def _read_state(components: Components) -> State:
    return components.leadership.describe(await read_overview(components.store))


def _add_cluster_routes(app: FastAPI, spec: Spec, components: Components) -> None:
    @app.get("/state", **spec.route(State, (503,)))
    async def read_state() -> Response:
        """The batch queue, the cycle and the workers."""
        return json_response(await _read_state(components))

    @app.get("/clock", **spec.route(Clock, ()))
    async def read_clock() -> Response:
        """The store's clock, which every timestamp follows."""
        return json_response(Clock(components.leadership.clock.now()))

    @app.get("/records", **spec.route(RecordPage, (401, 403, 422, 503)))
    async def read_record_page(
        request: Request,
        after: Annotated[str | None, Query(pattern=r"^[0-9]{1,18}-[0-9]{1,18}$")] = None,
    ) -> Response:
        """The raw records after a cursor. Without one, the cursor of the present."""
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
        tell_parent(scale=wanted.workers)
        return json_response(wanted, 202)


def _add_monitoring_routes(app: FastAPI, components: Components, refusals: Counter[str]) -> None:
    @app.get("/metrics", response_class=PlainTextResponse)
    async def read_metrics() -> Response:
        """Prometheus metrics."""
        try:
            state = await _read_state(components)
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
        """Whether this dispatcher is ready, and the cluster is getting on with its work."""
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
