"""Layers between two axes, under a legend."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from endling.engine.common.text import printable
from endling.tui.plots.layers import Cells, Layer
from endling.tui.plots.picture import TOO_SMALL, Frame, Line, Picture, flowed, length, notice
from endling.tui.plots.scales import PlotAxis, make_scale


def chart(
    layers: Sequence[Layer], x: PlotAxis, y: PlotAxis, frame: Frame, note: str = ""
) -> Picture:
    title = printable(y.label) + (" (log scale)" if y.kind != "linear" and y.label else "")
    items = [[(title, "strong")] if title else [], *(layer.key(frame) for layer in layers)]
    items.append([(printable(note), "dim")] if note else [])
    picture, cuts = _drawn(layers, x, y, frame, items)
    # What is cut off is known only once it is drawn, and its key may take a row from the plot.
    return _drawn(layers, x, y, frame, [items[0], cuts, *items[1:]])[0] if cuts else picture


def _drawn(
    layers: Sequence[Layer], x: PlotAxis, y: PlotAxis, frame: Frame, items: Sequence[Line]
) -> tuple[Picture, Line]:
    """Under these items of a legend. Also the item that explains any cuts."""
    legend = flowed(filter(None, items), frame.width, gap=2)[: max(frame.height // 5, 1)]
    rows = frame.height - len(legend) - 2
    if rows < 2 or frame.width < 20:
        return notice(TOO_SMALL, frame), []
    extents = [layer.extent() for layer in layers]
    most = max(min(rows // 2, 5 + rows // 8), 2)
    up = make_scale(y, [each for _, ys in extents for each in ys], most)
    margin = max([4, *(len(label) for _, label in up.ticks)])
    columns = frame.width - margin - 1
    if columns < 8:
        return notice(TOO_SMALL, frame), []
    along = make_scale(x, [each for xs, _ in extents for each in xs], min(columns // 9, 10))
    cells = Cells(dataclasses.replace(frame, width=columns, height=rows), along, up)
    labels = {int(cells.rows(np.array(share))): label for share, label in up.ticks}
    tick, wall = "+|" if frame.ascii else "┤│"
    body = [
        [(labels.get(row, "").rjust(margin) + (tick if row in labels else wall), "dim"), *line]
        for row, line in enumerate(cells.painted(layers))
    ]
    return legend + body + _foot(cells, margin), cells.cuts_key()


def _foot(cells: Cells, margin: int) -> Picture:
    """The x axis, with its name set into the line between two ticks, and its labels."""
    corner, rule, tick = "+-+" if cells.frame.ascii else "└─┬"
    width, axis = cells.frame.width, cells.x.axis
    line, labels = [rule] * width, ""
    for share, label in cells.x.ticks:
        column = int(cells.columns(np.array(share)))
        start = min(margin + 1 + column - len(label) // 2, margin + 1 + width - len(label))
        if start > len(labels):
            line[column], labels = tick, labels.ljust(start) + label
    name = printable(axis.label) + (" (log)" if axis.kind != "linear" else "")
    drawn: Line = [(" " * margin + corner + "".join(line), "dim")]
    size = length([(name, "")]) + 2
    if axis.label and size + 2 < width:
        gap = "".join(line).rfind(rule * size)
        start = gap if gap >= 0 else width - size - 1
        before, after = "".join(line[:start]), "".join(line[start + size :])
        drawn = [(" " * margin + corner + before, "dim"), (f" {name} ", ""), (after, "dim")]
    return [drawn, [(labels, "dim")]]
