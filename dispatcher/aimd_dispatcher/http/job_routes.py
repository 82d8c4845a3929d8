"""The routes that submit, read, list, cancel and retry jobs."""

from typing import Annotated

from fastapi import FastAPI, Query, Request, Response

from aimd_dispatcher.http import bodies
from aimd_dispatcher.http.components import Components
from aimd_dispatcher.http.fast_routes import Endpoint
from aimd_dispatcher.http.openapi import OpenApiSpec
from aimd_dispatcher.refusal import Refusal, json_response
from aimd_shared.runtime.settings import MAX_WAIT_S
from aimd_shared.store import intervention, jobs, listing

SUBMIT_REFUSALS = (400, 401, 403, 413, 422, 429, 500, 503)
_LARGEST_PAGE = 1000


def add_job_routes(app: FastAPI, spec: OpenApiSpec, components: Components) -> dict[str, Endpoint]:
    """Returns the two endpoints that submit jobs, by path, for `FastRoutes`."""
    limits, access = components.settings, components.access

    async def store(batch: bodies.BatchRequest, size_bytes: int) -> bodies.BatchAccepted:
        intake, (tickets, payloads) = components.intake, bodies.to_tickets(batch.jobs, limits)
        had_room, refused = await intake.submit(tickets, payloads, size_bytes, all_or_none=not batch.partial)
        if not had_room:
            raise _no_room(limits.max_queue)
        if refused and not batch.partial:
            raise Refusal(429, f"the cluster is overloaded, says its policy {intake.guard.name} (--overload)")
        left_out = set(refused)
        return bodies.BatchAccepted([t.id for t in tickets if t.id not in left_out], list(refused))

    @app.post("/jobs", **spec.route(bodies.Accepted, SUBMIT_REFUSALS, body=bodies.JobRequest, status=202))
    async def submit_job(request: Request) -> Response:
        """Answers once the job is stored."""
        body = await access.read_body(request)
        stored = await store(bodies.BatchRequest([bodies.decode(body, bodies.JobRequest)]), len(body))
        return json_response(bodies.Accepted(stored.ids[0]), 202)

    @app.post(
        "/jobs/batch",
        **spec.route(bodies.BatchAccepted, SUBMIT_REFUSALS, body=bodies.BatchRequest, status=202),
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


def add_operator_routes(app: FastAPI, spec: OpenApiSpec, components: Components) -> None:
    store, access, max_queue = components.store, components.access, components.settings.max_queue

    @app.get("/jobs", **spec.route(listing.JobListing, (401, 403, 422, 503)))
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
        """Queues a failed job again, with its count of attempts back at zero."""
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
