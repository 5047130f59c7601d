"""From a fit to a session that forecasts."""

import copy
import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.fitting.results import Fit
from endling.engine.methods.table import METHODS
from endling.engine.model.clock import started_at
from endling.engine.model.definition import Model
from endling.engine.model.distributions import is_whole
from endling.engine.model.doubt import read_doubt
from endling.engine.model.editing import changed
from endling.engine.model.entries import Entry
from endling.engine.model.keys import split_key
from endling.engine.model.reading import read_model
from endling.engine.model.written import kept
from endling.engine.planning.settings import default_settings
from endling.sessions.fitted_risk import PREFIX, model_key
from endling.sessions.session import Session

MOST_SETS = 1000
PATHS_A_SET = 100

_MOST_VALUES, _FEWEST_STATES, _ROUNDINGS = 2**17, 16, 32
_BY_ENTRY = ("parameters", "define", "events")


def whole_starts(model: Model) -> dict[str, int]:
    """The nearest whole counts. A population that is present at all keeps one member."""
    if (method := METHODS.get(default_settings(model).method)) and not method.whole_counts:
        return {}
    starts = {v: model.fixed[v] for v in model.variables if v in model.counts and v in model.fixed}
    return {v: max(math.floor(x + 0.5), 1) for v, x in starts.items() if not is_whole(np, x)}


def fitted_model(model: Model, fit: Fit) -> Model:
    """The model with the fitted values and whole counts, ready to run as an ensemble.

    It runs over the data's span. If it can die out, it runs on to its own horizon, within ten
    spans. A fit to log growth runs from the last count to the horizon of its risk.
    """
    fitted = changed(model, fit.values)
    fitted = changed(fitted, whole_starts(fitted))
    own, span = default_settings(fitted).until, float(fit.observations.times[-1])
    if fit.loss_kind == "growth":
        until = fit.risk.horizon if fit.risk else own
    else:
        until = max(span, min(own, 10 * span)) if fitted.extinct else span
    run = fitted.table.get("run", {}) | {"until": until}
    return read_model(fitted.table | {"run": run}, fitted.origin)


def fitted_session(
    session: Session, fit: Fit, given: Mapping[str, object], doubt: bool | None = None
) -> Session:
    """Ready to run. It has the fitted model's horizon, unless the `given` settings have one.

    With `doubt`, which is the default after a likelihood, it is a forecast from the last
    observation, whose paths draw from the fit's sample. A fit that could make none has warned.
    """
    if given.get("doubt") is not None:
        doubt = session.settings.changed({"doubt": given["doubt"]}).doubt
    given = {key: value for key, value in given.items() if key != "doubt"}
    by_likelihood = fit.loss_kind == "likelihood"
    model, run = as_fitted(session.model), dict[str, object](doubt=True)
    if fit.sample is None or not (doubt or by_likelihood):
        model = fitted_model(model, fit)
    else:
        model = forecast_model(model, fit)
        run["doubt"] = doubt is not False
        if (
            model.doubt
            and doubt is not False
            and not (session.settings.precision or "precision" in given)
        ):
            run["paths"] = max(session.settings.paths, PATHS_A_SET * model.doubt.sets)
        fit = _before_time_zero(fit, fit.sample.at if fit.sample.states else 0.0)
    settings = session.settings.changed({"until": default_settings(model).until, **run})
    # The model has what is wanted of the sample.
    fit = dataclasses.replace(fit, sample=None, left_as=model_key(model))
    return Session(model, settings, pins=session.pins, fit=fit).changed(settings=given)


def _before_time_zero(fit: Fit, at: float) -> Fit:
    data = fit.observations
    data = dataclasses.replace(data, times=data.times - at)
    if at:
        data = dataclasses.replace(data, time_label=f"{data.time_label}, less {at:g}")
    return dataclasses.replace(fit, observations=data, curve_times=fit.curve_times - at)


