"""Count-based viability analysis, for a model in which log N is a Brownian motion with drift.

The drift and variance come from the regression of Dennis, Munholland and Scott (1991), which for
even gaps gives the mean and the sample variance of the log growth.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.intervals import bound_warnings
from endling.engine.fitting.results import Fit, Observations, Risk, Sample
from endling.engine.fitting.unknowns import Free, Unknown, ancestors, read_unknowns
from endling.engine.model.calculus import ZERO
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.expression import Expr, fold
from endling.engine.model.extinct_rule import positive_floor
from endling.errors import InputError

REPLICATES = 20_000
SETS = 1000  # of them, for a forecast to draw from
_ENDS = np.array([0.025, 0.975])


def _terms(model: Model) -> tuple[Expr, list[Expr]]:
    """The one variable's flow, and its noises."""
    (variable,) = model.variables
    noises = [each for terms in model.noise.values() for each in terms.values()]
    return model.flows.get(variable, ZERO), noises


def _proportional(model: Model, expr: Expr) -> bool:
    """Whether it is the variable times something that depends on neither that nor time."""

    def degree(each: Expr, args: list[float]) -> float:
        match each.op:
            case "name":
                return math.nan if each.label == "t" else float(each.label in model.variables)
            case "*" | "/":
                return args[0] + args[1] * (1 if each.op == "*" else -1)
            case "+" | "-" | "neg" | "abs":
                return args[0] if args[0] == args[-1] else math.nan
            case "sqrt":
                return args[0] / 2
            case "^" if each.args[1].op == "number":
                return args[0] * each.args[1].value
        return math.nan if any(args) else 0.0

    return expr is ZERO or fold(model.inlined(expr), degree) == 1


def has_form(model: Model) -> bool:
    if len(model.variables) > 1 or model.events or not model.noise:
        return False
    return all(_proportional(model, each) for each in model.coefficients)


def applies(model: Model, free: Sequence[Free]) -> bool:
    """Whether to fit log growth. Freeing the start, and nothing in the noise, asks for a curve."""
    if not has_form(model):
        return False
    noises = _terms(model)[1]
    labels = {each.label for each in read_unknowns(model, free)}
    if not labels or labels & ancestors(model, noises, model.variables) - {*model.variables}:
        return True
    return not labels & {*model.variables} and bool(_moments(model, [], np.zeros((0, 1)))[1, 0] > 0)


def _moments(model: Model, labels: Sequence[str], values: Floats) -> Floats:
    """The drift and variance of log N as two rows, for values given as [label, case]."""
    flow, noises = _terms(model)
    given = dict(zip(labels, values, strict=True))
    scope = model.scope(given | dict.fromkeys(model.variables, np.ones(values.shape[1])))
    variance = sum(scope(each) ** 2 for each in noises) + np.zeros(values.shape[1])
    return np.array([scope(flow) - variance / 2, variance])


class _Inverse:
    """Finds the free parameters that give a drift and a variance."""

    def __init__(self, model: Model, unknowns: Sequence[Unknown]) -> None:
        self.model, self.labels = model, [each.label for each in unknowns]
        self.low, self.high = np.array([[each.low, each.high] for each in unknowns]).T[:, :, None]
        self.guess = np.array([[each.default or 0.1] for each in unknowns])
        in_noise = ancestors(model, _terms(model)[1], self.labels).intersection(self.labels)
        # The moments that are fitted: 0 is the drift, and 1 the variance.
        self.rows = [0, 1] if len(unknowns) > 1 else [int(bool(in_noise))]
        slopes = self._slopes(self.guess)[0]
        if not np.isfinite(slopes).all() or np.linalg.matrix_rank(slopes, rtol=1e-8) < len(
            unknowns
        ):
            raise InputError(
                f"{model.origin}: log growth gives one drift and one variance, which cannot "
                f"determine {listed(self.labels)}. Name one parameter for each with --free."
            )

    def moments(self, values: Floats) -> Floats:
        return _moments(self.model, self.labels, values)

    def _slopes(self, values: Floats) -> Floats:
        """As [case, moment, label]. A complex step would not survive every function."""
        columns = []
        for direction in np.eye(len(values))[:, :, None]:
            nudge = 1e-4 * (direction * abs(values)).sum(axis=0) + 1e-9 * (
                direction * values <= 0
            ).all(0)
            above, below = (self.moments(values + sign * nudge * direction) for sign in (1, -1))
            columns.append((above - below)[self.rows] / (2 * nudge))
        return np.array(columns).T

    def __call__(self, wanted: Floats) -> Floats:
        """By Newton's method, with each step halved until it leads somewhere. Bounds then cut."""
        values = np.repeat(self.guess, wanted.shape[1], axis=1)
        for _ in range(60):
            gap = (wanted - self.moments(values))[self.rows].T[:, :, None]
            slopes = np.nan_to_num(self._slopes(values), posinf=0, neginf=0)
            step = (np.linalg.pinv(slopes) @ gap)[:, :, 0].T
            for _ in range(40):
                if (fine := np.isfinite(self.moments(values + step)).all(axis=0)).all():
                    break
                step = np.where(fine, step, step / 2)
            values = values + step
            if (abs(step) <= 1e-12 * (abs(values) + 1e-3)).all():
                break
        return np.asarray(np.clip(values, self.low, self.high))


