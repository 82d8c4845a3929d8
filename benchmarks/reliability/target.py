"""The campaign's cluster, and each way of harming it."""

import contextlib
import random
import signal
import time
from collections.abc import Iterator, Mapping
from math import inf

import redis

from aimd_shared.client import Client
from aimd_shared.control.registry import ADMISSION_POLICIES, OVERLOAD_POLICIES
from aimd_shared.errors import AimdError

from .fault_plan import DISPATCHERS, WORKERS, Fault
from .hosts import SteppedClock
from .proxy import Proxy
from .rig import NARROW_USER, Rig
from .traffic import Traffic

SPARES = ("spare-1", "spare-2")
_KEEP_S = 86_400
_IDLE_S = 3.0
_STORE_SETTINGS = (
    *("--user", *NARROW_USER),
    *("--maxmemory-policy", "volatile-lru"),
    # Redis rewrites a small log often, so that faults strike during rewrites too.
    *("--auto-aof-rewrite-min-size", "32mb"),
)
_CLOCK_STEPS_S = (0.02, 1, 2.5, 5, 60)
_RESULTS_BETWEEN_ROUNDS = 50


class Target:
    """Each service reaches Redis as a narrow user, through a proxy of its own that drops idle connections."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        clock: SteppedClock | None,
        release: Mapping[str, str] | None,
        backlog: int,
    ) -> None:
        """`release` is the environment of the earlier release to start on."""
        self.rig = stack.enter_context(Rig("always", _STORE_SETTINGS, store_env=clock.env if clock else None))
        self._stack, self._store_clock, self._deepest = stack, clock, backlog
        self._links = {
            name: stack.enter_context(Proxy(self.rig.redis_port, idle_s=_IDLE_S))
            for name in (*WORKERS, *SPARES, *DISPATCHERS)
        }
        self._urls: dict[str, str] = {}
        self._out: list[str] = []
        """What a fault has put out of action, once for each fault."""
        self._outdated = {*WORKERS, *DISPATCHERS} if release else set()
        self.rig.env = release or {}
        for name in (*DISPATCHERS, *WORKERS):
            self._start(name)
        self.rig.env = {}

    def open(self, rate: float) -> Traffic:
        urls, rig = list(self._urls.values()), self.rig
        rig.wait_for_workers(urls[0], len(WORKERS))
        self._clients = [self._stack.enter_context(Client(url, retry_for=0)) for url in urls]
        traffic = Traffic(
            urls, rig.redis_url, rate, self._able_workers, rig.note, upgraded=not self._outdated
        )
        self._traffic = self._stack.enter_context(traffic)
        return traffic

    def wait_for_everyone(self) -> dict[str, str]:
        """Wait until every service works again, so that the next fault cannot hide what the last one broke.

        Returns the dispatcher that each name in the plan stands for: the first is whichever leads now.
        """
        roles: list[str] = []

        def working() -> bool:
            self.rig.check()
            if not all(service.ready for service in self.rig.services.values()):
                return False
            try:
                states = [client.state() for client in self._clients]
            except AimdError:
                return False
            roles[:] = [state["role"] for state in states]
            offset_s = self._store_clock.offset_s if self._store_clock else 0.0
            if abs(states[-1]["now"] - time.time() - offset_s) > 0.5:
                # The last step of the clock has yet to land.
                return False
            present = {worker["name"] for worker in states[0]["workers"]}
            return "leader" in roles and present.issuperset(WORKERS)

        traffic = self._traffic
        done = traffic.observer.done + _RESULTS_BETWEEN_ROUNDS
        traffic.wait_until("every service to work again", working)
        traffic.wait_until("jobs to be done again", lambda: traffic.observer.done >= done)
        traffic.wait_until("every worker to get on", lambda: traffic.observer.stalled_s < 1)
        traffic.upgraded = not self._outdated
        return dict(zip(DISPATCHERS, DISPATCHERS[:: 1 if roles[0] == "leader" else -1], strict=True))

    def suffer(self, fault: Fault) -> None:
        time.sleep(fault.start_s)
        harm = contextlib.contextmanager(getattr(self, f"_{fault.kind}"))
        with harm(fault.target, random.Random(fault.seed)) as detail:
            self.rig.note(f"{fault.kind} {fault.target}: {detail or 'begins'}")
            time.sleep(fault.hold_s)
        self.rig.note(f"{fault.kind} {fault.target}: over")

    def _able_workers(self) -> dict[str, bool]:
        """A process is able as soon as it is started. A slow link or a full Redis excuses nothing."""
        out = set(self._out)
        served = "redis" not in out and not out.issuperset(DISPATCHERS)
        running = self.rig.services.copy()
        return {name: served and name not in out for name in (*WORKERS, *SPARES) if name in running}

    def _start(self, name: str) -> None:
        # The first release needs a key outside its prefix.
        user = "" if name in self._outdated else "narrow:secret@"
        flags: dict[str, object] = {"redis": f"redis://{user}{self._links[name].address}"}
        if name in DISPATCHERS:
            flags |= {"result_ttl": _KEEP_S, "record_ttl": _KEEP_S, "controls": bool(user) or None}
            self._urls[name] = self.rig.dispatcher(
                name, port=self._urls.get(name, "").rpartition(":")[2], **flags
            )
            return
        plain = name == WORKERS[-1]
        flags |= {
            "handler": "rig_handlers:stamp" + "_slowly" * (not plain),
            "concurrency": 1 if plain else 128,
        }
        self.rig.worker(name, (), alpha=400, max_attempts=100, retry_delay=0.02, **flags)

    @contextlib.contextmanager
    def _out_of_action(self, name: str) -> Iterator[None]:
        self._out.append(name)
        yield
        self._out.remove(name)

    def _links_of(self, name: str) -> list[Proxy]:
        return list(self._links.values()) if name == "redis" else [self._links[name]]

    def _replace(self, name: str, number: signal.Signals) -> Iterator[str]:
        service = self.rig.services[name]
        with self._out_of_action(name):
            service.signal(number)
            yield number.name
            service.reap()
            if name in self._outdated:
                self._outdated.remove(name)
                self._start(name)
            else:
                service.start()

    def _kill(self, name: str, _: random.Random) -> Iterator[str]:
        return self._replace(name, signal.SIGKILL)

    def _restart(self, name: str, _: random.Random) -> Iterator[str]:
        return self._replace(name, signal.SIGTERM)

    def _upgrade(self, name: str, chance: random.Random) -> Iterator[str]:
        return self._replace(name, chance.choice((signal.SIGTERM, signal.SIGKILL)))

    def _pause(self, name: str, _: random.Random) -> Iterator[None]:
        with self._out_of_action(name):
            self.rig.services[name].signal(signal.SIGSTOP)
            yield
            self.rig.services[name].signal(signal.SIGCONT)

    def _cut(self, name: str, chance: random.Random) -> Iterator[str]:
        how = chance.choice((Proxy.cut, Proxy.silence))
        with self._out_of_action(name):
            for link in self._links_of(name):
                how(link)
            yield how.__name__
            for link in self._links_of(name):
                link.heal()

    def _slow(self, name: str, chance: random.Random) -> Iterator[str]:
        delay_s, bytes_per_s = chance.uniform(0.01, 0.25), chance.uniform(5e5, 5e6)
        for link in self._links_of(name):
            link.delay_s, link.bytes_per_s = delay_s, bytes_per_s
        yield f"{delay_s:.3f} s each way, {bytes_per_s / 1e6:.1f} MB/s"
        for link in self._links_of(name):
            link.delay_s, link.bytes_per_s = 0.0, inf

    def _full(self, _: str, chance: random.Random) -> Iterator[str]:
        with redis.Redis.from_url(self.rig.redis_url) as store:
            limit = int(store.info("memory")["used_memory"] * chance.uniform(0.7, 1))
            store.config_set("maxmemory", limit)
            yield f"maxmemory {limit}"
            store.config_set("maxmemory", 0)

    def _clock(self, _: str, chance: random.Random) -> Iterator[str]:
        assert self._store_clock is not None
        step_s = chance.choice(_CLOCK_STEPS_S) * chance.choice((-1, 1))
        self._store_clock.set(self._store_clock.offset_s + step_s)
        yield f"{step_s:+g} s"

    def _policy(self, _: str, chance: random.Random) -> Iterator[str]:
        """Switch to random policies for a while, and then to ones that can carry the load."""
        policies = {
            "admission": chance.choice([*ADMISSION_POLICIES]),
            "allocation": chance.choice(("adaptive", "hpa", "kpa")),
            "overload": chance.choice([*OVERLOAD_POLICIES]),
        }
        self._control(policies)
        yield str(policies)
        lasting = chance.choice([name for name in ADMISSION_POLICIES if name != "pull"])
        self._control({"admission": lasting, "allocation": "tangent", "overload": "none"})

    def _control(self, changes: Mapping[str, str]) -> None:
        self._traffic.ask(lambda client: client.request("POST", "/controls", changes))

    def _backlog(self, _: str, chance: random.Random) -> Iterator[str]:
        """Send a backlog. Most are small, since a large one takes long to drain."""
        count = round(self._deepest * chance.choice((0.05, 0.05, 0.1, 0.1, 0.2, 1)))
        self._traffic.flood(count)
        yield f"{count} jobs"

    def _scale(self, _: str, __: random.Random) -> Iterator[str]:
        """Start the spare workers if they are not running, and otherwise stop them."""
        leaving = [self.rig.services.pop(name) for name in SPARES if name in self.rig.services]
        for service in leaving:
            service.signal(signal.SIGTERM)
        for name in () if leaving else SPARES:
            self._start(name)
        yield "in" if leaving else "out"
        for service in leaving:
            service.reap()
