"""Says what latency a scenario predicts, before its run starts."""

from aimd_lab.analysis.expected import ExpectedLatency, expected_at, steady_stretches
from aimd_lab.analysis.wording import duration, duration_range
from aimd_lab.report.tables import print_line
from aimd_shared.scenario import Scenario

_MOST_STRETCHES = 6
_NEGLIGIBLE_SHARE = 0.01


def print_expectation(scenario: Scenario) -> None:
    for line in expectation_lines(scenario):
        print_line(line)


def expectation_lines(scenario: Scenario) -> list[str]:
    """Empty if the paper's model predicts nothing here. The report then says why."""
    traits = scenario.traits()
    if not traits.follows_paper or scenario.scaling:
        return []
    stretches = steady_stretches(scenario)
    starts = [start for start, _ in stretches[:_MOST_STRETCHES]]
    expected = [expected_at(scenario, traits, start) for start in starts]
    if all(each.range_s is None for each in expected):
        return []
    texts = list(map(_describe, expected))
    if len(stretches) <= _MOST_STRETCHES and len(set(texts)) == 1:
        return [f"Expected mean latency, from the scenario alone: {texts[0]}."]
    lines = ["Expected mean latency once the loop has settled, from the scenario alone:"]
    lines += [f"  from {start:,g} s: {text}" for start, text in zip(starts, texts, strict=True)]
    if len(stretches) > _MOST_STRETCHES:
        lines.append(f"  and {len(stretches) - _MOST_STRETCHES:,} more changes of load or workers")
    return lines


def _describe(expected: ExpectedLatency) -> str:
    if expected.range_s is None:
        return f"no prediction, since {expected.why_not}"
    low, high = expected.range_s
    text = duration_range(low, high)
    if expected.half_service_s > _NEGLIGIBLE_SHARE * low:
        text += f", plus up to {duration(expected.half_service_s)} for half of a request's service"
    return text
