"""From a table to observations of a model's outputs."""

import dataclasses
import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from endling.engine.fitting.results import Floats, Observations
from endling.engine.model.definition import Model
from endling.engine.model.indices import element, split_key
from endling.engine.text import printable
from endling.errors import InputError, suggest
from endling.sessions.tables import timeline
from endling.sessions.tables.cells import as_number, folded, is_gap
from endling.sessions.tables.dates import has_dates, is_packed, read_dates
from endling.sessions.tables.numbers import is_numeric, read_numbers
from endling.sessions.tables.sheet import Sheet

_GAP_CODES = (-9, -99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99)


@dataclass(frozen=True)
class Selection:
    """Which part of a table to read, and how. None leaves the choice to the reader."""

    time: str | None = None  # a column
    observe: Sequence[str] = ()  # VARIABLE=COLUMN
    where: Sequence[str] = ()  # COLUMN=VALUE
    first: str | None = None  # the earliest time or date to use
    last: str | None = None  # the latest
    unit: str | None = None  # of the model's time, for dates: "days", "weeks", "years", ...
    dates: str | None = None  # the order in a date: "dmy", "mdy" or "ymd"
    decimal: str | None = None  # the decimal mark: "point" or "comma"


@dataclass(frozen=True, eq=False)
class Reading:
    observations: Observations
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def read_observations(
    sheet: Sheet, model: Model, selection: Selection, usual_unit: str = "days"
) -> Reading:
    warnings = list(sheet.notes)
    columns = _observed(sheet, model, selection.observe)
    clock = timeline.time_column(sheet, selection.time, columns.values())
    columns = {label: column for label, column in columns.items() if column != clock}
    kept = _filtered(sheet, selection.where, warnings)
    columns = columns or _only_choice(kept, model, clock)
    values = {label: read_numbers(kept, k, selection.decimal) for label, k in columns.items()}
    filled = np.isfinite(list(values.values())).any(axis=0)
    for label, column in columns.items():
        _check_signs(kept, column, values[label], label in model.signed, warnings)
    timed = np.array([not is_gap(cell) for cell in kept.cells(clock)])
    if (lost := np.flatnonzero(filled & ~timed)).size:
        warnings.append(
            f"Rows with no time were left out: {lost.size}, from line {kept.rows[lost[0]].line}."
        )
    chosen, times, label = _times(sheet, kept, clock, filled & timed, selection, usual_unit)
    if len(np.unique(times)) < 2:
        raise InputError(
            f"{sheet.origin}: a fit needs observations at two times or more. "
            "Add rows, or check --where, --from and --to."
        )
    order = np.argsort(times, kind="stable")
    values = {key: each[chosen][order] for key, each in values.items()}
    for key in [key for key, each in values.items() if np.isnan(each).all()]:
        warnings.append(f"Column {sheet.name(columns[key])} has no values, and was left out.")
        del values[key], columns[key]
    used = dataclasses.replace(kept, rows=[kept.rows[k] for k in chosen])
    warnings += _mixed_series(used, times, {clock, *columns.values()})
    pairs = ", ".join(f"{key} from column {sheet.name(k)}" for key, k in columns.items())
    notes = [f"Read {pairs}, against {label}."]
    spare = set(range(len(sheet.header))) - {clock, *columns.values()}
    if unused := [key for key in model.outputs if spare.intersection(_matching(sheet, model, key))]:
        notes.append(f"Not fitted, though the table has them: {', '.join(unused)}.")
    data = Observations(times[order], values, Path(sheet.origin).name, label)
    return Reading(data, tuple(warnings), tuple(notes))


def _pair(text: str, option: str, form: str) -> tuple[str, str]:
    left, equals, right = text.partition("=")
    if not (equals and left.strip()):
        raise InputError(f"{option} {text}: write it as {form}.")
    return left.strip(), right.strip()


def _observed(sheet: Sheet, model: Model, observe: Sequence[str]) -> dict[str, int]:
    """The column of each output that `observe` lists, and of the others that match by name.

    `I=` leaves I out. `I=I` would say nothing new, so it means that only those listed are fitted.
    """
    listed: dict[str, int | None] = {}
    for text in observe:
        key, heading = _pair(text, "--observe", "VARIABLE=COLUMN")
        family, parts = split_key(key)
        label = element(family, *parts)
        if label not in model.outputs:
            raise InputError(
                f"--observe: {model.origin} has no variable '{key}'. {suggest(key, model.outputs)}"
            )
        if label in listed:
            raise InputError(f"--observe: {label} is given twice. Give it one column.")
        listed[label] = sheet.column(heading, "--observe") if heading else None
    columns = {label: column for label, column in listed.items() if column is not None}
    if any(column in sheet.named(label) for label, column in columns.items()):
        return columns
    for label in model.outputs:
        found = [k for k in _matching(sheet, model, label) if k not in listed.values()]
        if label in listed or not found:
            continue
        if len(found) > 1 or found[0] in columns.values():
            raise InputError(
                f"{sheet.origin}: column {sheet.name(found[0])} does not match {label} alone. "
                "Rename it, or choose with --observe VARIABLE=COLUMN."
            )
        columns[label] = found[0]
    return columns


def _matching(sheet: Sheet, model: Model, label: str) -> list[int]:
    """A column spelled exactly like another output belongs to that one."""
    return [k for k in sheet.named(label) if sheet.header[k] not in {*model.outputs} - {label}]


