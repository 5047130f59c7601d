"""The figure of a sweep: a curve for each measure, or with two axes a heat map."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.definition import REMAINING
from endling.engine.model.folding import Family, folded
from endling.errors import InputError
from endling.sessions.analyses.differences import RISKS
from endling.sessions.export import captions
from endling.sessions.export.drawn_run import by_horizon
from endling.sessions.export.panels import (
    MOST_SERIES,
    Offered,
    Panel,
    Plate,
    error_lengths,
    label_axes,
    plate_of,
    say_empty,
)
from endling.sessions.export.phrases import chance, counted, figure, from_log10, interval, whole
from endling.sessions.export.risk_panels import DOUBT, INTERVAL, RISK, shade_doubt, share_limits
from endling.sessions.export.swept import Measure, final_members, number_lost
from endling.sessions.export.ticks import log10_ticks, log_ticks, whole_ticks
from endling.sessions.export.tidy import bounds
from endling.sessions.running.results import Result
from endling.sessions.session import Session
from endling.sessions.sweeps import MEASURES, RANGE, SweepResult
from endling.sessions.time_axis import time_axis

_STYLES = ("v--", "o-", "^:")
_BARS = f"Bars are {INTERVAL}s for Monte Carlo error."


@dataclass(frozen=True, eq=False)
class _Swept:
    session: Session
    sweep: SweepResult
    results: Sequence[Result]

    @property
    def doubts(self) -> list[RiskDoubt]:
        return [each.fitted_risk for each in self.sweep.points if each.fitted_risk]

    @cached_property
    def ranges(self) -> Floats:
        """Of each point's risk, over the doubt."""
        return bounds(self.sweep.measures().get(RANGE, []))

    @property
    def random(self) -> bool:
        return not all(each.plan.deterministic for each in self.results)

    @property
    def marks(self) -> list[str]:
        return ["!" * each.coarse + "?" * (not each.finished) for each in self.sweep.points]

    def described(self, measure: str) -> tuple[str, str]:
        """Its panel's name, and its label."""
        by, time = by_horizon(self.session), time_axis(self.session)
        at, mean = whole(time.text(self.session.settings.span)), "mean " * self.random
        lasting = f", in {time.elapsed_label}" * (time.elapsed_label != "time")
        if measure == f"final_{REMAINING}" and self.session.model.losses:
            return REMAINING, f"{mean}number remaining at {at}"
        known = {
            "p_extinct": ("risk-linear" if self.sweep.split else "risk", RISK + by),
            "log10_p_extinct": ("risk", RISK + by),
            "log10_mean_time": ("mean-time", f"{mean}time to extinction{lasting}"),
            "log10_median_time": ("median-time", f"median time to extinction{lasting}"),
            "lost": ("lost", f"{mean}number lost by {at}"),
        }
        kinds = {
            "exponent_": ("exponent", "Lyapunov exponent of", ""),
            "final_": ("final", mean.strip() or "value of", f" at {at}"),
            "p_lost_": ("loss", "probability of losing", by),
            "log10_median_time_": ("losstime", "median time to lose", lasting),
        }
        for prefix, (kind, before, after) in kinds.items():
            if (name := measure.removeprefix(prefix)) != measure:
                return f"{kind}-{name}", f"{before} {name}{after}".lstrip()
        return known[measure]

    def remarks(self, measure: str, rows: Floats) -> Iterator[str]:
        """What a panel of this measure must say, whatever its form."""
        if measure.startswith("log10_"):
            yield "The scale is logarithmic."
        if measure.startswith("final_") and any(each.summary.extinct for each in self.results):
            yield "Extinct paths count at their last state."
        if missing := int(np.isnan(rows[:, 0]).sum()):
            yield f"There is no estimate at {missing:,} of {counted(len(rows), 'point')}."
        if measure in RISKS:
            if why := dict.fromkeys(each.why_not for each in self.doubts if not each.p_extinct):
                where = " at some points" * any(each.p_extinct for each in self.doubts)
                yield f"The range over parameter doubt is not known{where} ({'; '.join(why)})."
            for caveat in dict.fromkeys(each.caveat for each in self.doubts if each.caveat):
                yield f"The range over parameter doubt is qualified ({caveat})."
            if least := max((e.least for e in self.doubts if e.p_extinct), default=0):
                yield f"Its ends are not resolved within {figure(least)} of 0 or 1."


def _along(swept: _Swept, axes: Axes, label: str, linear: bool = False) -> str:
    """Finishes a panel of curves, and returns its first sentence."""
    (axis,) = swept.sweep.axes
    x = np.sort(axis.values)
    if axis.logarithmic and not linear:
        log_ticks(axes, x)
    elif (x % 1 == 0).all():
        whole_ticks(axes.xaxis)
    if len(x) > 1:
        axes.update_datalim(np.c_[x, 0 * x], updatey=False)  # some may have no estimate
        axes.autoscale_view(scaley=False)
    label_axes(axes, axis.name, label)
    return f"The {label}, against {axis.name}."


