"""Puts the routes together, and turns errors into HTTP answers."""

from collections import Counter
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.types import ASGIApp

from aimd_dispatcher.http.cluster_routes import add_cluster_routes, add_monitoring_routes
from aimd_dispatcher.http.components import Components
from aimd_dispatcher.http.control_routes import add_control_routes
from aimd_dispatcher.http.docs_page import add_docs_page
from aimd_dispatcher.http.fast_routes import FastRoutes
from aimd_dispatcher.http.job_routes import SUBMIT_REFUSALS, add_job_routes, add_operator_routes
from aimd_dispatcher.http.openapi import OpenApiSpec
from aimd_dispatcher.http.page_routes import add_page_routes
from aimd_dispatcher.refusal import Refusal
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.store import intervention
from aimd_shared.store.policy_faults import PolicyFailed

_REFUSED = (Refusal, RequestValidationError, AimdError)


def create_app(components: Components) -> ASGIApp:
    app = FastAPI(
        title="aimd-testbed dispatcher", version=version("aimd-testbed"), docs_url=None, redoc_url=None
    )
    add_docs_page(app)
    spec = OpenApiSpec(app)
    refusals = Counter({str(code): 0 for code in SUBMIT_REFUSALS})
    refuse = partial(_refuse, refusals)
    for kind in _REFUSED:
        app.add_exception_handler(kind, refuse)
    submissions = add_job_routes(app, spec, components)
    add_operator_routes(app, spec, components)
    add_cluster_routes(app, spec, components)
    add_monitoring_routes(app, components, refusals)
    add_control_routes(app, spec, components.access, components.controls)
    add_page_routes(app, spec, components.access, components.history, components.reporter)
    spec.complete()
    return FastRoutes(app, submissions, _REFUSED, refuse)


async def _refuse(counts: Counter[str], _: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = Refusal(422, "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors()))
    elif isinstance(error, SettingError):
        error = Refusal(422, str(error))
    elif isinstance(error, intervention.WrongState):
        error = Refusal(409, str(error))
    elif isinstance(error, PolicyFailed):
        error = Refusal(500, str(error))
    elif not isinstance(error, Refusal):
        error = Refusal(503, str(error))
    counts[str(error.status)] += 1
    return error.response()