def _only_choice(sheet: Sheet, model: Model, clock: int) -> dict[str, int]:
    """With one variable and one column of changing numbers, there is nothing to ask."""
    counting = [str(k + 1) for k in range(len(sheet.rows))], list(map(str, range(len(sheet.rows))))
    candidates = [
        k
        for k, heading in enumerate(sheet.header)
        if k != clock and is_numeric(sheet, k) and heading and sheet.cells(k) not in counting
    ]
    varying = [k for k in candidates if len({c for c in sheet.cells(k) if not is_gap(c)}) > 1]
    if len(varying) == len(model.variables) == 1:
        return {model.outputs[0]: varying[0]}
    example = sheet.name((varying or candidates or [clock])[0]) if candidates else "COLUMN"
    variable = model.infection.infected[0] if model.infection else model.outputs[0]
    raise InputError(
        f"{sheet.origin}: no column is named like a variable of {model.origin} "
        f"({', '.join(model.outputs[:8])}). Say which is which, "
        f"as in --observe {variable}={example}. "
        + suggest("", map(sheet.name, range(len(sheet.header))))
    )


def _key(cell: str) -> str | float:
    number = as_number(folded(cell), "point")
    return folded(cell) if number is None else number


def _filtered(sheet: Sheet, where: Sequence[str], warnings: list[str]) -> Sheet:
    """Rows must match in every column named, and in each any one of its values."""
    wanted: dict[int, list[str]] = {}
    for text in where:
        heading, value = _pair(text, "--where", "COLUMN=VALUE")
        wanted.setdefault(sheet.column(heading, "--where"), []).append(value)
    rows = sheet.rows
    for column, values in wanted.items():
        present = Counter(sheet.cells(column))
        keys = {cell: _key(cell) for cell in present}
        for value in values:
            if _key(value) not in keys.values():
                raise InputError(
                    f"{sheet.origin}: no row has '{value}' in column {sheet.name(column)}. "
                    + printable(suggest(value, present))
                )
        accepted = set(map(_key, values))
        rows = [row for row in rows if keys[row.cells[column]] in accepted]
        words = [key for key in accepted if isinstance(key, str)]
        for cell in [c for c, n in present.items() if n == 1 and keys[c] not in accepted][:100]:
            near = difflib.get_close_matches(folded(cell)[:100], words, cutoff=0.8)
            if near or any(len(word) > 3 and word in folded(cell) for word in words):
                warnings.append(f"--where left out the one row with '{printable(cell[:40])}'.")
    if not rows:
        raise InputError(f"{sheet.origin}: no row meets every --where. Drop one.")
    return dataclasses.replace(sheet, rows=rows)


def _check_signs(
    sheet: Sheet, column: int, values: Floats, signed: bool, warnings: list[str]
) -> None:
    negative = [] if signed else np.flatnonzero(values < 0).tolist()
    if negative and len(set(values[negative])) == 1 and values[negative[0]] in _GAP_CODES:
        problem = "looks like a code for a gap. Write NA, or leave the cell empty."
        raise sheet.error(sheet.rows[negative[0]], column, problem)
    if negative:
        warnings.append(
            f"Column {sheet.name(column)} has negative values, from line "
            f"{sheet.rows[negative[0]].line}. They were fitted as they stand."
        )


def _times(
    whole: Sheet, kept: Sheet, column: int, usable: Floats, selection: Selection, usual_unit: str
) -> tuple[list[int], Floats, str]:
    """The usable rows that are in range, their times from 0, and a label for those times."""
    rows = np.flatnonzero(usable).tolist()
    if has_dates(whole, column) or is_packed(whole, column):
        # Rows that --where left out still help to tell the day from the month.
        dates = read_dates(timeline.with_clock(whole, column), column, selection.dates)
        by_line = {row.line: each for row, each in zip(whole.rows, dates, strict=True) if each}
        first, last = timeline.date_range(selection.first, selection.last)
        rows = [k for k in rows if first <= by_line[kept.rows[k].line] <= last]
        used = [by_line[kept.rows[k].line] for k in rows] or [first]
        unit = timeline.unit_named(selection.unit or usual_unit)
        start = min(used).isoformat(" ").removesuffix(" 00:00:00")
        return rows, timeline.elapsed(used, unit), f"{unit} since {start}"
    if selection.unit:
        raise InputError(
            f"{whole.origin}: column {whole.name(column)} holds numbers, which are taken in the "
            "model's own unit. Leave out --unit, which is for dates."
        )
    times = read_numbers(kept, column, selection.decimal)
    low, high = timeline.number_range(selection.first, selection.last)
    rows = [k for k in rows if low <= times[k] <= high]
    origin = times[rows].min() if rows else 0.0
    label = whole.name(column) + (f" since {origin:.10g}" if origin else "")
    return rows, times[rows] - origin, label


def _mixed_series(sheet: Sheet, times: Floats, used: set[int]) -> list[str]:
    """Repeated times are fine, unless some label shows them to be different series."""
    repeats = len(times) - len(set(times.tolist()))
    for column in range(len(sheet.header)) if repeats > 1 else ():
        labels = list(map(folded, sheet.cells(column)))
        apart = len(set(zip(times.tolist(), labels, strict=True))) == len(times)
        if apart and column not in used and 2 * len(set(labels)) <= len(labels):
            heading, example = sheet.name(column), printable(sheet.rows[0].cells[column][:40])
            return [
                f"Rows with the same time differ in {heading}, and were pooled. If they are "
                f'separate series, choose one, as in --where "{heading}={example}".'
            ]
    return []
