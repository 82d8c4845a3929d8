"""A handler that does what each payload says, as a plain function and as an async one."""

import asyncio
import os
import signal
import subprocess
import time
from pathlib import Path

PLAIN, ASYNC = "tests.jobs.handlers:obey", "tests.jobs.handlers:obey_async"


def echo(payload):
    return payload


def result_of(client, job_id):
    return client.result(job_id, timeout=40)


_loops = []


async def _count_loops(_):
    _loops.append(asyncio.get_running_loop())
    return len(set(_loops))


def count_loops(payload):
    """A plain function that returns a coroutine, as a decorator's wrapper does."""
    return _count_loops(payload)


def obey(order):
    _begin(order)
    while _is_held(order):
        if not order.get("spin"):
            time.sleep(0.01)
    time.sleep(order.get("sleep", 0))
    return _end(order)


async def obey_async(order):
    _begin(order)
    while _is_held(order):
        if not order.get("spin"):
            await asyncio.sleep(0.01)
    await asyncio.sleep(order.get("sleep", 0))
    return _end(order)


def attempts_in(tally):
    """When each attempt began, from the file that the order's `tally` names."""
    return [float(line) for line in Path(tally).read_text().split()] if Path(tally).exists() else []


def _begin(order):
    if "tally" in order:
        with open(order["tally"], "a") as tally:
            print(time.monotonic(), file=tally)


def _is_held(order):
    return "gate" in order and not Path(order["gate"]).exists()


def _start_sleepers(pids):
    ways = ({}, {"process_group": 0}, {"start_new_session": True})
    sleepers = [subprocess.Popen(["sleep", "300"], **way) for way in ways]
    orphan = subprocess.check_output("sleep 300 >/dev/null & echo $!", shell=True, text=True)
    pids.with_suffix(".part").write_text(" ".join([orphan, *(str(sleeper.pid) for sleeper in sleepers)]))
    pids.with_suffix(".part").rename(pids)
    sleepers[0].wait()


def _end(order):
    if "succeed_at" in order and len(attempts_in(order["tally"])) < order["succeed_at"]:
        raise ConnectionError("not yet")
    match order.get("do"):
        case "raise":
            # The name of a file that is not UTF-8 has such a character.
            raise ValueError("\udcff" + order["text"])
        case "exit":
            raise SystemExit(3)
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        case "kill the worker":
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(60)
        case "return a set":
            return {1}
        case "return NaN":
            return float("nan")
        case "print":
            print("x" * 100_000)
            subprocess.run(["echo", "and so says a child"], check=True)
        case "list variables":
            return {name: value for name, value in os.environ.items() if name.startswith("AIMD_")}
        case "start sleepers":
            _start_sleepers(Path(order["pids"]))
        case "tell the time":
            return time.time()
        case "name the worker":
            return os.getppid()
    return order.get("text")
