"""Swagger UI by relative addresses, so that it works behind a proxy's path prefix."""

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse


def add_docs_page(app: FastAPI) -> None:
    """Add /docs. The app must have `docs_url=None`, and must not have built its OpenAPI document yet."""
    # "Try it out" sends its requests here, relative to the document.
    app.servers = [{"url": "."}]

    @app.get("/docs", include_in_schema=False)
    async def docs() -> HTMLResponse:
        return get_swagger_ui_html(openapi_url="openapi.json", title=app.title)
