"""How a run's report opens: the answer to the question that the run was made for, and its targets."""

from math import isnan

import numpy as np

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.caveats import is_the_papers_system
from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.long_run import LongAnalysis
from aimd_lab.analysis.wording import counted, duration, money, number, share, within
from aimd_lab.report.document import Target
from aimd_lab.report.goodput import goodput_answer
from aimd_lab.report.long_run import over_target_sentence
from aimd_lab.report.prediction import about_the_prediction, prediction_sentence
from aimd_lab.report.requirements import requirement_targets
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run

_MOST_PHASES_LISTED = 4


def is_autoscaled(run: Run) -> bool:
    return bool(len(run.replicas)) and not run.scaled_by_hand


def is_paper_run(run: Run, analysis: Analysis) -> bool:
    """Whether the run tests the paper's formula. Any other run asks what its clients got."""
    if is_autoscaled(run) or is_about_overload(run, analysis):
        return False
    return any(is_the_papers_system(phase.caveat_kinds) for phase in analysis.phases)


def is_about_overload(run: Run, analysis: Analysis) -> bool:
    """Whether requests were turned away or late, with a number of workers that could not grow."""
    return analysis.overload is not None and analysis.overload.in_time_share < 1 and not is_autoscaled(run)


def run_findings(run: Run, analysis: Analysis) -> list[str]:
    """The answer, and then whatever a reader needs in order to understand it."""
    verdict = analysis.verdict
    if verdict.kind in ("faulty", "no-data"):
        return [verdict.headline, verdict.detail]
    if is_paper_run(run, analysis):
        return [_paper_answer(run, analysis)]
    findings = [_clients_answer(run, analysis)]
    if isinstance(run, LongRun) and isinstance(analysis, LongAnalysis):
        findings.append(over_target_sentence(run, analysis))
    if analysis.prediction:
        findings.append(about_the_prediction(analysis.prediction))
    if is_about_overload(run, analysis) and not isnan(analysis.service.p99_s):
        findings.append(
            f"The requests that were served had a p99 response time of {duration(analysis.service.p99_s)}."
        )
    elif run.traits.follows_paper and not is_autoscaled(run) and not analysis.utilization:
        caveats = " ".join(analysis.steady.caveats)
        findings.append(f"The paper's formula does not apply to this run. {caveats}".strip())
    return findings


def run_targets(run: Run, analysis: Analysis) -> list[Target]:
    required = requirement_targets(analysis.requirements)
    return [*required, *_deadline_target(run, analysis), *_laws_target(run, analysis)]


def _paper_answer(run: Run, analysis: Analysis) -> str:
    if analysis.verdict.failed:
        return analysis.verdict.headline
    measured = [phase for phase in analysis.phases if not isnan(phase.latency.measured_s)]
    if len(measured) < 2:
        return next(answer.summary for answer in analysis.verdict.answers if answer.question == "formula")
    latencies_s = [phase.latency.measured_s for phase in measured]
    if len(measured) > _MOST_PHASES_LISTED:
        latency = f"between {duration(min(latencies_s))} and {duration(max(latencies_s))}"
    else:
        latency = ", then ".join(map(duration, latencies_s))
    text = f"In the run's {len(measured)} phases, mean latency after warm-up was {latency}"
    if not any(phase.caveats for phase in measured):
        error = within(phase.latency.formula_error for phase in measured)
        text += f", always within {error} of the paper's formula"
    return f"{text}. {_worst_stretch(run, analysis)}".strip()


def _clients_answer(run: Run, analysis: Analysis) -> str:
    if analysis.overload and is_about_overload(run, analysis):
        first, second = goodput_answer(analysis.overload)
    else:
        first = _response(run, analysis)
        if analysis.prediction:
            first = prediction_sentence(analysis.prediction, run.scenario.price if run.scenario else None)
        # One run's slowest request is chance, and no part of a prediction. Its worst minute follows the load.
        is_chance = analysis.prediction and analysis.worst_stretch and analysis.worst_stretch.unit == "second"
        second = "" if is_chance else _worst_stretch(run, analysis)
        outcomes = analysis.outcomes
        # Response time leaves these out, and so would look better than it was.
        if unserved := outcomes.total - outcomes.done:
            second = f"That leaves out {counted(unserved, 'request')} of {outcomes.total:,}, never served."
    if analysis.verdict.failed:
        second = analysis.verdict.headline
    return f"{first} {second}".strip()


def _response(run: Run, analysis: Analysis) -> str:
    service = analysis.service
    scaling = analysis.scaling
    text = f"p99 response time is {duration(service.p99_s)} and the median is {duration(service.p50_s)}"
    if scaling and is_autoscaled(run):
        text += f", with {number(scaling.mean_replicas)} replicas on average"
    elif analysis.utilization:
        text += f", with the replicas at {analysis.utilization.load_share:,.0%} of their capacity"
    if scaling and scaling.cost is not None:
        text += f", at a cost of {money(scaling.cost)}"
    return f"{text}."


def _worst_stretch(run: Run, analysis: Analysis) -> str:
    worst = analysis.worst_stretch
    if worst is None:
        return ""
    clock = RunClock.of(run)
    when = f"at {clock.moment(worst.start_s)}"
    if not clock.has_dates:
        when = f"{clock.moment(worst.start_s)} into the run" if worst.start_s else "at the start of the run"
    if isinstance(run, LongRun):
        # Among millions, the slowest request may be one odd request. So a long run goes by each p99.
        return f"The worst {worst.unit} began {when}, and had a p99 of {duration(worst.p99_s)}."
    if worst.unit == "second":
        return f"The slowest request arrived {when}, and took {duration(worst.max_s)}."
    return f"The worst minute began {when}, when requests took up to {duration(worst.max_s)}."


def _deadline_target(run: Run, analysis: Analysis) -> list[Target]:
    client = run.scenario and run.scenario.client
    has_deadlines = bool(client) or bool(np.isfinite(run.requests.deadline).any())
    if analysis.overload is None or not has_deadlines or isnan(in_time := analysis.overload.in_time_share):
        return []
    deadline = f"the client's {client.timeout:g} s time-out" if client else "its deadline"
    text = f"every request answered within {deadline}."
    if in_time < 1:
        text += f" {share(1 - in_time).capitalize()} were not."
    return [Target(text, in_time == 1)]


def _laws_target(run: Run, analysis: Analysis) -> list[Target]:
    """Green only where the paper's laws are the question, so that it cannot pass for good service."""
    verdict = analysis.verdict
    if verdict.laws is False:
        return [Target("the paper's laws. A recorded rate does not follow its equation.", False)]
    if verdict.laws and verdict.kind != "faulty" and is_paper_run(run, analysis):
        return [Target("the paper's laws. Every admission rate and service rate follows its equation.", True)]
    return []
