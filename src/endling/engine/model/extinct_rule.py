"""The one place that interprets an extinct rule: what it watches, and where it turns true."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.common.numbers import bisect, probe_levels
from endling.engine.model.definition import Model
from endling.engine.model.evaluate import Value
from endling.engine.model.expression import INEQUALITIES, Expr, fold, gap, name, node, walk


@dataclass(frozen=True)
class Threshold:
    """A rule that some `quantity` falls to a fixed `level`."""

    quantity: Expr
    op: str  # "<", "<=" or "=="
    level: Expr


def holds(model: Model, values: Mapping[str, Value] | None = None, *, snap: bool = False) -> Value:
    """Whether each state is extinct. What `values` leaves out is as it stands at time 0."""
    return model.scope(values, snap=snap).truth(model.extinct) if model.extinct else np.False_


def watched(model: Model) -> list[str]:
    """The variables that the rule reads."""
    read = model.reads(model.extinct) if model.extinct else set()
    return [variable for variable in model.variables if variable in read]


def threshold(model: Model) -> Threshold | None:
    """The rule as it is written, if it compares the state with a constant."""
    rule = model.extinct
    if rule is None or rule.op not in (*INEQUALITIES, "=="):
        return None
    quantity, level = rule.args[::-1] if rule.op[0] == ">" else rule.args
    if not (model.is_constant(level) and watched(model)):
        return None
    return Threshold(quantity, rule.op.replace(">", "<"), level)


def margin(model: Model) -> Expr | None:
    """How far the state is from extinction, in the rule's own units, where that can be said."""

    def distance(each: Expr, args: list[Expr | None]) -> Expr | None:
        if each.op in INEQUALITIES:
            return gap(each)
        known = [arg for arg in args if arg is not None]
        if each.op not in ("and", "or", "not") or len(known) < len(args):
            return None
        return node({"and": "max", "or": "min", "not": "neg"}[each.op], *known)

    return model.extinct and fold(model.inlined(model.extinct), distance)


def floor_of(model: Model, values: Mapping[str, float] | None = None) -> float | None:
    """For one count: its highest extinct level, if the rule is false at every level above it."""
    (variable,), values = model.variables, values or {}
    levels = probe_levels(4096, 64)
    extinct = np.flatnonzero(holds(model, {**values, variable: levels}))
    broken = not extinct.size or extinct[-1] - extinct[0] >= extinct.size
    if broken or holds(model, {**values, variable: levels[-1]}):
        return None
    if extinct[0] > 0 and (variable in model.drawn or model.fixed[variable] < levels[extinct[0]]):
        return None  # `N == 5`, met from below
    low, high = levels[extinct[-1] :][:2]
    rounds = int(high - low).bit_length()
    low = bisect(lambda x: holds(model, {**values, variable: np.floor(x)}), low, high, rounds)[0]
    return float(np.floor(low))


def real_floor(model: Model, floor: float) -> float:
    """Where the rule turns true between whole levels: 1 for `N < 1`, and 0 for `N <= 0`."""
    return _edge(model, floor, floor + 1)


def positive_floor(model: Model) -> float | None:
    """For one real variable: the level above zero at and below which the rule holds, if any."""
    if model.extinct is None or "t" in model.reads(model.extinct):
        return None
    levels = np.geomspace(1e-100, 1e100, 4001)
    dead = holds(model, dict.fromkeys(model.variables, levels))
    count = int(np.broadcast_to(dead, levels.shape).sum())
    if not 0 < count < len(levels) or not dead[:count].all():
        return None
    return float(f"{_edge(model, levels[count - 1], levels[count]):.14g}")


def _edge(model: Model, low: float, high: float) -> float:
    """The last level at which the rule holds, given that it holds at `low` and not at `high`."""
    return float(bisect(lambda x: holds(model, dict.fromkeys(model.variables, x)), low, high)[0])


def level_of(model: Model, labels: Sequence[str]) -> float | None:
    """The fixed level of the sum of these outputs that is enough for the rule to hold."""
    if model.extinct is None:
        return None
    own = _addends(*(model.inlined(name(each)) for each in labels))
    for test in walk(model.inlined(model.extinct), parts=_alternatives):
        if test.op not in (*INEQUALITIES, "=="):
            continue
        for quantity, level in (test.args, test.args[::-1]):
            if model.is_constant(level) and _addends(quantity) == own:
                return float(model.scope()(level))
    return None


def _alternatives(test: Expr) -> Sequence[Expr]:
    return test.args if test.op == "or" else ()


def _addends(*sums: Expr) -> Counter[Expr]:
    """So that a sum is known in any order."""
    terms, left = Counter[Expr](), list(sums)
    while left:
        each = left.pop()
        if each.op == "+":
            left += each.args
        else:
            terms[each] += 1
    return terms
