"""The tables that a model names, as in `"a[i,j]" = { file = "a.csv" }`, read into its own table."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.model import written
from endling.engine.model.entries import Entry
from endling.errors import InputError
from endling.sessions.data.cells import counts_up, is_gap, is_number
from endling.sessions.data.layout import SheetRow
from endling.sessions.data.numbers import read_numbers
from endling.sessions.data.sheet import Sheet, drop_closing, parse_sheet, split_rows, table_text

_FILE = re.compile(r".+\.(?:csv|tsv|txt)", re.I)
_SAMPLE = 3  # lines that show how a large file is laid out


def with_files(table: Table, origin: str, folder: Path) -> Table:
    """With the values of each file that it names, in its presets too."""
    root, read = Entry(table, origin), dict(table)
    for section in ("parameters", "variables"):
        if isinstance(table.get(section), dict):
            read[section] = {k: _filled(each, folder) for k, each in root.get(section).items()}
    if isinstance(table.get("presets"), dict):
        read["presets"] = {
            name: {key: _filled(each, folder) for key, each in preset.items()}
            for name, preset in root.get("presets").items()
        }
    return read


def given_files(values: Mapping[str, object] | None) -> dict[str, object]:
    """Likewise for new values, whose files are found from the current folder."""
    return {key: _filled(Entry(each, "", key), Path()) for key, each in (values or {}).items()}


def _filled(entry: Entry, folder: Path) -> object:
    value = str(entry.value) if isinstance(entry.value, Path) else entry.value
    if isinstance(value, str) and _FILE.fullmatch(value.strip()) and entry.key[-6:] != ".about":
        entry = Entry({"file": value.strip()}, entry.origin, entry.key)
    if not written.is_unread(entry.value):
        return entry.value
    path = folder / Path(entry.get("file").text()).expanduser()
    try:
        text, table = table_text(path), entry.table()
        if "column" in table:
            sheet = parse_sheet(text, str(path))
            values = _column(sheet, sheet.column(entry.get("column").text(), "column"))
        else:
            values = _grid(text, str(path))
    except InputError as error:
        raise entry.error(str(error)) from None
    return table | written.kept(values)


def _column(sheet: Sheet, column: int) -> Floats:
    for row in sheet.rows:
        if is_gap(row.cells[column]):
            raise sheet.error(row, column, "is a gap. Give every value, if only as 0.")
    return read_numbers(sheet, column)


def _grid(text: str, origin: str) -> Floats:
    """Its numbers, without any names above or beside them."""
    lines = text.strip("\n").split("\n")
    if len(lines) > 10 * _SAMPLE:  # NumPy reads plain numbers fifty times as fast
        with contextlib.suppress(InputError, ValueError):
            separator, rows, comments = split_rows("\n".join(lines[:_SAMPLE]), origin)
            headed, named = _names(rows, len(lines))
            if separator == "," and not comments and len(rows) == _SAMPLE:
                labels = [line.partition(",")[0].strip(' "') for line in lines[headed:]] * named
                body = [line.partition(",")[2] if named else line for line in lines[headed:]]
                values = np.loadtxt(body, delimiter=",", comments=None, quotechar='"', ndmin=2)
                if np.isfinite(values).all():
                    _check_order(origin, rows[0].cells * headed, labels)
                    return values
    separator, rows, _ = split_rows(text, origin)
    rows = _trimmed(rows)
    headed, named = _names(rows, len(rows))
    if not (body_rows := rows[headed:]):
        raise InputError(f"{origin}: has no numbers. Give a row of them on each line.")
    width = len(body_rows[0].cells)
    for row in body_rows:
        if len(row.cells) != width:
            raise InputError(
                f"{origin}: line {row.line} has {len(row.cells)} cells, but line "
                f"{body_rows[0].line} has {width}. Give every row as many."
            )
    _check_order(origin, rows[0].cells * headed, [row.cells[0] for row in body_rows] * named)
    sheet = Sheet(origin, separator, ("",) * width, body_rows)
    return np.transpose([_column(sheet, column) for column in range(named, width)])


def _trimmed(rows: list[SheetRow]) -> list[SheetRow]:
    """Without a title above, remarks below, or empty columns to the right."""
    drop_closing(rows, totals=False)
    while len(rows) > 1 and _is_name(rows[0].cells[0]) and not any(rows[0].cells[1:]):
        del rows[0]
    width = max((k + 1 for row in rows for k, cell in enumerate(row.cells) if cell), default=0)
    return [SheetRow(row.line, row.cells[:width]) for row in rows]


def _is_name(cell: str) -> bool:
    return not is_number(cell) and not is_gap(cell)


def _names(rows: list[SheetRow], count: int) -> tuple[bool, bool]:
    """Whether the first row, and the first column, are names. `count` is of all the rows."""
    if not rows:
        return False, False
    first, last = rows[0].cells, rows[-1].cells
    cornered = len(rows) > 1 and (not first[0] or len(first) == len(last) - 1)
    if _is_name(first[0]) and len(first) == count > 2:  # a square, if its rows are numbered
        cornered |= counts_up([row.cells[0] for row in rows[1:]], 0, 1)
    named = len(last) > 1 and (
        cornered or (_is_name(last[0]) and _is_name(rows[len(rows) > 2].cells[0]))
    )
    heads = first[named and len(first) == len(last) :]
    numbered = counts_up(heads, 0, 1) and 4 < len(heads) == count - 1
    headed = cornered or all(map(_is_name, heads)) or numbered
    return headed, named


def _check_order(origin: str, columns: list[str], rows: list[str]) -> None:
    columns = columns[-len(rows) :]
    if rows and columns != rows and sorted(columns) == sorted(rows):
        raise InputError(
            f"{origin}: its rows and columns are in different orders. Sort them alike."
        )
