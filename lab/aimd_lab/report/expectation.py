"""Says what latency a scenario predicts, before its run starts."""

from aimd_lab.analysis.expected import ExpectedLatency, expected_at, steady_stretches
from aimd_lab.analysis.wording import duration
from aimd_lab.report.tables import print_line
from aimd_shared.scenario import Scenario

_MOST_STRETCHES = 6
_NEGLIGIBLE_SHARE = 0.01


def print_expectation(scenario: Scenario) -> None:
    for line in expectation_lines(scenario):
        print_line(line)


def expectation_lines(scenario: Scenario) -> list[str]:
    """Empty for policies and autoscalers that the paper's model is not about."""
    traits = scenario.traits()
    if not traits.follows_paper or scenario.scaling:
        return []
    stretches = steady_stretches(scenario)
    starts = [start for start, _ in stretches[:_MOST_STRETCHES]]
    texts = [_describe(expected_at(scenario, traits, start)) for start in starts]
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
    text = duration(low) if low == high else f"{duration(low)} to {duration(high)}"
    if expected.half_service_s > _NEGLIGIBLE_SHARE * low:
        text += f", plus up to {duration(expected.half_service_s)} for half of a request's service"
    return text
