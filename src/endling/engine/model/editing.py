"""Changing a model's values. A change is written into its table, which is then checked again."""

import contextlib
import copy
import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from endling.engine.common.text import Table
from endling.engine.model.definition import Model
from endling.engine.model.doubt import declared
from endling.engine.model.entries import Entry, EntryError
from endling.engine.model.expression import names_in, number
from endling.engine.model.families import LARGE, place_in
from endling.engine.model.keys import element, label_of, split_key
from endling.engine.model.names import Names
from endling.engine.model.parser import parse
from endling.engine.model.reading import PRESET_TABLES, read_model
from endling.engine.model.values import with_fixed_values
from endling.engine.model.written import FILE_KEYS, kept
from endling.engine.model.years import written_out
from endling.errors import InputError, suggest

_SECTIONS = ("parameters", "variables")


def changed(
    model: Model,
    values: Mapping[str, object] | None = None,
    *,
    preset: str | None = None,
    extinct: str | None = None,
) -> Model:
    """The model with a preset applied, then new values, then a new extinction rule.

    A value is a number, an expression, a list for an indexed name, or a spline's table. A name
    may be one element (`b_1` or `b[1]`) or a whole family (`b`). An empty rule removes the rule.
    """
    if not values and preset is None and extinct is None:
        return model
    table = copy.deepcopy(model.table)
    changes = list((values or {}).items())
    if preset is not None:
        if preset not in model.presets:
            raise InputError(
                f"{model.origin}: there is no preset '{preset}'. {suggest(preset, model.presets)}"
            )
        chosen = dict(table["presets"][preset])
        if "about" not in model.formulas:
            chosen.pop("about", None)
        changes = [*chosen.items(), *changes]
    elements = []
    for label, value in changes:
        if label in PRESET_TABLES and label not in model.formulas and isinstance(value, dict):
            table[label] = table.get(label, {}) | value
        else:
            elements.append(_write(model, table, label, _plain(value)))
    if extinct is not None:
        table["extinct"] = extinct
        if not extinct.strip():
            del table["extinct"]
    try:
        result = read_model(table, model.origin)
    except EntryError as error:
        if preset is None or not (key := _key_in(chosen, error, values or {})):
            raise
        raise EntryError(
            model.origin, f"presets.{preset}.{key}", error.problem, error.spot
        ) from None
    quantities = {**result.parameters, **result.variables}
    for label in filter(None, elements):
        if label in quantities and not quantities[label].family:
            raise _unknown(result, label, [k for k, each in quantities.items() if each.family])
    return result


def _key_in(preset: Table, error: EntryError, later: Iterable[str]) -> str | None:
    """The entry of a preset that the fault came from, unless it has been set again since."""
    section, entry, *_ = *error.key.split("."), ""
    if section in PRESET_TABLES and isinstance(preset.get(section), dict):
        return error.key if entry in preset[section] else None
    if section not in _SECTIONS or label_of(entry) in map(label_of, later):
        return None
    return next((key for key in preset if label_of(key) == label_of(entry)), None)


def varied(model: Model, points: Sequence[Mapping[str, float]]) -> list[Model]:
    """`changed` at each point, where all give numbers to the same names.

    Where numbers cannot alter how the table is read, it is read only for the first.
    """
    first = changed(model, points[0])
    written = {key for section in _SECTIONS for key in first.table.get(section, ())}
    sizing = Entry(first.table.get("indices"), model.origin).items()
    sizes = {label for _, entry in sizing for label in names_in(entry.expression())}
    quantities = {**first.parameters, **first.variables}
    plain = all(
        label in written and label in quantities and not quantities[label].family
        for label in points[0]
    )
    if not plain or sizes & points[0].keys():
        return [first, *(changed(model, values) for values in points[1:])]
    root = declared(written_out(Entry(first.table, model.origin)))
    signed = frozenset(Names(root, first.spelled_out).signed)  # as declared

    def at(values: Mapping[str, float]) -> Model:
        with contextlib.suppress(InputError):
            return _renumbered(first, values, signed)
        return changed(model, values)  # which says what is wrong, and where

    return [first, *map(at, points[1:])]


