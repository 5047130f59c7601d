"""Finding the table in a text file: its separator, its header and its rows."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from endling.engine.text import decode, printable, read_bytes
from endling.errors import InputError, suggest
from endling.sessions.tables.cells import folded, is_gap, is_value, names_time, tidy

MAX_TABLE_BYTES = 100_000_000

_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since the comma may be a decimal mark
_SAMPLE = 300  # rows that the layout is judged from
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r'\s*(?:"?#(?!n/?a\b|[a-z/0]+[!?][,;\t"]|"?[,;\t])|//|%|```|~~~)', re.I)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sums?|summe|gesamt|mean|average|avg|median)\b")
_UNIT = re.compile(
    r"[(\[].*[)\]]|\W*|units?|counts?|number|no|n|ind(ividual)?s?|thousands|millions|text|date"
    r"|(year|yr|month|week|day|hour|minute|second)s?|[dhsy]|[kmµ]?[glm]|usd|eur|.*/.*|y+-m+-d+"
)
_BRACKETED = re.compile(r"\s*[(\[][^(\[]*[)\]]$")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Tidied text. Every row has as many cells as the header."""

    origin: str
    separator: str
    header: tuple[str, ...]
    rows: Sequence[Row]
    notes: tuple[str, ...] = ()

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def name(self, column: int) -> str:
        return printable(self.header[column][:60]) or f"number {column + 1}"

    def named(self, label: str) -> list[int]:
        """The columns of this name: as it is spelled, else in any case, else before a unit."""
        for form in (tidy, folded, lambda text: folded(without_unit(text))):
            if found := [k for k, each in enumerate(self.header) if form(each) == form(label)]:
                return found
        return []

    def column(self, label: str, option: str) -> int:
        found = self.named(label)
        if not found:
            hint = suggest(label, map(self.name, range(len(self.header))))
            raise InputError(f"{self.origin}: has no column '{label}' for {option}. {hint}")
        if len(found) > 1:
            raise InputError(
                f"{self.origin}: {len(found)} columns are named '{label}'. Rename one."
            )
        return found[0]

    def error(self, row: Row, column: int, problem: str) -> InputError:
        cell = printable(row.cells[column][:40])
        return InputError(
            f"{self.origin}: line {row.line}, column {self.name(column)}: '{cell}' {problem}"
        )


def without_unit(heading: str) -> str:
    return _BRACKETED.sub("", heading[:200]) or heading


def read_sheet(path: Path) -> Sheet:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: is a workbook or an archive. Save the sheet as CSV.")
    return parse_sheet(decode(data, str(path)), str(path))


def parse_sheet(text: str, origin: str) -> Sheet:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.I)
    comments = {k: line for k, line in enumerate(lines) if _COMMENT.match(line)}
    for k in [*comments, 0] if declared else comments:
        lines[k] = ""
    body = "\n".join(lines)
    separator = declared[1] if declared and declared[1] != '"' else _separator(body, origin)
    rows = list(_rows(body, separator, origin))
    start = _header_row(rows)
    if start is None and rows:
        # NumPy and others write the header as the last comment.
        above = [line.lstrip("#%/ ") for k, line in comments.items() if k < rows[0].line]
        last = list(_rows(above[-1], separator, origin)) if above else []
        if last and len(last[0].cells) == len(rows[0].cells):
            rows = last + rows
            start = _header_row(rows)
    if start is None:
        raise InputError(
            f"{origin}: no table was found. It needs a row of column names, then rows of numbers, "
            "with commas, semicolons or tabs between the columns."
        )
    header, *below = rows[start:]
    if below and not any(map(is_value, below[0].cells)) and _gives_units(below[0], header):
        del below[0]
    return _sheet(origin, separator, header, below)


