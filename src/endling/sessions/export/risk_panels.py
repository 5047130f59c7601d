"""Panels of risk against time and against the threshold, and of when and how paths end."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from endling.engine.common.estimates import wilson
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.death_times import DeathTimes
from endling.engine.ensemble.histograms import Histogram
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.expression import show
from endling.sessions.export.drawn_run import DrawnRun, by_horizon
from endling.sessions.export.panels import COLOURS, Style, label_axes, say_empty, shade, with_band
from endling.sessions.export.phrases import chance, figure, from_log10, interval, whole
from endling.sessions.export.ticks import log10_ticks, time_ticks, whole_ticks
from endling.sessions.theory import exact, in_background

RISK = "probability of extinction"
INTERVAL, DOUBT = "95% interval", "95% range over parameter doubt"

_EXACT: Style = {"color": "black", "linestyle": "--", "linewidth": 0.9, "label": "exact"}
_LONGEST = 32  # characters of a quantity that is spelled out


def share_limits(axes: Axes) -> None:
    """For probabilities: from 0, and to 1 unless all are small."""
    top = axes.dataLim.y1 if 0 < axes.dataLim.y1 < 0.6 else 1
    axes.set_ylim(-0.02 * top, (1.02 if top == 1 else 1.08) * top)


def shade_doubt(axes: Axes, x: Floats, ends: Floats, log: bool = False, **style: Any) -> None:
    """Outlined, and behind the rest. On an axis of log10s it is cut where the others end below."""
    if log:
        limits = axes.get_ylim()
        with np.errstate(divide="ignore"):
            ends = np.maximum(np.log10(ends), limits[0])
        axes.set_ylim(limits[0], max(limits[1], np.nanmax(ends) + 0.1))
    style |= {"color": "0.88", "alpha": 1, "zorder": 0.5, "linewidth": 0.5, "ec": "0.45"}
    shade(axes, x, ends, "parameter doubt, 95%", **style)


def _caveat(doubt: RiskDoubt | None) -> str:
    return f" ({doubt.caveat})" if doubt and doubt.caveat else ""


def _doubt_sentence(doubt: RiskDoubt | None) -> str:
    """What stands beside a fitted model's risk."""
    if doubt is None:
        return ""
    if (risk := doubt.p_extinct) is None:
        return f"Its range over parameter doubt is not known, as {doubt.why_not}."
    least = doubt.least or 1e-6 * (risk.high > 1e-6)

    def end(share: float) -> str:
        if share < least:
            return f"under {chance(least)}"
        return f"over {chance(1 - least)}" if share > 1 - least else chance(share)

    low, high = whole(end(risk.low)), whole(end(risk.high))
    ends = f"lies {low}" if low == high else f"runs from {low} to {high}"
    return f"Its {DOUBT} {ends}" + _caveat(doubt) + "."


def _estimate(axes: Axes, run: DrawnRun, x: Floats, rows: Floats, steps: bool = False) -> str:
    """Returns what the band is."""
    if run.plan.deterministic:
        axes.plot(x, rows[:, 0], drawstyle="steps-post")
        return ""
    name = "mean risk" if run.plan.model.doubt else "estimate"
    with_band(axes, x, rows, name, INTERVAL, steps)
    return f", with its {INTERVAL} for Monte Carlo error"


def _headline(run: DrawnRun) -> str:
    summary, by = run.summary, by_horizon(run.session)
    if summary.rare:
        found, words = summary.log10_p_extinct, summary.rare.withheld
        risk = found and interval(found, from_log10)
    else:
        risk, words = summary.p_extinct and interval(summary.p_extinct, chance), ""
    if not risk:
        return f"The risk{by} has no estimate yet" + f": {words.rstrip('.')}" * bool(words) + "."
    none = "No path went extinct. " * (not summary.rare and not summary.extinct)
    return f"{none}The risk{by} is {risk}. {_doubt_sentence(run.doubt)}".rstrip()


