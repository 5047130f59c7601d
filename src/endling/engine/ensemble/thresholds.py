"""Risk against the threshold: the chance of reaching each level by the horizon.

A rule only stops a path, so one run answers for every level that a path must meet before it
stops. The share whose least value is at or below a level is the risk with that level as the rule.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from endling.engine.common.estimates import wilson
from endling.engine.common.numbers import Floats, round_down
from endling.engine.ensemble.digests import Digest
from endling.engine.model import extinct_rule
from endling.engine.model.definition import Model
from endling.engine.model.expression import COMPARISONS, node, show
from endling.engine.planning.plan import Plan

_LEVELS = 40  # at the least, across a range
_IN_A_DECADE = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_MOST_DECADES = 6
_LARGEST = 1e300
_LONGEST_NAME = 24
NO_SIZES = "No path has finished, or the population is not a number on some."


@dataclass(frozen=True)
class ThresholdRisk:
    """The chance that a quantity is at or below each level at some time up to the horizon."""

    quantity: str
    rising: bool  # at or above instead, and the levels then run downwards
    bounded: bool  # the first level is the rule's. Paths stop there, so those beyond are unknown
    or_extinct: bool  # the rule is of another kind, and a path that meets it counts at every level
    whole: bool  # so are all the paths' least values
    levels: Floats
    risks: Floats  # [level, (value, low, high)]

    @property
    def test(self) -> str:
        return ">=" if self.rising else "<="

    def notes(self, plan: Plan) -> Iterator[str]:
        """How to read it."""
        if self.bounded:
            side = "higher" if self.rising else "lower"
            yield f"Paths stop at {self.levels[0]:,.12g}, so {side} levels are unknown."
        if self.rising and self.levels[0] > (ceiling := plan.settings.ceiling):
            yield f"Paths explode at {ceiling:,.12g}, so the risk of a higher level is too low."
        if self.or_extinct:
            yield (
                f"The rule is no fixed threshold on {self.quantity}, so a path that meets it "
                "counts at every level."
            )
        if plan.model.doubt and plan.model.extinct is None:
            yield "Each risk is a mean over the doubt. Its range needs an extinct rule."
        if plan.abilities.order:
            yield "The error of the step is not measured at each level."
        if plan.abilities.leaps:
            yield "Leaps blur a level by about one event, which matters close to the start."


@dataclass(frozen=True)
class Bearing:
    """How a rule bears on the model's population. A rise is taken as a fall of its negative."""

    quantity: str  # a short name for the population
    start: float  # NaN if it differs between paths
    sign: int = 1
    floor: float | None = None  # the rule's own level, times the sign, if it is one of the curve's
    strict: bool = False


@functools.lru_cache(maxsize=8)
def bearing(model: Model) -> Bearing:
    text, drawn = show(model.population), model.drawn & model.reads(model.population)
    plain = Bearing(
        text if len(text) <= _LONGEST_NAME else "population",
        math.nan if drawn else float(model.scope()(model.population)),
    )
    if model.extinct is None or model.extinct.op not in COMPARISONS:
        return plain
    mirrored = node(model.extinct.op, *model.extinct.args[::-1])
    for sign, written in ((1, model), (-1, replace(model, extinct=mirrored))):
        rule = extinct_rule.threshold(written)
        if rule and model.inlined(rule.quantity) is model.inlined(model.population):
            level = float(model.scope()(rule.level))
            # A path can jump over any other level that it must equal.
            emptied = level == 0 and rule.quantity.label in model.counts
            if (rule.op != "==" or emptied) and abs(level) < _LARGEST:
                return replace(plain, sign=sign, floor=sign * level, strict=rule.op == "<")
    return plain


def _is_whole(plan: Plan, sample: Sequence[Digest]) -> bool:
    """Whether the population takes only whole values, as far as its extremes show."""
    model = plan.integrated
    flowing = (model.flows.keys() | model.noisy) & model.reads(model.population)
    return not flowing and all(each.whole_extremes for each in sample)


