"""The source of aimd.json. `make dashboard` writes it. Rules calculate; panels only display."""

import json
from itertools import count

from grafana_foundation_sdk.builders import common as parts
from grafana_foundation_sdk.builders import dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
    ValueMap,
    ValueMappingResult,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

PROMETHEUS = common.DataSourceRef(type_val="prometheus", uid="aimd-prometheus")
SECONDS, PER_SECOND, SHARE, COUNT = "s", "reqps", "percentunit", "short"
DASHED = DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [8, 6]})
Panel = timeseries.Panel | stat.Panel | table.Panel
_panel_ids = count(1)


def query(expression: str, legend: str, index: int = 0) -> prometheus.Dataquery:
    built = prometheus.Dataquery().datasource(PROMETHEUS).expr(expression)
    return built.legend_format(legend).ref_id("ABCDEFGH"[index])


def chart(title: str, about: str, unit: str, series: dict[str, str], width: int = 8) -> timeseries.Panel:
    """`series` maps a legend to its query. What is predicted or commanded is dashed."""
    panel = timeseries.Panel().id(next(_panel_ids)).title(title).description(about).datasource(PROMETHEUS)
    for index, (legend, expression) in enumerate(series.items()):
        panel.with_target(query(expression, legend, index).range())
    legend_options = parts.VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM)
    return (
        panel.unit(unit)
        .span(width)
        .height(8)
        .axis_soft_min(0)
        .show_points(common.VisibilityMode.NEVER)
        .legend(legend_options.display_mode(common.LegendDisplayMode.LIST))
        .tooltip(parts.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI).sort(common.SortOrder.NONE))
        .override_by_regexp("/formula|explained|predicted|bound|commanded|wanted/", [DASHED])
    )


def figure(title: str, about: str, unit: str, expression: str) -> stat.Panel:
    """The value now. An instant query shows no stale figure once its series has ended."""
    return (
        stat.Panel()
        .id(next(_panel_ids))
        .title(title)
        .description(about)
        .datasource(PROMETHEUS)
        .with_target(query(expression, title).instant())
        .reduce_options(parts.ReduceDataOptions().calcs(["lastNotNull"]))
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color("text"))
        .graph_mode(common.BigValueGraphMode.NONE)
        .unit(unit)
        .span(4)
        .height(4)
    )


def answer(title: str, about: str, question: str) -> stat.Panel:
    """One of the verdict's three answers."""
    words = {
        "-1": ValueMappingResult(text="Not judged"),
        "0": ValueMappingResult(text="No", color="red"),
        "1": ValueMappingResult(text="Yes", color="green"),
    }
    panel = figure(title, about, "none", f'min(aimd_verdict{{question="{question}"}}) or vector(-1)')
    return panel.mappings([ValueMap(options=words)])


def verdict() -> list[Panel]:
    laws = 'aimd_law_broken or on () label_replace(vector(0), "law", "None", "", "")'
    broken = figure("Broken laws", "Each law that is broken, and at which worker.", "none", laws)
    return [
        answer("Follows the laws", "Each back-off, ramp and γ against the paper's equations.", "laws"),
        broken.targets([query(laws, "{{law}} {{worker}}").instant()]).text_mode(common.BigValueTextMode.NAME),
        answer(
            "Matches the formula", "Once corrected for whole requests and the FCFS batch queue.", "formula"
        ),
        figure(
            "Formula's error",
            "Measured latency over the paper's formula, less one.",
            SHARE,
            'source:aimd_latency_error:ratio30s{source="formula"}',
        ),
        answer("Machine keeps up", "Overhead and bunching are usual, and nothing is unexplained.", "machine"),
        figure(
            "Response time",
            "From arrival until finished, as a mean over 30 s. Latency counts only half of the service.",
            SECONDS,
            "cluster:aimd_request_sojourn_seconds:mean30s",
        ),
    ]


def quantiles(buckets: str) -> dict[str, str]:
    return {f"p{percent}": f"histogram_quantile({percent / 100}, {buckets})" for percent in (50, 95, 99)}


