"""A run's goodput, for its report and the terminal."""

from math import isnan

import numpy as np

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.goodput import in_time
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Goodput
from aimd_lab.analysis.wording import listed, number, share
from aimd_lab.report.charts import GREY, INK, add_series, colour, new_plot, show_dates
from aimd_lab.report.document import Plot, Tiles
from aimd_lab.runs.run import Floats

_MOST_STEPS = 150


def goodput_answer(found: Goodput) -> tuple[str, str]:
    """Two sentences: how much was answered in time, and what became of the rest."""
    first = (
        f"Of {number(found.offered_rate)} requests offered a second, "
        f"{number(found.goodput)} were answered in time"
    )
    if not isnan(found.rate_limit):
        first += f", and the workers can serve {number(found.rate_limit)}"
    fates = {
        "were refused on arrival": found.refused_share,
        "expired in a queue": found.expired_share,
        "finished after the client had given up": found.late_share,
    }
    parts = [f"{share(fraction)} {fate}" for fate, fraction in fates.items() if fraction > 0]
    if not parts:
        return f"{first}.", "The rest failed or never finished."
    if found.try_rate > found.offered_rate:
        return f"{first}.", f"Retries made that {number(found.try_rate)} tries a second: {listed(parts)}."
    return f"{first}.", f"Of all requests, {listed(parts)}."


def goodput_line(found: Goodput) -> str:
    return (
        f"Goodput, the rate of answers in time, is {number(found.goodput)} a second from "
        f"{found.start_s:,.8g} to {found.end_s:,.8g} s. "
        f"Late answers wasted {share(found.wasted_work_share)} of the work."
    )


def goodput_tiles(found: Goodput) -> Tiles:
    of_limit = "" if isnan(found.rate_limit) else f", {share(found.goodput / found.rate_limit)} of capacity"
    figures = [
        ("Goodput", number(found.goodput), f"a second{of_limit}"),
        ("Offered", number(found.offered_rate), f"a second; {number(found.try_rate)} with retries"),
        ("Refused", share(found.refused_share), "of tries, on arrival"),
        ("Expired", share(found.expired_share), "of tries, before they started"),
        ("Wasted work", share(found.wasted_work_share), "finished after the client left"),
    ]
    note = "Goodput is the rate of requests answered within their deadline. One with none is always in time."
    return Tiles(f"Goodput, from {found.start_s:,.8g} to {found.end_s:,.8g} s", figures, [note])


def goodput_plots(records: IndexedRun, found: Goodput) -> list[Plot]:
    end = max(records.run.duration_s, 1e-3)
    requests, good = records.requests, in_time(records)
    seconds = end // _MOST_STEPS + 1 if end >= 2 else end
    edges = np.arange(int(end / seconds) + 1, dtype=np.float64) * seconds

    def rate(times: Floats) -> Floats:
        rates = np.diff(np.searchsorted(np.sort(times), edges)) / seconds
        return np.append(rates, rates[-1])

    load, fates = new_plot("time (s)", "requests a second"), new_plot("time (s)", "tries a second")
    if not isnan(found.rate_limit):
        add_series(load, "capacity", [0, edges[-1]], [found.rate_limit] * 2, GREY, line_dash="dash")
    add_series(load, "offered", edges, rate(records.offered_at[records.first_tries]), INK, line_shape="hv")
    add_series(
        load, "goodput", edges, rate(requests.finished[good]), colour(0), line_shape="hv", line_width=2.4
    )
    for name, chosen, ink in (
        ("answered in time", good, colour(0)),
        ("served too late", records.done & records.offered & ~good, colour(3)),
        ("expired", records.expired, colour(4)),
        ("refused", requests.outcome == "rejected", "#b9c2ce"),
    ):
        style = {"stackgroup": "fates", "line_shape": "hv", "line_width": 0, "fillcolor": ink}
        add_series(fates, name, edges, rate(records.offered_at[chosen]), ink, **style)
    clock = RunClock.of(records.run)
    caption = f"New requests, and those answered in time (goodput), as means over {seconds:g} s."
    return [
        Plot("Goodput and load", show_dates(load, clock), caption),
        Plot(
            "What became of each try",
            show_dates(fates, clock),
            "Stacked, by when it was sent. Retries count.",
        ),
    ]
