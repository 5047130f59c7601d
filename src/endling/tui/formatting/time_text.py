"""Times after a fit. A moment is in the data's own years or dates, and a length says so."""

import math

from endling.sessions.time_axis import TimeAxis
from endling.tui.formatting.wording import duration


def moment(log10_time: float, axis: TimeAxis) -> str:
    """From its log10: "t = 12.3", "2031.4" or "2021-03-04"."""
    if not (axis.own or axis.unit):
        return f"t = {duration(log10_time)}"
    if log10_time > 6:
        return f"{duration(log10_time)} {axis.unit or 'later'}"
    time = 10**log10_time
    yearly = axis.label == "year" and axis.pace == 1 and axis.zero % 1 == 0
    return axis.text(math.floor(10 * time + 1e-9) / 10 if yearly else time)


def lasting(figure: str, axis: TimeAxis, room: float = math.inf) -> str:
    """A median or a mean time, if it has a number: "28 (27 to 29) years after 2019"."""
    if not (figure[0].isdigit() or figure.startswith("more than")) or figure == "0":
        return figure
    whole = axis.lasting(figure)
    return whole if len(whole) <= room else f"{figure} {axis.unit}".rstrip()


def heading(title: str, axis: TimeAxis) -> str:
    """Above a column of lengths of time."""
    return title + f", {axis.elapsed_label.removeprefix('time ')}" * bool(axis.own or axis.unit)
