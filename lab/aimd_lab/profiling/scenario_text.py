"""A profile as a scenario file that runs as it is."""

import json
from textwrap import fill

from aimd_lab.analysis.wording import printable
from aimd_lab.profiling.checking import Profile
from aimd_shared.scenario.service import DEFAULT_CORES

_REQUESTS_TO_SIMULATE = 20_000
_PAIRS_IN_A_LINE = 5


def scenario_text(profile: Profile, notes: list[str]) -> str:
    """The `[service]` table comes last and has no subtable, so that it is easy to copy."""
    service = profile.service
    assert service.fit and service.time.quantiles
    rate = float(f"{min(0.6 * service.spec().capacity, service.fit.highest_rate):.2g}")
    pairs = [json.dumps(pair) for pair in service.time.quantiles]
    rows = [pairs[first : first + _PAIRS_IN_A_LINE] for first in range(0, len(pairs), _PAIRS_IN_A_LINE)]
    account = service.fit.model_dump(exclude_none=True)
    fit = ", ".join(f"{key} = {json.dumps(value)}" for key, value in account.items())
    lines = [
        *map(_comment, [f"One replica of {profile.seen.source}, from `aimd profile`.", *notes]),
        "# Set the rate and the count that you want to ask about, and run `aimd simulate` on this file.",
        f"duration = {min(max(float(f'{_REQUESTS_TO_SIMULATE / rate:.1g}'), 60), 86_400):.0f}",
        "",
        "[load]",
        'kind = "poisson"',
        f"rate = {rate:g}  # requests a second, to all replicas together",
        "",
        "[[workers]]",
        "count = 1  # replicas",
        "",
        "[service]",
        f"slots = {service.slots}"
        + ("" if service.fit.slots_known else "  # at least: put in the true number"),
        f"cpu = {service.cpu}" + ("" if profile.known.cpu_s is not None else "  # not measured"),
    ]
    # Left out, the cores are those of a manifest's CPU limit.
    if profile.known.cores or service.cores != DEFAULT_CORES:
        lines.append(f"cores = {service.cores}")
    if service.network:
        lines.append(f"network = {service.network}")
    lines += [
        f'time = {{ kind = "quantiles", mean = {service.time.mean}, quantiles = [',
        *(f"    {', '.join(row)}," for row in rows),
        "] }",
        f"fit = {{ {fit} }}",
    ]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> str:
    return fill(printable(text), 110, initial_indent="# ", subsequent_indent="# ", break_long_words=False)
