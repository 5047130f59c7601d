"""A square table of numbers, with or without the names of its stages."""

import dataclasses
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from endling.engine.common.numbers import Floats
from endling.errors import InputError
from endling.sessions.data.cells import counts_up, is_gap, is_number
from endling.sessions.data.layout import SheetRow
from endling.sessions.data.numbers import read_numbers
from endling.sessions.data.sheet import Sheet, drop_closing, split_rows, table_text

MAX_STAGES = 100

# What R, pandas and spreadsheets call a row or a column that has no name.
_NUMBERED = re.compile(r"\[,?\d+,?\]|(?:V|X\.*|Var|Column ?|\.\.\.)\d+\.?|\d+|")
_ZEROS = ("", "-", "--", "—", ".")  # as printed tables leave out a zero


@dataclass(frozen=True, eq=False)
class StageMatrix:
    origin: str
    values: Floats
    labels: tuple[str, ...] | None  # None if the stages have only numbers
    notes: tuple[str, ...] = ()

    def arranged_as(self, other: "StageMatrix") -> Floats:
        """Its values, with the stages in the other's order."""
        if len(self.values) != len(other.values):
            raise InputError(
                f"{self.origin}: has {len(self.values)} stages, but {other.origin} has "
                f"{len(other.values)}. Give tables of the same stages."
            )
        if not self.labels or not other.labels:
            return self.values
        if (order := _order(self.labels, other.labels)) is None:
            raise InputError(
                f"{self.origin}: its stages are {', '.join(self.labels)}, but those of "
                f"{other.origin} are {', '.join(other.labels)}. Name them alike."
            )
        return self.values[np.ix_(order, order)]


def several(given: Any) -> list[Any]:
    """The matrices in what a caller gave: none, one, or a list of them."""
    if given is None or _is_path(given) or hasattr(given, "columns"):
        return [] if given is None else [given]
    try:
        members = list(np.asarray(given) if isinstance(given, np.ndarray) else given)
        return members if _is_path(members[0]) or np.ndim(members[0]) == 2 else [given]
    except (TypeError, ValueError, IndexError):
        return [given]


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def read_matrix(source: Any, place: int = 1, decimal: str | None = None) -> StageMatrix:
    """From a path, an array or a DataFrame. `place` names one that is not a file."""
    if _is_path(source):
        found = parse_matrix(table_text(Path(source)), os.fspath(source), decimal)
    else:
        found = _from_array(source, f"matrix {place}")
    if len(found.values) > MAX_STAGES:
        raise InputError(f"{found.origin}: has over {MAX_STAGES} stages. Merge some.")
    for row, column in np.argwhere(~(found.values >= 0) | np.isinf(found.values)):
        raise InputError(
            f"{found.origin}: row {row + 1}, column {column + 1} is {found.values[row, column]:g}. "
            "An entry is a number of individuals, so make it 0 or more."
        )
    return found


