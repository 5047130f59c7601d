"""Bars for the stable stages, the reproductive values and the elasticities."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rich.cells import cell_len

from endling.engine.theory.answers import Growth
from endling.tui.formatting import growth_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Picture, beside, fitted, paragraph

_MOST_STAGES, _MOST_PARAMETERS = 120, 40
_NARROWEST, _WIDEST = 25, 60  # of one set of bars, with its names and figures
_GAP = 2
_EIGHTHS = " ▏▎▍▌▋▊▉"

Spelling = Callable[[str], str]


class _Set(NamedTuple):
    heading: str
    table: Mapping[str, float]
    show: Callable[[float], str]
    most: int = _MOST_STAGES
    footer: str = ""


def growth_bars(growth: Growth, frame: Frame, spell: Spelling = str) -> Picture:
    """As many sets side by side as there is room for. `spell` rewrites names and headings."""
    sets = [
        _Set(heading, table, wording.percent if heading == growth_text.STAGES else _figure)
        for heading, table in growth_text.by_stage(growth).items()
    ]
    if ranked := growth_text.ranked(growth):
        zeros = growth_text.unmoving(growth)
        listed = ", ".join(zeros) if len(zeros) <= 4 else f"{len(zeros):,} others"
        footer = f"0 for {listed}" * bool(zeros)
        sets.append(_Set(growth_text.ELASTICITIES, ranked, _figure, _MOST_PARAMETERS, footer))
    longest = max((cell_len(spell(label)) for each in sets for label in each.table), default=0)
    least = max(_NARROWEST, min(longest, 24) + 19)
    across = max((frame.width + _GAP) // (least + _GAP), 1)
    picture: Picture = []
    for first in range(0, len(sets), across):
        row = sets[first : first + across]
        width = min((frame.width + _GAP) // len(row) - _GAP, _WIDEST)
        room = dataclasses.replace(frame, width=width)
        lines: Picture = []
        for k, (heading, table, show, most, footer) in enumerate(row):
            shown = {spell(label): value for label, value in list(table.items())[:most]}
            more = f"and {len(table) - most:,} more, in --json" * (len(table) > most)
            block = [[(spell(heading), "key")], *_bars(shown, show, room)]
            for text in filter(None, (more, spell(footer))):
                block += [[("  ", ""), *line] for line in paragraph(text, width - 2, "dim")]
            lines = beside(lines, block, k * (width + _GAP))
        picture += [*[[]] * bool(picture), *lines]
    return picture


def _figure(value: float) -> str:
    return wording.number(value, 3)


def _bars(values: Mapping[str, float], show: Callable[[float], str], frame: Frame) -> Picture:
    """From a line at zero, which stands at the left unless some are negative."""
    figures = [show(value) for value in values.values()]
    right = max(map(len, figures))
    left = min(max(map(cell_len, values)), max(frame.width - right - 12, 4))
    room = max(frame.width - left - right - 5, 1)
    low, high = min(*values.values(), 0), max(*values.values(), 0)
    scale = room / ((high - low) or 1)
    below = round(-low * scale)
    full, wall = "#|" if frame.ascii else "█│"
    short = shortened(values, left)
    lines: Picture = []
    for (label, value), figure in zip(values.items(), figures, strict=True):
        size = min(abs(value) * scale, below if value < 0 else room - below)
        if value < 0 or frame.ascii:
            bar = full * round(size)
        else:
            whole, part = divmod(round(8 * size), 8)
            bar = full * whole + _EIGHTHS[part].strip()
        lines.append(
            [
                (f"  {fitted(short[label], left)} {figure:>{right}} ", ""),
                ((bar * (value < 0)).rjust(below), "line1"),
                (wall, "dim"),
                (bar * (value > 0), "line0"),
            ]
        )
    return lines
