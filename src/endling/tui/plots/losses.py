"""The number remaining over time, and a ranking of who is most at risk."""

from collections.abc import Sequence

from rich.cells import cell_len

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.ranking import mean_remaining
from endling.engine.ensemble.summary import BAND, Summary
from endling.engine.model.definition import REMAINING
from endling.sessions.time_axis import MODEL_TIME, TimeAxis
from endling.tui.formatting import loss_text
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.chart import chart
from endling.tui.plots.layers import Band, Curve, Layer
from endling.tui.plots.picture import Frame, Line, Picture, fitted
from endling.tui.plots.scales import PlotAxis, along_time

_LONGEST_NAME = 24
_BAR = 10
_SHORT_HEADING = "at risk"


def remaining_picture(summary: Summary, frame: Frame, axis: TimeAxis = MODEL_TIME) -> Picture:
    assert summary.losses
    grid, (mean, low, high) = axis.shown(summary.grid), mean_remaining(summary).T
    layers: list[Layer] = []
    if summary.paths > 1:
        layers.append(Band(grid, low, high, 0, "95% interval"))
        few, many = summary.band[[0, 2], summary.outputs.index(REMAINING)]
        name = f"{BAND[0]:.0%} and {BAND[2]:.0%} of paths" * (frame.height >= 10)
        layers += [Curve(grid, few, "faint0", "fine", name), Curve(grid, many, "faint0", "fine")]
    layers.append(Curve(grid, mean, "line0", "bold", "mean" * (summary.paths > 1)))
    count = len(summary.losses.names)  # from 0, a few lost among many would not be seen
    y = PlotAxis(REMAINING, include=(count - 1, count), whole=True)
    return chart(layers, along_time(axis, span=(0, summary.grid[-1])), y, frame)


def _bar(risk: Floats, frame: Frame) -> Line:
    """Solid to the low end of its interval, and shaded to the high end."""
    sure, most = (round(_BAR * end) for end in risk[1:].tolist())
    solid, doubt, empty = "#:." if frame.ascii else "█░·"
    return [(solid * sure + doubt * (most - sure), "line1"), (empty * (_BAR - most) + "  ", "rule")]


def _widths(table: Sequence[loss_text.Row]) -> list[int]:
    return [max(map(len, column)) for column in zip(*table, strict=True)][1:]


def ranking_lines(
    losses: Losses, order: Sequence[int], table: Sequence[loss_text.Row], frame: Frame
) -> Picture:
    """`table` has the words. With little room the bars go, then the ranks, then the times."""
    names = min(max(map(cell_len, (*losses.names, _SHORT_HEADING))), _LONGEST_NAME)
    if names + sum(_widths(table)) + 4 > frame.width:
        table = [
            (k, risk.replace(" to ", "–"), time.replace(" to ", "–")) for k, risk, time in table
        ]
    risks, times = _widths(table)
    ranks = len(str(len(order))) + 1
    spare = frame.width - (names + risks + times + 4)
    ranks *= spare >= ranks
    heading = table[0][0] if spare - ranks >= len(table[0][0]) - names else _SHORT_HEADING
    wider = max(len(heading) - names, 0)
    has_bars, has_times = spare - ranks - wider >= _BAR + 2, spare >= -2
    gap = 2 if spare >= 0 or not has_times else 1
    short = shortened(losses.names, names + wider)
    lines: Picture = []
    for rank, (name, risk, time) in enumerate(table):
        ink = "" if rank else "strong"
        placed = rank if rank and losses.p_lost[order[rank - 1], 0] > 0 else ""  # the rest tie
        line: Line = [(f"{placed:>{ranks - 1}} ", "dim")] if ranks else []
        line.append((fitted(short[name] if rank else heading, names + wider) + " " * gap, ink))
        if has_bars:
            line += (
                _bar(losses.p_lost[order[rank - 1]], frame) if rank else [(" " * (_BAR + 2), "")]
            )
        lines.append([*line, (risk.ljust(risks + gap) + time if has_times else risk, ink)])
    return lines
