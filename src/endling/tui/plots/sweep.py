"""A sweep: a curve with intervals for one parameter, and a heat map for two."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.sessions.sweeps import RANGE, SweepResult
from endling.tui.formatting import doubt_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.chart import chart
from endling.tui.plots.layers import TAG_WIDTH, Band, Curve, Layer, Marks
from endling.tui.plots.picture import (
    HEATS,
    TOO_SMALL,
    Frame,
    Line,
    Picture,
    fitted,
    flowed,
    notice,
    series,
)
from endling.tui.plots.scales import PlotAxis

Show = Callable[[float, int], str]

_TITLES = {
    "p_extinct": "extinct",
    RANGE: doubt_text.LABEL,
    "log10_p_extinct": "risk, on a log scale",
    "log10_mean_time": "mean time",
    "log10_median_time": "median time",
}


def measure_title(measure: str) -> str:
    for prefix, title in (("p_lost_", "lost: "), ("log10_median_time_", "median time of ")):
        if measure.startswith(prefix):
            return title + measure.removeprefix(prefix)
    kind, _, label = measure.partition("_")
    return _TITLES.get(measure) or (
        f"exponent of {label}" if kind == "exponent" else f"final {label}"
    )


def shown_as(measure: str) -> Show:
    if measure.startswith("p_"):
        return wording.percent
    return wording.duration if measure.startswith("log10") else wording.number


def _table(estimates: Sequence[Estimate | None]) -> Floats:
    """[(value, low, high), point]"""
    return np.array([(e.value, e.low, e.high) if e else (math.nan,) * 3 for e in estimates]).T


def sweep_picture(result: SweepResult, frame: Frame, measure: str | None = None) -> Picture:
    """`measure` is a key of `result.measures()`. One group's exponent brings the others too."""
    measure = measure or result.main_measure()
    values = _table(result.measures()[measure])[0]
    if not np.isfinite(values).any():
        words = "No point gives" if result.finished else "Waiting for"
        return notice(f"{words} a figure for: {measure_title(measure)}", frame)
    if len(result.axes) == 2:
        return _heat_map(result, values, measure, frame)
    (axis,) = result.axes
    order = np.argsort(axis.values)
    x = np.array(axis.values)[order]
    together = measure.startswith("exponent_")
    shown = [key for key in result.measures() if key.startswith("exponent_")] if together else []
    tags = shortened((key.partition("_")[2] for key in shown), TAG_WIDTH)
    layers: list[Layer] = []
    if measure == "p_extinct" and (ranges := result.measures().get(RANGE)):
        _, low, high = _table(ranges)[:, order]
        layers.append(Band(x, low, high, 0, doubt_text.LABEL))
    exact = np.array([getattr(point, f"exact_{measure}", None) for point in result.points], float)
    for k, key in enumerate([*(each for each in shown[:6] if each != measure), measure]):
        middle, low, high = _table(result.measures()[key])[:, order]
        ink, tag = series("line", k), tags[key.partition("_")[2]] if together else ""
        layers.append(Curve(x, middle, ink, "fine", tag=tag, tag_at=1 - 0.18 * k))
        if np.isfinite(exact).any():
            layers.append(Curve(x, exact[order], "exact", "dashed", "exact"))
        if key == measure:
            label = (tag or "simulated") + ", with 95% interval" * bool((high > low).any())
            label = "95% of the risks that the data allow" if key == RANGE else label
            layers.append(Marks(x, middle, ink, label=label, interval=(low, high)))
    if measure.startswith("log10"):
        y = PlotAxis(measure_title(measure), "log10")
    else:
        y = PlotAxis(
            "exponent" if together else measure_title(measure), include=(0,), show=shown_as(measure)
        )
    # Over a short range a linear axis shows that log T grows in proportion to a size.
    spread = axis.logarithmic and x[-1] > 20 * x[0]
    return chart(layers, PlotAxis(axis.name, "log" if spread else "linear", tight=True), y, frame)


def _heat_map(result: SweepResult, values: Floats, measure: str, frame: Frame) -> Picture:
    """The first parameter runs across. Cells carry their values where there is room."""
    across, up = result.axes
    xs, ys, show = np.sort(across.values), np.sort(up.values)[::-1], shown_as(measure)
    grid = values.reshape(len(xs), len(ys))[np.argsort(across.values)].T[
        np.argsort(up.values)[::-1]
    ]
    low, high = (float(end(values[np.isfinite(values)])) for end in (np.min, np.max))
    shades = " .:-=+*#" if frame.ascii else " ·░░▒▒▓█"

    def cell(value: float, width: int, labelled: bool) -> Line:
        if not math.isfinite(value):
            return [(("?" if labelled else "").center(width), "dim")]
        level = min(int(HEATS * (value - low) / ((high - low) or 1)), HEATS - 1)
        text = show(value, 2 if width < 9 else 3)
        fill = " " if frame.tints else shades[level]
        if len(text) >= width and frame.tints:
            text, fill = "", " .:-=+*#"[level]  # colour alone must not carry the value
        text = f" {text} " if text and len(text) + 2 <= width else text * (len(text) < width)
        return [((text * labelled).center(width, fill), f"heat{level}")]

    ramp = [(" .:-=+*#"[k] * 2 if frame.tints else shades[k] * 2, f"heat{k}") for k in range(HEATS)]
    scale = [(f"{show(low, 3)} ", "dim"), *ramp, (f" {show(high, 3)}", "dim")]
    short = shortened((across.name, up.name), frame.width // 2 - 6)
    names = [(f"{short[across.name]} across, {short[up.name]} up", "dim")]
    lines = flowed([[(printable(measure_title(measure)), "strong")], scale, names], frame.width)
    margin = max(len(wording.number(y)) for y in ys) + 1
    rows, columns = frame.height - len(lines) - 1, frame.width - margin
    if rows < 1 or columns < 2:
        return notice(TOO_SMALL, frame)
    kept_x, kept_y = _kept(len(xs), columns), _kept(len(ys), rows)
    width, height = columns // len(kept_x), rows // len(kept_y)
    for j in kept_y:
        for part in range(height):
            middle = part == (height - 1) // 2
            label = fitted((wording.number(ys[j]) * middle).rjust(margin - 1), margin)
            lines.append(
                [(label, "dim"), *(s for i in kept_x for s in cell(grid[j, i], width, middle))]
            )
    labels = ""
    for position, i in enumerate(kept_x):
        label = wording.number(xs[i], 3)
        start = margin + position * width + (width - len(label)) // 2
        if len(labels) < start <= frame.width - len(label):
            labels = labels.ljust(start) + label
    return [*lines, [(labels, "dim")]]


def _kept(count: int, room: int) -> list[int]:
    return [round(each) for each in np.linspace(0, count - 1, min(count, room))]
