"""From a table to observations of a model's outputs."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.engine.fitting.results import Observations
from endling.engine.model.definition import Model
from endling.errors import InputError
from endling.sessions.data import pooling
from endling.sessions.data.cells import is_gap
from endling.sessions.data.inputs import input_sources, input_values
from endling.sessions.data.numbers import read_numbers
from endling.sessions.data.selection import Selection, conditions_on, meeting
from endling.sessions.data.sheet import Sheet
from endling.sessions.data.sources import (
    SeriesSource,
    labelled_sources,
    matching,
    named_sources,
    only_counts,
    sample_size_warnings,
)
from endling.sessions.data.strays import stray_warnings
from endling.sessions.data.targets import Targets, observations_of, outputs_of
from endling.sessions.data.times import Times, read_times, time_column
from endling.sessions.data.wide import lengthened

_GAP_CODES = (-9, -99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99)

_Sources = dict[str, SeriesSource]


@dataclass(frozen=True, eq=False)
class Reading:
    observations: Observations
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    sheet: Sheet  # with a row for each time of the observations
    columns: dict[str, int]  # of each output


@dataclass(frozen=True, eq=False)
class _Series:
    column: int
    rows: list[int]
    values: Floats  # for every row of the table; NaN in a gap, and outside its own rows
    source: str  # in words


def read_observations(
    sheet: Sheet,
    model: Model,
    selection: Selection,
    usual_unit: str = "days",
    *,
    likelihood: bool = False,
    free: Collection[str] = (),
) -> Reading:
    """The model's outputs. For a `likelihood`, its [observations] and any inputs instead."""
    sheet = lengthened(sheet, selection.time)
    warnings = list(sheet.notes)
    wanted, clock, sources, inputs = _find(sheet, model, selection, likelihood, free)
    kept = meeting(sheet, conditions_on(sheet, selection.where, "--where"), "--where", warnings)
    series, given = _read_series(sheet, wanted, selection, clock, kept, sources, inputs, warnings)
    filled = np.isfinite([each.values for each in (*series.values(), *given.values())]).any(axis=0)
    timed = np.array([not is_gap(cell) for cell in sheet.cells(clock)])
    if (lost := np.flatnonzero(filled & ~timed)).size:
        place = f"{sheet.row_word} {sheet.rows[lost[0]].line}"
        warnings.append(f"Rows with no time were left out: {lost.size}, from {place}.")
    usable = np.flatnonzero(filled & timed).tolist()
    times = read_times(sheet, clock, usable, selection, usual_unit, warnings)
    if len(np.unique(times.elapsed)) < 2:
        raise InputError(
            f"{sheet.origin}: a fit needs observations at two times or more. "
            "Add rows, or check --where, --from and --to."
        )
    if likelihood:
        own = [k for each in series.values() for k in each.rows if timed[k]]
        times = _with_blanks(sheet, clock, sorted({*usable, *own}), times, selection, usual_unit)
    for label in [key for key, each in series.items() if np.isnan(each.values[times.rows]).all()]:
        warnings.append(f"Column {series.pop(label).source} has no values, and was left out.")
    if not series:
        raise InputError(f"{sheet.origin}: has inputs, but no observations. Add some.")
    reserved = {each.column for each in given.values()}
    warnings += _series_warnings(sheet, wanted, clock, series, times, reserved)
    columns = {label: each.column for label, each in series.items()}
    notes = [f"Read {_in_words(series)}, against {times.calendar.label}."]
    if given:
        notes.append(
            f"Took {_in_words(given)} as {'inputs' if len(given) > 1 else 'an input'}: "
            "a row's value holds since the row before."
        )
    spare = set(range(len(sheet.header))) - {clock, *columns.values(), *reserved}
    if unused := [key for key in wanted.labels if spare.intersection(matching(sheet, wanted, key))]:
        notes.append(f"Not fitted, though the table has them: {', '.join(unused)}.")
    order = np.argsort(times.elapsed, kind="stable")
    rows, elapsed = np.array(times.rows)[order], times.elapsed[order]
    sheet = sheet.only(rows)
    data = Observations(
        elapsed,
        {label: each.values[rows] for label, each in series.items()},
        sheet.file,
        times.calendar.label,
        {
            label: input_values(sheet, model, label, each.column, elapsed, each.values[rows])
            for label, each in given.items()
        },
        lines=tuple(row.line for row in sheet.rows) if likelihood else (),
        calendar=times.calendar,
    )
    return Reading(data, tuple(dict.fromkeys(warnings)), tuple(notes), sheet, columns)


def _in_words(series: dict[str, _Series]) -> str:
    return ", ".join(f"{label} from column {each.source}" for label, each in series.items())


def _find(
    sheet: Sheet, model: Model, selection: Selection, likelihood: bool, free: Collection[str]
) -> tuple[Targets, int, _Sources, _Sources]:
    """What is looked for, the column of times, and where the observations and the inputs are."""
    if selection.inputs and not likelihood:
        raise InputError("--input: only a likelihood takes inputs. Add --loss likelihood.")
    wanted = observations_of(model) if likelihood else outputs_of(model)
    chosen = [k for _, place in selection.inputs if place for k in sheet.named(place)]
    sources = named_sources(sheet, wanted, selection.observe, chosen)
    taken = [source.column for source in sources.values() if source.column is not None]
    clock = time_column(sheet, selection.time, [*taken, *chosen])
    inputs = {}
    if likelihood:
        inputs = input_sources(sheet, model, selection.inputs, free, [clock, *taken])
        wanted = observations_of(model, inputs)
        if not selection.observe and any(each.conditions for each in inputs.values()):
            # The rows say which is which, so a column named like an observation holds both.
            sources = labelled_sources(sheet, wanted, ()) or sources
    return wanted, clock, {k: each for k, each in sources.items() if each.column != clock}, inputs


