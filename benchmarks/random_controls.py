"""Sends random controls to a live cluster, resets it, and fails unless it then settles as a fresh one does.

python benchmarks/random_controls.py
"""

import argparse
import contextlib
import random
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from statistics import median
from typing import Any

from aimd_shared.client import Client, Refused
from aimd_shared.errors import AimdError

WORKERS, ALPHA, BETA, RATE = 2, 100, 0.5, 100
PERIOD_S = 2 * RATE * (1 - BETA) / (WORKERS * ALPHA * (1 + BETA))
WINDOW_S = 3.0
PATIENCE_S = 40.0
REQUESTS = 6
MOST = {"rate": 1000, "burst": 1000, "workers": 4, "retries": 3}
"""Lower than the controls allow, so that the machine keeps up and a backlog drains in seconds."""
Request = dict[str, Any]


@contextlib.contextmanager
def running_cluster() -> Iterator[Client]:
    flags = f"--port=0 --controls --workers={WORKERS} --alpha={ALPHA} --beta={BETA} --rate={RATE}"
    command = [sys.executable, "-P", "-m", "aimd_lab", "up", *flags.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as up:
        try:
            assert up.stdout is not None
            url = next(line for line in up.stdout if line.startswith("Ready")).split()[-1]
            threading.Thread(target=deque, args=(up.stdout, 0), daemon=True).start()
            with Client(url) as client:
                yield client
        finally:
            up.terminate()
            up.wait()


def draw_value(control: dict[str, Any], rng: random.Random) -> Any:
    """The ends of a range are drawn as often as its inside, since that is where faults are."""
    if control["choices"]:
        return rng.choice(list(control["choices"]))
    if control["none_means"] and rng.random() < 0.2:
        return None
    low, high = control["between"][0], MOST.get(control["name"], control["between"][1])
    inside = low * (high / low) ** rng.random() if low else rng.uniform(low, high)
    value = rng.choice([low, high, inside, inside])
    return round(value) if control["whole"] else value


def draw_request(client: Client, rng: random.Random) -> Request:
    controls = rng.sample(client.request("GET", "/controls")["controls"], rng.randint(1, 4))
    request = {control["name"]: draw_value(control, rng) for control in controls}
    names, place, chance = (
        [worker["name"] for worker in client.state()["workers"]],
        rng.random(),
        rng.random(),
    )
    if names and chance < 0.3:
        for_one = any(control["service"] == "worker" for control in controls)
        request["worker" if for_one and chance > 0.1 else "crash"] = names[int(place * len(names))]
    return request


def differences(states: list[Any]) -> list[str]:
    """How a few seconds of /state differ from those of a fresh cluster that has settled."""
    first, last = states[0], states[-1]
    seconds = last["now"] - first["now"]
    rates = {name: (last["jobs"][name] - first["jobs"][name]) / seconds for name in ("accepted", "done")}
    cycles = (last["cycle"]["k"] or 0) - (first["cycle"]["k"] or 0)
    workers = last["workers"]
    tunings = [(each["alpha"], each["beta"], each["max_rate"], each["allocation"]) for each in workers]
    checks = {
        f"the workers have {tunings}": tunings == [(ALPHA, BETA, None, "tangent")] * WORKERS,
        "another policy is in force": (last["admission"], last["overload"]) == ("aimd", "none"),
        f"jobs a second: {rates}": all(0.7 * RATE < rate < 1.3 * RATE for rate in rates.values()),
        f"{cycles} cycles in {seconds:.1f} s": 0.6 < cycles * PERIOD_S / seconds < 1.8,
        "a backlog remains": median(state["jobs"]["unfinished"] for state in states) < RATE * PERIOD_S / 2,
        "a worker's rate is far from its share": all(
            0.2 < each[rate] * WORKERS / RATE < 3 for each in workers for rate in ("u", "gamma") if each[rate]
        ),
        "jobs are refused or fail": all(first["jobs"][n] == last["jobs"][n] for n in ("refused", "failed")),
        f"a policy has failed: {last.get('policy_faults')}": not last.get("policy_faults"),
    }
    return [difference for difference, is_as_fresh in checks.items() if not is_as_fresh]


def wait_to_settle(client: Client) -> float:
    """The seconds until the first window in which the cluster behaves as a fresh one."""
    began, states = time.monotonic(), deque[Any](maxlen=int(WINDOW_S / 0.1))
    while True:
        time.sleep(0.1)
        states.append(client.state())
        found = differences(list(states)) if len(states) == states.maxlen else ["it has only just begun"]
        if not found:
            return max(time.monotonic() - began - (states[-1]["now"] - states[0]["now"]), 0.0)
        if time.monotonic() > began + PATIENCE_S:
            raise AimdError(f"not settled after {PATIENCE_S:g} s: {'; '.join(found)}")


def disturb(client: Client, seed: int) -> list[Request]:
    """Send this seed's requests, and then reset. Returns those that were accepted."""
    rng, accepted = random.Random(seed), []
    for _ in range(REQUESTS):
        try:
            client.request("POST", "/controls", request := draw_request(client, rng))
            accepted.append(request)
        except Refused as refusal:
            # Such as `static` with no max_rate, or a change to workers while none is there.
            if refusal.status not in (409, 422):
                raise
        time.sleep(rng.choice([0, 0.1, 0.5, 1.0]))
    client.request("POST", "/controls", {"reset": True, "workers": WORKERS})
    return accepted


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="how many")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    options = parser.parse_args()
    seeds, times_s, failures = deque(range(options.first, options.first + options.seeds)), [], 0
    while seeds:
        with running_cluster() as client:
            print(f"a fresh cluster settles in {wait_to_settle(client):.1f} s", flush=True)
            while seeds:
                requests = disturb(client, seed := seeds.popleft())
                try:
                    times_s.append(wait_to_settle(client))
                except AimdError as error:
                    print(f"seed {seed}: {error}\n  after {requests}", flush=True)
                    failures += 1
                    break
                print(f"seed {seed}: {times_s[-1]:.1f} s", flush=True)
    if times_s:
        print(f"{len(times_s)} settled: median {median(times_s):.1f} s, slowest {max(times_s):.1f} s")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
