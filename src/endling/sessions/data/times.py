"""Which column holds the time, and each row's time as a number: from dates, seasons or numbers."""

import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.fitting.results import Calendar
from endling.errors import InputError, suggest
from endling.sessions.data.cells import (
    CLOCK,
    PERIOD_NAME,
    TIME_NAME,
    YEAR,
    folded,
    is_gap,
    is_year,
    names_time,
    season_start,
)
from endling.sessions.data.dates import has_dates, is_packed, read_dates
from endling.sessions.data.headings import ROW_NAMES, YEARS, mentions, without_unit
from endling.sessions.data.layout import SheetRow
from endling.sessions.data.numbers import is_numeric, read_numbers
from endling.sessions.data.selection import Selection
from endling.sessions.data.sheet import Sheet
from endling.sessions.data.years import has_seasons, read_seasons, with_centuries

# In days. A month and a year are their mean lengths.
UNITS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
UNITS |= {"months": 365.25 / 12, "years": 365.25}

_CODE_NAME = re.compile(r"date|season|year|yr|yy|ym|mon|day|doy|julian")
_WEEK = re.compile(rf"{YEAR}(0[1-9]|[1-4]\d|5[0-3])", re.ASCII)
_DOTTED_MONTH = re.compile(rf"{YEAR}[.,](0[1-9]|1[0-2]?|[1-4])", re.ASCII)
_CYCLES = frozenset({"month", "week", "day", "doy", "hour"})


@dataclass(frozen=True, eq=False)
class Times:
    rows: list[int]  # those that are in range
    elapsed: Floats  # for each of them, since the earliest
    positions: Floats  # for every row of the table, on any even scale; NaN if it was not read
    calendar: Calendar


def time_column(sheet: Sheet, label: str | None, taken: Collection[int] = ()) -> int:
    """The one that `label` names, or else the only one with dates or with a name for time."""
    if label:
        return sheet.column(label, "--time")
    if sheet.across is not None:
        return sheet.across
    columns = [k for k in range(len(sheet.header)) if k not in taken]
    names = {k: folded(without_unit(sheet.header[k])) for k in columns}
    dated = [k for k in columns if has_dates(sheet, k)]
    general = [k for k in columns if TIME_NAME.fullmatch(names[k]) and is_numeric(sheet, k)]
    specific = [k for k in columns if PERIOD_NAME.fullmatch(names[k]) and is_numeric(sheet, k)]
    if dated or specific:  # beside these, T is a temperature or a ticker
        general = [k for k in general if without_unit(sheet.header[k]) != "T"]
    found = sorted({*dated, *general}) or specific or [k for k in columns if _likely(sheet, k)]
    if len(found) == 1:
        return found[0]
    named = [k for k in columns if names_time(names[k])]
    if not found and len(named) == 1:
        return named[0]  # reading it will show what is wrong
    problem = "several columns could be the time" if found else "no column looks like the time"
    raise InputError(
        f"{sheet.origin}: {problem}. Name it with --time COLUMN. "
        + suggest("", map(sheet.name, found or range(len(sheet.header))))
    )


def _likely(sheet: Sheet, column: int) -> bool:
    """Seasons, packed dates, or years that are row names or are named like "survey year"."""
    heading, cells = sheet.header[column], sheet.filled(column)
    if has_seasons(sheet, column):
        return True
    unnamed = column == 0 and bool(ROW_NAMES.fullmatch(heading))
    if (unnamed or _CODE_NAME.search(heading.casefold())) and is_packed(sheet, column):
        return True
    return (unnamed or mentions(heading, YEARS)) and 2 * sum(map(is_year, cells)) > len(cells)


