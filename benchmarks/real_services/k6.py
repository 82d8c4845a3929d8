"""Measures with k6, which shares no code with `aimd profile`."""

import csv
import json
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

SCRIPT = Path(__file__).with_name("load.js")


def capacity(url: str, seconds: float, out: Path) -> float:
    """Requests a second that one replica answers when it is never idle."""
    _run([url], out, SECONDS=seconds)
    ends, _ = read_ends_and_durations(out)
    return float(((ends > ends.min() + 1) & (ends < ends.min() + seconds - 1)).sum() / (seconds - 2))


def send_poisson(urls: Sequence[str], rate: float, seconds: float, seed: int, out: Path) -> None:
    due = np.sort(np.random.default_rng(seed).uniform(0, seconds, round(rate * seconds)))
    schedule = out.with_suffix(".json")
    # The first second lets k6 start its clients.
    schedule.write_text(json.dumps((due + 1).tolist()))
    _run(urls, out, SCHEDULE=schedule.resolve())


def read_ends_and_durations(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric_name"] == "http_req_duration"]
    if failed := sum(row["status"] != "200" for row in rows):
        raise SystemExit(f"{failed} requests failed in {path}")
    ends = np.array([float(row["timestamp"]) for row in rows]) / 1e6
    return ends, np.array([float(row["metric_value"]) for row in rows]) / 1000


def _run(urls: Sequence[str], out: Path, **variables: object) -> None:
    command = ["k6", "run", "--quiet", "--no-usage-report", "--address=", f"--env=URLS={','.join(urls)}"]
    command += [f"--env={name}={value}" for name, value in variables.items()]
    command += [f"--out=csv=fileName={out},timeFormat=unix_micro", str(SCRIPT)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
