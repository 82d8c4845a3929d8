"""The real compose files under a name and ports of their own, for benchmarks and tests."""

import json
import os
import subprocess
import time
import uuid
from pathlib import Path
from typing import Any, Self

import httpx

from aimd_shared.client import Client

ROOT = Path(__file__).parents[1]


def docker(*arguments: str, env: dict[str, str] | None = None, stdin: str = "") -> str:
    done = subprocess.run(
        ["docker", *arguments], cwd=ROOT, env=env, input=stdin, capture_output=True, text=True, timeout=900
    )
    if done.returncode:
        raise RuntimeError(
            f"docker {' '.join(arguments)} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
        )
    return done.stdout.strip()


def stand_ins() -> dict[str, str]:
    """The variables that select the stand-in images, if `make images` has built them."""
    lines = (ROOT / ".ci/standins/images.env").read_text().splitlines()
    images = dict(line.split("=") for line in lines if not line.startswith("#"))
    return images if all(docker("images", "--quiet", name) for name in images.values()) else {}


class Stack:
    """Entering builds the image. Leaving removes all that was made."""

    def __init__(self, *overrides: str, **variables: object) -> None:
        self.project = f"aimd-test-{uuid.uuid4().hex[:8]}"
        self.image = f"{self.project}-image"
        self.checkout = ROOT
        self.files: tuple[str, ...] = ("docker-compose.yml", *overrides)
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("AIMD_")}
        self.env |= stand_ins() | {"AIMD_IMAGE": self.image, "AIMD_PORT": "0", "AIMD_PROMETHEUS_PORT": "0"}
        self.env |= {f"AIMD_{name.upper()}": str(value) for name, value in variables.items()}
        self._clients: list[Client] = []

    def __enter__(self) -> Self:
        self.compose("build", "dispatcher")
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            print(self.compose("logs", "--tail=20"))
        for client in self._clients:
            client.close()
        self.compose("down", "--volumes", "--remove-orphans", "--timeout=0")
        docker("image", "rm", "--no-prune", self.image)

    def compose(self, *arguments: str) -> str:
        files = [f"--file={self.checkout / name}" for name in self.files]
        options = ["--project-name", self.project, "--env-file", os.devnull, *files]
        return docker("compose", *options, *arguments, env=self.env)

    def up(self, *services: str, workers: int) -> None:
        """Start these services and what they depend on, and wait until so many workers have joined."""
        self.compose("up", "--detach", *services)
        self.url = self._url_of("dispatcher", 8000)
        self.client = Client(self.url, token=self.env.get("AIMD_TOKEN"), retry_for=60)
        self._clients.append(self.client)
        if "prometheus" in services:
            self.prometheus_url = self._url_of("prometheus", 9090)
        self.wait_for_workers(workers)

    def scale(self, count: int) -> None:
        self.compose("up", "--detach", "--no-deps", f"--scale=worker={count}", "worker")
        self.wait_for_workers(count)

    def workers(self) -> list[dict[str, Any]]:
        return list(self.client.state()["workers"])

    def wait_for_workers(self, count: int) -> None:
        deadline = time.monotonic() + 120
        while len(self.workers()) != count:
            if time.monotonic() > deadline:
                raise TimeoutError(f"no {count} workers:\n{self.compose('logs', '--tail=20')}")
            time.sleep(0.2)

    def containers(self, *services: str) -> list[dict[str, Any]]:
        """`docker inspect` of the running ones, as Compose sees them."""
        ids = self.compose("ps", "--quiet", *services).split()
        try:
            return list(json.loads(docker("inspect", *ids))) if ids else []
        except RuntimeError as error:
            if "No such object" not in str(error):
                raise
            return self.containers(*services)  # One was removed in between.

    def query(self, expression: str) -> list[tuple[dict[str, str], float]]:
        """Each series' labels and present value. Nothing while Prometheus starts."""
        try:
            answer = httpx.get(
                f"{self.prometheus_url}/api/v1/query",
                params={"query": expression},
                timeout=30,
                trust_env=False,
            )
        except httpx.TransportError:
            return []
        if answer.status_code == 503:
            return []
        series = answer.raise_for_status().json()["data"]["result"]
        return [(one["metric"], float(one["value"][1])) for one in series]

    def _url_of(self, service: str, port: int) -> str:
        return f"http://{self.compose('port', service, str(port))}"
