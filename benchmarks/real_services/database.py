"""Stands in for a database on another host: most queries take about 20 ms, and one in fifty is slow."""

import asyncio
import random
import sys

from aiohttp import web


async def query(_request: web.Request) -> web.Response:
    slow = random.random() < 0.02
    await asyncio.sleep(random.uniform(0.06, 0.15) if slow else 0.004 + random.gammavariate(2, 0.008))
    return web.json_response([{"name": f"item {n}", "price": n * 1.5} for n in range(random.randint(1, 20))])


if __name__ == "__main__":
    app = web.Application()
    app.router.add_get("/query", query)
    web.run_app(
        app, host="127.0.0.1", port=int(sys.argv[1]), keepalive_timeout=3600, access_log=None, print=None
    )
