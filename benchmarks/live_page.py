"""What open live pages cost, in a Chromium with no GPU on the machine of the cluster that they show.

    python benchmarks/live_page.py           # cpu and latency, in under three minutes
    python benchmarks/live_page.py memory    # seven minutes, since the history must be full first

It exits with 1 if one page takes over 10% of a core, if a hidden page asks the dispatcher for anything, if
five pages clearly move latency by over 5 ms, or if memory grows by over 1 MB a minute.
"""

import argparse
import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import psutil
from plain_chromium import HEIGHT, WIDTH, Chromium, Window, plain_chromium

from aimd_dispatcher.watching.history import SPAN_S
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.drivers.recorder import Recorder
from aimd_lab.runs.run import Cycles, Requests
from aimd_shared.client import Client

PAGES = 5
PARTS = ("cpu", "latency", "memory")
MOST_CPU, MOST_SHIFT_S, MOST_GROWTH_MB_PER_MINUTE = 0.10, 0.005, 1.0
IDLE_TRIES, IDLE_WINDOW_S, IDLE_CPU = 6, 3.0, 0.015
LOADING_S = 2.0
"""Loading a page and compiling its scripts is not counted."""
SETTLE_S, CPU_WINDOW_S, LATENCY_WINDOW_S, MEMORY_WINDOW_S, SAMPLE_S = 1.0, 8.0, 6.0, 120.0, 10.0


@dataclass(frozen=True)
class Rig:
    url: str
    dispatcher: psutil.Process
    chromium: Chromium
    pages: Sequence[Window]

    def open(self, count: int) -> None:
        """Show the live page in this many windows, and nothing in the others."""
        for index, page in enumerate(self.pages):
            address = self.url if index < count else "about:blank"
            if not page.evaluate("location.href").startswith(address):
                page.send("Page.navigate", url=address)
        for page in self.pages[:count]:
            page.wait_for_the_live_page()
        # The page that has the focus draws its picture more often.
        self.pages[0].send("Page.bringToFront")


