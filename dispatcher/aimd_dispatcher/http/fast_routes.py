"""Serves the busiest routes without FastAPI's middleware and routing, which cost more than storing a job."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

Endpoint = Callable[[Request], Awaitable[Response]]


@dataclass(frozen=True)
class FastRoutes:
    app: ASGIApp
    """The FastAPI app. It serves all other requests, and has these routes too, for the OpenAPI document."""
    posts: Mapping[str, Endpoint]
    """The POST endpoints to serve directly, by path."""
    refusals: tuple[type[Exception], ...]
    refuse: Callable[[Request, Exception], Awaitable[Response]]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] != "POST" or (endpoint := self.posts.get(scope["path"])) is None:
            await self.app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            response = await endpoint(request)
        except self.refusals as error:
            response = await self.refuse(request, error)
        await response(scope, receive, send)
