"""What a PromQL query measures. Its structure gives the window and unit, and the series' name the rest."""

import re
from dataclasses import replace
from math import isfinite

import promql_parser as promql

from aimd_lab.scenarios.manifests.names import (
    NOT_MODELLED,
    UNKNOWN,
    Meaning,
    is_from_each_pod,
    meaning_of_counter,
    meaning_of_name,
)
from aimd_shared.control.scaling.hpa_metrics import RATES

_MOST_CHARACTERS, _MOST_OPERATORS = 10_000, 100
"""The parser is recursive native code, which a deep enough query would crash."""
_TRANSPARENT = ("round", "ceil", "floor", "abs", "scalar", "vector", "label_replace", "label_join")
"""Functions that leave the value as it is, or nearly."""
_STATE_LABELS = ("state", "status", "code", "status_code", "response_code", "result", "outcome")
_SUMS = {("in_service", "waiting"): "queue", ("delivered", "waiting"): "queue"}


def meaning_of_query(query: str) -> Meaning:
    outside_quotes = re.sub(r'"[^"]*"', "", query[:_MOST_CHARACTERS])
    operators = re.findall(r"[-+*/%^<>(\[]|[=!]=|\b(?:or|and|unless|atan2)\b", outside_quotes, re.IGNORECASE)
    if len(query) > _MOST_CHARACTERS or len(operators) > _MOST_OPERATORS:
        return replace(UNKNOWN, remark="The query is too long to read.")
    try:
        return _meaning(promql.parse(query))
    except (ValueError, OverflowError, RecursionError) as error:
        return replace(UNKNOWN, remark=f"It is not valid PromQL: {str(error)[:100]}.")


def _meaning(node: promql.Expr) -> Meaning:
    if isinstance(node, promql.ParenExpr):
        return _meaning(node.expr)
    if isinstance(node, promql.VectorSelector):
        return _series(node)
    if isinstance(node, promql.AggregateExpr):
        return _aggregate(node)
    if isinstance(node, promql.Call):
        return _call(node)
    if isinstance(node, promql.BinaryExpr):
        return _binary(node)
    return NOT_MODELLED


def _series(node: promql.VectorSelector, *, is_counter: bool = False) -> Meaning:
    states = [
        each.value
        for each in node.matchers.matchers
        if each.name in _STATE_LABELS and each.op in (promql.MatchOp.Equal, promql.MatchOp.Re)
    ]
    if node.offset or node.at or any(re.fullmatch(r"\W*[45][^2]*", state) for state in states):
        return NOT_MODELLED
    name = "_".join([_name(node), *states])
    if is_counter:
        return meaning_of_counter(name)
    found = meaning_of_name(name)
    # Without rate(), a counter is a total that only ever grows.
    return NOT_MODELLED if found.metric in RATES and _name(node).endswith("_total") else found


def _aggregate(node: promql.AggregateExpr) -> Meaning:
    inner, operator = _meaning(node.expr), str(node.op)
    if operator == "sum" or not inner.metric:
        return inner
    if operator not in ("avg", "max", "min"):
        return NOT_MODELLED
    grouping = node.modifier
    keeps_pods = grouping and grouping.type == promql.AggModifierType.By and _names_pods(grouping.labels)
    if keeps_pods or _is_one_value(node.expr) or not any(map(is_from_each_pod, _names(node))):
        return inner
    remark = inner.remark if operator == "avg" else f"The {operator} over pods is taken as their average."
    return replace(inner, mean=True, remark=remark)


def _call(node: promql.Call) -> Meaning:
    name, argument = node.func.name, node.args[0] if node.args else None
    if argument and (name in _TRANSPARENT or (name == "clamp_min" and _number(node.args[1]) == 0)):
        return _meaning(argument)
    if not isinstance(argument, promql.MatrixSelector):
        return NOT_MODELLED
    window_s = argument.range.total_seconds()
    if name in ("rate", "irate", "increase"):
        found = _series(argument.vector_selector, is_counter=True)
        factor = window_s if name == "increase" else 1.0
        return replace(found, factor=factor, window_s=0.0 if name == "irate" else window_s)
    found = _series(argument.vector_selector)
    if name == "last_over_time":
        return found
    if name == "avg_over_time":
        return replace(found, window_s=max(window_s, found.window_s))
    if name in ("max_over_time", "min_over_time"):
        return replace(found, window_s=window_s, remark=f"Its {name} is taken as an average.")
    return NOT_MODELLED


def _binary(node: promql.BinaryExpr) -> Meaning:
    operator, left_number, right_number = str(node.op), _number(node.lhs), _number(node.rhs)
    if operator == "*" and left_number:
        return _scaled(_meaning(node.rhs), left_number)
    left = _meaning(node.lhs)
    if operator in ("*", "/") and right_number:
        return _scaled(left, right_number if operator == "*" else 1 / right_number)
    is_test = node.modifier is not None and node.modifier.return_bool
    if not left.metric or operator == "or" or (operator in (">", ">=") and right_number == 0 and not is_test):
        return left
    right_names = _names(node.rhs)
    if operator == "/" and right_names and all(re.search("^up$|replicas|^kube_pod_", n) for n in right_names):
        return replace(left, mean=True)
    if operator == "*" and right_names and all(name.endswith(("_info", "_labels")) for name in right_names):
        return left
    right = _meaning(node.rhs)
    if operator == "+" and right.metric and (left.factor, left.mean) == (right.factor, right.mean):
        first, second = sorted((left.metric, right.metric))
        return replace(left, metric=first if first == second else _SUMS.get((first, second)))
    return NOT_MODELLED


def _scaled(meaning: Meaning, by: float) -> Meaning:
    factor = meaning.factor * by
    return replace(meaning, factor=factor) if factor > 0 and isfinite(factor) else NOT_MODELLED


def _number(node: promql.Expr) -> float | None:
    if isinstance(node, promql.ParenExpr):
        return _number(node.expr)
    return node.val if isinstance(node, promql.NumberLiteral) else None


def _is_one_value(node: promql.Expr) -> bool:
    """Whether the pods' series have been added up already."""
    if isinstance(node, promql.ParenExpr):
        return _is_one_value(node.expr)
    if not isinstance(node, promql.AggregateExpr):
        return False
    grouping = node.modifier
    return not grouping or _names_pods(grouping.labels) != (grouping.type == promql.AggModifierType.By)


def _names_pods(labels: list[str]) -> bool:
    return any("pod" in label or label == "instance" for label in labels)


def _names(node: promql.Expr) -> list[str]:
    """Of every series in the expression."""
    found: list[str] = []

    def visit(each: promql.Expr) -> None:
        selector = each.vector_selector if isinstance(each, promql.MatrixSelector) else each
        if isinstance(selector, promql.VectorSelector):
            found.append(_name(selector))

    promql.walk(node, visit)
    return found


def _name(node: promql.VectorSelector) -> str:
    return node.name or next((each.value for each in node.matchers.matchers if each.name == "__name__"), "")
