"""When paths die out, and how large the others end."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.death_times import DeathTimes
from endling.engine.ensemble.histograms import Histogram
from endling.engine.ensemble.summary import Summary
from endling.engine.theory.answers import Exact
from endling.sessions.fitted_risk import FittedRisk
from endling.sessions.pins import Pin
from endling.sessions.time_axis import TimeAxis
from endling.tui.formatting import doubt_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.chart import chart
from endling.tui.plots.layers import TAG_WIDTH, Band, Bars, Curve, Layer, Marks
from endling.tui.plots.picture import Frame, Picture, flowed, series
from endling.tui.plots.scales import PlotAxis, along_time


def survival_curve(result: Summary | Pin, time: TimeAxis, log_time: bool) -> tuple[Floats, Floats]:
    """Places `along_time`, and the rows (value, low, high)."""
    if not log_time:
        return time.shown(result.grid), result.survival.T
    if len(result.log10_survival) > 1:
        return result.log10_survival[:, 0], result.log10_survival[:, 1:].T
    return np.log10(result.grid[1:]), result.survival[1:].T


def exact_survival(
    summary: Summary, exact: Exact | None, time: TimeAxis, log_time: bool
) -> Curve | None:
    if exact and log_time and exact.log10_survival is not None:
        when, share = exact.log10_survival.T
    elif exact and not log_time and exact.survival is not None:
        when, share = time.shown(summary.grid), exact.survival
    else:
        return None
    return Curve(when, share, "exact", "dashed", "exact", leads=False)


def doubt_band(
    summary: Summary, fitted: FittedRisk | None, time: TimeAxis, log_time: bool
) -> Band | None:
    """Of the risk."""
    if fitted is None or (ranges := fitted.by_time) is None:
        return None
    when = np.log10(summary.grid[1:]) if log_time else time.shown(summary.grid)
    return Band(when, ranges[log_time:, 1], ranges[log_time:, 2], 1, doubt_text.LABEL)


def pin_ink(number: int) -> str:
    return series("line", 1 + (number - 1) % 5)


def survival_picture(
    summary: Summary,
    exact: Exact | None,
    fitted: FittedRisk | None,
    pins: Sequence[Pin],
    time: TimeAxis,
    frame: Frame,
    *,
    log_time: bool,
) -> Picture:
    times, (alive, low, high) = survival_curve(summary, time, log_time)
    layers: list[Layer] = [Band(times, low, high, 0, "95% interval")]
    if doubt := doubt_band(summary, fitted, time, log_time):  # far wider than the interval
        layers = [dataclasses.replace(doubt, low=1 - doubt.high, high=1 - doubt.low, position=0)]
    names = shortened((pin.label for pin in pins), TAG_WIDTH)
    for k, pin in enumerate(pins, 1):
        if pin.p_extinct:  # or else it has no rule, or has not been run
            when, (share, *_) = survival_curve(pin, time, log_time)
            tag, at = names[pin.label], 1 - 0.15 * (k % 6)
            layers.append(Curve(when, share, pin_ink(k), "fine", tag=tag, tag_at=at))
    label = "now" if pins else "simulated"
    layers.append(Curve(times, alive, "line0", "fine" if frame.tints else "bold", label))
    layers += filter(None, [exact_survival(summary, exact, time, log_time)])
    y = PlotAxis("still alive", include=(0, 1), show=wording.percent)
    return chart(layers, along_time(time, log_time), y, frame)


def rare_risk_picture(
    summary: Summary, exact: Exact | None, fitted: FittedRisk | None, time: TimeAxis, frame: Frame
) -> Picture:
    """A survival so near to 1 would show nothing, so this is the risk on a log scale."""
    assert summary.rare
    times, (risk, low, high) = time.shown(summary.grid), summary.rare.log10_risks.T
    layers: list[Layer] = [
        Band(times, low, high, 0, "95% interval"),
        Curve(times, risk, "line0", "fine" if frame.tints else "bold", "by splitting"),
    ]
    along = along_time(time)
    y = PlotAxis(f"extinct by {'then' if time.own else along.label}", "log10")
    if doubt := doubt_band(summary, fitted, time, False):
        least, most = np.log10(np.maximum([doubt.low, doubt.high], 1e-300))
        layers.insert(0, dataclasses.replace(doubt, low=least, high=most))
        # Its lower end may be hundreds of decades down.
        ends = np.nanmin(low, initial=0), most.max()
        y = dataclasses.replace(y, include=ends, cuts=True)
    if exact and exact.log10_p_extinct is not None:
        layers.append(Marks(times[-1:], np.array([exact.log10_p_extinct]), "exact", label="exact"))
    return chart(layers, along, y, frame)


def _bars(edges: Floats, shares: Floats) -> list[Layer]:
    """The first is cut, and marked so, if it would flatten all the rest."""
    tallest = shares[1:].max(initial=0)
    if not shares[0] > 4 * tallest > 0:
        return [Bars(edges, shares)]
    top, words = np.array([1.4 * tallest]), f"first bar is {wording.percent(shares[0])}"
    mark = Marks(np.array([edges[:2].mean()]), top, "warning", "↑^", words)
    return [Bars(edges, np.minimum(shares, top)), mark]


def times_picture(times: DeathTimes, time: TimeAxis, frame: Frame, notes: Sequence[str]) -> Picture:
    if times.log:
        span = f"×{wording.duration(times.width, 3)} of time"
        bars: list[Layer] = [Bars(times.edges, times.heights)]
    else:
        unit = time.unit or "units of time"
        span = unit.replace("units", "unit").removesuffix("s")
        span = span if times.width == 1 else f"{wording.number(times.width)} {unit}"
        bars = _bars(time.shown(times.edges), times.heights)
    y = PlotAxis(f"share of paths that die in each {span}", include=(0,), show=wording.percent)
    below = flowed(([(each, "dim")] for each in notes if each), frame.width, 2)
    return chart(bars, along_time(time, times.log), y, frame.less(len(below))) + below


def sizes_picture(sizes: Histogram, paths: int, label: str, frame: Frame) -> Picture:
    """Of so many `paths`, some of which may lie beyond the last bin."""
    y = PlotAxis("final size: share of paths", include=(0,), show=wording.percent)
    beyond = 1 - sizes.counts.sum() / paths
    words = f"{wording.percent(beyond, 2)} end above {wording.number(sizes.edges[-1], 3)}"
    below: Picture = [[(words, "dim")]] * bool(beyond)
    bars = _bars(sizes.edges, sizes.counts / paths)
    return chart(bars, PlotAxis(label, tight=True), y, frame.less(len(below))) + below


def qsd_picture(levels: Floats, chances: Floats, label: str, frame: Frame) -> Picture:
    y = PlotAxis("quasi-stationary distribution", include=(0,), show=wording.percent)
    middles = (levels[:-1] + levels[1:]) / 2
    bars = Bars(np.r_[levels[0] - 0.5, middles, levels[-1] + 0.5], chances)
    return chart([bars], PlotAxis(label, tight=True, whole=True), y, frame)