def _renumbered(model: Model, values: Mapping[str, float], signed: frozenset[str]) -> Model:
    table = dict(model.table)
    parts = {"parameters": dict(model.parameters), "variables": dict(model.variables)}
    for label, value in values.items():
        section = "parameters" if label in model.parameters else "variables"
        entry = _replaced(table[section][label], _plain(value))
        table[section] = table[section] | {label: entry}
        old = parts[section][label]
        parts[section][label] = dataclasses.replace(old, expr=number(value + 0.0))  # never -0
    # The extinct rule is probed only for what may be negative, and no count may.
    rule = None if model.counts.issuperset(model.variables) else model.extinct
    parameters, variables = parts.values()
    new = dataclasses.replace(
        model, table=table, parameters=parameters, variables=variables, signed=signed, extinct=rule
    )
    new = with_fixed_values(new, dict.fromkeys(model.formulas, Entry(None, model.origin)))
    return dataclasses.replace(new, extinct=model.extinct)


def _plain(value: object) -> object:
    """Text that is only a number becomes that number, so that saved files read naturally."""
    if isinstance(value, str):
        try:
            expr = parse(value)
        except InputError:
            return value  # reading the table again reports this, with its place
        if expr.op == "spline" and all(arg.op == "number" for arg in expr.args[1:]):
            given = [_plain(arg.value) for arg in expr.args[1:]]
            return {"spline": given[2:], "over": given[:2]}
        return _plain(expr.value) if expr.op == "number" else value.strip()
    if isinstance(value, numbers.Real) and not isinstance(value, bool | int):
        real = float(value)
        return int(real) if math.isfinite(real) and real.is_integer() and abs(real) < 1e15 else real
    if hasattr(value, "to_numpy"):
        return _plain(value.to_numpy())
    if isinstance(value, np.ndarray) and value.size > LARGE and value.dtype.kind in "iuf":
        return kept(value)
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _write(model: Model, table: Table, key: str, value: object) -> str:
    """Write one value. Returns the element's name if the table had no entry for it yet."""
    family, parts = split_key(key)
    label = label_of(key)
    quantities = {**model.parameters, **model.variables}
    some = label == family and any(map(str.isdigit, parts))
    keys = (split_key(old) for section in _SECTIONS for old in table.get(section, ()))
    if some and (family, parts) not in keys:
        raise InputError(
            f"{model.origin}: '{key}' is only part of {family}. Set one element, or all of "
            f"{family} with a formula that uses if(...)."
        )
    shape = model.arrays[label].shape if label in model.arrays else ()
    sections = [table[section] for section in _SECTIONS if section in table]
    for entries in sections:
        for old in list(entries):
            family, parts = split_key(old)
            whole = not all(map(str.isdigit, parts))
            if label == (family if whole else element(family, *parts)):
                entries[old] = _replaced(entries[old], value)
                for other in list(entries) if whole else ():
                    single = element(*split_key(other)[:1], *split_key(other)[1])
                    member = single in quantities and quantities[single].family == family
                    if member or place_in(single, family, shape):
                        del entries[other]
                return ""
    for entries in sections:
        for old, entry in entries.items():
            family, parts = split_key(old)
            position = label.removeprefix(f"{family}_").split("_")
            if not label.startswith(f"{family}_") or not all(map(str.isdecimal, position)):
                continue
            if isinstance(entry, dict) and "spline" in entry and not parts and len(position) == 1:
                if 1 <= int(position[0]) <= len(entry["spline"]):
                    entry["spline"][int(position[0]) - 1] = value
                    return ""
            elif len(position) == len(parts):
                entries[label] = value
                return label
    if label in model.variables:  # a score of [years]
        table["variables"][label] = value
        return ""
    if label in model.defines:
        raise InputError(f"{model.origin}: '{label}' is in [define]. Set what it is made from.")
    raise _unknown(model, key, [*quantities, *model.arrays])


def _replaced(old: object, value: object) -> object:
    details = old if isinstance(old, dict) else {}
    values = ("value", "spline", "over", *FILE_KEYS)
    others = {key: each for key, each in details.items() if key not in values}
    if isinstance(value, dict):
        return value | {key: each for key, each in others.items() if key not in value}
    return {"value": value, **others} if others else value


def _unknown(model: Model, label: str, known: list[str]) -> InputError:
    others = [each for each in known if each != label]
    return InputError(
        f"{model.origin}: there is no parameter or variable '{label}'. {suggest(label, others)}"
    )