def read_times(
    sheet: Sheet,
    column: int,
    rows: list[int],
    selection: Selection,
    usual_unit: str,
    warnings: list[str],
) -> Times:
    """For these rows, all of which have a time."""
    seasons = has_seasons(sheet, column, selection.dates)
    expected = bool(selection.unit or selection.dates)
    if not seasons and (has_dates(sheet, column) or is_packed(sheet, column, expected)):
        return _dated(sheet, column, rows, selection, usual_unit)
    part, scale = sheet.only(rows), 1.0
    if seasons:
        times, name = read_seasons(part, column, warnings), unit_named("year")
        if selection.unit:
            name = unit_named(selection.unit)
            scale = UNITS["years"] / UNITS[name]
        short = True
    elif selection.unit:
        raise InputError(
            f"{sheet.origin}: column {sheet.name(column)} holds numbers, which are taken in the "
            "model's own unit. Leave out --unit, which is for dates."
        )
    else:
        written, name = read_numbers(part, column, selection.decimal), sheet.name(column)
        times = with_centuries(part, column, written, warnings)
        short = times is not written
        if rows and not short:
            warnings += _not_plain(part, column, times)
    low = _bound(selection.first, -math.inf, times, short)
    high = _bound(selection.last, math.inf, times, short)
    inside = (low <= times) & (times <= high)
    origin = times[inside].min() if inside.any() else 0.0
    positions = np.full(len(sheet.rows), math.nan)
    positions[rows] = times
    chosen = np.array(rows, int)[inside].tolist()
    calendar = Calendar("year", float(origin), name) if seasons else Calendar(name, float(origin))
    return Times(chosen, scale * (times[inside] - origin), positions, calendar)


