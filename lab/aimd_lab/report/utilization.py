"""How busy the replicas of a modelled service were, for the report and the terminal."""

from aimd_lab.analysis.results import Utilization
from aimd_lab.analysis.wording import number


def utilization_line(found: Utilization) -> str:
    line = (
        f"A replica can serve {number(found.replica_capacity)} requests a second, and was offered "
        f"{found.load_share:,.0%} of that. Its slots were {found.busy_slots_share:.0%} busy"
    )
    if found.cpu_cores:
        line += f", and it used {number(found.cpu_cores)} cores"
    return line + "."
