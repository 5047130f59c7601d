"""A scenario as one of a session's [[pins]], and back."""

import json
from collections.abc import Callable
from typing import Any

from endling.engine.common.text import Table
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.entries import Entry
from endling.engine.planning.settings import read_settings
from endling.sessions.codec import given_fields
from endling.sessions.pins import Outcome, Pin
from endling.sessions.storage.fit_tables import floats, read_estimate

_SHARED = "as in the session's model"


def in_order(model: Table) -> Table:
    """TOML puts plain entries before tables. Making all alike keeps them in the model's order."""
    table = dict(model)
    for key in ("parameters", "variables", "define"):
        if any(isinstance(each, dict) for each in table.get(key, {}).values()):
            entries = table[key].items()
            table[key] = {k: v if isinstance(v, dict) else {"value": v} for k, v in entries}
    return table


def _packed(table: Any, own: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """With each packed array changed, if the session's `own` model has one in that place."""
    if isinstance(table, dict) and isinstance(own, dict):
        return {k: _packed(each, own.get(k), change, k) for k, each in table.items()}
    return change(table, own) if key == "packed" and own else table


def _given(value: Any) -> Table:
    given = {field.name: getattr(value, field.name) for field in given_fields(value)}
    curves = ("survival", "log10_survival", "log10_risks", "doubts")
    return {
        key: each.T if key in curves else _given(each) if key in ("outcome", "doubt") else each
        for key, each in given.items()
    }


def pin_table(pin: Pin, own: Table) -> Table:
    table = _given(pin)
    if table.pop("table", "") and pin.settings:
        model = in_order(json.loads(pin.table))
        table["table"] = _packed(model, own, lambda its, ours: _SHARED if its == ours else its)
        table["settings"] = pin.settings.table()
    return table


def read_pin(table: Table, own: Table) -> Pin:
    grid = floats(table["grid"]).ravel()
    model = _packed(table.get("table"), own, lambda its, ours: ours if its == _SHARED else its)
    return Pin(
        label=str(table["label"]),
        values={key: str(value) for key, value in table["values"].items()},
        until=float(table["until"]),
        paths=int(table["paths"]),
        p_extinct=read_estimate(table.get("p_extinct")),
        grid=grid,
        survival=floats(table["survival"]).reshape(3, len(grid)).T,
        log10_survival=floats(table["log10_survival"]).reshape(4, -1).T,
        model=str(table.get("model", "")),
        baseline=bool(table.get("baseline")),
        table=json.dumps(dict(model)) if model else "",
        settings=read_settings(Entry(table["settings"], "settings")) if model else None,
        fingerprint=str(table.get("fingerprint", "")),
        fit=str(table.get("fit", "")),
        outcome=_read_outcome(table["outcome"], len(grid)) if "outcome" in table else None,
        compared=bool(table.get("compared")),
    )


def _read_doubt(table: Table) -> RiskDoubt:
    fields: Table = table | {"p_extinct": read_estimate(table.get("p_extinct"))}
    return RiskDoubt(**fields)


def _read_outcome(table: Table, times: int) -> Outcome:
    curves = {
        k: floats(table[k]).reshape(3, times).T for k in ("log10_risks", "doubts") if k in table
    }
    found = {key: read_estimate(each) for key, each in table["estimates"].items()}
    return Outcome(
        finished=bool(table["finished"]),
        method=str(table["method"]),
        version=table.get("version"),
        deterministic=bool(table["deterministic"]),
        rule=str(table["rule"]),
        population=str(table["population"]),
        estimates={key: each for key, each in found.items() if each},
        exploded=int(table.get("exploded", 0)),
        skewed=bool(table.get("skewed")),
        by_set=floats(table["by_set"]).ravel() if "by_set" in table else None,
        batches={key: floats(each).ravel() for key, each in table.get("batches", {}).items()},
        doubt=_read_doubt(table["doubt"]) if "doubt" in table else None,
        warnings=tuple(map(str, table.get("warnings", ()))),
        **curves,
    )
