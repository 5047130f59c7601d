"""Panels of outputs against time: an ensemble with any data before it, and a fit."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.framing import Framing, ensemble_framing, framing, threshold_of
from endling.engine.ensemble.series import Curves, Plotted
from endling.engine.fitting.results import Fit
from endling.sessions.export.drawn_run import DrawnRun
from endling.sessions.export.panels import COLOURS, LINE_STYLES, Style, label_axes, say_empty, shade
from endling.sessions.export.phrases import counted, figure, whole
from endling.sessions.export.ticks import time_ticks
from endling.sessions.time_axis import TimeAxis, axis_of

_PAD, _MOST_PATHS, _FEW_TIMES = 0.04, 4, 20
_FINE: Style = {"color": "0.55", "linewidth": 0.5}
_END: Style = {"color": "black", "marker": "x", "linestyle": "", "mew": 0.9, "zorder": 5}


def _observed(axes: Axes, times: Floats, values: Floats, joined: bool) -> None:
    seen = np.isfinite(values)
    size = 2.5 if seen.sum() < 200 else 1.2
    style = "ko" + "-" * joined
    axes.plot(times[seen], values[seen], style, ms=size, lw=0.5, zorder=4, label="observed")


def _filtered(axes: Axes, fit: Fit, label: str, time: TimeAxis) -> str:
    x, (low, middle, high) = time.shown(fit.curve_times), fit.bands[label]
    axes.plot(x, middle, color=COLOURS[2], linewidth=1, label="filtered median")
    shade(axes, x, np.array([low, high]), "filtered 5% to 95%", color=COLOURS[2])
    return (
        "The filtered median and 5% to 95% band are the fit's estimate given the data to each time."
    )


def _threshold(axes: Axes, level: float | None) -> None:
    if level is not None:
        label = f"threshold ({figure(level, 6)})"
        axes.axhline(level, color=COLOURS[1], linestyle="-.", linewidth=1, label=label)


def _set_frame(axes: Axes, frame: Framing) -> None:
    scaled = np.log10 if frame.log else np.array
    low, high = scaled([frame.low, frame.high])
    high += not (frame.log or low or high)
    pad = _PAD * (high - low) or 0.1 * (1 if frame.log else abs(high))
    ends = np.array([low - pad, high + pad])
    axes.set(yscale="log" if frame.log else "linear", ylim=10**ends if frame.log else ends)


def _mark_leaving(axes: Axes, x: Floats, curves: Floats) -> bool:
    """With an arrowhead where each of these first leaves the panel. Returns whether any does."""
    low, high = axes.get_ylim()
    ends = (low, "v", curves < low), (high, "^", curves > high)
    for edge, marker, beyond in ends:
        if len(places := x[beyond.argmax(axis=1)[beyond.any(axis=1)]]):
            axes.plot(places, places * 0 + edge, marker, color="0.3", ms=3, clip_on=False)
    return any(beyond.any() for _, _, beyond in ends)


def _frame(run: DrawnRun, series: Plotted, curves: Curves) -> Framing:
    """The app's, but with the band whole if a little more room or a log scale allows."""
    data = dict(run.data.values) if run.data else {}
    if (filtered := run.filtered(series.label)) is not None:
        data[series.label] = np.append(data.get(series.label, []), filtered)
    frame = ensemble_framing(run.plan.model, run.summary, [series], data)
    if curves.band is None or not (band := curves.band[np.isfinite(curves.band)]).size:
        return frame
    low, high = min(frame.low, band.min()), max(frame.high, band.max())
    if series.label not in data and high - low <= 2 * (frame.high - frame.low):
        return dataclasses.replace(frame, low=low, high=high)
    levels = [each for each in frame.thresholds if each is not None]
    core = np.r_[band, data.get(series.label, []), levels]
    fits = frame.high / 3 < band.max() <= frame.high  # and the data do not dwarf it
    if not np.nanmin(core) > 0 or (fits and not frame.log):
        return frame
    return framing(middles=[core], thresholds=frame.thresholds, log=True)


