"""`aimd autoscale`."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aimd_lab.cli.answers import run_result
from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import KubeContext, Namespace, Out, Price, Project, Token, Url, check_price
from aimd_lab.cli.settings_flags import with_settings
from aimd_shared.runtime.settings import URL, Settings, setting

if TYPE_CHECKING:
    from aimd_shared.records import ReplicaRecord

File = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="A manifest, or a scenario with a [scaling] table.")
]
_SAVE_S = 5.0


@dataclass(frozen=True, kw_only=True)
class AutoscaleSettings(Settings):
    policy: str | None = setting(None, "hpa, kpa, keda, adaptive, smoothed, fixed or module:Class.")
    option: Mapping[str, Any] = setting({}, "An option of the policy. Repeat it.")
    min: int | None = setting(None, "The fewest replicas.")
    max: int | None = setting(None, "The most replicas. Default: 100.")
    manifest: str | None = setting(None, "A Kubernetes manifest, in place of the four flags above.")
    name: str | None = setting(None, "Which of the manifest's autoscalers.")
    startup_s: float | None = setting(None, "Make a new replica take at least this many seconds.")
    capacity: float | None = setting(
        None, "Requests a second for one replica. Default: its max_rate, as that changes.", (1e-6, 1e9)
    )
    duration_s: float | None = setting(
        None, "Seconds. It then writes a report. Default: until Ctrl-C.", (0.1, 86_400)
    )


@with_json()
@with_settings()
def autoscale(
    settings: AutoscaleSettings,
    file: File = None,
    out: Out = None,
    url: Url = URL,
    token: Token = None,
    project: Project = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    price: Price = None,
) -> None:
    """Let an autoscaler set a running cluster's workers, and show its reasons."""
    from aimd_lab.analysis.replicas import cost_of
    from aimd_lab.clusters.connection import ClusterAddress, connect
    from aimd_lab.drivers import measured
    from aimd_lab.drivers.autoscaling.background import RETRY_S, autoscaling
    from aimd_lab.drivers.autoscaling.wanted import read_autoscaler
    from aimd_lab.drivers.interruption import catch_interruption
    from aimd_lab.report.publish import prepare_folder, publish
    from aimd_lab.report.scaling import print_cost
    from aimd_lab.report.tables import print_line
    from aimd_lab.runs.csv_writing import write_csv
    from aimd_lab.runs.run import Replicas
    from aimd_shared.client import Client

    check_price(price)
    flags = {key: getattr(settings, key) for key in ("policy", "min", "max", "manifest", "name")}
    flags |= {"startup": settings.startup_s, "price": price}
    wanted = read_autoscaler(file, flags, settings.option, settings.capacity)
    price, duration = wanted.scaling.get("price"), settings.duration_s
    address = ClusterAddress(url, token, project, namespace, context)
    folder, run = prepare_folder(out, "autoscale"), None

    def show(row: "ReplicaRecord") -> None:
        print_line(f"{row.time:7.1f} s  {row.wanted} wanted, {row.ready} ready: {row.reason}")

    def save() -> Replicas:
        write_csv(folder / "replicas.csv", (rows := Replicas.from_rows(autoscaler.rows[:])).as_dict())
        return rows

    with (
        catch_interruption() as interrupted,
        connect(address, retry_for=RETRY_S, say=print_line) as connection,
        autoscaling(connection, wanted, show) as (autoscaler, warnings),
    ):
        for warning in warnings:
            print_line(f"Warning: {warning}")
        try:
            if duration is not None:
                with Client(connection.url, token=connection.token, retry_for=measured.RETRY_S) as client:
                    run = measured.measure(client, duration, progress=False)
            saved, save_at = 0, 0.0
            while duration is None and not interrupted():
                if len(autoscaler.rows) > saved and time.monotonic() > save_at:
                    saved, save_at = len(save()), time.monotonic() + _SAVE_S
                time.sleep(0.1)
        finally:
            rows, end = save(), time.monotonic() - autoscaler.began
    if run is None:
        print_cost(used := cost_of(rows, end, autoscaler.policy, price))
        print_line(f"Decisions: {folder / 'replicas.csv'}")
        give_result({"folder": folder, "warnings": warnings, "results": {"scaling": used}})
    else:
        run = replace(run, replicas=rows, scaled_by_hand=False, fixed_count=None, given_price=price)
        publish(replace(run, warnings=[*warnings, *run.warnings]), folder)
        give_result(run_result(folder))