def why_no_curve(plan: Plan) -> str:
    """Empty if a run of this plan gives the risk by threshold."""
    model = plan.model
    if plan.settings.rare:
        return "Splitting aims at one threshold. Run plain paths, or one run for each threshold."
    if plan.logarithmic:
        return "The ladder draws only times, and no least sizes. Use the method ssa."
    if "t" in model.reads(model.population) and not model.step:
        return (
            f"{bearing(model).quantity} changes with time alone, so its least value could be "
            "missed between two steps. Set population to a quantity that does not read t."
        )
    return ""


def levels_for(plan: Plan, sample: Sequence[Digest]) -> Floats:
    """Round levels, times the sign, from the rule's own to one that every path has reached.

    With no such level they start at 0 or below. A deterministic run's own least value is among
    them. There are none if the run gives no curve, or a path's least value is not a number.
    """
    if not sample or why_no_curve(plan):
        return np.zeros(0)
    of, whole = bearing(plan.model), _is_whole(plan, sample)
    parts = [part for each in sample if len(part := each.spared(of.sign))]
    if any(np.isnan(part[-1]) for part in parts):
        return np.zeros(0)
    ends = np.array([end for part in parts for end in _finite_ends(part)])
    known = np.r_[ends, of.sign * of.start, of.floor or 0.0]
    known = known[abs(known) < _LARGEST]
    first, last = known.min() if of.floor is None else of.floor, known.max()
    if whole:
        first = np.ceil(first) - 1 if of.strict else np.floor(first)
    found = [_evenly(first, last, whole), _by_decades(first, last, whole)]
    if len(ends):  # they may all lie far above the rule
        found += [_evenly(ends.min(), ends.max(), whole), ends[: plan.deterministic]]
    levels: Floats = np.unique(np.concatenate(found))
    return levels if of.floor is None else np.append(first, levels[levels > first])


def _finite_ends(part: Floats) -> Floats:
    inner = part[part.searchsorted(-_LARGEST, "right") : part.searchsorted(_LARGEST)]
    return inner[[0, -1]] if len(inner) else inner


def _evenly(low: float, high: float, whole: bool) -> Floats:
    """The multiples of a round step that reach to both ends."""
    if not high - low > max(1e-9 * abs(high), 1 / _LARGEST):
        return np.array([high])
    step = max(round_down((high - low) / _LEVELS), whole)
    steps = range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    return np.array([float(f"{k * step:.15g}") for k in steps])


def _by_decades(low: float, high: float, whole: bool) -> Floats:
    """Where even levels would pass over the small sizes, which matter the most."""
    if low < 0 or high < max(30 * low, 1 / _LARGEST):
        return np.zeros(0)
    top = math.floor(math.log10(high))
    decades = range(top - (_MOST_DECADES if low or whole else 2), top)
    levels = np.array([float(f"{k}e{power}") for power in decades for k in _IN_A_DECADE])
    return levels[(levels > low) & (levels % 1 == 0 if whole else True)]


def risk_at(plan: Plan, sample: Sequence[Digest], levels: Floats) -> ThresholdRisk:
    """The share of paths that met the rule, or else came to each of the `levels_for` them."""
    of = bearing(plan.model)
    reached = sum(
        len(each.logs) + each.spared(of.sign).searchsorted(levels, "right") for each in sample
    )
    risks = wilson(reached, sum(each.paths for each in sample))
    if plan.deterministic:
        risks[:, 1:] = risks[:, :1]
    return ThresholdRisk(
        quantity=of.quantity,
        rising=of.sign < 0,
        bounded=of.floor is not None,
        or_extinct=of.floor is None and plan.model.extinct is not None,
        whole=_is_whole(plan, sample),
        levels=of.sign * levels + 0.0,
        risks=risks,
    )