def draw_risk(run: DrawnRun, survival: bool, axes: Axes) -> str:
    """Against time, which with no horizon is on a log scale."""
    summary, known = run.summary, exact(run.plan, allowance=in_background())
    log = math.isinf(run.plan.settings.until) and len(summary.log10_survival) > 0

    def turned(alive: Floats) -> Floats:
        return alive if survival else 1 - alive

    if log:
        x, rows = summary.log10_survival[:, 0], summary.log10_survival[:, 1:]
        grid = np.r_[np.nan, np.log10(summary.grid[1:])]
        line = known.log10_survival.T if known and known.log10_survival is not None else None
    else:
        x = grid = run.time.shown(summary.grid)
        rows = summary.survival
        line = np.array([x, known.survival]) if known and known.survival is not None else None
    exactly = _EXACT
    if run.cut and not (log or run.plan.deterministic):  # too little of the grid is left
        times, count = np.linspace(0, run.cut, 201), len(run.deaths)
        x, rows = (
            run.time.shown(times),
            wilson(count - run.deaths.searchsorted(times, "right"), count),
        )
        exactly = _EXACT | {"linestyle": "", "marker": "x", "markersize": 3, "mew": 0.7}
    band = _estimate(axes, run, x, turned(rows))
    if run.doubt and (spread := run.doubt.by_time) is not None:
        shade_doubt(axes, grid, turned(1 - spread[:, 1:].T))
        band += ", and in grey its range over parameter doubt"
        band += f" up to {whole(run.time.text(summary.grid[-1]))}" * log
    if line is not None:
        axes.plot(line[0], turned(line[1]), **exactly)
    axes.set_xlim(x[0], x[-1])
    if summary.counted and not (summary.extinct or survival or run.plan.deterministic):
        axes.update_datalim([(x[0], min(4 * (1 - rows[0, 1]), 1))])  # or the band fills the panel
    share_limits(axes)
    if log:
        log10_ticks(axes.xaxis)
    else:
        time_ticks(axes, run.time)
    shown = "probability of survival" if survival else RISK
    label_axes(axes, run.time.elapsed_label if log else run.time.label, shown)
    what = "The probability of survival to each time"
    what = what if survival else "The cumulative risk, or 1 minus the probability of survival"
    return f"{what}{band}. {'Time is on a logarithmic scale. ' * log}{_headline(run)}"


def draw_rare_risk(run: DrawnRun, axes: Axes) -> str:
    summary = run.summary
    assert summary.rare
    x, rows = run.time.shown(summary.grid), summary.rare.log10_risks
    band = _estimate(axes, run, x, np.where(np.isfinite(rows), rows, np.nan))
    known = exact(run.plan, curves=False, allowance=in_background())
    if known and known.log10_p_extinct is not None and math.isfinite(known.log10_p_extinct):
        axes.plot(x[-1], known.log10_p_extinct, "x", color="black", label="exact", clip_on=False)
    if run.doubt and (spread := run.doubt.by_time) is not None:
        shade_doubt(axes, x, spread[:, 1:].T, log=True)
    axes.set(xlim=(x[0], x[-1]), ylim=np.minimum(axes.get_ylim(), (-0.1, 0)))
    log10_ticks(axes.yaxis)
    if not np.isfinite(axes.dataLim.y1):
        say_empty(axes, "no estimate yet")
    time_ticks(axes, run.time)
    label_axes(axes, run.time.label, RISK)
    return f"The cumulative risk, on a logarithmic scale{band}. {_headline(run)}"


def draw_threshold(run: DrawnRun, curve: ThresholdRisk, axes: Axes) -> str:
    x, quantity, by = curve.levels, curve.quantity, by_horizon(run.session)
    steps = curve.whole and bool((abs(np.diff(x)) == 1).all())
    band = _estimate(axes, run, x, curve.risks, steps)
    words, spread = "", run.doubt.by_threshold if run.doubt else None
    if spread is not None:
        words = f" The grey band is the {DOUBT}" + _caveat(run.doubt) + "."
        shade_doubt(axes, x, spread[:, 1:].T, step="post" if steps else None)
    elif run.doubt:
        words = " It leaves out the range over parameter doubt."
    if curve.bounded:
        axes.axvline(x[0], color=COLOURS[1], linestyle="-.", linewidth=1, label="extinct rule")
    words += "".join(f" {each}" for each in run.result.threshold_notes)
    reached = curve.risks[:, 0] if spread is None else np.fmin(curve.risks[:, 0], spread[:, 1])
    if 2 < (end := int(np.argmax(reached >= min(0.999, reached[-1]))) + 2) < len(x):
        x, pad = x[:end], 0.04 * abs(x[end - 1] - x[0])  # beyond which it is flat
        axes.set_xlim(
            max(x.min() - pad, x.min() / 2) if x.min() > 0 else x.min() - pad, x.max() + pad
        )
    if x.min() > 0 and x.max() > 100 * x.min():
        axes.set_xscale("log")
    elif curve.whole:
        whole_ticks(axes.xaxis)
    share_limits(axes)
    label_axes(axes, f"threshold for {quantity}", f"probability of reaching the threshold{by}")
    side = "above" if curve.rising else "below"
    return f"The chance that {quantity} is ever at or {side} each threshold{by}{band}.{words}"