def _draw_ended(axes: Axes, run: DrawnRun, paths: Floats, name: str, **style: Any) -> None:
    """The first paths, each only until it dies, although its last state is kept from then on."""
    grid, rows = run.summary.grid, slice(len(paths))
    died = np.where(run.result.outcomes(rows) == "extinct", run.result.ends(rows)[0], np.inf)
    ends = []
    for number, (values, end) in enumerate(zip(paths, died, strict=False)):
        last = grid.searchsorted(end) + 1
        x = run.time.shown(np.minimum(grid[:last], end))
        axes.plot(x, values[:last], label=name * (number == 0), **style)
        ends += [(x[-1], values[last - 1])] if end <= grid[-1] else []
    if ends:
        axes.plot(*np.array(ends).T, label="extinction", **_END)


def _draw_ensemble(axes: Axes, run: DrawnRun, series: Plotted, curves: Curves) -> str:
    summary, x = run.summary, run.time.shown(run.summary.grid)
    if summary.paths == 1 and series.kind != "spread":
        name = "solution" if run.plan.deterministic else "path"
        _draw_ended(axes, run, curves.middle[None], name * bool(run.data), color=COLOURS[0])
        return f"The {name} against time."
    axes.plot(x, curves.middle, color=COLOURS[0], label=curves.middle_name, zorder=3)
    if curves.band is not None:
        name = curves.band_name + " of paths" * (series.kind == "output")
        shade(axes, x, curves.band, name, alpha=0.22)
    if series.kind == "spread":
        for number, values in enumerate(curves.thin):
            axes.plot(x, values, label=curves.thin_name * (number == 0), **_FINE)
        members = counted(len(series.members), "member")
        where = " in the first path" * (summary.paths > 1)
        return f"The median, the 5% to 95% band and the extremes of the family's {members}{where}."
    words = "The mean of the family's total"
    if series.kind == "output":
        axes.plot(x, series.rows(summary)[0], "--", color="black", lw=0.8, label="mean", zorder=3)
        some = "the first " * (run.banded_paths < summary.paths) + counted(run.banded_paths, "path")
        words = f"The median and 5% to 95% band of {some}, the mean of all"
    _draw_ended(axes, run, curves.thin, "single paths", **_FINE)
    words += f", and {counted(len(curves.thin), 'single path')}."
    if summary.extinct:
        words += " A path that goes extinct keeps its last state, and still counts in these."
    return words


def _draw_data(axes: Axes, run: DrawnRun, label: str) -> Iterator[str]:
    """What a fit saw of this output, and what it made of that."""
    fit, data = run.session.fit, run.data
    if not (fit and data):
        return
    filtered = run.filtered(label) is not None
    if label in data.values:
        _observed(axes, run.time.shown(data.times), data.values[label], run.ahead and not filtered)
    if filtered:
        yield _filtered(axes, fit, label, run.time)
    elif not run.ahead and label in fit.curves and not (fit.bands or run.plan.deterministic):
        curve = run.time.shown(fit.curve_times), fit.curves[label]
        axes.plot(*curve, ":", color="black", label="fitted curve", zorder=3)
    if run.ahead and axes.lines:
        axes.axvline(float(run.time.shown(0)), color="0.4", linestyle=":", linewidth=0.7)
        start = whole(run.time.text(0))
        yield f"The forecast starts from the last observation, at {start} (dotted)."


def draw_paths(run: DrawnRun, series: Plotted, axes: Axes) -> str:
    """After a fit, the data come first."""
    summary, label = run.summary, series.label
    x, curves = run.time.shown(summary.grid), series.across(summary)
    curves = dataclasses.replace(curves, thin=curves.thin[:_MOST_PATHS])
    words, times = list(_draw_data(axes, run, label)), [0, run.cut or summary.grid[-1]]
    times += list(run.data.times[[0, -1]]) if run.data and axes.lines else []
    words.append(_draw_ensemble(axes, run, series, curves))
    frame = _frame(run, series, curves)
    _threshold(axes, frame.thresholds[0])
    _set_frame(axes, frame)
    if (summary.grid <= (run.cut or math.inf)).sum() < _FEW_TIMES and not run.plan.model.step:
        words.append(f"States were kept only at intervals of {figure(summary.grid[1])}.")
    if frame.log:
        words.append("The scale is logarithmic.")
    drawn = [curves.thin, curves.thin[:0] if curves.band is None else curves.band]
    drawn += [series.rows(summary)[0][None]]
    if _mark_leaving(axes, x, np.vstack(drawn)):
        words.append("Arrowheads mark what leaves the scale.")
    if not np.isfinite(curves.middle[1:]).any():
        say_empty(axes, "too few paths so far" if summary.unfinished else "no finite values")
    start, end = run.time.shown([min(times), max(times)])
    axes.set_xlim(start - 0.015 * (end - start), end + 0.015 * (end - start))
    time_ticks(axes, run.time)
    where = " in path 0" * (series.kind == "spread" and summary.paths > 1)
    label_axes(axes, run.time.label, label + where)
    return " ".join(words)