def passage(moments: Floats, distance: float | Floats, horizon: float) -> Floats:
    """The chance that a Brownian motion falls by `distance` within `horizon`."""
    drift, variance = moments
    if np.max(distance) <= 0:
        return np.ones(len(drift))
    reflection = -2 * drift * distance / variance
    if horizon == math.inf:
        return np.asarray(np.exp(np.minimum(reflection, 0)))
    spread = np.sqrt(variance * horizon)
    direct = special.ndtr((-distance - drift * horizon) / spread)
    returned = np.exp(reflection + special.log_ndtr((drift * horizon - distance) / spread))
    return np.asarray(np.minimum(direct + returned, 1))


def _census(model: Model, data: Observations) -> tuple[Floats, Floats]:
    """The distinct times, and the mean count at each."""
    (variable,) = model.variables
    if list(data.values) != [variable]:
        raise InputError(
            f"{data.source}: log growth needs counts of {variable} alone. "
            f"Choose them with --observe {variable}=COLUMN."
        )
    seen = np.isfinite(data.values[variable])
    times, which = np.unique(data.times[seen], return_inverse=True)
    if len(times) < 3:
        raise InputError(
            f"{data.source}: log growth needs counts at three times or more. Add some."
        )
    return times, np.bincount(which, data.values[variable][seen]) / np.bincount(which)


def _unknowns(model: Model, free: Sequence[Free]) -> tuple[list[Unknown], list[str]]:
    """Those in the flow or noise, which are all of them by default, and the other free names."""
    flow, noises = _terms(model)
    asked = read_unknowns(model, free)
    used = ancestors(model, [flow, *noises], [*model.variables, *(each.label for each in asked)])
    if not free:
        plain = [k for k, each in model.parameters.items() if not model.reads(each.expr)]
        asked = read_unknowns(model, [Free(label) for label in plain if label in used])
    felt = [each for each in asked if each.label in used and each.label in model.parameters]
    if not felt:
        raise InputError(f"--free: name a parameter in the flow or the noise of {model.origin}.")
    return felt, [e.label for e in asked if e not in felt and e.label in model.parameters]


@dataclass(frozen=True, eq=False)
class LogGrowth:
    """What the counts say of the drift and the variance of log N, and so of any fall."""

    best: Floats  # [moment, 1]
    replicates: Floats  # [moment, replicate]

    def risk(self, start: float, threshold: float, horizon: float) -> Estimate:
        """At the best values, with the middle 95% of the replicates."""
        distance = math.log(start / threshold)
        with np.errstate(all="ignore"):
            value = float(passage(self.best, distance, horizon)[0])
            low, high = np.nanquantile(passage(self.replicates, distance, horizon), _ENDS)
        return Estimate(value, min(float(low), value), max(float(high), value))


def fit_growth(
    model: Model, data: Observations, free: Sequence[Free], horizon: float, seed: int
) -> Fit:
    return fit_with_replicates(model, data, free, horizon, seed)[0]


