"""The live page, and the routes that only it needs."""

from importlib.resources import files
from typing import Annotated

import msgspec
from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from aimd_dispatcher.http.access import Access
from aimd_dispatcher.http.openapi import OpenApiSpec
from aimd_dispatcher.refusal import json_response
from aimd_dispatcher.watching.history import HistoryPage, RecentHistory
from aimd_dispatcher.watching.reporter import Reporter

# No other site may frame the page, or it could trick a user into clicking a control (clickjacking).
_PAGE_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'"


class ReportLink(msgspec.Struct):
    url: str
    """Relative to the live page."""


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        """The browser must revalidate each file, or it could mix the modules of two releases."""
        response = await super().get_response(path, scope)
        response.headers.update({"Cache-Control": "no-cache", "Content-Security-Policy": _PAGE_POLICY})
        return response


def add_page_routes(
    app: FastAPI, spec: OpenApiSpec, access: Access, history: RecentHistory, reporter: Reporter
) -> None:
    page = files("aimd_dispatcher") / "page"
    app.mount("/page", _Assets(directory=str(page)))

    @app.get("/", response_class=HTMLResponse)
    async def live_page() -> Response:
        """The live page."""
        return HTMLResponse(
            (page / "index.html").read_bytes(), headers={"Content-Security-Policy": _PAGE_POLICY}
        )

    @app.get("/history", **spec.route(HistoryPage, (422, 503)))
    async def read_history(
        after: Annotated[float, Query(ge=0, le=1e11, description="The `at` of the last frame read.")] = 0,
    ) -> Response:
        """For the live page: the last five minutes, in parts. Its form may change."""
        return Response(history.page(after), media_type="application/json")

    @app.post("/report", **spec.route(ReportLink, (401, 403, 409, 503)))
    async def report(request: Request) -> Response:
        """Writes the report of `aimd measure` on the last minute, and returns its address."""
        access.check(request, strict=True)
        return json_response(ReportLink(f"report/{await reporter.report()}"))

    @app.get("/report/{key}", response_class=HTMLResponse, include_in_schema=False)
    async def read_report(key: str) -> Response:
        return HTMLResponse(reporter.read(key))
