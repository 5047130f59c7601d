"""Saved sessions, as a table."""

import contextlib
import datetime
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.cells import cell_len, chop_cells

from endling.sessions.storage.listing import Listed
from endling.tui.formatting import wording

_HEADINGS = ("session", "model", "status", "paths", "extinct", "saved")
_GAP, _LEAST_MODEL, _MOST_MODEL = 2, 10, 24


def status(listed: Listed) -> str:
    word = listed.status
    if listed.fitting:
        word = "fitting" if word == "running" else f"fit {word}"
    return word + f" {int(100 * listed.progress)}%" * (listed.status in ("running", "paused"))


def risk(listed: Listed) -> str:
    """After a fit, with the top of its range."""
    if not listed.has_rule or listed.p_extinct is None:
        return ""
    most = listed.p_extinct_at_most
    top = "?" if most is None else ">99%" if most > 0.99 else wording.percent(most, 2)
    return wording.percent(listed.p_extinct) + f" (to {top})" * listed.fitted


def _name(listed: Listed) -> str:
    name = listed.target
    with contextlib.suppress(ValueError, RuntimeError):
        name = f"~/{Path(name).relative_to(Path.home())}"
    return name


def _saved(listed: Listed) -> str:
    then, today = datetime.datetime.fromtimestamp(listed.modified), datetime.date.today()
    recent = "%H:%M" if then.date() == today else "%b %d"
    return then.strftime(recent if (today - then.date()).days < 300 else "%Y")


def _cells(listed: Listed) -> tuple[str, ...]:
    paths = f"{listed.points:,} × " * bool(listed.points) + f"{listed.paths:,}"
    return (
        _name(listed),
        listed.model,
        status(listed),
        wording.UNKNOWN if listed.fitting else paths,
        risk(listed) or wording.UNKNOWN,
        _saved(listed),
    )


def session_rows(
    found: Sequence[Listed], width: int, shown: Callable[[str], str]
) -> list[list[str]]:
    """The lines of the headings, then of each session. `shown` gives text as it will be printed.

    A name is what opens the session, so it is never cut. A long one has a line to itself.
    """
    rows = [[shown(c.replace("\n", " ")) for c in row] for row in (_HEADINGS, *map(_cells, found))]
    _, models, *rest = (max(map(cell_len, column)) for column in zip(*rows, strict=True))
    room = width - sum(rest) - _GAP * (len(_HEADINGS) - 1)
    least = min(models, _LEAST_MODEL)
    # The name of an unnamed session has its model's in it, so that column gives way to it.
    unnamed = max((cell_len(each.target) for each in found if not each.named), default=0)
    crowded = room - least < unnamed <= room + _GAP
    limit = max(room + _GAP if crowded else room - least, len(_HEADINGS[0]))
    names = max(size for row in rows if (size := cell_len(row[0])) <= limit)
    widths = [names, min(models, _MOST_MODEL, max(room - names, least)), *rest]
    if crowded:
        rows, widths = [[name, *cells] for name, _, *cells in rows], [names, *rest]

    def padded(text: str, size: int) -> str:
        if cell_len(text) > size:
            text = chop_cells(text, size - len(shown("…")))[0] + shown("…")
        return text + " " * (size - cell_len(text))

    def lines(row: list[str]) -> list[str]:
        apart = cell_len(row[0]) > names
        cells = map(padded, ["", *row[1:]] if apart else row, widths)
        return [*chop_cells(row[0], width) * apart, (" " * _GAP).join(cells).rstrip()]

    return list(map(lines, rows))
