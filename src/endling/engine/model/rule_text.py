"""The extinct rule with its numbers, as a caption and a comparison both give it."""

import re
from collections.abc import Callable, Mapping, Sequence

from endling.engine.common.text import listed
from endling.engine.model.definition import Model
from endling.engine.model.expression import (
    LOGICAL,
    Expr,
    fold,
    name,
    names_in,
    number,
    rebuilt,
    show,
)

_LONGEST = 80  # characters of a formula, beyond which it is given as its file has it
_MOST_EXPLAINED = 3
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*[\[(])")


def _constant(expr: Expr, models: Sequence[Model]) -> Expr | None:
    """Its value, if that is one and the same on every path of every model."""
    if expr.axes or expr.op in LOGICAL or not all(each.is_constant(expr) for each in models):
        return None
    values = {float(f"{float(each.scope()(expr)):.10g}") for each in models}
    return number(values.pop()) if len(values) == 1 else None


def with_constants(written: str, models: Sequence[Model]) -> str:
    """With a number for each name that is a constant."""

    def spelled(found: re.Match[str]) -> str:
        value = _constant(name(found[0]), models) if found[0] in models[0].formulas else None
        return found[0] if value is None else f"({show(value)})" if value.value < 0 else show(value)

    return _NAME.sub(spelled, " ".join(written.split()))


def _with_numbers(expr: Expr, written: object, models: Sequence[Model]) -> tuple[str, list[str]]:
    """A formula with its constants worked out, and the names that are left in it."""
    if len(show(expr)) > _LONGEST and isinstance(written, str):
        text = with_constants(written, models)
        return text, _NAME.findall(text)
    shorter = fold(expr, lambda each, args: _constant(each, models) or rebuilt(each, args))
    return show(shorter), names_in(shorter)


def _written(model: Model, label: str) -> object:
    entry = {**model.table.get("parameters", {}), **model.table.get("define", {})}.get(label)
    return entry.get("value") if isinstance(entry, Mapping) else entry


def rule_text(*models: Model, unbroken: Callable[[str], str] = str) -> str:
    """Such as `N <= 20`, or "" with no rule. What differs between the models keeps its name.

    `unbroken` is applied to each part that should stay on one line.
    """
    model = models[0]
    if model.extinct is None:
        return ""
    rule, waiting = _with_numbers(model.extinct, model.table.get("extinct"), models)
    meanings: dict[str, str] = {}
    for label in waiting:  # which grows, as one name may stand for others
        formula = None if label in model.variables else model.formulas.get(label)
        if formula is None or label in meanings:
            continue
        text, names = _with_numbers(formula, _written(model, label), models)
        if label in model.fixed:
            values = [each.fixed[label] for each in models]
            text, names = f"{min(values):.10g} to {max(values):.10g}", []
        if len(text) <= _LONGEST and len(meanings) <= _MOST_EXPLAINED:
            meanings[label] = text
            waiting += names
    where = [unbroken(f"{label} = ") + text for label, text in meanings.items()]
    return unbroken(rule) + (f", where {listed(where)}" if where else "")
