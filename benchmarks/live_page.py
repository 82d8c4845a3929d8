"""What five open live pages cost the cluster that they show. It takes about eight minutes.

It exits with 1 if they move measured latency by clearly more than the published shift, or if a page's
memory or the dispatcher's grows by more than 1 MB a minute once the history is full.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np
import psutil
from playwright.sync_api import Browser, CDPSession, Page, sync_playwright

from aimd_dispatcher.watching.history import SPAN_S
from aimd_lab.analysis.statistics import half_interval
from aimd_lab.drivers.measured import measure
from aimd_shared.client import Client

PAGES = 5
PUBLISHED_SHIFT_S, PUBLISHED_INTERVAL_S = 0.021, 0.019
MOST_GROWTH_MB_PER_MINUTE = 1.0
WARM_UP_S, SETTLE_S, WINDOW_S, SAMPLE_S = 15.0, 2.0, 8.0, 10.0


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


def show(pages: Sequence[Page], url: str | None) -> None:
    for page in pages:
        page.goto(url or "about:blank")
        if url:
            page.wait_for_selector("#workers tr")


def cpu_s(processes: Sequence[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def window(client: Client, dispatcher: psutil.Process) -> tuple[float, float]:
    """Mean latency, and the dispatcher's share of a core. Whole cycles only, since latency swings in each."""
    time.sleep(SETTLE_S)
    began, used_s = time.monotonic(), cpu_s([dispatcher])
    run = measure(client, WINDOW_S, progress=False)
    share = (cpu_s([dispatcher]) - used_s) / (time.monotonic() - began)
    arrived = run.requests.arrived
    whole = run.requests.select((arrived >= run.cycles.start.min()) & (arrived < run.cycles.start.max()))
    return float(np.mean((whole.started + whole.finished) / 2 - whole.arrived)), share


def compare_latency(url: str, dispatcher: psutil.Process, pages: Sequence[Page], pairs: int) -> bool:
    found: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    with Client(url) as client:
        for pair in range(pairs):
            # Closed, open, open, closed: a drift then favours neither.
            for index, is_open in enumerate((False, True) if pair % 2 == 0 else (True, False)):
                if index:
                    show(pages, url if is_open else None)
                found[is_open].append(window(client, dispatcher))
    closed, opened = np.array(found[False]), np.array(found[True])
    shifts = opened[:, 0] - closed[:, 0]
    margin = half_interval(shifts.tolist())
    for name, rows in (("no page", closed), (f"{PAGES} pages", opened)):
        latency_s, share = rows.mean(axis=0)
        print(f"With {name}: latency {1000 * latency_s:.2f} ms, the dispatcher {share:.1%} of a core.")
    met = bool(shifts.mean() - margin < PUBLISHED_SHIFT_S + PUBLISHED_INTERVAL_S)
    print(f"Shift: {1000 * shifts.mean():+.2f} ms, ± {1000 * margin:.2f} at 95%: {verdict(met)}", flush=True)
    return met


def heap_mb(session: CDPSession) -> float:
    """The scripts' objects and the document's nodes, without garbage."""
    session.send("HeapProfiler.collectGarbage")
    usage = session.send("Runtime.getHeapUsage")
    return float(usage["usedSize"] + usage.get("embedderHeapUsedSize", 0)) / 1e6


def follow_memory(dispatcher: psutil.Process, page: Page, duration_s: float) -> bool:
    session, samples = page.context.new_cdp_session(page), []
    browser = [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]
    began, used_s = time.monotonic(), cpu_s(browser)
    while (elapsed_s := time.monotonic() - began) < duration_s:
        time.sleep(SAMPLE_S)
        samples.append((elapsed_s / 60, heap_mb(session), dispatcher.memory_info().rss / 1e6))
    print(f"The browser: {(cpu_s(browser) - used_s) / elapsed_s / PAGES:.1%} of a core for each page.")
    (minutes, *columns), all_met = np.array(samples).T, True
    for name, sizes in zip(("A page's heap", "The dispatcher"), columns, strict=True):
        growth = np.polyfit(minutes, sizes, 1)[0]
        all_met &= (met := bool(growth < MOST_GROWTH_MB_PER_MINUTE))
        print(f"{name}: {sizes[-1]:.1f} MB, {growth:+.2f} MB a minute: {verdict(met)}")
    return all_met


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def open_pages(browser: Browser) -> list[Page]:
    """Each counts as visible and as having the focus, so all of them draw all the time."""
    return [browser.new_page(viewport={"width": 1280, "height": 900}) for _ in range(PAGES)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `aimd up`.")
    parser.add_argument("--pairs", type=int, default=14, help="of windows, with pages and without")
    parser.add_argument("--memory", type=float, default=120, help="seconds to follow it for; 0 skips that")
    options, flags = parser.parse_known_args()
    with cluster(flags) as (url, dispatcher), sync_playwright() as playwright:
        full_at = time.monotonic() + SPAN_S
        pages = open_pages(playwright.chromium.launch(executable_path=shutil.which("chromium")))
        time.sleep(WARM_UP_S)
        met = compare_latency(url, dispatcher, pages, options.pairs)
        if options.memory:
            show(pages, url)
            time.sleep(max(full_at - time.monotonic(), WARM_UP_S))
            met &= follow_memory(dispatcher, pages[0], options.memory)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
