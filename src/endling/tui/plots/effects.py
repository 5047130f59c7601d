"""Sensitivity: one bar a parameter, from a line at no change. Its interval is shaded."""

from collections.abc import Callable, Sequence

from rich.cells import cell_len

from endling.engine.common.estimates import Estimate
from endling.sessions.running.effects import Effect
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Picture, fitted

_SHORTEST = 10  # that a name is cut to


def effects_picture(
    effects: Sequence[Effect], frame: Frame, show: Callable[[Estimate], str]
) -> Picture:
    moves = [f" {each.low} to {each.high}" for each in effects]
    figures = [show(each.change) for each in effects]
    longest = max((cell_len(each.name) for each in effects), default=0)
    move, right = (max(map(len, texts), default=0) for texts in (moves, figures))
    left = min(longest, max(frame.width // 4, _SHORTEST)) + move
    stacked = frame.width - left - right < 24  # then the values and the bar go below the name
    room = frame.width - right - 1 if stacked else left - move
    names = shortened((each.name for each in effects), room)
    half = max((frame.width - (move + 3 if stacked else left + right + 3)) // 2, 1)
    reach = max((max(-each.change.low, each.change.high) for each in effects), default=0) or 1
    bar, doubt, wall = "#:|" if frame.ascii else "█░│"
    lines: Picture = []
    for effect, moved, figure in zip(effects, moves, figures, strict=True):
        name, change = names[effect.name], effect.change
        value, low, high = (
            round(half * each / reach) for each in (change.value, change.low, change.high)
        )
        cells = dict.fromkeys(range(min(value, 0), max(value, 0) + 1), bar)
        cells |= dict.fromkeys(range(low, high + 1) if high > low else (), doubt)
        cells[0] = wall
        drawn = "".join(cells.get(k, " ") for k in range(-half, half + 1))
        ink = "dim" if change.low <= 0 <= change.high else "line1" if value > 0 else "line0"
        if stacked:
            lines.append([(fitted(name, room), ""), (f" {figure}", "")])
            lines.append([(f" {moved:<{move}} ", "dim"), (drawn, ink)])
        else:
            lines.append([(fitted(name + moved, left), ""), (f" {drawn} ", ink), (figure, "")])
    return lines
