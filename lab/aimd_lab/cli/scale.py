"""Commands that set the number of a running cluster's workers."""

from typing import Annotated

import typer

from aimd_lab.cli.autoscale import autoscale
from aimd_lab.cli.json_output import give_result, with_json
from aimd_lab.cli.options import KubeContext, Namespace, Project, Token, Url, flag
from aimd_shared.errors import require_between
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS, URL

app = typer.Typer()
app.command()(autoscale)


# Without this setting, a negative N would be reported as an unknown option.
@app.command(context_settings={"ignore_unknown_options": True})
@with_json()
def scale(
    count: Annotated[int, typer.Argument(metavar="N", help="The number of workers.")],
    url: Url = URL,
    token: Token = None,
    project: Project = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    wait: Annotated[float, flag("--wait", "Seconds to wait for the workers to join or leave.")] = 120.0,
) -> None:
    """Set the number of a running cluster's workers.

    It waits until they have joined. The cluster may be that of `aimd up`, of Docker Compose or on Kubernetes.
    """
    from aimd_lab.clusters.connection import ClusterAddress, connect
    from aimd_lab.clusters.resize import resize
    from aimd_lab.report.tables import print_line

    require_between("N", count, 0, MAX_LOCAL_WORKERS)
    require_between("--wait", wait, 0, 86_400)
    address = ClusterAddress(url, token, project, namespace, context)
    with connect(address, retry_for=10, say=print_line) as connection:
        total = resize(connection.cluster, connection.client, count, wait)
    others = f", and {total - count} started some other way" if total != count else ""
    give_result(
        {"workers": count, "others": total - count}, f"{count} worker{'' if count == 1 else 's'}{others}."
    )
