"""A census fit's risk again, for another start, threshold or horizon, and as a curve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from endling.engine.common.numbers import Floats
from endling.engine.fitting import growth
from endling.engine.fitting.growth import Growth
from endling.engine.fitting.results import Fit, Risk
from endling.engine.fitting.unknowns import ancestors, quantities
from endling.engine.model.definition import Model
from endling.errors import InputError

_KNOTS = 32  # of a curve, each of which takes every replicate


@dataclass(frozen=True)
class _Case:
    """Two are equal if they differ only in what the growth does not depend on."""

    model: Model = field(compare=False)
    fit: Fit = field(compare=False)
    key: object


def growth_of(model: Model, fit: Fit) -> Growth | None:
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
def _refitted(case: _Case) -> Growth | None:
    model, fit = case.model, case.fit
    try:
        again, found = growth.fitted_growth(model, fit.observations, fit.freed, 1.0, fit.seed)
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


@functools.lru_cache(maxsize=256)
def risk_of(found: Growth, start: float, threshold: float, horizon: float) -> Risk:
    return Risk(found.risk(start, threshold, horizon), start, threshold, horizon)


@functools.lru_cache(maxsize=4)  # a view asks at every frame
def by_time(found: Growth, risk: Risk, grid: tuple[float, ...]) -> Floats:
    """As [time, (value, low, high)]."""

    def at(time: float) -> Floats:
        return _row(found, risk.start, risk.threshold, time)

    times = np.array(grid)
    rows = np.full((len(times), 3), float(risk.start <= risk.threshold))
    rows[times > 0] = _curve(at, times[times > 0], times[times > 0])
    return rows


@functools.lru_cache(maxsize=4)
def by_threshold(found: Growth, risk: Risk, sizes: tuple[float, ...]) -> Floats:
    """As [level, (value, low, high)]."""

    def at(level: float) -> Floats:
        return _row(found, risk.start, level, risk.horizon)

    levels = np.array(sizes)
    rows = np.repeat(levels[:, None] >= risk.start, 3, axis=1).astype(float)
    inside = (levels > 0) & (levels < risk.start)
    rows[inside] = _curve(at, levels[inside], np.log(risk.start / levels[inside]))
    return rows


def _row(found: Growth, start: float, threshold: float, horizon: float) -> Floats:
    return np.array(list(vars(found.risk(start, threshold, horizon)).values()))


def _curve(at: Callable[[float], Floats], points: Floats, sizes: Floats) -> Floats:
    """Exact at both ends, and at knots between. `sizes` are times, or falls in log N.

    The risk's normal deviate is smooth in their logs, so little is lost between the knots.
    """
    if len(points) <= _KNOTS:
        return np.array([at(each) for each in points.tolist()]).reshape(-1, 3)
    order = np.argsort(sizes)
    logs = np.log(sizes[order])
    even = np.linspace(0, len(logs) - 1, _KNOTS // 2).round().astype(int)
    spread = logs.searchsorted(np.linspace(logs[0], logs[-1], _KNOTS // 2)[1:-1])
    knots = np.union1d(even, spread)
    exact = np.array([at(each) for each in points[order[knots]].tolist()])
    deviates = special.ndtri(exact).clip(-40, 9)
    rows = special.ndtr([np.interp(np.log(sizes), logs[knots], each) for each in deviates.T]).T
    rows[order[knots]] = exact
    return np.asarray(rows)
