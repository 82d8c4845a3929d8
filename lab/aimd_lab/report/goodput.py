"""A run's goodput, for its report and the terminal."""

from math import isnan

import numpy as np

from aimd_lab.analysis.goodput import in_time
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.results import Goodput
from aimd_lab.analysis.wording import number, percent
from aimd_lab.report import page
from aimd_lab.report.charts import INK, add_series, colour, new_plot
from aimd_lab.report.page import Html
from aimd_lab.runs.run import Floats, Run

_MOST_STEPS = 150


def goodput_line(found: Goodput) -> str:
    limit = "" if isnan(found.rate_limit) else f", with a capacity of {number(found.rate_limit)}"
    return (
        f"Goodput is {number(found.goodput)} a second of {number(found.offered_rate)} offered{limit}. "
        f"Of {number(found.try_rate)} tries a second, {_share(found.refused_share)} were refused and "
        f"{_share(found.expired_share)} expired; {_share(found.wasted_work_share)} of the work was wasted."
    )


def goodput_section(run: Run, found: Goodput) -> Html:
    of_limit = "" if isnan(found.rate_limit) else f", {_share(found.goodput / found.rate_limit)} of capacity"
    tiles = [
        ("Goodput", number(found.goodput), f"a second{of_limit}"),
        ("Offered", number(found.offered_rate), f"a second; {number(found.try_rate)} with retries"),
        ("Refused", _share(found.refused_share), "of tries, on arrival"),
        ("Expired", _share(found.expired_share), "of tries, before they started"),
        ("Wasted work", _share(found.wasted_work_share), "finished after the client left"),
    ]
    return page.section(
        "Goodput",
        page.tiles(tiles),
        page.grid(*_plots(run, found)),
        page.paragraph(
            f"Goodput counts the requests answered within their deadline, from {found.start_s:,.5g} to "
            f"{found.end_s:,.5g} s. A request with no deadline is always in time."
        ),
    )


def _plots(run: Run, found: Goodput) -> tuple[Html, Html]:
    records, end = index_run(run), max(run.duration_s, 1e-3)
    requests, good = records.requests, in_time(records)
    seconds = end // _MOST_STEPS + 1 if end >= 2 else end
    edges = np.arange(int(end / seconds) + 1, dtype=np.float64) * seconds

    def rate(times: Floats) -> Floats:
        rates = np.diff(np.searchsorted(np.sort(times), edges)) / seconds
        return np.append(rates, rates[-1])

    load, fates = new_plot("time (s)", "requests a second"), new_plot("time (s)", "tries a second")
    if not isnan(found.rate_limit):
        add_series(load, "capacity", [0, edges[-1]], [found.rate_limit] * 2, "#8a93a2", line_dash="dash")
    add_series(load, "offered", edges, rate(records.offered_at[records.first_tries]), INK, line_shape="hv")
    add_series(
        load, "goodput", edges, rate(requests.finished[good]), colour(2), line_shape="hv", line_width=2.4
    )
    for name, chosen, ink in (
        ("in time", good, colour(2)),
        ("served too late", records.done & records.offered & ~good, colour(1)),
        ("expired", records.expired, colour(4)),
        ("refused", requests.outcome == "rejected", colour(5)),
    ):
        style = {"stackgroup": "fates", "line_shape": "hv", "line_width": 0, "fillcolor": ink}
        add_series(fates, name, edges, rate(records.offered_at[chosen]), ink, **style)
    fates.update_layout(legend_traceorder="normal")
    return (
        page.plot(
            "Goodput and load", load, f"First tries, and answers in time, as means over {seconds:g} s."
        ),
        page.plot("What became of each try", fates, "Stacked, by when it was sent. Retries count too."),
    )


def _share(fraction: float) -> str:
    return percent(fraction, signed=False)