@contextlib.contextmanager
def cluster(flags: Sequence[str]) -> Iterator[tuple[str, psutil.Process]]:
    """Its address, and the dispatcher."""
    command = [sys.executable, "-m", "aimd_lab", "up", "--port=0", "--rate=100", "--controls", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as up:
        try:
            url = next(line for line in up.stdout or () if "Ready" in line).split()[-1]
            yield url, next(c for c in psutil.Process(up.pid).children() if "dispatcher" in c.cmdline())
        finally:
            up.terminate()


def print_table(*rows: Sequence[str]) -> None:
    heading, *body = (f"| {' | '.join(row)} |" for row in rows)
    print(heading, "|---" * len(rows[0]) + "|", *body, "", sep="\n", flush=True)


def wait_for_the_start_to_pass(rig: Rig) -> None:
    """The cluster's warm-up, and the work that Chromium does by itself in its first seconds."""
    rig.open(1)
    rig.pages[0].wait_until("document.getElementById('answer').textContent.startsWith('Mean')")
    rig.open(0)
    for _ in range(IDLE_TRIES):
        used_s = rig.chromium.cpu_s()
        time.sleep(IDLE_WINDOW_S)
        if rig.chromium.cpu_s() - used_s < IDLE_CPU * IDLE_WINDOW_S:
            return


def browser_cost(rig: Rig) -> tuple[float, float]:
    """The share of a core that all of Chromium's processes take, and its requests a second."""
    time.sleep(SETTLE_S)
    for page in rig.pages:
        page.evaluate("performance.clearResourceTimings()")
    began, used_s = time.monotonic(), rig.chromium.cpu_s()
    time.sleep(CPU_WINDOW_S)
    used_s, elapsed_s = rig.chromium.cpu_s() - used_s, time.monotonic() - began
    requests = sum(page.evaluate("performance.getEntriesByType('resource').length") for page in rig.pages)
    return used_s / elapsed_s, requests / elapsed_s


def measure_cpu(rig: Rig) -> bool:
    page = rig.pages[0]
    rig.open(0)
    costs = {"no page": browser_cost(rig)}
    rig.open(1)
    time.sleep(LOADING_S)
    costs["one page, at its top"] = top = browser_cost(rig)
    page.evaluate("document.getElementById('picture').scrollIntoView()")
    page.wait_until("document.hasFocus()")
    costs["one page, scrolled to the picture and the six figures"] = scrolled = browser_cost(rig)
    page.evaluate("scrollTo(0, 0)")
    page.set_hidden(True)
    costs["one hidden page"] = hidden = browser_cost(rig)
    page.set_hidden(False)
    rig.open(PAGES)
    time.sleep(LOADING_S)
    costs["five pages, all in sight"] = browser_cost(rig)
    rows = [(name, f"{share:.1%}", f"{rate:.1f}") for name, (share, rate) in costs.items()]
    print_table((f"open, at {WIDTH} by {HEIGHT}", "Chromium's share of a core", "requests a second"), *rows)
    return max(top[0], scrolled[0]) <= MOST_CPU and not hidden[1]


def watch(rig: Rig, client: Client) -> tuple[float, float, float]:
    """A window's start and end by the store's clock, and the dispatcher's share of a core in it."""
    time.sleep(SETTLE_S)
    start, used_s = client.state()["now"], sum(rig.dispatcher.cpu_times()[:2])
    time.sleep(LATENCY_WINDOW_S)
    end, used_s = client.state()["now"], sum(rig.dispatcher.cpu_times()[:2]) - used_s
    return start, end, used_s / (end - start)


def mean_latency_s(requests: Requests, cycles: Cycles, start: float, end: float) -> float:
    """Over whole cycles only, since latency swings in each."""
    clearances = cycles.start[(cycles.start >= start) & (cycles.start <= end)]
    whole = requests.select((requests.arrived >= clearances.min()) & (requests.arrived < clearances.max()))
    return float(np.mean((whole.started + whole.finished) / 2 - whole.arrived))


def measure_latency(rig: Rig, pairs: int) -> bool:
    windows = []
    with Client(rig.url) as client:
        recorder = Recorder(client)
        for pair in range(pairs):
            # Open, closed, closed, open: a drift then favours neither.
            for count in (PAGES, 0) if pair % 2 == 0 else (0, PAGES):
                rig.open(count)
                windows.append((count, *watch(rig, client)))
                recorder.poll()
        # The last window's requests have yet to finish.
        time.sleep(2 * SETTLE_S)
        recorder.poll()
    tables = recorder.tables(0.0, recorder.requests())
    found: dict[int, list[tuple[float, float]]] = {0: [], PAGES: []}
    for count, start, end, share in windows:
        found[count].append((mean_latency_s(tables["requests"], tables["cycles"], start, end), share))
    closed, opened = np.array(found[0]), np.array(found[PAGES])
    shifts = opened[:, 0] - closed[:, 0]
    margin = half_interval(shifts.tolist())
    rows = [
        (name, f"{1000 * own[:, 0].mean():.1f} ms", f"{own[:, 1].mean():.1%}")
        for name, own in (("no page", closed), ("five pages", opened))
    ]
    print_table(("open", "mean latency", "the dispatcher's share of a core"), *rows)
    print(
        f"Five pages move mean latency by {1000 * shifts.mean():+.1f} ms, ± {1000 * margin:.1f} ms at 95%, "
        f"over {pairs} pairs of {LATENCY_WINDOW_S:g} s windows.\n",
        flush=True,
    )
    return bool(shifts.mean() - margin <= MOST_SHIFT_S)


def heap_mb(page: Window) -> float:
    """The scripts' objects and the document's nodes, without garbage."""
    page.send("HeapProfiler.collectGarbage")
    usage = page.send("Runtime.getHeapUsage")
    return float(usage["usedSize"] + usage.get("embedderHeapUsedSize", 0)) / 1e6


def measure_memory(rig: Rig) -> bool:
    rig.open(1)
    page = rig.pages[0]
    time.sleep(max(rig.dispatcher.create_time() + SPAN_S + SAMPLE_S - time.time(), 0))
    samples = []
    began = time.monotonic()
    while (elapsed_s := time.monotonic() - began) < MEMORY_WINDOW_S:
        samples.append((elapsed_s / 60, heap_mb(page), rig.dispatcher.memory_info().rss / 1e6))
        time.sleep(SAMPLE_S)
    minutes, *columns = np.array(samples).T
    growths = [float(np.polyfit(minutes, sizes, 1)[0]) for sizes in columns]
    rows = [
        (name, f"{sizes[-1]:.1f} MB", f"{growth:+.2f} MB")
        for name, sizes, growth in zip(("a page's heap", "the dispatcher"), columns, growths, strict=True)
    ]
    print_table(("with five minutes of history", "memory", "growth a minute"), *rows)
    return max(growths) < MOST_GROWTH_MB_PER_MINUTE


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Other flags, written as --workers=8, go to `aimd up`.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", default=PARTS[:2], help=f"of {', '.join(PARTS)}")
    parser.add_argument("--pairs", type=int, default=5, help="of windows, with pages and without")
    options, flags = parser.parse_known_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    with cluster(flags) as (url, dispatcher), plain_chromium() as chromium:
        rig = Rig(url, dispatcher, chromium, [chromium.new_window() for _ in range(PAGES)])
        wait_for_the_start_to_pass(rig)
        parts = {
            "cpu": lambda: measure_cpu(rig),
            "latency": lambda: measure_latency(rig, options.pairs),
            "memory": lambda: measure_memory(rig),
        }
        missed = [part for part in options.parts if not parts[part]()]
    if missed:
        print(f"Missed the bound on {' and '.join(missed)}.", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
