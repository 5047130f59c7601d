"""Fitting a model's ODE to observations, by least squares on values or on logarithms."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from endling.engine.backends.default import default_backend
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.dynamics.motion import drift
from endling.engine.ensemble.single_paths import ode_path
from endling.engine.fitting import intervals
from endling.engine.fitting.objective import Objective
from endling.engine.fitting.plausible import plausible
from endling.engine.fitting.results import Fit, Observations
from endling.engine.fitting.scales import natural_sizes
from endling.engine.fitting.search import Search
from endling.engine.fitting.unknowns import (
    Free,
    Unknown,
    ancestors,
    as_changes,
    read_unknowns,
    with_splines,
)
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.expression import name
from endling.engine.planning.plan import Plan
from endling.engine.planning.settings import Settings
from endling.errors import EndlingError, InputError, RunError

_REPORT_SECONDS = 0.2


def fit_ode(
    model: Model,
    data: Observations,
    free: Sequence[Free],
    splines: Mapping[str, int] | None = None,
    loss: str = "squares",
    seed: int = 0,
    on_progress: Callable[[Fit], None] | None = None,
    doubt: bool = False,
) -> Fit:
    """What is not free keeps the model's own value, and that includes starting values.

    With `doubt` it also has a `sample`, unless the data leave some value undetermined.
    """
    if model.step:
        raise InputError(
            f"{model.origin}: moves by [step], so it has no ODE to fit. "
            "Write it with [flows] or events."
        )
    splines = splines or {}
    model = with_splines(model, splines, float(data.times[-1]))
    asked = read_unknowns(model, [*map(Free, splines), *free])
    unknowns = _influential(model, asked, data)
    objective = Objective(model, unknowns, data, loss)
    idle = {e.label: min(max(e.default, e.low), e.high) for e in asked if e not in unknowns}
    due = 0.0

    def snapshot(trial: Floats, residuals: Floats) -> Fit:
        found = idle | dict(zip(objective.labels, trial.tolist(), strict=True))
        best = {each.label: found[each.label] for each in asked}
        return Fit(
            parameters=dict.fromkeys(best),
            values=as_changes(model, best, splines),
            loss=float(residuals @ residuals),
            loss_kind=loss,
            observations=data,
            curve_times=objective.curve_times,
            curves=objective.curves(trial, search.sizes),
            seed=seed,
            best=best,
        )

    def report(stage: str, progress: float, trial: Floats) -> None:
        nonlocal due
        began = time.monotonic()
        if on_progress is None or began < due or not objective.allowed(trial[None])[0]:
            return
        residuals = objective.linearised(trial, search.whole, search.sizes, 1e-6)[0]
        on_progress(dataclasses.replace(snapshot(trial, residuals), stage=stage, progress=progress))
        # Reports cost a solve, and must not take more than a tenth of the time.
        due = time.monotonic() + min(max(_REPORT_SECONDS, 10 * (time.monotonic() - began)), 1.0)

    with np.errstate(all="ignore"):
        search = Search(objective, unknowns, natural_sizes(model, unknowns, data), data, report)
        found = search.run(seed)
        if not math.isfinite(found.loss):
            raise RunError(
                f"{model.origin}: the ODE could not be solved over the data's span for any trial. "
                "Check the unit of time and the values that are not free, or give bounds as in "
                "--free NAME=LOW:HIGH."
            )
        trial = _onto_bounds(search, found.trial)
        residuals, jacobian = objective.linearised(trial, search.whole, search.sizes)
        fit = snapshot(trial, residuals)
        estimates, warnings = intervals.estimates(
            unknowns, trial, residuals, jacobian, search.natural
        )
    warnings += intervals.bound_warnings(unknowns, trial.tolist())
    if fit.loss > 1e-12 * np.square(objective.scaled(search.whole.values)).sum():
        warnings += intervals.run_warnings(residuals, search.whole.column)
    if idle:
        warnings.append(
            f"The data cannot determine {listed(list(idle))}, with no effect on the ODE of "
            f"{listed(list(data.values))}. The model's own value is kept."
        )
    if not (search.confirmed and found.settled):
        warnings.append(
            "The search did not settle on one minimum, so a better fit may exist. "
            "Try another --seed, or give bounds."
        )
    if objective.solver.schedule.switched:
        warnings += _strides(model, fit)
    parameters: dict[str, Estimate | None] = fit.parameters | estimates
    notes = _assumptions(model, fit)
    sample = None
    if doubt and all(estimates.values()):
        with np.errstate(all="ignore"):
            linear = trial, residuals, jacobian
            sample = plausible(
                objective, search.whole, *linear, seed, lambda: report("polish", 0.99, trial)
            )
    if doubt and sample is None:
        warnings.append(
            "No sample could be made of the values that the data allow, so the saved session "
            "takes the best ones as known. Free fewer values, or give bounds."
        )
    return dataclasses.replace(
        fit, parameters=parameters, warnings=tuple(warnings), notes=notes, sample=sample
    )


def _influential(model: Model, asked: Sequence[Unknown], data: Observations) -> list[Unknown]:
    """The unknowns that can change the ODE of something observed."""
    if not asked:
        example = next(iter(model.parameters or model.variables))
        raise InputError(f"nothing is free to fit. Name what may change, as in --free {example}.")
    labels = [each.label for each in asked]
    motion = drift(model)
    felt: set[str] = set()
    reached = ancestors(model, map(name, data.values), labels)
    while reached - felt:
        felt |= reached
        moved = felt.intersection(model.variables)
        jumps = [event.set[v] for event in model.triggered for v in moved.intersection(event.set)]
        tests = [e.when for e in model.triggered if e.when and moved.intersection(e.set)]
        reached = ancestors(model, [*(motion[v] for v in moved), *jumps, *tests], labels)
    if not felt.intersection(labels):
        raise InputError(
            f"--free: the ODE of {listed(list(data.values))} does not depend on {listed(labels)}, "
            "so the data cannot determine it. Free something that the flows or rates use."
        )
    return [each for each in asked if each.label in felt]


def _onto_bounds(search: Search, trial: Floats) -> Floats:
    """The polish only approaches a bound. Put a value on it if it is near and fits no worse."""

    def loss(trial: Floats) -> float:
        residuals = search.objective.linearised(trial, search.whole, search.sizes)[0]
        return float(residuals @ residuals)

    least = loss(trial)
    for bounds in (search.low, search.high):
        for k in np.flatnonzero(abs(trial - bounds) < 1e-3 * (abs(trial) + search.natural)):
            moved = np.where(np.arange(len(trial)) == k, bounds, trial)
            if loss(moved) <= least * (1 + 1e-7):
                trial = moved
    return trial


def _strides(model: Model, fit: Fit) -> list[str]:
    """The fit's quick solver does not land on switches of the state, so `ode` checks its curves."""
    fitted = changed(model, fit.best, extinct="")
    settings = {"method": "ode", "until": fit.curve_times[-1], "points": len(fit.curve_times)}
    try:
        with contextlib.closing(default_backend(threads=1)) as backend:
            exact = ode_path(Plan(fitted, Settings().changed(settings).seeded(), "ode"), backend)
    except EndlingError as error:
        return [f"The fitted curves could not be checked with the ode method: {error}"]
    gaps = {
        label: abs(curve - exact[label]).max() / (abs(exact[label]).max() or 1.0)
        for label, curve in fit.curves.items()
    }
    return [
        f"The fit stepped over a switch: its curve for {label} is {gap:.2%} off the model's own, "
        "so do not trust these estimates. Make the switch wider, or fit a shorter stretch."
        for label, gap in gaps.items()
        if gap > 1e-4
    ]


def _assumptions(model: Model, fit: Fit) -> tuple[str, ...]:
    scope = model.scope(fit.best)
    held = [f"{v} = {float(scope[v]):.6g}" for v in model.variables if v not in fit.best]
    notes = []
    if held:
        notes.append(f"Starting values were held at {listed(held)}. Use --set or --free on them.")
    constants = (label for label in (*model.parameters, *model.arrays) if label not in fit.best)
    if drawn := [label for label in constants if label in model.drawn]:
        notes.append(f"Random parameters stand at their means: {listed(drawn)}.")
    return tuple(notes)