def _read_series(
    sheet: Sheet,
    wanted: Targets,
    selection: Selection,
    clock: int,
    kept: list[int],
    sources: _Sources,
    inputs: _Sources,
    warnings: list[str],
) -> tuple[dict[str, _Series], dict[str, _Series]]:
    """The observations and the inputs, in the rows that are `kept`."""
    part = sheet.only(kept)
    reserved = _whole_columns(inputs)
    if not sources:
        sources = {wanted.labels[0]: SeriesSource(only_counts(part, wanted, clock, {}, reserved))}
    taken = {clock, *reserved, *(e.column for e in sources.values() if e.column is not None)}
    found: tuple[dict[str, _Series], dict[str, _Series]] = {}, {}
    for series, each, option in zip(
        found, (sources, inputs), ("--observe", "--input"), strict=True
    ):
        for label, source in each.items():
            column = source.column
            if column is None:
                column = only_counts(part, wanted, clock, inputs | sources, reserved)
            if sheet.across is not None and column < sheet.across and each is sources:
                raise InputError(
                    f"{sheet.origin}: column {sheet.name(column)} has one value a row, and the "
                    "times run across. Leave out --observe, or give "
                    f"{label}={sheet.name(sheet.across + 1)}."
                )
            if not (selection.where or source.conditions):
                pooling.check_one_row(sheet)
            if not source.asked and each is sources:
                warnings += sample_size_warnings(part, label, column, taken)
            rows = [kept[k] for k in meeting(part, source.conditions, option, warnings)]
            own, values = sheet.only(rows), np.full(len(sheet.rows), math.nan)
            values[rows] = read_numbers(own, column, selection.decimal, sheet)
            if each is sources:
                _check_signs(own, column, values[rows], label in wanted.signed, warnings)
            else:
                _check_gap_codes(own, column, values[rows])
            tests = " and ".join(f"{sheet.name(k)}={printable(v)}" for k, v in source.conditions)
            words = sheet.name(column) + (f" where {tests}" if tests else "")
            series[label] = _Series(column, rows, values, words)
    for label, series_of_input in found[1].items():
        _check_apart(sheet, label, series_of_input, found[0])
    return found


def _whole_columns(sources: _Sources) -> list[int]:
    return [e.column for e in sources.values() if e.column is not None and not e.conditions]


def _check_apart(sheet: Sheet, label: str, given: _Series, series: dict[str, _Series]) -> None:
    for other, each in series.items():
        if each.column == given.column and not set(each.rows).isdisjoint(given.rows):
            raise InputError(
                f"{sheet.origin}: {label} and {other} would both be read from column "
                f"{given.source}. Give each its own with --input and --observe."
            )


def _with_blanks(
    sheet: Sheet, clock: int, rows: list[int], times: Times, selection: Selection, unit: str
) -> Times:
    """With the rows between the first and the last that hold nothing but a time.

    A week that went unreported still ends that week's total.
    """
    every = read_times(sheet, clock, rows, selection, unit, [])
    ends = every.elapsed[np.isin(every.rows, times.rows)]
    inside = (ends.min() <= every.elapsed) & (every.elapsed <= ends.max())
    return read_times(sheet, clock, np.array(every.rows)[inside].tolist(), selection, unit, [])


def _series_warnings(
    sheet: Sheet,
    wanted: Targets,
    clock: int,
    series: dict[str, _Series],
    times: Times,
    reserved: Collection[int],
) -> list[str]:
    """Once for each set of rows, which outputs in columns of their own all share."""
    warnings = []
    used = {clock, *reserved, *(each.column for each in series.values())}
    inside = np.zeros(len(sheet.rows), bool)
    inside[times.rows] = True
    for rows, label in {tuple(each.rows): key for key, each in reversed(series.items())}.items():
        own, positions = sheet.only(rows), times.positions[list(rows)]
        fitted = np.flatnonzero(inside[list(rows)]).tolist()
        warnings += stray_warnings(own, clock, positions, fitted)
        picks = not wanted.single and len(series) == 1
        observe = f"{label}={sheet.name(series[label].column)}" if picks else None
        warnings += pooling.pooling_warnings(own.only(fitted), positions[fitted], used, observe)
    return warnings


def _check_gap_codes(sheet: Sheet, column: int, values: Floats) -> None:
    negative = np.flatnonzero(values < 0).tolist()
    if negative and len(set(values[negative])) == 1 and values[negative[0]] in _GAP_CODES:
        problem = "looks like a code for a gap. Write NA, or leave the cell empty."
        raise sheet.error(sheet.rows[negative[0]], column, problem)


def _check_signs(
    sheet: Sheet, column: int, values: Floats, signed: bool, warnings: list[str]
) -> None:
    if negative := [] if signed else np.flatnonzero(values < 0).tolist():
        _check_gap_codes(sheet, column, values)
        warnings.append(
            f"Column {sheet.name(column)} has negative values, from {sheet.row_word} "
            f"{sheet.rows[negative[0]].line}. They were fitted as they stand."
        )