def _rows(text: str, separator: str, origin: str) -> Iterator[Row]:
    """The rows that hold anything but rules such as -----."""
    if separator == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    # The added line is swallowed if a quote is never closed.
    lines = io.StringIO(text + "\n\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.count("\n") > 1 and _swallows(cell, separator) for cell in cells):
                raise csv.Error
            cells = list(map(tidy, cells))
            if any(cell.strip("-:=") for cell in cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{origin}: line {line}: a quote is not closed, or a cell is too long. Correct it."
        ) from None


def _swallows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines has run on into the rows below it."""
    below = cell.split("\n")[1:]
    split = (line.split(separator) for line in below if separator in line)
    return cell.endswith("\n\n") or any(is_value(tidy(part)) for line in split for part in line)


def _separator(text: str, origin: str) -> str:
    def score(separator: str) -> int:
        rows: list[Row] = []
        # A fault is reported when the whole file is read, if this is the separator.
        with contextlib.suppress(InputError):
            rows.extend(islice(_rows(text, separator, origin), _SAMPLE))
        wide = [row for row in rows if len(row.cells) > 1]
        if 2 * len(wide) < len(rows) and _header_row(wide) is None:
            return 0
        return sum(is_value(cell) for row in wide for cell in row.cells)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " " if score(" ") else ","


def _header_row(rows: Sequence[Row]) -> int | None:
    """The last row of names above the first row of data, unless it only gives units."""
    rows = rows[:_SAMPLE]
    filled = [row.cells for row in rows if len(row.cells) > 1 and any(map(is_value, row.cells))]
    typical = filled[len(filled) // 3 :]
    tally: Counter[int] = Counter()
    for cells in typical:
        tally.update({k: 2 if is_value(c) else -1 for k, c in enumerate(cells) if not is_gap(c)})
    numeric = [column for column, votes in tally.items() if votes > 0]

    def kinds(row: Row) -> tuple[int, int]:
        cells = [row.cells[k] for k in numeric if k < len(row.cells) and not is_gap(row.cells[k])]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    counts = list(map(kinds, rows))
    data = [k for k, (values, words) in enumerate(counts) if values and not words]
    names = [
        k
        for k, (values, words) in enumerate(counts)
        if words and not values and sum(map(bool, rows[k].cells)) > 1
    ]
    first = next((k for k in data if names and k > names[0]), None)
    # Names may be numbers, such as tickers or plots, so long as the first is a word.
    if first is None or sum(k < names[0] for k in data) > 10:
        mixed = [k for k, (values, words) in enumerate(counts) if values and words]
        return data[0] - 1 if data and data[0] - 1 in mixed else None
    last = max(k for k in names if k < first)
    if last - 1 in names and _gives_units(rows[last], rows[last - 1]):
        return last - 1
    return last


def _gives_units(row: Row, above: Row) -> bool:
    def units(row: Row) -> int:
        return sum(bool(_UNIT.fullmatch(cell.casefold()[:60])) for cell in row.cells if cell)

    named, own = ([cell for cell in each.cells if cell] for each in (above, row))
    if len(set(named)) < max(len(named), len(own)):
        return False
    bracketed = all(cell[0] in "([" for cell in own)
    if bracketed or len(set(own)) < len(own):
        return True
    # "year, N" could be units, but not if it alone says where the time is.
    needed = any(map(names_time, own)) and not any(map(names_time, named))
    return units(row) == len(own) > units(above) and not needed


def _sheet(origin: str, separator: str, header: Row, rows: list[Row]) -> Sheet:
    def first_word(row: Row) -> str:
        return folded(next(filter(None, row.cells)))

    rows = [row for row in rows if row.cells != header.cells]  # files joined end to end
    labels = Counter(map(first_word, rows))
    notes = []
    while rows:
        word, filled = first_word(rows[-1]), sum(map(bool, rows[-1].cells))
        prose = not any(map(is_value, rows[-1].cells)) and not any(map(str.isdigit, word[:1]))
        remark = prose and (filled == 1 or ":" in word)
        if not (remark or (_SUMMARY.match(word) and labels[word] == 1)):
            break
        notes.append(f"Line {rows.pop().line} is a total or a remark, and was left out.")
    width = len(header.cells)
    for row in rows:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            raise InputError(
                f"{origin}: line {row.line} has {len(row.cells)} cells, but the header has "
                f"{width}. Quote any cell that holds the separator, and write NA for a gap."
            )
    named = max(k for k, cell in enumerate(header.cells) if cell) + 1
    if short := [row.line for row in rows if len(row.cells) < named]:
        notes.append(f"Line {short[0]} has too few cells. Those at its end were taken as gaps.")
    even = [Row(row.line, (row.cells + [""] * (width - len(row.cells)))[:width]) for row in rows]
    if not even:
        raise InputError(f"{origin}: has no rows of data below its header. Add some.")
    return Sheet(origin, separator, tuple(header.cells), even, tuple(notes))
