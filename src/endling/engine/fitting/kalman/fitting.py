"""Fitting the Gompertz form by its exact likelihood, with and without density dependence."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.kalman import form, remarks
from endling.engine.fitting.kalman.maxima import maxima
from endling.engine.fitting.kalman.passage import risks
from endling.engine.fitting.kalman.posterior import posterior
from endling.engine.fitting.kalman.recursion import LogCounts, filtered, log_likelihood
from endling.engine.fitting.kalman.space import ERROR, GROWTH, START, Space
from endling.engine.fitting.kalman.spans import spans
from endling.engine.fitting.results import Candidate, Fit, Observations, Risk, Sample
from endling.engine.fitting.unknowns import Free, Unknown, read_unknowns
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.extinct_rule import positive_floor
from endling.engine.model.inference import read_defaults
from endling.errors import InputError

SETS = 2000
_RESOLVED = 1e-6  # a lower risk for one set comes from tails of the present that are not followed
_KEPT = 1000, 32  # sets, and states for each, for a forecast to draw from


@dataclass(frozen=True, eq=False)
class Rival:
    """A model to compare with, as the changes that make it, and what is then free."""

    changes: dict[str, object]
    free: tuple[Free, ...]


def applies(model: Model, free: Sequence[Free]) -> bool:
    """Whether it has the form, and counts could tell the free values apart."""
    if not form.has_form(model):
        return False
    unknowns = read_unknowns(model, free)
    if any(each.label in model.variables and each.label in model.drawn for each in unknowns):
        return False
    space = _space(model, unknowns, read_defaults(model).unknown_start)
    terms = space.terms(space.guess)
    return space.determined and bool(np.isfinite(terms.a[0]) and terms.b[0] >= 0)


def _space(model: Model, unknowns: Sequence[Unknown], conditional: bool) -> Space:
    if conditional:
        starting = form.only_in_start(model, [each.label for each in unknowns])
        unknowns = [each for each in unknowns if each.label not in starting]
    return Space(model, unknowns, conditional)


def fit(
    model: Model,
    data: Observations,
    free: Sequence[Free],
    horizon: float,
    seed: int,
    rivals: Sequence[Rival] = (),
) -> Fit:
    """The counts must be above zero. With `rivals`, AIC chooses; otherwise it only informs."""
    unknowns = read_unknowns(model, free)
    series, warnings = _series(model, unknowns, data)
    space = _space(model, unknowns, series.conditional)
    fits, notes = [_fitted(space, series, data, horizon, seed)], []
    others = []
    for each in rivals:
        theirs = changed(model, each.changes)
        others.append(
            (each.changes, _space(theirs, read_unknowns(theirs, each.free), series.conditional))
        )
    if not rivals and (pull := space.switch("b")) is not None:
        others.append(({space.labels[pull]: 0}, space.without(pull)))
    for changes, other in others:
        if len(series.logs) < _needed(other, series):
            notes.append(f"There are too few counts to compare the {_name(other)} model.")
            continue
        found = _fitted(other, series, data, horizon, seed)
        fits.append(dataclasses.replace(found, values=changes | found.values))
    chosen = remarks.choice(fits) if rivals else fits[0]
    notes += remarks.comparison_notes(fits, chosen, by_aic=bool(rivals))
    return dataclasses.replace(
        chosen,
        candidates=tuple(each.candidates[0] for each in fits) if len(fits) > 1 else (),
        warnings=(*warnings, *chosen.warnings, *remarks.comparison_warnings(fits, chosen)),
        notes=(*notes, *chosen.notes),
    )


def _name(space: Space) -> str:
    if space.terms(space.guess).b[0]:
        return "Gompertz"
    return "exponential" if GROWTH in space.rows else "fixed-trend"


def _needed(space: Space, series: LogCounts) -> int:
    """With fewer counts, the posterior has no finite spread."""
    return len(space.labels) + series.conditional + 1


def _series(
    model: Model, unknowns: Sequence[Unknown], data: Observations
) -> tuple[LogCounts, list[str]]:
    """The counts, and how the first is to be taken. Both must leave the likelihood a maximum."""
    (counts,) = data.values.values()
    seen = np.isfinite(counts)
    times, logs, warnings = data.times[seen], np.log(counts[seen]), []
    space = Space(model, unknowns, False)
    terms = space.terms(space.guess)
    may_be_exact = ERROR in space.rows or terms.tau[0] == 0
    repeats = np.diff(times, prepend=-1) == 0
    if may_be_exact and repeats.any() and not np.diff(logs)[repeats[1:]].any():
        place = data.place(int(np.flatnonzero(seen)[repeats][0]))
        warnings.append(f"{place} repeats a count exactly. Each such count was used once.")
        times, logs = times[~repeats], logs[~repeats]
    if len(np.unique(times)) < 2:
        raise InputError(f"{data.source}: a fit needs counts at two times or more. Add some.")
    # A start that can be the first count exactly, with no counting error, has any density at all.
    start = space.told(space.guess)[START, 0]
    moves = space.told(space.guess * (1 + 1e-3 * np.eye(len(unknowns))))[START] != start
    spike = may_be_exact and terms.spread[0] == 0 and (moves.any() or abs(start - logs[0]) < 1e-9)
    series = LogCounts(times, logs, read_defaults(model).unknown_start or bool(spike))
    if len(logs) < (needed := _needed(_space(model, unknowns, series.conditional), series)):
        raise InputError(
            f"{data.source}: {len(logs)} counts are too few to fit "
            f"{listed(space.labels)}. It takes {needed}: add some, or free fewer values."
        )
    line = np.polynomial.Polynomial.fit(times, logs, 1)
    if space.rows and may_be_exact and abs(logs - line(times)).max() < 1e-9:
        raise InputError(
            f"{data.source}: the growth rate never varies, so it gives no variance and no risk. "
            "Use counts as they were observed."
        )
    return series, warnings


def _fitted(space: Space, series: LogCounts, data: Observations, horizon: float, seed: int) -> Fit:
    """One model. It is its own only candidate."""
    (variable,), rng = space.model.variables, np.random.default_rng(seed)
    best, sets, parameters, warnings = _estimated(space, series, data, rng)
    terms, at_best = space.terms(sets), space.terms(best[:, None])
    height = float(log_likelihood(at_best, series)[0])
    if height == -math.inf:
        raise _impossible(space, data)
    times, band, mean, deviation = _band(terms, series, rng)
    states = np.exp(mean[:, None] + deviation[:, None] * rng.standard_normal((SETS, _KEPT[1])))
    present = Estimate(*np.quantile(states, [0.5, 0.025, 0.975]).tolist())
    found = dict(zip(space.labels, best.tolist(), strict=True))
    risk, threshold = None, positive_floor(changed(space.model, found))
    if threshold is not None:
        # Every set is the same one if nothing is free.
        own = slice(None if space.labels else 1)
        part = form.Terms(*(each[own] for each in terms))
        chances = risks(part, mean[own], deviation[own], math.log(threshold), horizon)
        value, (low, high) = float(chances.mean()), np.quantile(chances, [0.025, 0.975]).tolist()
        chance = Estimate(value, min(low, value) if low > _RESOLVED else 0.0, max(high, value))
        risk = Risk(chance, present.value, threshold, horizon)
    values: dict[str, object] = {**found}
    now = float(times[-1])
    if series.conditional:  # with no start to run from, the model's clock begins at the last count
        label = f"{data.time_label.partition(' since ')[0]} from the last count"
        data = dataclasses.replace(data, times=data.times - now, time_label=label)
        times, now, values[variable] = times - now, 0.0, present.value
    (count,) = data.values
    bands = {variable: band, count: band * math.exp(at_best.offset[0])}
    aic = 2 * len(best) - 2 * height
    return Fit(
        parameters=parameters,
        values=values,
        loss=-height,
        loss_kind="likelihood",
        observations=data,
        curve_times=times,
        curves={count: bands[count][1]},
        warnings=(*warnings, *remarks.series_warnings(space, at_best, series, risk)),
        seed=seed,
        risk=risk,
        best=found,
        notes=tuple(remarks.method_notes(space, series, risk)),
        log_likelihood=Estimate(height, height, height),
        aic=aic,
        bands=bands,
        present={variable: present},
        sample=Sample(
            dict(zip(space.labels, sets[:, : _KEPT[0]], strict=True)),
            {variable: states[: _KEPT[0]]},
            now,
        ),
        candidates=(Candidate(_name(space), parameters, height, aic),),
    )


def _estimated(
    space: Space, series: LogCounts, data: Observations, rng: np.random.Generator
) -> tuple[Floats, Floats, dict[str, Estimate | None], list[str]]:
    """The maximum, equally likely sets, the intervals, and warnings about them."""
    if not space.labels:
        return np.zeros(0), np.zeros((0, SETS)), {}, []
    doubt = posterior(space, series, rng)
    if doubt is None:
        raise _impossible(space, data)
    found = maxima(space, series, doubt, rng)
    warnings = remarks.estimate_warnings(space, series, found, doubt)
    return (
        found.best.values,
        doubt.sets(SETS, rng),
        spans(space, series, doubt, found, rng),
        warnings,
    )


def _impossible(space: Space, data: Observations) -> InputError:
    return InputError(
        f"{data.source}: {space.model.origin} gives these counts no likelihood. They need some "
        "noise or counting error, and a start above zero. With no counting error, counts at one "
        "time must agree, and the first must be the start. Change the values, or free them."
    )


def _band(
    terms: form.Terms, series: LogCounts, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Floats]:
    """The distinct times, N's quantiles over all the sets, and each set's x at the last."""
    chance, levels = rng.standard_normal((2, SETS)), {}
    for time, (_, mean, variance) in zip(series.times, filtered(terms, series), strict=True):
        shifts = np.vstack([chance, -chance]) * np.sqrt(variance)
        levels[time] = np.quantile(mean + shifts, [0.05, 0.5, 0.95])
    return np.array([*levels]), np.exp([*levels.values()]).T, mean, np.sqrt(variance)
