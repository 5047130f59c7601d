"""What one cell of a table holds: a gap, a number, a date or text."""

import re
from collections.abc import Sequence

DECIMALS = ("point", "comma")

_GAPS = {
    *("", "na", "n/a", "n.a.", "n.a", "n\\a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null"),
    *("none", "missing", "nd", "n.d.", "no data", "\\n", "-", "--", "---", "—", "?", ".", ".."),
}
# Full-width forms, dashes that stand for a minus, and marks with no width. Unicode's own
# compatibility mapping would go too far, and turn 10² into 102.
_PLAIN: dict[int, int | None] = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys(map(ord, "−–‐‑"), ord("-")) | {ord("’"): ord("'")}
_PLAIN |= dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[$€£¥]? ?(?P<number>[-+]?{digits})(?: ?[$€£¥])?", re.ASCII)


_NUMBERS = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_MARKS = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
MONTH_NUMBERS = {month[:n]: k + 1 for k, month in enumerate(MONTHS) for n in (3, 4, 9)}

_PART = rf"\d{{1,4}}|{'|'.join(sorted(MONTH_NUMBERS, key=len, reverse=True))}"
_BETWEEN = r"(?:st|nd|rd|th)?(?:[-/.,] ?| |(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d{1,9})?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
    rf"(?P<a>{_PART}){_BETWEEN}(?P<b>{_PART})(?:{_BETWEEN}(?P<c>{_PART}))?"
    rf"(?:(?:t|,? ){CLOCK.pattern})?",
    re.ASCII | re.IGNORECASE,
)

YEAR = r"(?:1[6-9]|2[01])\d\d"
_CODED = re.compile(rf"{YEAR}(?:\d{{2,4}})?(?:\.0+)?", re.ASCII)  # 2024, 202401, 20240131
_SEASON = re.compile(
    r"(?:(?:winter|summer|season|fy) ?)?(\d{4}|\d\d(?=[^\d.]+\d\d$))"
    r"(?: ?[-/_—] ?|\.(?=\d\d))(\d{4}|\d\d?)",
    re.ASCII | re.IGNORECASE,
)

# Names of a column of time, once folded: for time as such, and for a unit of it.
TIME_NAME = re.compile(r"t|(time|date)(s|stamp|time|point|step|[ _.].*)?")
PERIOD_NAME = re.compile(
    r"(year|yr|month|week|day|hour|hr|minute|second|generation|step|period)s?|año|année|jahr"
)


def tidy(cell: str) -> str:
    """With plain characters, single spaces, and no space at either end."""
    return " ".join((cell if cell.isascii() else cell.translate(_PLAIN)).split())


def folded(cell: str) -> str:
    """For comparing labels, in which letter case and a final full stop mean nothing."""
    return tidy(cell).casefold().removesuffix(".")


def names_time(heading: str) -> bool:
    return any(form.fullmatch(folded(heading)) for form in (TIME_NAME, PERIOD_NAME))


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def as_number(cell: str, decimal: str) -> float | None:
    match = _NUMBERS[decimal].fullmatch(cell)
    return float(match["number"].translate(_MARKS[decimal])) if match else None


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_date(cell: str) -> bool:
    """By its shape alone. Two numbers make a date only as a year and a month, such as 2024-01."""
    match = DATE.fullmatch(cell)
    if match is None or is_number(cell):
        return False
    return bool(match["c"] or re.search(r"\d{4}", f"{match['a']} {match['b']}"))


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(rf"{YEAR}(?:\.0+)?", cell))


def season_start(cell: str) -> int | None:
    """The first of two years that follow one another, as in 1988-89, 1999/2000 or 88/89."""
    match = _SEASON.fullmatch(cell)
    if match is None or (int(match[1]) + 1) % 10 ** len(match[2]) != int(match[2]):
        return None
    return int(match[1])


def is_calendar(cell: str) -> bool:
    """Whether it looks like a year, a season or a date."""
    return bool(_CODED.fullmatch(cell)) or is_date(cell) or season_start(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def counts_up(cells: Sequence[str], *firsts: int) -> bool:
    """Whether they are whole numbers in a row, from one of these, as rows are numbered."""
    return any(list(cells) == [str(k + first) for k in range(len(cells))] for first in firsts)