def _draw_curve(swept: _Swept, measure: str, estimates: Measure, axes: Axes) -> str:
    sweep, label = swept.sweep, swept.described(measure)[1]
    order = np.argsort(sweep.axes[0].values)
    x, rows = np.array(sweep.axes[0].values)[order], bounds(estimates)[order]
    rows[~np.isfinite(rows)] = np.nan
    if bars := bool((rows[:, 2] > rows[:, 1]).any()):
        name, size = f"estimate, with {INTERVAL}", 3.5 if len(x) < 30 else 1.5
        axes.errorbar(
            x, rows[:, 0], error_lengths(rows), fmt="o-", ms=size, capsize=2, lw=1, label=name
        )
    else:
        axes.plot(x, rows[:, 0], "o-", ms=3, lw=1)
    known = np.array([getattr(p, f"exact_{measure}", None) for p in sweep.points], float)
    if np.isfinite(known).any():
        axes.plot(x, known[order], "x--", color="black", lw=0.7, mew=0.8, zorder=3, label="exact")
    if ranged := measure in RISKS and bool(np.isfinite(swept.ranges).any()):
        shade_doubt(axes, x, swept.ranges[order, 1:].T, log=measure != "p_extinct")
    for place, value, mark in zip(x, rows[:, 0], np.array(swept.marks)[order], strict=True):
        if mark and math.isfinite(value):
            axes.annotate(mark, (place, value), (3, 3), textcoords="offset points", weight="bold")
    if measure.startswith("exponent_"):
        axes.axhline(0, color="0.5", linewidth=0.5)
    barrier = sweep.V if measure == "log10_mean_time" else None
    words = [_along(swept, axes, label, bool(barrier)), _BARS * bars, *swept.remarks(measure, rows)]
    words += [f"The grey band is the {DOUBT}."] * ranged
    if np.isnan(rows).all() and np.isnan(known).all():
        say_empty(axes, "no estimate")
    elif measure.startswith("p_"):
        share_limits(axes)
    elif measure.startswith("log10_"):
        log10_ticks(axes.yaxis)
    if barrier:
        beside = "" if sweep.exact_V is None else f"; exactly, {figure(sweep.exact_V, 5)}"
        growth = f"exp(V·{swept.session.model.size})"
        words.append(f"It grows like {growth}, with {whole('V = ')}{interval(barrier)}{beside}.")
        words += [each for each in sweep.notes if each.startswith("V ")]
    return " ".join(filter(None, words))


def _draw_family(swept: _Swept, family: Family, axes: Axes) -> str:
    """Along one axis: the members with the lowest, the middle and the highest final mean."""
    values, measure = swept.sweep.axes[0].values, f"final_{family.label}"
    order = np.argsort(values)
    members = final_members(swept.sweep, family).items()
    for (name, estimates), style in zip(members, _STYLES, strict=True):
        rows = bounds(estimates)[order]
        axes.errorbar(np.sort(values), rows[:, 0], error_lengths(rows), fmt=style, lw=1, label=name)
    words = [_along(swept, axes, swept.described(measure)[1])]
    words += ["At each point, its lowest, middle and highest members.", *[_BARS] * swept.random]
    return " ".join([*words, *swept.remarks(measure, rows)])


