"""Real services on loopback, for tests."""

import contextlib
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import redis

from aimd_lab.drivers.local.child import Child, aimd_command
from aimd_lab.drivers.local.embedded_store import free_port, store_command
from aimd_shared.client import Client

ROOT = Path(__file__).parents[1]
PATIENCE_S = 40
REBOUND = "rebound.test"
"""A foreign name that the tests' browser takes to mean 127.0.0.1."""


def eventually(condition, timeout=PATIENCE_S):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.05)
    return value


def aimd(*arguments, timeout=120, **more):
    """Run the command to its end."""
    command = [sys.executable, "-P", "-m", "aimd_lab", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **more)


def benchmark(name, *arguments):
    command = [sys.executable, ROOT / "benchmarks" / f"{name}.py", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280)


@contextlib.contextmanager
def example_service():
    """The service that the guides profile, on a free port. Yields its URL and its process id."""
    address = f"127.0.0.1:{free_port()}"
    url = f"http://{address}/"
    command = [sys.executable, "-m", "gunicorn", "--chdir", ROOT / "examples/service", "--workers", "2"]
    with subprocess.Popen([*command, "--bind", address, "app:app"]) as gunicorn:
        try:
            eventually(lambda: answers(url))
            yield url, gunicorn.pid
        finally:
            gunicorn.terminate()


def answers(url):
    with contextlib.suppress(httpx.TransportError):
        return httpx.get(url).is_success


def error_of(result):
    """The message of a command that must have failed with one clear line."""
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    assert line.startswith("aimd: error: ")
    return line


def as_flags(settings):
    return [("--" + key.replace("_", "-"), value) for key, value in settings.items()]


def kill(child):
    child.process.kill()
    child.finish(time.monotonic() + 5)


class Testbed:
    """Keyword arguments become flags: `worker("a", max_rate=5)` runs `aimd worker --name a --max-rate 5`."""

    __test__ = False

    def __init__(self, folder, fsync="everysec"):
        self.folder = folder
        self.fsync = fsync
        self.redis_port = free_port()
        self.redis_url = f"redis://127.0.0.1:{self.redis_port}"
        self.log = []
        self.client = None
        self._children = []
        self.redis = redis.Redis("127.0.0.1", self.redis_port, decode_responses=True)
        self._clients = [self.redis]

    def __enter__(self):
        self.start_store()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        for child in reversed(self._children):
            kill(child)
        print(*self.log, sep="\n")

    def start_store(self, *settings, program=None):
        """Another `program` gets only the settings given, since an older one does not know all of ours."""
        usual = store_command(self.folder, self.redis_port, self.fsync)
        command = [*([program] if program else usual), *settings]
        self.store = self._start("store", command, {}, ("Ready to accept connections",))
        self._first_line(self.store)
        return self.store

    def dispatcher(self, **settings):
        """Returns it with `url` and `client` set. The first one's are the testbed's too."""
        child = self.service("dispatcher", {"port": 0} | settings)
        child.url = eventually(lambda: child.next_event(0.05) or child.check())["listening"]
        child.client = Client(child.url, token=settings.get("token"), retry_for=PATIENCE_S)
        self._clients.append(child.client)
        if self.client is None:
            self.url, self.client = child.url, child.client
        return child

    def worker(self, name, *, env=None, **settings):
        """A steep default α keeps cycles short, and so tests quick. Handlers are found from the root."""
        return self.service("worker", {"name": name, "alpha": 400} | settings, env=env)

    def service(self, command, settings, wanted=(), env=None):
        env = {"AIMD_REDIS": self.redis_url, "PYTHONPATH": str(ROOT)} | (env or {})
        return self._start(
            settings.get("name", command), aimd_command(command, as_flags(settings)), env, wanted
        )

    def start_afresh(self):
        """Keep the store and the dispatchers, which are slow to start, and nothing else."""
        for child in self._children:
            if child.name not in ("store", "dispatcher"):
                kill(child)
        self.redis.flushall()
        self.log.clear()

    def workers(self):
        """/state's workers, by name."""
        return {worker["name"]: worker for worker in self.client.state()["workers"]}

    def wait_for_workers(self, *names):
        eventually(lambda: set(self.workers()) == set(names))

    def wait_for_state(self, job_id, state):
        return eventually(lambda: (job := self.client.get(job_id)).state == state and job)

    def wait_for_log(self, pattern):
        """The first match of a regular expression in what the services have said."""
        return eventually(lambda: re.search(pattern, "\n".join(self.log)))

    def monitoring_url(self, worker):
        return self.wait_for_log(rf"worker {re.escape(worker)} joined; metrics at (\S+)/metrics")[1]

    def _start(self, name, command, env, wanted):
        child = Child(name, command, env, wanted=wanted, echo=lambda line: self.log.append(f"{name}: {line}"))
        self._children.append(child)
        return child

    def _first_line(self, child):
        return eventually(lambda: child.next_line(0.05) or child.check())