def bins_for(count: int) -> int:
    """The most for a histogram of so many paths, beyond which it would show only noise."""
    return round(min(max(2 * math.sqrt(count), 10), 60))


def _bars(axes: Axes, edges: Floats, shares: Floats) -> str:
    axes.stairs(shares, edges, fill=True, alpha=0.8)
    tallest, *others = np.sort(shares[shares > 0])[::-1]
    if not others or tallest < 20 * others[0]:
        return ""
    axes.set(yscale="log", ylim=(others[-1] / 2, 1.5 * tallest))  # one bar would hide the rest
    return " Shares are on a logarithmic scale."


def _percent(share: float) -> str:
    return f"{figure(100 * float(chance(share)), 12) if share > 0.5 else figure(100 * share)}%"


def draw_times(run: DrawnRun, times: DeathTimes, axes: Axes) -> str:
    summary = run.summary
    scale = _bars(axes, times.edges if times.log else run.time.shown(times.edges), times.heights)
    if times.log:
        log10_ticks(axes.xaxis)
        label, bins = (
            run.time.elapsed_label,
            f"logarithmic bins of {figure(times.width, 2)} decades",
        )
    else:
        time_ticks(axes, run.time)
        unit = run.time.unit.removesuffix("s" * (times.width == 1))
        label, bins = run.time.label, f"bins of {figure(times.width)} {unit}".rstrip()
    label = f"extinction, in {label}" if times.log and label != "time" else f"{label} of extinction"
    label_axes(axes, label, "share of paths")
    words = f"When paths went extinct, as shares of all paths, in {bins}.{scale}"
    left = {"extinct from the start": times.at_start, "that did not die": times.spared}
    if left := {who: share for who, share in left.items() if share > 1e-12}:
        parts = " and ".join(f"the {_percent(share)} {who}" for who, share in left.items())
        words += f" It leaves out {parts}."
    if median := summary.log10_median_time:
        words += f" The median time is {run.time.lasting(interval(median, from_log10))}."
    return words


def draw_sizes(run: DrawnRun, sizes: Histogram, axes: Axes) -> str:
    summary, until = run.summary, run.plan.settings.until
    edges, counts, finals = sizes.edges, sizes.counts, run.result.record["final"][: summary.counted]
    # The largest path would crowd the rest into the first few bins.
    least = 50 if (finals % 1 == 0).all() else 0  # below which log bins would miss whole numbers
    if log := bool(finals.min() > least and finals.max() > 10 * np.quantile(finals, 0.75)):
        counts, edges = np.histogram(np.log10(finals), bins_for(len(finals)))
    elif (joined := -(-len(counts) // bins_for(len(finals)))) > 1:
        counts = np.add.reduceat(counts, np.arange(0, len(counts), joined))
        edges = edges[0] + (edges[1] - edges[0]) * joined * np.arange(len(counts) + 1)
    scale = _bars(axes, edges, counts / summary.counted)
    if log:
        log10_ticks(axes.xaxis)
    elif ((edges + 0.5) % 1 == 0).all():
        whole_ticks(axes.xaxis)
    text = show(run.plan.model.population)
    quantity, named = (text, f" ({text})") if len(text) <= _LONGEST else ("the population", "")
    label_axes(axes, f"final population{named}", "share of paths")
    when = f"at {whole(run.time.text(until))}" if math.isfinite(until) else "as each path ended"
    dead = ", with extinct paths at their last state" * bool(summary.extinct)
    return f"The size of {quantity} {when}{', in logarithmic bins' * log}{dead}.{scale}"