def against_prediction() -> list[Panel]:
    # Where the dispatcher keeps no ledger, the workers' own sums give two of the three.
    latency = "source:aimd_ledger_latency_seconds:mean30s{0} or source:aimd_latency_seconds:mean30s{0}".format
    return [
        chart(
            "Latency: measured against predicted",
            "Arrival to the middle of service, over 30 s. `formula` is the paper's T_i(k) on the workers' "
            "own queues. `explained` is the ledger: a replay on whole requests, with timers and Redis added.",
            SECONDS,
            {
                "{{source}}": latency('{source!="fcfs"}'),
                "response time": "cluster:aimd_request_sojourn_seconds:mean30s",
            },
            width=12,
        ),
        chart(
            "Cycle period T: measured against predicted",
            "The prediction is the equilibrium T* for the last 30 s of arrivals and the workers now present.",
            SECONDS,
            {
                "measured": "cluster:aimd_cycle_period_seconds:mean30s",
                "predicted": "cluster:aimd_cycle_period_seconds:predicted30s",
                "last cycle": "max(aimd_cycle_period_seconds)",
            },
            width=12,
        ),
        figure(
            "Latency, to mid-service", "The measured mean over 30 s.", SECONDS, latency('{source="measured"}')
        ),
        figure("Formula", "Over the same cycles.", SECONDS, latency('{source="formula"}')),
        figure("Explained", "By the ledger.", SECONDS, latency('{source="explained"}')),
        figure(
            "Unexplained",
            "Measured less explained.",
            SECONDS,
            "cluster:aimd_unexplained_latency_seconds:mean30s",
        ),
        figure("Workers", "In the cluster now.", COUNT, "max(aimd_workers)"),
        figure("Arrivals λ", "Jobs accepted.", PER_SECOND, "cluster:aimd_jobs_accepted:rate30s"),
    ]


def workers() -> list[Panel]:
    return [
        chart(
            "Unexplained latency by worker",
            "Measured less explained. A worker that stands apart from zero is slow, or on a wrong clock.",
            SECONDS,
            {"{{worker}}": "worker:aimd_unexplained_latency_seconds:mean30s"},
        ),
        chart(
            "Admission rate u, mean",
            "Each worker's share of the load.",
            PER_SECOND,
            {"{{worker}}": "worker:aimd_admitted_requests:rate30s"},
        ),
        chart(
            "Service rate γ, mean",
            "From the integral of γ, so no change between scrapes is missed.",
            PER_SECOND,
            {"{{worker}}": "worker:aimd_service_rate_per_second:mean30s"},
        ),
        chart(
            "Worker queue w, sampled",
            "With the invariant bound α T² / 2 of the last cycle.",
            COUNT,
            {
                "{{worker}}": "aimd_worker_backlog_requests",
                "{{worker}} bound": "aimd_worker_backlog_bound_requests",
            },
        ),
        chart(
            "Admission rate u, sampled",
            "A scrape is slower than a cycle. The dispatcher's live page shows the sawtooth itself.",
            PER_SECOND,
            {"{{worker}}": "aimd_admission_rate_per_second"},
        ),
        chart(
            "Saturation",
            "The share of time in which max_rate or a slow handler held a worker back.",
            SHARE,
            {"{{worker}}": "worker:aimd_saturated:ratio30s"},
        ),
    ]


def jobs() -> list[Panel]:
    return [
        chart(
            "Throughput",
            "Jobs accepted, and jobs with a result.",
            PER_SECOND,
            {
                "accepted": "cluster:aimd_jobs_accepted:rate30s",
                "{{outcome}}": "outcome:aimd_jobs_finished:rate30s",
            },
            width=6,
        ),
        chart(
            "Batch queue",
            "The mean comes from the queue's integral. Unfinished jobs include those at the workers.",
            COUNT,
            {
                "mean": "cluster:aimd_batch_queue_requests:mean30s",
                "sampled": "max(aimd_batch_queue_requests)",
                "unfinished": "max(aimd_unfinished_jobs)",
            },
            width=6,
        ),
        chart(
            "Response time, percentiles",
            "Arrival to result. Percentiles are interpolated inside the histogram's buckets.",
            SECONDS,
            quantiles("le:aimd_request_sojourn_seconds_bucket:rate30s"),
            width=6,
        ),
        chart(
            "Generator lag",
            "From a request's schedule to its send. Past 0.1 s the load is not the one that was asked for.",
            SECONDS,
            {"p99": "cluster:aimd_loadgen_lag_seconds:p99_30s"},
            width=6,
        ),
    ]


