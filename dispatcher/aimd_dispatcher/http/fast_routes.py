"""Takes the busiest routes past FastAPI's middleware and routing, which cost more than storing a job does."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

Endpoint = Callable[[Request], Awaitable[Response]]


@dataclass(frozen=True)
class FastRoutes:
    app: ASGIApp
    """It serves every other request, and describes these too."""
    posts: Mapping[str, Endpoint]
    """By path."""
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
