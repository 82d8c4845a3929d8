"""An async API that makes two queries a request. Each waits its turn for one of five pooled connections."""

import contextlib
import os

import aiohttp
from fastapi import FastAPI


@contextlib.asynccontextmanager
async def lifespan(app):
    address = f"http://127.0.0.1:{os.environ['DATABASE_PORT']}"
    async with aiohttp.ClientSession(address, connector=aiohttp.TCPConnector(limit=5)) as app.state.pool:
        yield


app = FastAPI(lifespan=lifespan)


async def query():
    async with app.state.pool.get("/query") as answer:
        return await answer.json()


@app.get("/")
async def basket():
    items, offers = await query(), await query()
    return {"items": len(items), "total": sum(row["price"] for row in items + offers)}
