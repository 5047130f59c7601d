"""Outputs against time: an ensemble's, one path's, and a fitted curve's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.framing import Framing
from endling.engine.ensemble.series import Curves, Plotted
from endling.engine.ensemble.summary import SAMPLE_PATHS, Summary
from endling.engine.fitting.results import Fit, Observations
from endling.sessions.time_axis import MODEL_TIME, TimeAxis, axis_of
from endling.tui.formatting.short_names import shortened
from endling.tui.formatting.wording import number
from endling.tui.plots.chart import chart
from endling.tui.plots.layers import TAG_WIDTH, Band, Curve, Layer, Marks
from endling.tui.plots.picture import Frame, Picture, series
from endling.tui.plots.scales import PlotAxis, along_time

_OBSERVED = ("●o", "◆x", "■#", "▲^", "▼v", "○O")


def _axes(
    outputs: Sequence[str], log: bool, time: TimeAxis, span: Sequence[float]
) -> tuple[PlotAxis, PlotAxis]:
    kind: Literal["log", "linear"] = "log" if log else "linear"
    label = ", ".join(outputs) if len(outputs) <= 4 else f"{len(outputs)} outputs"
    return along_time(time, span=span), PlotAxis(label, kind, include=(0,))


def _observed(data: Observations | None, outputs: Sequence[str], time: TimeAxis) -> list[Layer]:
    return [
        Marks(
            time.shown(data.times),
            data.values[label],
            series("line", k) if len(outputs) > 1 else "exact",
            _OBSERVED[k % len(_OBSERVED)],
            f"{label} observed",
        )
        for k, label in enumerate(outputs)
        if data and label in data.values
    ]


def _tag(outputs: Sequence[str], position: int) -> tuple[str, float]:
    """Staggered, because curves often end together."""
    name = shortened(outputs, TAG_WIDTH)[outputs[position]] if len(outputs) > 1 else ""
    return name, 1 - 0.12 * (position % 6)


def _fine(times: Floats, curves: Floats, ink: str, name: str) -> list[Layer]:
    return [Curve(times, each, ink, "fine", name * (n == 0)) for n, each in enumerate(curves)]


def _shaded(times: Floats, curves: Curves, position: int, name: str) -> list[Layer]:
    if curves.band is None:
        return []
    return [Band(times, curves.band[0], curves.band[1], position, name)]


def _thresholds(
    levels: Sequence[float | None], outputs: Sequence[str], times: Floats
) -> list[Layer]:
    return [
        Curve(
            times,
            np.full_like(times, level),
            "error",
            "dashed",
            f"{whose}threshold {number(level)}",
        )
        for level, label in zip(levels, outputs, strict=True)
        for whose in [f"{label} " * (len(outputs) > 1)]
        if level is not None
    ]


def _leads(shown: Sequence[Plotted], position: int) -> bool:
    """Whether it is the first of its kind, which the legend explains."""
    return all(each.kind != shown[position].kind for each in shown[:position])


def ensemble_picture(
    summary: Summary,
    shown: Sequence[Plotted],
    frame: Frame,
    view: Framing,
    *,
    time: TimeAxis = MODEL_TIME,
    ode: Mapping[str, Floats] | None = None,
    observations: Observations | None = None,
    only_paths: str = "",
    note: str = "",
) -> Picture:
    """With `only_paths`, which is their label, too few were run to have a median or a band."""
    grid, outputs = time.shown(summary.grid), [each.label for each in shown]
    bands: list[Layer] = []
    paths: list[Layer] = []
    middles: list[Layer] = []
    limits: list[Layer] = []
    most = max(SAMPLE_PATHS // len(outputs), 1)
    for k, each in enumerate(shown):
        curves, first, spread = each.across(summary), _leads(shown, k), each.kind == "spread"
        ink, name = series("line" if only_paths else "faint", k), only_paths or curves.thin_name
        paths += _fine(grid, curves.thin if spread else curves.thin[:most], ink, name * first)
        if not only_paths:
            name = curves.middle_name * first
            middles.append(
                Curve(grid, curves.middle, series("line", k), "bold", name, *_tag(outputs, k))
            )
            bands += _shaded(grid, curves, k, curves.band_name * first)
        if ode and each.members[0] in ode and not spread:
            limit, name = each.along(ode).middle, "ODE" * (not limits)
            limits.append(Curve(grid, limit, "exact", "dashed", name, leads=False))
    levels = _thresholds(view.thresholds, outputs, grid)
    layers = [*bands, *paths, *levels, *middles, *limits, *_observed(observations, outputs, time)]
    titles = [
        each.label + " in path 0" * (each.kind == "spread" and summary.paths > 1) for each in shown
    ]
    along, up = _axes(titles, view.log, time, (0, summary.grid[-1]))
    return chart(layers, along, replace(up, include=(view.low, view.high), cuts=True), frame, note)


def deaths_picture(
    summary: Summary,
    shown: Sequence[Plotted],
    frame: Frame,
    *,
    log: bool,
    endless: bool,
    time: TimeAxis,
) -> Picture:
    """The paths that splitting traced back from their extinction."""
    assert summary.rare
    time = TimeAxis(f"{time.unit or 't'} from extinction") if endless else time
    outputs = ["median " * (each.kind == "spread") + each.label for each in shown]
    traces = summary.rare.traces[: max(SAMPLE_PATHS // len(outputs), 2)]
    layers = [
        Curve(
            time.shown(trace.times),
            each.along(dict(zip(summary.outputs, trace.values, strict=True))).middle,
            series("line", k if len(outputs) > 1 else n),
            "fine",
            "paths that died out" * (n == k == 0),
            *(_tag(outputs, k) if n == 0 else ("", 1)),
        )
        for n, trace in enumerate(traces)
        for k, each in enumerate(shown)
    ]
    return chart(layers, *_axes(outputs, log, time, ()), frame)


def path_picture(
    times: Floats,
    values: Mapping[str, Floats],
    shown: Sequence[Plotted],
    frame: Frame,
    *,
    log: bool,
    note: str,
    time: TimeAxis,
    thresholds: Sequence[float | None],
) -> Picture:
    outputs, times = [each.label for each in shown], time.shown(times)
    layers = _thresholds(thresholds, outputs, times)
    for k, each in enumerate(shown):
        curves, first = each.along(values), _leads(shown, k)
        layers[:0] = _shaded(times, curves, k, curves.band_name * first)
        layers += _fine(times, curves.thin, series("faint", k), curves.thin_name * first)
        name = curves.middle_name * first
        layers.append(
            Curve(times, curves.middle, series("line", k), "fine", name, *_tag(outputs, k))
        )
    return chart(layers, *_axes(outputs, log, time, (0,)), frame, note)


def fit_picture(fit: Fit, frame: Frame) -> Picture:
    """The axes hold the data, and not the curve, which may be wild early in a search."""
    data, time = fit.observations, axis_of(fit)
    outputs, times = list(data.values), time.shown(fit.curve_times)
    curves: list[Layer] = [
        Curve(
            times,
            np.asarray(fit.curves[label]),
            series("line", k),
            "fine",
            ("filtered" if fit.bands else "fitted") * (k == 0),
            *_tag(outputs, k),
            leads=fit.done,
        )
        for k, label in enumerate(outputs)
        if label in fit.curves
    ]
    if fit.loss_kind == "growth":  # its mean from the first count would look like a failed fit
        (counts,) = data.values.values()
        curves = [Curve(time.shown(data.times), counts, "line0", "fine", "the changes it fits")]
    bands: list[Layer] = [
        Band(times, fit.bands[label][0], fit.bands[label][2], k, "5% to 95%" * (k == 0))
        for k, label in enumerate(outputs)
        if label in fit.bands
    ]
    axes = _axes(outputs, fit.loss_kind == "log", time, ())
    return chart([*bands, *curves, *_observed(data, outputs, time)], *axes, frame)
