"""The user's own limits, met or missed."""

from collections.abc import Sequence
from math import inf, isnan

from aimd_lab.analysis.figures import LIMITED
from aimd_lab.analysis.requirements import HIGH, Requirement
from aimd_lab.report.document import Target


def requirement_targets(requirements: Sequence[Requirement]) -> list[Target]:
    targets = []
    notes_given = {""}
    for each in requirements:
        sentences = [_asked(each), _found(each)]
        if each.note not in notes_given:
            notes_given.add(each.note)
            sentences.append(each.note)
        targets.append(Target(" ".join(sentences), each.met))
    return targets


def _asked(requirement: Requirement) -> str:
    kind = LIMITED[requirement.name.removesuffix(HIGH)]
    label = f"highest likely {kind.label}" if requirement.name.endswith(HIGH) else kind.label
    return f"{label} at most {kind.text(requirement.limit)}."


def _found(requirement: Requirement) -> str:
    text = LIMITED[requirement.name.removesuffix(HIGH)].text
    if isnan(requirement.value):
        return "It could not be measured."
    if requirement.value == inf:
        return "Too many requests went unserved."
    if not requirement.met and text(requirement.value) == text(requirement.limit):
        return "It was just over that."
    found = f"It was {text(requirement.value)}"
    if requirement.high is None or requirement.high == requirement.value or not requirement.met:
        return f"{found}."
    if requirement.sure:
        return f"{found}, and the real service should stay under {text(requirement.high)}."
    return (
        f"{found}, but the real service may give up to {text(requirement.high)}, and so miss. "
        f"To judge that upper end, give --require {requirement.name}{HIGH} in place of {requirement.name}."
    )
