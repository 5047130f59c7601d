"""The words that let a figure stand alone: its extinct rule, its horizon and its paths."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from endling.engine.common.text import listed
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import Fit
from endling.engine.model.definition import Model
from endling.engine.model.expression import (
    show,
)
from endling.engine.model.folding import large_families
from endling.engine.model.rule_text import rule_text, with_constants
from endling.engine.model.usage import usage
from endling.engine.planning.plan import Plan
from endling.sessions.export.phrases import (
    NO_BREAK,
    counted,
    figure,
    interval,
    whole,
)
from endling.sessions.fitted_risk import PREFIX, moved
from endling.sessions.session import Session
from endling.sessions.time_axis import axis_of, time_axis

_LONGEST = 80  # characters of a value that is still given
_MOST_LOSSES, _MOST_VALUES = 3, 12
_MOST_ESTIMATES = 9
_LOSSES = {
    "squares": "by least squares",
    "log": "by least squares on logarithms",
    "growth": "from log growth",
    "likelihood": "by likelihood",
}


def rule_sentence(*models: Model) -> str:
    rule = rule_text(*models, unbroken=whole)
    return f"Extinct when {rule}." if rule else "The model has no extinct rule."


def losses_sentence(*models: Model) -> str:
    """The first few of [losses], as they are written but for their constants."""
    tests = [
        f"{key} when {whole(with_constants(text, models))}"
        for key, text in models[0].table.get("losses", {}).items()
        if isinstance(text, str)
    ]
    more = [f"{len(tests) - _MOST_LOSSES:,} more"] * (len(tests) > _MOST_LOSSES)
    return f"Lost: {listed(tests[:_MOST_LOSSES] + more)}." if tests else ""


def values_sentence(models: Sequence[Model], known: Collection[str] = ()) -> str:
    """The parameters and starts that the models share, but for those `known`, if they are few."""
    model = models[0]
    if len(model.parameters) + len(model.variables) > 2 * _MOST_VALUES or model.arrays:
        return ""
    used = [usage(each) for each in (model, models[-1])]
    idle = {*known, *large_families(model)}
    idle |= {k for k in model.parameters if all(each.idle(k) for each in used)}

    def text(each: Model, label: str) -> str:
        if label in each.fixed:
            return figure(each.fixed[label], 6)
        return show(each.formulas[label]) if label in each.formulas else ""

    def values(labels: Iterable[str]) -> list[str]:
        texts = {k: {text(each, k) for each in models} for k in labels if k not in idle}
        shared = {k: each.pop() for k, each in texts.items() if len(each) == 1}
        return [whole(f"{k} = {each}") for k, each in shared.items() if len(each) <= _LONGEST]

    parts = {"Parameters:": values(model.parameters), "Start:": values(model.variables)}
    if sum(map(len, parts.values())) > _MOST_VALUES:
        return ""
    return " ".join(f"{key}{NO_BREAK}{', '.join(each)}." for key, each in parts.items() if each)


def horizon_sentence(until: float, when: str = "") -> str:
    """`when` is the horizon in the data's own time, after a fit."""
    if math.isinf(until):
        return "No horizon: each path runs until it ends."
    return f"Horizon {whole(when or f't = {until:g}')}."


def method_text(*plans: Plan) -> str:
    steps = sorted({each.dt for each in plans if each.dt})
    ends = " to ".join(map(figure, dict.fromkeys(steps[:1] + steps[-1:])))
    step = f" with {whole(f'step {ends}')}" * bool(steps)
    random = not all(each.deterministic for each in plans)
    seed = f", {whole(f'seed {plans[0].settings.seed}')}" * random
    return f"method {listed(dict.fromkeys(each.method for each in plans))}{step}{seed}"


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
    elif not summary.counted:
        paths = f"The run is unfinished: none of its {counted(summary.paths, 'path')} counts yet"
    else:
        paths = f"The run is unfinished: estimates rest on the first {summary.counted:,}"
        paths += f" of {counted(summary.paths, 'path')}"
    return f"{paths}; {method_text(plan)}."


def fit_sentences(fit: Fit) -> Iterator[str]:
    data, time = fit.observations, axis_of(fit)
    source = f" in {data.source}" * bool(data.source)
    span = " to ".join(whole(time.text(each)) for each in data.times[[0, -1]])
    score = f"; log-likelihood {figure(-fit.loss, 6)}" if fit.log_likelihood else ""
    if fit.loss_kind in ("squares", "log"):
        score = f"; sum of squares {figure(fit.loss, 5)}"
    count = counted(data.count, "observation")
    yield f"Fitted {_LOSSES[fit.loss_kind]} to {count}{source}, {span}{score}."
    estimates = [
        whole(f"{label} = ") + interval(each) if each else f"{label} is undetermined"
        for label, each in fit.parameters.items()
    ]
    if 0 < len(estimates) <= _MOST_ESTIMATES:
        yield f"Estimates, with 95% intervals: {', '.join(estimates)}."


def model_sentences(session: Session, models: Sequence[Model]) -> Iterator[str]:
    """The rule, the horizon and the values of these models, and what was fitted."""
    fit, until, time = session.fit, session.settings.until, time_axis(session)
    yield rule_sentence(*models)
    when = time.text(until) if np.isfinite(until) else ""
    when += f", {time.lasting(figure(until, 6))}" * time.own
    yield horizon_sentence(until, when)
    model = models[0]
    drawn = [k for k in model.drawn if model.doubt and PREFIX + k in model.doubt.columns]
    best = [k for k in fit.best if k not in moved(model, fit)] if fit else []
    yield values_sentence(models, {*best} - model.variables.keys() | {*drawn})
    if fit:
        yield from fit_sentences(fit)
    if model.doubt and model.doubt.sets > 1:
        yield f"Each path draws one of {model.doubt.sets:,} sets of parameters that the data allow."
    elif fit:
        yield "Paths take the parameters as known, so their spread leaves out doubt about them."
