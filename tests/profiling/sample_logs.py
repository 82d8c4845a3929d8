"""Logs of made-up services."""

import heapq

import numpy as np

from aimd_shared.control.queue.service import serve


def arrivals(rate, count, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(1 / rate, count))


def times(mean_s, count, sigma=0.6, seed=1):
    return mean_s * np.random.default_rng(seed).lognormal(-(sigma**2) / 2, sigma, count)


def in_slots(slots, arrived, times_s):
    """The durations in a plain first-come, first-served queue. It shares no code with the product."""
    free_at, durations = [0.0] * slots, []
    for at, time_s in zip(arrived, times_s, strict=True):
        end = max(at, free_at[0]) + time_s
        heapq.heapreplace(free_at, end)
        durations.append(end - at)
    return np.array(durations)


def on_replica(spec, arrived, times_s):
    return np.array(serve(spec, arrived.tolist(), times_s.tolist())[1]) - arrived


def write_log(path, arrived, durations_s):
    rows = (
        f"{1_700_000_000 + at:.6f},{1000 * took:.3f}" for at, took in zip(arrived, durations_s, strict=True)
    )
    path.write_text("\n".join(["start_time,duration_ms", *rows]) + "\n")
    return path