def _from_array(source: Any, origin: str) -> StageMatrix:
    try:
        values = np.array(source, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not 0 < len(values) == values.shape[1]:
        raise InputError(f"{origin}: is not a square table of numbers. Give one, or a file's path.")
    names = (source.index, source.columns) if hasattr(source, "columns") else ((), ())
    return _labelled(origin, values, *(list(map(str, each)) for each in names))


def parse_matrix(text: str, origin: str, decimal: str | None = None) -> StageMatrix:
    separator, rows, _ = split_rows(re.sub(r"\[(,\d+|\d+,)\]", _unbracketed, text), origin)
    notes = drop_closing(rows, totals=True)
    if not any(_is_entry(cell) for row in rows for cell in row.cells):
        raise InputError(f"{origin}: no table was found. It needs a row of numbers for each stage.")
    header, body, named_rows = _parts(_trimmed(rows), origin)
    count = len(body)
    names = [*header.cells, *[""] * count] if header else [""] * (count + 1)
    names = names[len(names) > 2 * count and named_rows :][:count]
    if header and header.cells[0] and all(map(is_number, header.cells)):
        notes.append(f"Line {header.line} was taken for the numbers of the stages.")
    cells = [SheetRow(row.line, (row.cells[named_rows:] + [""] * count)[:count]) for row in body]
    for column in (k for k in range(count) if not any(row.cells[k] for row in cells)):
        notes.append(f"{Path(origin).name}: column {column + 1} is empty, and was taken as 0.")
    values = _numbers(Sheet(origin, separator, tuple(names), cells), decimal)
    found = _labelled(origin, values, [row.cells[0] for row in body] * named_rows, names)
    return dataclasses.replace(found, notes=(*notes, *found.notes))


def _unbracketed(found: re.Match[str]) -> str:
    """R prints [,1] and [1,], whose commas separate nothing."""
    return f"V{found[1].strip(',')}"


def _is_entry(cell: str) -> bool:
    return is_number(cell.removesuffix("%").strip())


def _trimmed(rows: list[SheetRow]) -> list[SheetRow]:
    """Without the titles above the table, and the empty columns on either side of it."""

    def is_title(row: SheetRow) -> bool:
        return not any(map(_is_entry, row.cells)) and sum(map(bool, row.cells)) == 1

    rows = list(itertools.dropwhile(is_title, rows))
    filled = [k for row in rows for k, cell in enumerate(row.cells) if cell]
    return [SheetRow(row.line, row.cells[min(filled) : max(filled) + 1]) for row in rows]


def _parts(rows: list[SheetRow], origin: str) -> tuple[SheetRow | None, list[SheetRow], bool]:
    """The header, the rows of entries, and whether each of those begins with a name."""
    width = len(rows[-1].cells)
    for named_rows in (True, False):
        count = width - named_rows
        if not 0 < count <= len(rows):
            continue
        above, body = rows[:-count], rows[-count:]
        labels = [row.cells[0] for row in body]
        header = above.pop() if above and _is_header(above[-1], labels, named_rows) else None
        if any(_holds_entries(row, width) for row in above) or not _holds_entries(body[0], width):
            continue
        if named_rows != _are_names(labels, header) and (named_rows or not _is_entry(labels[-1])):
            continue
        for row in body:
            if len(row.cells) != width:
                raise InputError(
                    f"{origin}: line {row.line} has {len(row.cells)} cells, but the last row has "
                    f"{width}. Give every row as many, with 0 where there is nothing."
                )
        return header, body, named_rows
    found = [row for row in rows if _holds_entries(row, width)] or rows
    columns = max(sum(map(_is_entry, row.cells)) for row in found)
    if len(found) == columns:
        raise InputError(
            f"{origin}: has text beside its numbers. Put the stages' names in the first row or the "
            "first column, and leave all else out."
        )
    raise InputError(
        f"{origin}: is not square: it has {len(found)} rows of up to {columns} numbers. Give one "
        "row and one column for each stage, and nothing else. Each year takes a file of its own."
    )


def _holds_entries(row: SheetRow, width: int) -> bool:
    cells = [cell for cell in row.cells[width > 1 :] if cell not in _ZEROS]
    return 2 * sum(_is_entry(cell) or is_gap(cell) for cell in cells) >= len(cells)


def _is_header(row: SheetRow, labels: list[str], named_rows: bool) -> bool:
    count, cells = len(labels), row.cells
    names = cells[-count:] if len(cells) <= count + named_rows else []
    if len(names) < count or not all(names):
        return False
    if 2 * sum(map(_is_entry, names)) <= count and not _is_entry(names[0]):
        return True
    cornered = len(cells) > count and _is_entry(cells[0])
    return not cornered and (counts_up(names, 0, 1) or (named_rows and names == labels))


def _are_names(labels: list[str], header: SheetRow | None) -> bool:
    """Numbers are names only if something shows it."""
    if 2 * sum(not _is_entry(cell) and not is_gap(cell) for cell in labels) > len(labels):
        return True
    if header is None:
        return counts_up(labels, 1)
    unheaded = len(header.cells) == len(labels) or not header.cells[0]
    same = list(map(_key, header.cells[1:])) == list(map(_key, labels))
    return same or (unheaded and all(map(str.isdecimal, labels)))


def _numbers(sheet: Sheet, decimal: str | None) -> Floats:
    def plain(cell: str) -> str:
        return "0" if cell in _ZEROS else cell.removesuffix("%").strip()

    rows = [SheetRow(row.line, list(map(plain, row.cells))) for row in sheet.rows]
    for row in rows:
        for column, cell in enumerate(row.cells):
            if not is_number(cell):
                raise sheet.error(row, column, "is not a number. Give every entry, if only as 0.")
    cleaned = dataclasses.replace(sheet, rows=rows)
    values = np.transpose([read_numbers(cleaned, k, decimal) for k in range(len(rows))])
    percent = [[cell.endswith("%") for cell in row.cells] for row in sheet.rows]
    return np.where(percent, values / 100, values)


def _key(label: str) -> str:
    """What is left of a name once R has made it fit for a column."""
    return re.sub(r"[\W_]|^x(?=[\W\d])", "", label.casefold())


def _order(labels: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    own, others = list(map(_key, labels)), list(map(_key, wanted))
    if own == others:
        return list(range(len(own)))
    distinct = len(set(own)) == len(own) and sorted(own) == sorted(others)
    return [own.index(key) for key in others] if distinct else None


def _labelled(origin: str, values: Floats, rows: list[str], columns: list[str]) -> StageMatrix:
    named = [each for each in (rows, columns) if not all(map(_NUMBERED.fullmatch, each))]
    if len(named) < 2:
        return StageMatrix(origin, values, tuple(named[0]) if named else None)
    if (order := _order(rows, columns)) is not None:
        return StageMatrix(origin, values[order], tuple(rows[k] for k in order))
    note = (
        f"{Path(origin).name}: its rows and its columns have different names. They were taken for "
        "the same stages in the same order, and named as the columns are."
    )
    return StageMatrix(origin, values, tuple(columns), (note,))
