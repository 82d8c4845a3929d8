"""Other job queues, and a bare stream, each on a fresh store like ours."""

import contextlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import redis
from reliability.rig import Rig, wait_until

from aimd_lab.drivers.local.child import Child, stop_all

FOLDER = Path(__file__).parents[1] / "peers"
WARM_UP_JOBS = 200
_STREAM_BATCH = 100


class Tuning(NamedTuple):
    worker: str
    """The arguments of `python -m`."""
    env: Mapping[str, str] = {}
    copies: int = 1

    def __str__(self) -> str:
        settings = "".join(f"{name}={value} " for name, value in self.env.items())
        return f"`{settings}{self.worker}`" + (f", {self.copies} times" if self.copies > 1 else "")


class Peer(NamedTuple):
    script: str
    jobs: int
    unfinished: Callable[[redis.Redis], int]
    tunings: list[Tuning]


_DRAMATIQ = "dramatiq dramatiq_peer --processes {} --threads {}"
_ARQ = "arq arq_peer.Settings"
_CELERY = (
    "celery -A celery_peer worker --without-gossip --without-mingle --without-heartbeat "
    "--pool {} --concurrency {} --prefetch-multiplier 64"
)
PEERS = {
    "Dramatiq": Peer(
        "dramatiq_peer.py",
        20_000,
        lambda store: store.hlen("dramatiq:default.msgs"),
        [
            Tuning(_DRAMATIQ.format(2, 8)),
            *(
                Tuning(_DRAMATIQ.format(processes, threads), {"dramatiq_queue_prefetch": "1000"})
                for processes, threads in ((1, 1), (2, 1), (2, 4))
            ),
        ],
    ),
    "arq": Peer(
        "arq_peer.py",
        6000,
        lambda store: store.zcard("arq:queue"),
        [Tuning(_ARQ, {"MAX_JOBS": "100"}), Tuning(_ARQ, {"MAX_JOBS": "100"}, copies=2)],
    ),
    "Celery": Peer(
        "celery_peer.py",
        4000,
        lambda store: store.llen("celery") + store.hlen("unacked"),
        [Tuning(_CELERY.format("prefork", 2)), Tuning(_CELERY.format("solo", 1), copies=2)],
    ),
}


def peer_rate(peer: Peer, tuning: Tuning, python: Path, fsync: str) -> float:
    """Jobs a second, from the first submission until the last is acknowledged, with workers that are warm."""
    with Rig(fsync) as rig, redis.Redis.from_url(rig.redis_url) as store, contextlib.ExitStack() as stack:
        wait_for_store(store)
        env = {"PEER_REDIS": rig.redis_url, "PYTHONPATH": str(FOLDER), "C_FORCE_ROOT": "1", **tuning.env}
        command = [str(python), "-m", *tuning.worker.split()]
        workers = [Child("a peer's worker", command, env) for _ in range(tuning.copies)]
        stack.callback(stop_all, workers)

        def timed(jobs: int) -> float:
            submit = [str(python), str(FOLDER / peer.script), str(jobs)]
            producer = Child("a peer's producer", submit, env, wanted=("ready",))
            stack.callback(stop_all, [producer])
            wait_until("the producer", lambda: producer.next_line(0) or producer.check())
            producer.release()

            def finished() -> bool:
                for worker in workers:
                    worker.check()
                if producer.process.poll():
                    raise producer.failure()
                return not producer.running and not peer.unfinished(store)

            return wait_until("the peer's jobs", finished)

        timed(WARM_UP_JOBS)
        return peer.jobs / timed(peer.jobs)


def stream_rate(fsync: str, duration_s: float) -> float:
    """Entries a second that one client adds, reads in a group and acknowledges, a hundred at a time."""
    with Rig(fsync) as rig, redis.Redis.from_url(rig.redis_url, protocol=2) as store:
        wait_for_store(store)
        store.xgroup_create("stream", "group", mkstream=True)
        # The client class would cost more than the store does.
        line = store.connection_pool.get_connection()
        add = ("XADD", "stream", "*", "payload", "null")
        read = ("XREADGROUP", "GROUP", "group", "reader", "COUNT", _STREAM_BATCH, "STREAMS", "stream", ">")
        count, began = 0, time.monotonic()
        while (elapsed_s := time.monotonic() - began) < duration_s:
            line.send_packed_command(line.pack_commands([*[add] * _STREAM_BATCH, read]))
            *_, ((_, entries),) = [line.read_response() for _ in range(_STREAM_BATCH + 1)]
            line.send_command("XACK", "stream", "group", *(entry_id for entry_id, _ in entries))
            count += line.read_response()
        return count / elapsed_s


def wait_for_store(store: redis.Redis) -> None:
    def answers() -> bool:
        with contextlib.suppress(redis.ConnectionError):
            return store.ping()
        return False

    wait_until("the store", answers)