def calendar_from(label: str, times: Floats) -> Calendar:
    """For a fit that was saved with only the `Calendar.label` that it was read with."""
    name, _, first = label.rpartition(" since ")
    if name in UNITS and re.fullmatch(r"\d{4}-\d\d-\d\d.*", first):
        return Calendar("date", first, name)
    if not (name and re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", first)):
        return Calendar(label, 0.0)
    years = (times - times[0]) * UNITS.get(name, math.nan) / UNITS["years"]
    seasons = is_year(first) and np.allclose(years, years.round(), 0)
    return Calendar("year", float(first), name) if seasons else Calendar(name, float(first))


def unit_of(heading: str) -> str:
    """The one that a column's name mentions, if any."""
    named = [unit for unit in UNITS if mentions(heading, frozenset({unit.removesuffix("s")}))]
    named = named or ["years"] * mentions(heading, YEARS)
    return named[0] if len(named) == 1 else ""


def counts_years(heading: str, first: float) -> bool:
    """Whether a column of numbers that starts so holds years of the calendar."""
    unit = unit_of(heading)
    return first >= 1000 if unit == "years" else not unit and is_year(f"{first:.0f}")


def iso_date(date: datetime) -> str:
    return date.isoformat(" ").removesuffix(" 00:00:00")


def day_numbers(dates: list[datetime | None]) -> Floats:
    return np.array([(d - datetime.min) / timedelta(1) if d else math.nan for d in dates])


def _with_clock(sheet: Sheet, column: int) -> Sheet:
    """With the time of day joined to the dates, if a column named for time holds it."""
    for k, heading in enumerate(sheet.header):
        cells = sheet.filled(k)
        if TIME_NAME.fullmatch(folded(heading)) and cells and all(map(CLOCK.fullmatch, cells)):
            rows = [SheetRow(row.line, list(row.cells)) for row in sheet.rows]
            for row in rows:
                if not (is_gap(row.cells[column]) or is_gap(row.cells[k])):
                    row.cells[column] += f" {row.cells[k]}"
            return dataclasses.replace(sheet, rows=rows)
    return sheet


def _dated(
    sheet: Sheet, column: int, rows: list[int], selection: Selection, usual_unit: str
) -> Times:
    # Rows that --where left out still help to tell the day from the month.
    dates = read_dates(_with_clock(sheet, column), column, selection.dates)
    first, last = date_range(selection.first, selection.last)
    inside = {k: date for k in rows if (date := dates[k]) and first <= date <= last}
    used = list(inside.values()) or [first]
    unit = unit_named(selection.unit or usual_unit)
    start = iso_date(min(used))
    return Times(
        list(inside), elapsed(used, unit), day_numbers(dates), Calendar("date", start, unit)
    )


def _bound(text: str | None, default: float, times: Floats, short: bool) -> float:
    """If the table has `short` years, a bound may be written as they are."""
    start = season_start(text.strip()) if text and short else None
    try:
        bound = float(text or default) if start is None else start
    except ValueError:
        kind = "years. Give years" if short else "numbers. Give numbers"
        raise InputError(f"--from and --to: the time column holds {kind}.") from None
    if short and 0 <= bound < 100 and len(times):
        bound += 100 * round((times.mean() - bound) / 100)
    return bound


def _not_plain(sheet: Sheet, column: int, times: Floats) -> list[str]:
    """Numbers that may be a code for a date, whose differences would then not be times."""
    cells = sheet.cells(column)
    heading, first = folded(without_unit(sheet.header[column])), sheet.rows[0]
    plain = [f"{each:.15g}" for each in times.tolist()]  # without any grouping or exponent
    if all(map(_WEEK.fullmatch, plain)) and len({cell[:4] for cell in plain}) > 1:
        problem = "looks like a year and a week, month or quarter. Write dates, like 2024-01-31."
        raise sheet.error(first, column, problem)
    calendar = mentions(heading, YEARS) or "date" in heading
    digits = 4 if "date" in heading else 5
    codes = [cell for cell in plain if cell.isdigit() and len(cell) >= digits]
    coded = (
        2 * sum(not is_year(cell) for cell in codes) > len(cells)
        and (calendar or times.min() > (0 if (times % 10).any() else 1e8))
        and (calendar or not PERIOD_NAME.fullmatch(heading))
    ) or any(re.fullmatch(r"0\d{3}", cell) for cell in cells)
    dotted = all(map(_DOTTED_MONTH.fullmatch, cells)) and len({c[5:] for c in cells}) > 1
    grouped = calendar and all(re.fullmatch(r"[12]\.\d{3}", cell) for cell in cells)
    if coded or dotted or (grouped and times.max() < 3):
        problem = (
            "and the rest were taken as plain numbers. If they stand for dates, the fit is wrong. "
            "Write them like 2024, 2024-01 or 2024-01-31."
        )
        return [sheet.remark(first, column, problem)]
    falls = np.flatnonzero(np.diff(times) < 0)
    if mentions(heading, _CYCLES) and len(falls) == 1 and len(times) > 3 and times[-1] < times[0]:
        problem = "starts again from below. If the calendar has turned over there, write dates."
        return [sheet.remark(sheet.rows[falls[0] + 1], column, problem)]
    return []


def date_range(first: str | None, last: str | None) -> tuple[datetime, datetime]:
    """From the start of one year, month or day to the end of another."""
    return (
        _period(first, "--from")[0] if first else datetime.min,
        _period(last, "--to")[1] if last else datetime.max,
    )


def _period(text: str, option: str) -> tuple[datetime, datetime]:
    try:
        year, *rest = map(int, text.strip().split("-", 2))
        month, day = [*rest, 1, 1][:2]
        start = datetime(year, month, day)
        if len(rest) == 2:
            after = start + timedelta(days=1)
        else:
            after = datetime(year + (month // 12 if rest else 1), month % 12 + 1 if rest else 1, 1)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option}: '{text}' is not a date. Write it like 2007, 2007-06 or 2007-06-30."
        ) from None
    return start, after - timedelta(microseconds=1)


def unit_named(text: str) -> str:
    unit = text.strip().casefold().removesuffix("s") + "s"
    if unit not in UNITS:
        raise InputError(f"--unit: '{text}' is not a unit of time. {suggest(text, UNITS)}")
    return unit


def elapsed(dates: Sequence[datetime], unit: str) -> Floats:
    """Since the earliest. Dates on one day of the month are whole months or years apart."""
    start = min(dates)
    if unit in ("months", "years") and len({(d.day, d.time()) for d in dates}) == 1:
        months = np.array([12 * (d.year - start.year) + d.month - start.month for d in dates])
        return np.asarray(months / (12 if unit == "years" else 1), float)
    return np.array([(each - start) / timedelta(days=UNITS[unit]) for each in dates])