def fit_with_replicates(
    model: Model, data: Observations, free: Sequence[Free], horizon: float, seed: int
) -> tuple[Fit, LogGrowth]:
    (variable,) = model.variables
    unknowns, idle = _unknowns(model, free)
    times, counts = _census(model, data)
    gaps, growth, span = np.diff(times), np.diff(np.log(counts)), times[-1] - times[0]
    drift = growth.sum() / span
    loss = float(np.sum((growth - drift * gaps) ** 2 / gaps))
    freedom = len(gaps) - 1
    if not (loss > 1e-24 * np.sum(growth**2 / gaps) and math.isfinite(loss)):
        raise InputError(
            f"{data.source}: the growth rate never varies, so it gives no variance and no risk. "
            "Use counts as they were observed."
        )
    with np.errstate(all="ignore"):
        inverse = _Inverse(model, unknowns)
        point = np.array([[drift], [loss / freedom]])
        best = inverse(point)
        fitted = inverse.moments(best)
        reached = np.allclose(fitted[inverse.rows], point[inverse.rows], rtol=1e-6, atol=1e-12)
        bounds = bound_warnings(unknowns, best[:, 0].tolist())
        if not (np.isfinite(fitted).all() and fitted[1] > 0 and (reached or bounds)):
            raise InputError(
                f"{model.origin}: no value of {listed(inverse.labels)} gives the drift {drift:.4g} "
                f"and the variance {loss / freedom:.4g}. Free other parameters, or fit census."
            )
        inverse.guess = np.where(best == 0, inverse.guess, best)
        held = None if 1 in inverse.rows else float(fitted[1, 0])
        replicates, ends = _doubt(drift, loss, freedom, span, held, seed)
        draws = inverse(replicates)
        found = LogGrowth(fitted, inverse.moments(draws))
        sound = draws[:, np.isfinite(found.replicates).all(axis=0)]
        estimates = _estimates(inverse.labels, best, inverse(ends), draws)
        values = dict(zip(inverse.labels, best[:, 0].tolist(), strict=True))
        start = float(counts[-1])
        risk, threshold = None, positive_floor(changed(model, values))
        if threshold is not None:
            risk = Risk(found.risk(start, threshold, horizon), start, threshold, horizon)
    warnings = bounds + _warnings(risk, len(times), idle)
    notes = [f"Fitted from log growth. The model starts at the last count, {variable} = {start:g}."]
    if len(times) < data.count:
        notes.append("Counts at the same time were averaged.")
    curve_times = np.linspace(-span, 0, 201)
    label = f"{data.time_label.partition(' since ')[0]} from the last count"
    fit = Fit(
        parameters={**estimates, **dict.fromkeys(idle)},
        values={**values, variable: start},
        loss=loss,
        loss_kind="growth",
        observations=dataclasses.replace(data, times=data.times - times[-1], time_label=label),
        curve_times=curve_times,
        curves={variable: start * np.exp(fitted[0, 0] * curve_times)},
        warnings=tuple(warnings),
        seed=seed,
        risk=risk,
        best=values | {label: float(model.scope()[label]) for label in idle},
        notes=tuple(notes),
        sample=Sample(dict(zip(inverse.labels, sound[:, :SETS], strict=True)), {}),
    )
    return fit, found


def _doubt(
    drift: float, loss: float, freedom: int, span: float, held: float | None, seed: int
) -> tuple[Floats, Floats]:
    """Bootstrap replicates of the drift and variance, and the ends of their exact intervals.

    Each replicate draws the errors that a new series would have and takes them off the estimates,
    as the studentised bootstrap does. Plain percentiles cover too seldom with few counts.
    `held` is the variance, if that is not fitted.
    """
    rng = np.random.default_rng(seed)
    variance = held or loss / freedom
    variances = np.full(REPLICATES, held) if held else loss / rng.chisquare(freedom, REPLICATES)
    drifts = drift - rng.standard_normal(REPLICATES) * np.sqrt(variances / span)
    points = special.ndtri(_ENDS) if held else special.stdtrit(freedom, _ENDS)
    ends = [
        [*(drift + points * math.sqrt(variance / span)), drift, drift],
        [variance, variance, *(loss / special.chdtri(freedom, _ENDS))],
    ]
    return np.array([drifts, variances]), np.array(ends)


def _estimates(
    labels: Sequence[str], best: Floats, ends: Floats, draws: Floats
) -> dict[str, Estimate]:
    """Exact for a parameter that follows from one moment alone, and otherwise by the bootstrap."""
    found = {}
    for label, (value,), own, drawn in zip(labels, best, ends, draws, strict=True):
        pairs = [pair for pair in (own[:2], own[2:]) if np.ptp(pair) > 1e-7 * np.ptp(own)]
        limits = pairs[0] if len(pairs) == 1 else np.nanquantile(drawn, _ENDS)
        found[label] = Estimate(*map(float, (value, min(value, *limits), max(value, *limits))))
    return found


def _warnings(risk: Risk | None, counts: int, idle: Sequence[str]) -> list[str]:
    warnings = []
    if idle:
        warnings.append(f"The data cannot determine {listed(idle)}, with no part in the growth.")
    if counts < 10:
        warnings.append(f"Only {counts} counts: the variance, and so the risk, is very uncertain.")
    if risk is None:
        warnings.append(
            "There is no risk to give, as the model has no fixed threshold above zero. "
            'Set one, as in --extinct "N <= 20".'
        )
    elif risk.start <= risk.threshold:
        warnings.append(f"The last count is already at or below the threshold, {risk.threshold:g}.")
    return warnings
