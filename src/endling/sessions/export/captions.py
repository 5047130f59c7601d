"""The words that let a figure stand alone: its extinct rule, its horizon and its paths."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from endling.engine.ensemble.summary import Summary
from endling.engine.model.definition import Model
from endling.engine.model.expression import LOGICAL, Expr, fold, names_in, number, rebuilt, show
from endling.engine.planning.plan import Plan

NO_BREAK = "\u00a0"  # a space at which a caption's line does not end

_LONGEST = 80  # characters of a formula, beyond which it is given as its file has it
_MOST_EXPLAINED = 3
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*[\[(])")


def whole(text: str) -> str:
    """To be kept on one line."""
    return text.replace(" ", NO_BREAK)


def counted(count: int, noun: str) -> str:
    return whole(f"{count:,} {noun}{'s' * (count != 1)}")


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _with_numbers(expr: Expr, written: object, models: Sequence[Model]) -> tuple[str, list[str]]:
    """A formula with its constants worked out, and the names that are left in it."""
    first, scopes = models[0], [each.scope() for each in models]

    def constant(each: Expr) -> float | None:
        if each.axes or each.op in LOGICAL or not all(m.is_constant(each) for m in models):
            return None
        values = {float(f"{float(scope(each)):.10g}") for scope in scopes}
        return values.pop() if len(values) == 1 else None

    def worked_out(each: Expr, args: list[Expr]) -> Expr:
        return rebuilt(each, args) if (value := constant(each)) is None else number(value)

    def spelled(found: re.Match[str]) -> str:
        known = found[0] in first.formulas and found[0] not in first.variables
        value = constant(first.formulas[found[0]]) if known else None
        return found[0] if value is None else show(number(value))

    if len(show(expr)) > _LONGEST and isinstance(written, str):
        text = _NAME.sub(spelled, " ".join(written.split()))
        return text, _NAME.findall(text)
    shorter = fold(expr, worked_out)
    return show(shorter), names_in(shorter)


def _written(model: Model, label: str) -> object:
    entry = {**model.table.get("parameters", {}), **model.table.get("define", {})}.get(label)
    return entry.get("value") if isinstance(entry, Mapping) else entry


def rule_text(*models: Model) -> str:
    """Such as `N <= 20`, or "" with no rule. What differs between the models keeps its name."""
    model = models[0]
    if model.extinct is None:
        return ""
    rule, waiting = _with_numbers(model.extinct, model.table.get("extinct"), models)
    meanings: dict[str, str] = {}
    for label in waiting:  # which grows, as one name may stand for others
        formula = None if label in model.variables else model.formulas.get(label)
        if formula is None or formula.op == "number" or label in meanings:
            continue
        text, names = _with_numbers(formula, _written(model, label), models)
        if len(text) <= _LONGEST and len(meanings) < _MOST_EXPLAINED:
            meanings[label] = text
            waiting += names
    where = [f"{whole(f'{label} =')} {text}" for label, text in meanings.items()]
    return whole(rule) + (f", where {listed(where)}" if where else "")


def rule_sentence(*models: Model) -> str:
    rule = rule_text(*models)
    return f"Extinct when {rule}." if rule else "The model has no extinct rule."


def horizon_sentence(until: float, when: str = "") -> str:
    """`when` is the horizon in the data's own time, after a fit."""
    if math.isinf(until):
        return "No horizon: each path runs until it ends."
    return f"Horizon {whole(when or f't = {until:g}')}."


def method_text(plan: Plan) -> str:
    step = f" with {whole(f'step {plan.dt:.3g}')}" if plan.dt else ""
    seed = f", {whole(f'seed {plan.settings.seed}')}" * (not plan.deterministic)
    return f"method {plan.method}{step}{seed}"


def paths_sentence(plan: Plan, summary: Summary) -> str:
    """What the estimates rest on, and whether that is less than was asked for."""
    if plan.deterministic:
        paths = "One deterministic path" + ", which is unfinished" * (not summary.finished)
    elif summary.rare:
        paths = f"Splitting, with {counted(summary.sample, 'replicate')}"
        paths += f" of {counted(summary.rare.walkers, 'weighted path')}"
        paths += " so far, as the run is unfinished" * (not summary.finished)
    elif summary.finished:
        paths = counted(summary.counted, "path")
    else:
        paths = f"The run is unfinished: {summary.counted:,} of {counted(summary.paths, 'path')}"
        paths += " are complete and counted"
    return f"{paths}; {method_text(plan)}."
