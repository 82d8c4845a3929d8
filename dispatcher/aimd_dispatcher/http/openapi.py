"""Builds the OpenAPI description of routes whose bodies are msgspec types, which FastAPI cannot describe."""

from typing import Any

import msgspec
from fastapi import FastAPI

from aimd_dispatcher.http.bodies import Problem

_REFUSALS = {
    400: "The body is not JSON.",
    401: "The token is missing or wrong.",
    403: "The request came from another origin or by an unknown host, or the controls are off.",
    404: "There is no such job, or its result has expired.",
    409: "The job's state does not allow it, or nothing in the cluster can carry it out.",
    413: "The body or the batch is over its limit.",
    422: "A value is not allowed.",
    429: "The queue is full. Try again after Retry-After seconds.",
    500: "The overload policy failed on this request, which was not stored.",
    503: "Redis did not answer. Submitting again with the same id is safe.",
}


class OpenApiSpec:
    def __init__(self, app: FastAPI) -> None:
        self._app = app
        self._components: dict[str, Any] = {}

    def route(
        self, answer: type, refusals: tuple[int, ...], *, body: type | None = None, status: int = 200
    ) -> dict[str, Any]:
        """Keyword arguments for a route's decorator."""
        responses = {status: {"content": self._json(answer)}}
        responses |= {
            code: {"description": _REFUSALS[code], "content": self._json(Problem)} for code in refusals
        }
        extra: dict[str, Any] = {}
        if 401 in refusals:
            extra["security"] = [{"token": []}, {}]
        if body is not None:
            extra["requestBody"] = {"required": True, "content": self._json(body)}
        return {"status_code": status, "responses": responses, "openapi_extra": extra}

    def complete(self) -> None:
        """Call once every route is added. FastAPI keeps the document that it makes here."""
        components = self._app.openapi().setdefault("components", {})
        components.setdefault("schemas", {}).update(self._components)
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}

    def _json(self, kind: type) -> Any:
        (schema,), components = msgspec.json.schema_components(
            [kind], ref_template="#/components/schemas/{name}"
        )
        self._components |= components
        return {"application/json": {"schema": schema}}