def _draw_map(swept: _Swept, values: Floats, label: str, measure: str, axes: Axes) -> str:
    log = measure.startswith("log10_")
    across, up = swept.sweep.axes
    orders = [np.argsort(axis.values) for axis in swept.sweep.axes]

    def placed(flat: NDArray[Any]) -> NDArray[Any]:
        return flat.reshape(len(across.values), -1)[np.ix_(*orders)].T

    cells = np.ma.masked_invalid(placed(values))
    edges = [np.arange(len(each) + 1) - 0.5 for each in orders]
    axes.patch.set(hatch="////", edgecolor="0.7")  # which shows where there is no estimate
    low, high = (cells.min(), cells.max()) if cells.count() else (0, 1)
    if measure == "p_extinct":  # one scale for the risk and for both ends of its doubt
        low, high = 0, np.nanmax(swept.ranges, initial=high)
    ends = (low, high) if low < high else sorted((0, low or 1))
    mesh = axes.pcolormesh(*edges, cells, cmap="cividis", ec="face", lw=0.2, clim=ends)
    if cells.count():
        key = axes.figure.colorbar(mesh, axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
        if log:
            log10_ticks(key.ax.yaxis)
    written = from_log10 if log else chance if measure == "p_extinct" else figure
    figures = np.array([written(each, 2) for each in np.nan_to_num(values)])
    roomy = len(cells) <= 10 and cells.shape[1] * (max(map(len, figures)) + 1) <= 40
    for place, text in np.ndenumerate(placed(np.char.add(figures if roomy else "", swept.marks))):
        if text and cells[place] is not np.ma.masked:
            ink = "white" if cells[place] < np.mean(ends) else "black"
            axes.text(place[1], place[0], str(text), color=ink, ha="center", va="center", size=6)
    for axis, order, side in zip(swept.sweep.axes, orders, (axes.xaxis, axes.yaxis), strict=True):
        texts = [figure(axis.values[k], 4) for k in order]
        most = 11 if side is axes.yaxis else max(40 // (max(map(len, texts)) + 2), 1)
        step = -(-len(texts) // most)
        side.set_ticks(range(0, len(texts), step), texts[::step])
    label_axes(axes, across.name, up.name)
    words = f"The {label}, with a cell for each {across.name} and {up.name} that was tried."
    return " ".join([words, *swept.remarks(measure, values[:, None])])


def _draw_heat_map(swept: _Swept, measure: str, estimates: Measure, axes: Axes) -> str:
    rows, log = bounds(estimates), measure.startswith("log10_")
    words = [_draw_map(swept, rows[:, 0], swept.described(measure)[1], measure, axes)]
    widest = np.fmax.reduce(abs(rows[:, 1:] - rows[:, :1]), axis=None)
    if 0 < widest < math.inf:
        reach = f"±{figure(widest, 2)}{' decades' * log}"
        words.append(f"For Monte Carlo error, the {whole(f'{INTERVAL}s are within {reach}')}.")
    if measure in RISKS and np.isfinite(swept.ranges).any():
        words.append(f"The {DOUBT} reaches {chance(np.nanmax(swept.ranges))}.")
    return " ".join(words)


def _panels(swept: _Swept) -> Offered:
    sweep, model = swept.sweep, swept.session.model
    measures, flat = sweep.measures(), len(sweep.axes) == 1
    for key in (RANGE, *MEASURES * (model.extinct is None)):
        measures.pop(key, None)
    usual = [sweep.main_measure()] if model.extinct else []
    usual += [key for key in measures if key == f"final_{REMAINING}" and model.losses]
    if model.losses and (lost := number_lost(sweep, swept.session.sweep_plans)):
        measures["lost"] = lost
        usual.append("lost")
    usual += [key for key in measures if key.startswith("exponent_")]
    wholes, plain = folded(model, model.variables), not usual
    for each in wholes:
        if isinstance(each, Family) and flat:
            yield Panel(f"final-{each.label}", partial(_draw_family, swept, each)), plain
        elif plain:
            usual.append(f"final_{each if isinstance(each, str) else each.members[0]}")
    usual = [key for key in usual if key in measures][: 2 * MOST_SERIES]
    draw = _draw_curve if flat else _draw_heat_map
    for key in dict.fromkeys([*usual, *measures]):
        if key in usual or any(measures[key]):
            yield (
                Panel(swept.described(key)[0], partial(draw, swept, key, measures[key])),
                key in usual,
            )
    if not flat and np.isfinite(swept.ranges).any():
        for column, end in ((1, "low"), (2, "high")):
            label = f"{end} end of the risk's {DOUBT}"
            draw_end = partial(_draw_map, swept, swept.ranges[:, column], label, "p_extinct")
            yield Panel(f"doubt-{end}", draw_end), True


def _paths_sentence(swept: _Swept) -> str:
    sweep, results = swept.sweep, swept.results
    sizes = [each.summary.sample for each in results]
    paths = counted(max(sizes), "replicate" if sweep.split else "path")
    paths = f"{min(sizes):,} to " * (min(sizes) < max(sizes)) + paths
    paths = f"Splitting, with {paths}" if sweep.split else paths
    paths = f"{paths if swept.random else 'One deterministic path'} a point"
    words = f"{paths}; {captions.method_text(*(each.plan for each in results))}."
    if left := sum(not each.finished for each in sweep.points):
        words += f" The sweep is unfinished at {left:,} of {counted(len(results), 'point')}"
        words += ", whose estimates so far are marked ?."
    return words + " The points share the seed, so their errors are not independent." * (
        swept.random and len(results) > 1
    )


def sweep_plate(
    session: Session, sweep: SweepResult, results: Sequence[Result], warnings: Sequence[str]
) -> Plate:
    """`results` are its points'."""
    swept, model = _Swept(session, sweep, results), session.model
    rule, horizon, *others = captions.model_sentences(
        session, [each.plan.model for each in results]
    )
    setting = [rule, horizon, _paths_sentence(swept)]
    setting += [each for each in sweep.notes if not each.startswith("V ")]
    setting += [captions.losses_sentence(*(each.plan.model for each in results)), *others]
    title = f"{model.name}: a sweep of {listed(each.name for each in sweep.axes)}"
    own = session.fit.warnings if session.fit else ()
    plate = plate_of(title, _panels(swept), setting, [*warnings, *own])
    if not plate.panels:
        raise InputError("plot: this sweep has no estimate to draw yet. Let it run for longer.")
    return plate
