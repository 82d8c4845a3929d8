"""The functions that the benchmarks' workers run."""

import asyncio
import contextlib
import functools
import os
import secrets
import time
import zlib
from pathlib import Path
from typing import Any


@functools.cache
def _executions() -> int:
    return os.open(os.environ["EXECUTIONS"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)


def filler(job_id: str, size: int) -> str:
    return (job_id * (size // len(job_id) + 1))[:size]


def digest(result: str) -> str:
    """A large result in a few words."""
    head, _, bulk = result.partition("\n")
    return f"{head} {len(bulk)} {zlib.crc32(bulk.encode())}" if bulk else head


def stamp(payload: str | dict[str, Any]) -> object:
    """No two executions give the same result, and each is written down outside Redis.

    The payload is the job's id, or that with `bulk` and its `size`, a `result_size`, or a way to `fail`.
    """
    job = {"id": payload} if isinstance(payload, str) else payload
    if job.get("fail") == "for good" or job.get("bulk", "") != filler(job["id"], job.get("size", 0)):
        return {"a set is not JSON"}
    if job.get("fail") == "once":
        with contextlib.suppress(FileExistsError):
            Path(os.environ["EXECUTIONS"]).with_name(f"{job['id']}.failed").touch(exist_ok=False)
            raise ValueError("asked to fail once")
    result = f"{job['id']} {secrets.token_hex(8)}"
    if size := job.get("result_size"):
        result += "\n" + filler(result, size)
    os.write(_executions(), f"{digest(result)}\n".encode())
    return result


async def stamp_slowly(payload: str | dict[str, Any]) -> object:
    """Slow enough that a fault always finds jobs half done."""
    result = stamp(payload)
    await asyncio.sleep(0.03)
    return result


def echo(payload: Any) -> Any:
    if payload["fail"]:
        raise ValueError("asked to fail")
    return payload


async def echo_async(payload: Any) -> Any:
    await asyncio.sleep(0.005)
    return echo(payload)


async def nothing(_payload: Any) -> None:
    pass


def nothing_blocking(_payload: Any) -> None:
    pass


def take_200_ms(_payload: Any) -> None:
    time.sleep(0.2)


async def hang(_payload: Any) -> None:
    await asyncio.Event().wait()
