"""A census fit's risk again, for another start, threshold or horizon, and as a curve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from endling.engine.common.numbers import Floats
from endling.engine.fitting import growth
from endling.engine.fitting.growth import LogGrowth
from endling.engine.fitting.results import Fit, Risk
from endling.engine.fitting.unknowns import ancestors, quantities
from endling.engine.model.definition import Model
from endling.errors import InputError

# In normal deviates: what a straight stretch of a curve may miss by, and where that ends.
_STRAIGHT, _FAR = 0.004, 6.0


@dataclass(frozen=True)
class _Case:
    """Two are equal if they differ only in what the growth does not depend on."""

    model: Model = field(compare=False)
    fit: Fit = field(compare=False)
    key: object


def growth_of(model: Model, fit: Fit) -> LogGrowth | None:
    """None unless this model, as it stands, is what fitting the same counts would give."""
    if not growth.has_form(model):
        return None
    used = sorted(ancestors(model, model.coefficients, model.variables) - {*model.variables})
    if model.drawn.intersection(used):
        return None
    ranges = tuple(each.range for each in map(quantities(model).get, used) if each)
    made = *model.variables, *model.coefficients, *((k, model.formulas[k]) for k in used), ranges
    return _refitted(_Case(model, fit, (made, fit.loss, fit.seed, fit.freed, fit.risk)))


@functools.lru_cache(maxsize=32)
def _refitted(case: _Case) -> LogGrowth | None:
    model, fit = case.model, case.fit
    try:
        again, found = growth.fit_with_replicates(model, fit.observations, fit.freed, 1.0, fit.seed)
    except InputError:
        return None
    pairs = [(again.best[k], model.fixed.get(k, math.nan)) for k in again.best]
    # An earlier release kept no bounds, and a variance that was held may have changed since.
    spans = [(again.parameters.get(label), each) for label, each in fit.parameters.items()]
    if then := fit.risk:
        spans.append((found.risk(then.start, then.threshold, then.horizon), then.probability))
    for new, old in spans:
        if old:
            pairs += [(new.low, old.low), (new.high, old.high)] if new else [(0, 1)]
    return (
        found if all(math.isclose(*each, rel_tol=1e-6, abs_tol=1e-14) for each in pairs) else None
    )


@functools.lru_cache(maxsize=4096)
def risk_of(found: LogGrowth, start: float, threshold: float, horizon: float) -> Risk:
    return Risk(found.risk(start, threshold, horizon), start, threshold, horizon)


@functools.lru_cache(maxsize=4)  # a view asks at every frame
def by_time(found: LogGrowth, risk: Risk, grid: tuple[float, ...]) -> Floats:
    """As [time, (value, low, high)]."""

    def at(time: float) -> Floats:
        return _row(found, risk.start, risk.threshold, time)

    times = np.array(grid)
    rows = np.full((len(times), 3), float(risk.start <= risk.threshold))
    rows[times > 0] = _curve(at, times[times > 0], times[times > 0])
    return rows


@functools.lru_cache(maxsize=4)
def by_threshold(found: LogGrowth, risk: Risk, sizes: tuple[float, ...]) -> Floats:
    """As [level, (value, low, high)]."""

    def at(level: float) -> Floats:
        return _row(found, risk.start, level, risk.horizon)

    levels = np.array(sizes)
    rows = np.repeat(levels[:, None] >= risk.start, 3, axis=1).astype(float)
    inside = (levels > 0) & (levels < risk.start)
    order = np.flatnonzero(inside)[np.argsort(-levels[inside])]
    rows[order] = _curve(at, levels[order], np.log(risk.start / levels[order]))
    return rows


def _row(found: LogGrowth, start: float, threshold: float, horizon: float) -> Floats:
    return np.array(list(vars(risk_of(found, start, threshold, horizon).probability).values()))


def _curve(at: Callable[[float], Floats], points: Floats, sizes: Floats) -> Floats:
    """`sizes` are times, or falls in log N, in order. The risk's normal deviate is smooth in them.

    Each exact point takes every replicate, so a stretch is halved only until it is straight.
    """
    rows, last = np.zeros((len(points), 3)), len(points) - 1
    if not len(points):
        return rows
    rows[[0, last]] = at(points[0]), at(points[last])
    stretches = [(0, last)]
    while stretches:
        low, high = stretches.pop()
        if high - low < 2:
            continue
        knots = [low, (low + high) // 2, high]
        rows[knots[1]] = at(points[knots[1]])
        deviates = special.ndtri(rows[knots]).clip(-_FAR, _FAR)
        share = (sizes[knots[1]] - sizes[low]) / ((sizes[high] - sizes[low]) or 1)
        miss = deviates[0] + share * (deviates[2] - deviates[0]) - deviates[1]
        if abs(miss).max() > _STRAIGHT or high - low > last / 4:
            stretches += [(low, knots[1]), (knots[1], high)]
            continue
        between = np.setdiff1d(np.arange(low, high), knots)
        ends = special.ndtri(rows[knots]).clip(-40, 9).T
        rows[between] = special.ndtr([np.interp(sizes[between], sizes[knots], z) for z in ends]).T
    return rows
