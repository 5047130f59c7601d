"""A session as TOML: a model file with a `format`, its whole [run], and what came of it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from endling.engine.common.estimates import Estimate
from endling.engine.common.text import Table
from endling.engine.dynamics.timescale import is_large
from endling.engine.fitting.results import Risk
from endling.engine.model.definition import Model
from endling.engine.model.entries import Entry
from endling.engine.model.reading import read_model
from endling.engine.planning.settings import default_settings
from endling.errors import InputError
from endling.sessions.session import Session
from endling.sessions.storage import fit_tables, migrations
from endling.sessions.storage.pin_tables import in_order, pin_table, read_pin
from endling.sessions.sweeps import Axis, Sweep

FORMAT = 1
MAX_SESSION_BYTES = 200_000_000  # it may hold matrices, observations and pinned curves

_OWN_KEYS = ("format", "arrays", "sweep", "pins", "fit", "fitting", "result", "made_with")
_BASE64 = re.compile(r"[\w+/=]{100,}", re.ASCII)
_PACKED = re.compile(r'^packed = "(\d+)"$', re.MULTILINE)
_NUMBER_LIST = re.compile(r"= \[\n((?: +[-+\w.]+,\n)+)\]")


def is_session(table: Table) -> bool:
    return "format" in table


def _model_table(model: Model) -> Table:
    return {"name": model.name} | in_order(model.table)


def _dumped(table: Table) -> str:
    packed: list[str] = []

    def set_aside(value: Any, key: str = "") -> Any:
        """A literal string is written and read far faster than the library's own kind."""
        if key == "packed" and isinstance(value, str) and _BASE64.fullmatch(value):
            packed.append(value)
            return str(len(packed) - 1)
        return {k: set_aside(v, k) for k, v in value.items()} if isinstance(value, dict) else value

    text = tomli_w.dumps(set_aside(plain(table)))
    text = _NUMBER_LIST.sub(lambda found: f"= [{' '.join(found[1].split()).rstrip(',')}]", text)
    return (
        _PACKED.sub(lambda found: f"packed = '{packed[int(found[1])]}'", text) if packed else text
    )


def render_model(model: Model) -> str:
    return _dumped(_model_table(model))


def render(session: Session, result: Table, made_with: Table) -> str:
    table: Table = {"format": FORMAT, **_model_table(session.model)}
    if any(map(is_large, [session.model, *(plan.model for plan in session.sweep_plans)])):
        table["arrays"] = True  # a release that has none refuses the key, and so cannot misread
    table.pop("run", None)
    table["run"] = session.settings.table()
    if sweep := session.sweep:
        vary = {axis.name: list(axis.values) for axis in sweep.axes}
        table["sweep"] = {"exponents": sweep.exponents, "alone": sweep.alone, "vary": vary}
    table |= {"result": result, "made_with": made_with}
    if pins := session.pins:
        table["pins"] = [pin_table(pin, session.model.table) for pin in pins]
    if fit := session.fit:
        table["fit"] = fit_tables.fit_table(fit)
    if fitting := session.fitting:
        table["fitting"] = fit_tables.fitting_table(fitting)
    return _dumped(table)


def plain(value: Any) -> Any:
    """What TOML can hold. It has no null, so entries with no value are left out."""
    if isinstance(value, Estimate | Risk):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def read_session(table: Table, origin: str) -> Session:
    root = Entry(table, origin)
    version = table["format"]
    if type(version) is not int or version < 1:
        raise root.get("format").error(f"must be a whole number. This Endling writes {FORMAT}.")
    if version > FORMAT:
        raise root.get("format").error(
            f"is {version}, from a newer Endling; this one reads up to {FORMAT}. "
            "Upgrade Endling to open it. The file is unchanged."
        )
    model = read_model({k: v for k, v in table.items() if k not in _OWN_KEYS}, origin)
    sweep = _read_sweep(root.get("sweep")) if "sweep" in table else None
    if "arrays" not in table:
        model = migrations.from_before_arrays(model, sweep)
    try:
        pins = tuple(read_pin(each, model.table) for each in table.get("pins", ()))
        fit = fit_tables.read_fit(table["fit"]) if "fit" in table else None
        fitting = fit_tables.read_fitting(table["fitting"]) if "fitting" in table else None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise root.error(
            f"its [[pins]] or {'[fitting]' if 'fitting' in table else '[fit]'} is damaged "
            f"({error!s:.80}). Undo the edit, or delete that part."
        ) from None
    return Session(model, default_settings(model).seeded(), sweep, pins, fit, fitting)


def _read_sweep(entry: Entry) -> Sweep:
    entry.table(("vary", "exponents", "alone"))
    axes = tuple(
        Axis(label, tuple(value.number() for value in values.each()))
        for label, values in entry.get("vary").items()
    )
    flags = entry.get("exponents", False).flag(), entry.get("alone", False).flag()
    try:
        return Sweep(axes, *flags)
    except InputError as error:
        raise entry.error(str(error)) from None