def overload() -> list[Panel]:
    rate = "cluster:aimd_jobs_{}:rate30s".format
    return [
        chart(
            "Goodput and wasted work",
            "Jobs done by their deadline, or with none, and jobs done after it.",
            PER_SECOND,
            {"goodput": rate("good"), "late": rate("late")},
            width=12,
        ),
        chart(
            "Offered, refused and expired",
            "What is offered includes retries. A job expires if it has not started by its deadline.",
            PER_SECOND,
            {name: rate(name) for name in ("offered", "refused", "expired")}
            | {"generator's retries": "cluster:aimd_loadgen_retries:rate30s"},
            width=12,
        ),
    ]


def replicas() -> list[Panel]:
    counts = chart(
        "Replicas",
        "All but the first need `aimd autoscale`. One that is wanted but not ready is starting.",
        COUNT,
        {"in the cluster": "max(aimd_workers)"}
        | {name: f"max(aimd_autoscaler_{name}_replicas)" for name in ("wanted", "ready", "draining")},
        width=12,
    )
    latest = 'max by (text) (max_over_time(aimd_change_timestamp_seconds{kind="autoscaler"}[$__range]))'
    columns = {"excludeByName": {"Time": True}, "renameByName": {"Value": "When", "text": "Decision"}}
    decisions = (
        table.Panel()
        .id(next(_panel_ids))
        .title("Scaling decisions")
        .description("Each change of the wanted count, with its reason. One that recurs is listed once.")
        .datasource(PROMETHEUS)
        .with_target(query(f"{latest} * 1000", "{{text}}").instant().format(PromQueryFormat.TABLE))
        .with_transformation(DataTransformerConfig("organize", options=columns))
        .sort_by([parts.TableSortByFieldState().display_name("When").desc(True)])
        .override_by_name("When", [DynamicConfigValue("unit", "dateTimeAsLocal")])
        .span(12)
        .height(8)
    )
    return [counts.line_interpolation(common.LineInterpolation.STEP_AFTER), decisions]


def marks(name: str, kind: str, colour: str) -> dashboard.AnnotationQuery:
    """A line on every chart. It stands at the series' value, which Grafana takes in milliseconds."""
    return (
        dashboard.AnnotationQuery()
        .name(name)
        .datasource(PROMETHEUS)
        .icon_color(colour)
        .expr(f'max by (text) (aimd_change_timestamp_seconds{{kind="{kind}"}}) * 1000')
        .use_value_for_time(True)
        .title_format("{{text}}")
        .step("2s")
    )


def cpu_mode() -> dashboard.Row:
    """Folded, since it is empty without the actuator."""
    in_cpu_mode = " and on (worker) aimd_worker_cpu_cost_seconds"
    panels = [
        chart(
            "Commanded against delivered rate",
            "The mean γ, and the requests served. A worker that runs out of work delivers less.",
            PER_SECOND,
            {
                "{{worker}} commanded": "worker:aimd_service_rate_per_second:mean30s" + in_cpu_mode,
                "{{worker}} delivered": "worker:aimd_served_requests:rate30s" + in_cpu_mode,
            },
        ),
        chart("CPU quota", "In cores.", COUNT, {"{{worker}}": "aimd_actuator_quota_cores"}),
        chart(
            "Actuation delay",
            "From a worker's choice of γ until the engine has set the quota.",
            SECONDS,
            quantiles("sum by (le) (rate(aimd_actuator_delay_seconds_bucket[30s]))"),
        ),
    ]
    row = dashboard.Row("CPU mode").id(next(_panel_ids)).collapsed(True)
    for panel in panels:
        row.with_panel(panel)
    return row


def render() -> str:
    board = (
        dashboard.Dashboard("AIMD testbed")
        .uid("aimd")
        .refresh("2s")
        .time("now-5m", "now")
        .timepicker(dashboard.TimePicker().refresh_intervals(["2s", "5s", "30s", "5m"]))
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .annotation(marks("Controls", "control", "orange"))
        .annotation(marks("Scaling decisions", "autoscaler", "blue"))
        .annotation(marks("Workers joining and leaving", "worker", "text").enable(False))
    )
    sections = {
        "Against the model": against_prediction,
        "Verdict": verdict,
        "Workers": workers,
        "Jobs": jobs,
        "Overload": overload,
        "Autoscaling": replicas,
    }
    for title, section in sections.items():
        board.with_row(dashboard.Row(title).id(next(_panel_ids)))
        for panel in section():
            board.with_panel(panel)
    board.with_row(cpu_mode())
    return json.dumps(board.build(), cls=JSONEncoder, indent=1, sort_keys=True)


if __name__ == "__main__":
    print(render())