def forecast_model(model: Model, fit: Fit) -> Model:
    """The model from the last observation on, with the fit's sample as its [doubt].

    Inputs go on at their last values. The horizon is that of the fit's risk, or else the model's
    own within ten spans of the data.
    """
    assert fit.sample
    inputs = {label: float(each[-1]) for label, each in fit.observations.inputs.items()}
    fitted = changed(model, fit.values | inputs)
    columns = _columns(fitted, fit)
    at = fit.sample.at if fit.sample.states else 0.0
    table = copy.deepcopy(started_at(fitted.table, at))
    shapes = [np.shape(values) for _, values in columns.values()]
    table["doubt"] = {
        "about": f"A sample of what the data allow: {fit.observations.source}".removesuffix(": "),
        "sets": shapes[0][0],
        "states": max(math.prod(shape[1:]) for shape in shapes),
        **({"at": float(at)} if fit.sample.states or fit.loss_kind == "growth" else {}),
        **({"inputs": list(inputs)} if inputs else {}),
        "columns": {
            PREFIX + label: {"best": best, **kept(values, 0)}
            for label, (best, values) in columns.items()
        },
    }
    for key, entry in table["variables"].items():  # a column cannot show it by its sign
        family = split_key(key)[0]
        if any(family in (v, fitted.variables[v].family) for v in fitted.signed & columns.keys()):
            details = entry if isinstance(entry, dict) else {"value": entry}
            table["variables"][key] = details | {"signed": True}
    names = {label: PREFIX + label for label in columns}
    table = changed(read_model(table, model.origin), names).table
    # A fitted parameter is no part of what `as_fitted` undoes, as the user may set it anew.
    linked = {
        k: v for k, v in names.items() if k in fit.sample.parameters and k not in fitted.variables
    }
    plain = changed(read_model(fitted.table | {"doubt": table["doubt"]}, model.origin), linked)
    table["doubt"]["before"] = _differences(plain.table, table)
    own, span = default_settings(fitted).until, float(np.ptp(fit.observations.times))
    until = fit.risk.horizon if fit.risk else min(own, 10 * span or own) if fitted.extinct else span
    table["run"] = table.get("run", {}) | {"until": until or own}
    return read_model(table, model.origin)


def _columns(model: Model, fit: Fit) -> dict[str, tuple[float, Floats]]:
    """The best value and the sample of each. The first rows, which few paths use, are fair too."""
    assert fit.sample
    random, sample = np.random.default_rng(fit.seed), fit.sample
    found = {k: np.asarray(v, float) for k, v in (sample.parameters | sample.states).items()}
    sets = random.permutation(len(next(iter(found.values()))))[:MOST_SETS]
    found = {label: values[sets] for label, values in found.items()}
    if sample.states:
        count = found[next(iter(sample.states))].shape[1]
        most = max(_MOST_VALUES // (len(sets) * len(sample.states)), _FEWEST_STATES)
        order = random.random((len(sets), count)).argsort(axis=1)[:, :most]
        found |= {label: np.take_along_axis(found[label], order, 1) for label in sample.states}
    method = METHODS.get(default_settings(model).method)
    counts = [k for k in found if k in model.counts and (not method or method.whole_counts)]
    if sample.states and not all(is_whole(np, found[label]).all() for label in counts):
        # An ODE's counts are rounded at random, which takes several states.
        copies = max(min(most, _ROUNDINGS) // order.shape[1], 1)
        found |= {label: np.tile(found[label], copies) for label in sample.states}
    for shape in dict.fromkeys(found[label].shape for label in counts):
        alike = [label for label in counts if found[label].shape == shape]
        found |= zip(alike, _rounded(np.array([found[k] for k in alike]), random), strict=True)

    def best(label: str) -> float:
        if label in model.fixed and label not in sample.states and label not in model.counts:
            return model.fixed[label]
        return float(np.quantile(found[label], 0.5, method="lower"))

    return {label: (best(label), values) for label, values in found.items()}


def _rounded(counts: Floats, random: np.random.Generator) -> Floats:
    """Up or down at random, so as to keep each mean and a whole total along the first axis."""
    counts = np.where(is_whole(np, counts), np.round(counts), counts)
    whole = np.floor(counts)
    carried = np.floor(np.cumsum(counts - whole, axis=0) + random.random(counts.shape[1:]))
    return np.asarray(whole + np.diff(carried, axis=0, prepend=0))


def _differences(old: Table, new: Table) -> Table:
    """What `new` has changed of `old`: entries of the `_BY_ENTRY`, and other sections whole."""
    found: Table = {}
    for key, entry in old.items():
        if key == "doubt" or entry == new.get(key):
            continue
        alike = isinstance(entry, dict) and key in _BY_ENTRY
        found[key] = {k: v for k, v in entry.items() if v != new[key].get(k)} if alike else entry
    return found


def as_fitted(model: Model) -> Model:
    """A forecast's model on the clock of its data again, at its best values, for another fit."""
    if (sample := read_doubt(Entry(model.table, model.origin))) is None:
        return model
    table = dict(model.table)
    for key, entry in table.pop("doubt").get("before", {}).items():
        alike = isinstance(entry, dict) and key in _BY_ENTRY
        table[key] = table.get(key, {}) | entry if alike else entry
    pattern = re.compile(rf"\b({'|'.join(map(re.escape, sample.columns))})\b")

    def at_best(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: at_best(each) for key, each in value.items()}
        if not isinstance(value, str):
            return list(map(at_best, value)) if isinstance(value, list) else value
        if value in sample.columns:
            return sample.columns[value].best
        return pattern.sub(lambda found: f"({sample.columns[found[0]].best!r})", value)

    return read_model(at_best(table), model.origin)
