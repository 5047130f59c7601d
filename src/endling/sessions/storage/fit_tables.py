"""The [fit] and the [fitting] of a session's TOML: a finished fit, and one that is under way."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.common.text import Table
from endling.engine.fitting.results import (
    LOSSES,
    Calendar,
    Candidate,
    Fit,
    Observations,
    Risk,
    Sample,
)
from endling.engine.fitting.unknowns import Free
from endling.sessions.codec import given_fields
from endling.sessions.data.times import UNITS, calendar_from, iso_date
from endling.sessions.session import Fitting

_READ = re.compile(r"Read .*, against (.*)\.")


def floats(values: Any) -> Any:
    return np.array(values, float)


def read_estimate(table: Table | None) -> Estimate | None:
    return Estimate(*(float(table[key]) for key in ("value", "low", "high"))) if table else None


def _given(value: Any) -> Table:
    return {field.name: getattr(value, field.name) for field in given_fields(value)}


def _with_estimates(value: Fit | Candidate) -> Table:
    """TOML has no null, so an estimate that the data cannot give is an empty table."""
    return _given(value) | {"parameters": {k: e or {} for k, e in value.parameters.items()}}


def _observations_table(data: Observations) -> Table:
    return _given(data) | {"calendar": data.calendar and _given(data.calendar)}


def fit_table(fit: Fit) -> Table:
    return _with_estimates(fit) | {
        "seed": fit.seed,
        "observations": _observations_table(fit.observations),
        "candidates": list(map(_with_estimates, fit.candidates)) or None,
        "sample": fit.sample and vars(fit.sample),
    }


def fitting_table(fitting: Fitting) -> Table:
    free = [{"name": each.name, "bounds": each.bounds} for each in fitting.free]
    return _given(fitting) | {
        "free": free,
        "observations": _observations_table(fitting.observations),
    }


def _fields(table: Table) -> Table:
    return {key: tuple(each) if isinstance(each, list) else each for key, each in table.items()}


def _estimates(table: Table) -> dict[str, Estimate | None]:
    return {key: read_estimate(each) for key, each in table.items()}


def _columns(entries: Table, *shape: int) -> dict[str, Any]:
    return {key: floats(each).reshape(shape) for key, each in entries.items()}


def _read_calendar(table: Table, notes: Sequence[str]) -> Calendar | None:
    """Before a calendar was saved, only the note on reading the table kept the first row's time."""
    if "calendar" not in table:
        read = (_READ.fullmatch(note) for note in notes)
        return next((calendar_from(m[1], floats(table["times"])) for m in read if m), None)
    calendar = Calendar(**table["calendar"])
    first, unit = calendar.first, calendar.unit
    if (unit or isinstance(first, str)) and unit not in UNITS:
        raise ValueError(f"there is no unit '{unit}'")
    first = iso_date(datetime.fromisoformat(first)) if isinstance(first, str) else float(first)
    return Calendar(str(calendar.heading), first, unit)


def _read_observations(owner: Table) -> Observations:
    table = owner["observations"]
    rows = len(table["times"])
    columns: Table = {key: _columns(table.get(key, {}), rows) for key in ("values", "inputs")}
    if not columns["values"] or len(table.get("lines", ())) not in (0, rows):
        raise ValueError("its observations are incomplete")
    calendar = _read_calendar(table, owner.get("notes", ()))
    columns |= {"times": floats(table["times"]), "calendar": calendar}
    return Observations(**_fields(table) | columns)


def _read_sample(table: Table) -> Sample:
    parts = (
        {k: floats(each) for k, each in table[key].items()} for key in ("parameters", "states")
    )
    return Sample(next(parts), next(parts), float(table["at"]))


def _read_bounds(ends: Sequence[float]) -> tuple[float, ...]:
    return tuple(floats(ends).reshape(2).tolist()) if ends else ()


def read_fit(table: Table) -> Fit:
    risk, points = table.get("risk"), len(table["curve_times"])
    converted: Table = {
        "parameters": _estimates(table["parameters"]),
        "observations": _read_observations(table),
        "curve_times": floats(table["curve_times"]),
        "curves": _columns(table["curves"], points),
        "bands": _columns(table.get("bands", {}), 3, points),
        "risk": risk and Risk(**risk | {"probability": read_estimate(risk["probability"])}),
        "loss": float(table["loss"]),
        "free": {k: _read_bounds(ends) for k, ends in table.get("free", {}).items()},
        "log_likelihood": read_estimate(table.get("log_likelihood")),
        "present": _estimates(table.get("present", {})),
        "p_gone": read_estimate(table.get("p_gone")),
        "sample": _read_sample(table["sample"]) if "sample" in table else None,
        "candidates": tuple(
            Candidate(**each | {"parameters": _estimates(each["parameters"])})
            for each in table.get("candidates", ())
        ),
    }
    return Fit(**_fields(table) | converted)


def _read_free(table: Table) -> Free:
    if "bounds" not in table:
        return Free(str(table["name"]))
    low, high = map(float, table["bounds"])
    return Free(str(table["name"]), (low, high))


def read_fitting(table: Table) -> Fitting:
    if table["loss"] not in (*LOSSES, "growth"):
        raise ValueError(f"there is no loss '{table['loss']}'")
    converted: Table = {
        "observations": _read_observations(table),
        "free": tuple(map(_read_free, table["free"])),
        "splines": {key: int(each) for key, each in table.get("splines", {}).items()},
    }
    return Fitting(**_fields(table) | converted)
