"""Live figures in the terminal while a run is recorded."""

import sys
import time
from collections import deque
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from aimd_lab.analysis.wording import printable
from aimd_shared.runtime.output import with_terminal_codes

_WINDOW_S = 10.0
_PLAIN_LINE_S = 5.0
_MAX_ROWS = 12


class Progress:
    """A table that redraws itself, or a line every few seconds when the output is not a terminal."""

    def __init__(self, duration_s: float, *, enabled: bool = True) -> None:
        self._duration_s = duration_s
        self._console = Console(
            file=with_terminal_codes(sys.stdout), quiet=not enabled, markup=False, highlight=False
        )
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._history: deque[tuple[float, dict[str, dict[str, float]]]] = deque()
        self._line_at = 0.0
        self._follows_paper = False

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, message: str) -> None:
        self._console.print(printable(message), soft_wrap=True)

    def show(self, elapsed_s: float, state: dict[str, Any], finished: int) -> None:
        now = time.monotonic()
        self._history.append((now, {worker["name"]: worker["latency"] for worker in state["workers"]}))
        while now - self._history[0][0] > _WINDOW_S:
            self._history.popleft()
        self._follows_paper = state["follows_paper"]
        period = state["cycle"]["last_period"]
        stage = f"{elapsed_s:.0f} of {self._duration_s:g} s" if elapsed_s < self._duration_s else "draining"
        headline = f"{stage}: {finished:,} finished, {state['batch_queue']:,} in the batch queue"
        headline += "" if period is None else f", T = {period:.2f} s"
        if scaling := state.get("scaling"):
            headline += f", {scaling['ready']} of {scaling['wanted']} replicas ready"
        if self._console.is_terminal:
            bar = ProgressBar(total=self._duration_s, completed=elapsed_s, width=60)
            self._live.update(Group(Text(headline), bar, Text(), self._table(state["workers"])), refresh=True)
        elif now >= self._line_at:
            self._line_at = now + _PLAIN_LINE_S
            self.say(f"{headline}, latency {', formula '.join(self._latencies(state['workers']))}")

    def _table(self, workers: list[dict[str, Any]]) -> Table:
        more = f", and {len(workers) - _MAX_ROWS} more workers" if len(workers) > _MAX_ROWS else ""
        table = Table(
            box=None, caption=f"latency over the last {_WINDOW_S:g} s{more}", caption_justify="left"
        )
        for heading in ("worker", "u /s", "γ /s", "queue", "measured", "formula"):
            table.add_column(heading, justify="right", min_width=8)
        for worker in workers[:_MAX_ROWS]:
            rate = "-" if worker["u"] is None else f"{worker['u']:.1f}"
            cells = (rate, f"{worker['gamma']:.1f}", str(worker["w"]), *self._latencies([worker]))
            table.add_row(Text(printable(worker["name"])), *cells)
        return table

    def _latencies(self, workers: list[dict[str, Any]]) -> list[str]:
        earlier = self._history[0][1]

        def growth(key: str) -> float:
            return sum(w["latency"][key] - earlier.get(w["name"], {}).get(key, 0.0) for w in workers)

        def mean(source: str) -> str:
            count = growth(f"{source}_requests")
            return f"{growth(f'{source}_s') / count * 1000:.0f} ms" if count > 0 else "-"

        return [mean("measured"), mean("formula") if self._follows_paper else "-"]