def draw_means(run: DrawnRun, labels: Sequence[str], axes: Axes) -> str:
    """Several variables together."""
    summary = run.summary
    means = summary.mean[[summary.outputs.index(each) for each in labels]]
    for label, values, style in zip(labels, means, LINE_STYLES, strict=False):
        # The space keeps a name such as _x in the legend.
        axes.plot(run.time.shown(summary.grid), values, linestyle=style, label=f" {label}")
    tops = np.fmax.reduce(means, axis=1)
    if log := bool(0 < 20 * tops.min() < tops.max() and np.nanmin(means) >= 0):
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(max(means[means > 0].min(), 1e-3 * tops.min()) / 1.5, 1.5 * tops.max())
    axes.set_xlim(*run.time.shown([0, run.cut or summary.grid[-1]]))
    time_ticks(axes, run.time)
    mean = "value" if summary.paths == 1 else "mean"
    label_axes(axes, run.time.label, mean)
    dead = ", with extinct paths at their last state" * bool(summary.extinct)
    return f"Each variable's {mean}{dead}." + " The scale is logarithmic." * log


def draw_deaths(run: DrawnRun, series: Plotted, axes: Axes) -> str:
    """The paths that splitting traced back from their extinction."""
    summary, endless = run.summary, run.plan.settings.until == math.inf
    assert summary.rare
    time, ends = TimeAxis("time from extinction") if endless else run.time, []
    for number, trace in enumerate(summary.rare.traces[:_MOST_PATHS]):
        values = series.along(dict(zip(summary.outputs, trace.values, strict=True))).middle
        x = time.shown(trace.times)
        axes.plot(x, values, lw=0.6, label="paths that died out" * (number == 0))
        ends.append((x[-1], values[-1]))
    if ends:
        axes.plot(*np.array(ends).T, label="extinction", **_END)
    else:
        say_empty(axes, "no path has died out")
    _threshold(axes, threshold_of(run.plan.model, series))
    time_ticks(axes, time)
    label_axes(axes, time.label, "median " * (series.kind == "spread") + series.label)
    return (
        f"{counted(len(ends), 'path')} that splitting traced back from extinction. "
        "They show how it comes about, and are not typical paths."
    )


def _is_line(band: Floats, values: Floats) -> bool:
    seen = np.isfinite(values)
    return band.shape[1] == len(values) and bool((band[:, seen] == values[seen]).all())


def draw_fitted(fit: Fit, label: str, axes: Axes) -> str:
    """A column of the data, or a variable that was filtered from them."""
    data, time, words = fit.observations, axis_of(fit), list[str]()
    # Its filtered curve would be the data themselves, and look like a perfect fit.
    exact = (
        label in data.values
        and label in fit.bands
        and _is_line(fit.bands[label], data.values[label])
    )
    if label in data.values:
        _observed(
            axes, time.shown(data.times), data.values[label], fit.loss_kind == "growth" or exact
        )
        words.append("The observations" + ", which the model takes as exact" * exact + ".")
    if label in fit.bands and not exact:
        words.append(_filtered(axes, fit, label, time))
    elif label in fit.curves and fit.loss_kind in ("squares", "log"):
        axes.plot(time.shown(fit.curve_times), fit.curves[label], label="fitted curve")
        words = ["The observations, and the deterministic curve that fits them best."]
    if fit.loss_kind == "log" and axes.dataLim.y0 > 0:
        axes.set_yscale("log")
        words.append("The scale is logarithmic, as the fit's is.")
    time_ticks(axes, time)
    label_axes(axes, time.label, label)
    return " ".join(words)
