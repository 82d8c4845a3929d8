"""`--help` in groups: the commands by what a person wants to do, and long lists of options by subject."""

from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup

Groups = Mapping[str, str]
"""Each heading, and the names under it, with spaces between them."""

COMMANDS: Groups = {
    "to see the paper run": "demo up model",
    "to predict your service and tune its autoscaler": "profile trace simulate tune diff",
    "to experiment": "run sweep compare report plots",
    "for a cluster that is running": "measure load jobs scale autoscale",
    "that run one service each, as a container does": "dispatcher worker scaler actuator",
}

_CLUSTER = {"for finding the cluster": "--url --token --project --namespace --context"}
_RUNNING = {"for where the runs are made": "--live --jobs --scheduler --redis"}
_STORE = {"for Redis": "--redis --prefix --wait-for-redis --data --fsync"}
_MONITORING = {"for monitoring": "--host --metrics-port"}
_READING = {
    "for reading a file, if a guess is wrong": "--time-column --time-unit --time-format --date-order "
    "--time-is --count-column --count-kind --interval --duration-column --duration-unit --decimal "
    "--encoding --sheet"
}
_WORKER = {
    "for running your jobs": "--handler --upstream --concurrency --timeout --max-attempts --retry-delay "
    "--max-result --drain",
    "for a worker's rates": "--alpha --beta --u0 --w0 --max-rate --allocation --allocation-option "
    "--actuation-delay --cpu-cost",
}
_DISPATCHER = {
    "for admission and overload": "--admission --admission-option --overload --overload-option",
    "for the API and the live page": "--host --port --token --allowed-hosts",
    "for limits on size and storage": "--max-body --max-depth --max-batch --max-queue --result-ttl "
    "--max-results --max-kept --record-ttl",
}
OPTIONS: Mapping[str, Groups] = {
    "up": _WORKER | _DISPATCHER | _STORE,
    "dispatcher": _DISPATCHER | _STORE,
    "worker": _WORKER | _STORE | _MONITORING,
    "load": {
        "for clients that time out and retry": "--client-timeout --retries --backoff --jitter --retry-budget",
        "for reaching the dispatcher": "--url --token --wait-for-dispatcher",
        **_MONITORING,
    },
    "measure": _CLUSTER,
    "autoscale": {
        "for the autoscaler": "--policy --option --min --max --manifest --name --startup --capacity",
        **_CLUSTER,
    },
    "profile": {
        "for sending requests to a URL": "--duration --max-rate --method --header --body --seed",
        "for the replica's CPU and slots": "--pid --container --cpu --cores --slots",
        **_READING,
    },
    "trace": {
        "for fetching from Prometheus": "--prometheus --query --last --step --end --out --prometheus-token "
        "--header",
        **_READING,
    },
    "sweep": _RUNNING,
    "compare": {"for seeds and tuning": "--seeds --seed --tune --tuning-seeds", **_RUNNING},
    "tune": {
        "for the search of an autoscaler's settings": "--interval --outside --hold-out --policy --vary "
        "--tries --seeds --report",
        "for the paper's α and β": "--rate --workers --capacities --arrivals --beta",
        **_RUNNING,
    },
}
"""An option that is in no group comes first, under "Options"."""


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, command.get_short_help_str(200)) for name, command in self.commands.items()}
        width = max(map(len, rows))
        _write_groups(
            formatter, "Commands", {n: (n.ljust(width), row[1]) for n, row in rows.items()}, COMMANDS
        )

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The commands come first, since they are what a newcomer is looking for."""
        self.format_commands(ctx, formatter)
        _write_groups(formatter, "Options", _records(self, ctx, "option"), {})


class GroupedOptions(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_groups(formatter, "Arguments", _records(self, ctx, "argument"), {})
        _write_groups(formatter, "Options", _records(self, ctx, "option"), OPTIONS.get(self.name or "", {}))


def _records(command: TyperCommand | TyperGroup, ctx: Any, kind: str) -> dict[str, tuple[str, str]]:
    return {
        parameter.opts[0]: record
        for parameter in command.get_params(ctx)
        if parameter.param_type_name == kind and (record := parameter.get_help_record(ctx))
    }


def _write_groups(formatter: Any, noun: str, rows: Mapping[str, tuple[str, str]], groups: Groups) -> None:
    grouped = {f"{noun} {heading}": names.split() for heading, names in groups.items()}
    rest = [name for name in rows if not any(name in names for names in grouped.values())]
    for heading, names in ({noun: rest} | grouped).items():
        if present := [rows[name] for name in names if name in rows]:
            with formatter.section(heading):
                formatter.write_dl(present)
