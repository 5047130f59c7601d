"""The figure of a comparison. Each scenario has a line style and a marker, as well as a colour."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.errors import InputError
from endling.sessions.analyses import scenarios
from endling.sessions.analyses.comparison import Comparison, Scenario
from endling.sessions.analyses.differences import is_split
from endling.sessions.export import captions
from endling.sessions.export.panels import COLOURS, LINE_STYLES, Panel, Plate, label_axes
from endling.sessions.export.phrases import counted, whole
from endling.sessions.export.risk_panels import RISK, share_limits
from endling.sessions.export.ticks import log10_ticks, time_ticks

_MARKERS = "os^DvP<X>*h"  # their number shares no factor with those of the styles and colours
_MOST_RANGES = 3  # that are drawn against time, beyond which they hide each other
_MOST_CHANGES = 8


def _look(position: int) -> dict[str, Any]:
    return {
        "color": COLOURS[position % len(COLOURS)],
        "marker": _MARKERS[position % len(_MARKERS)],
        "markersize": 3.5,
    }


def _by(comparison: Comparison) -> str:
    until = comparison.until
    if until is None:
        return "by its own horizon"
    return "at any time" if math.isinf(until) else f"by {comparison.axis.text(until)}"


def _draw_curves(comparison: Comparison, axes: Axes) -> str:
    rows, axis, log_time = comparison.scenarios, comparison.axis, comparison.endless
    ranged = not (log_time or comparison.split) and len(rows) <= _MOST_RANGES
    drawn_ranges = False
    for k, each in enumerate(rows):
        times, risks = comparison.curve(each)
        style, look = LINE_STYLES[k % len(LINE_STYLES)], _look(k)
        marked = ((0.03 + 0.2 * k / len(rows)), 0.2) if np.isfinite(risks).sum() > 3 else None
        axes.plot(times, risks[:, 0], ls=style, markevery=marked, label=f" {each.name}", **look)
        axes.fill_between(times, *risks[:, 1:].T, color=look["color"], alpha=0.25, linewidth=0)
        if ranged and each.pin.outcome and (ends := each.pin.outcome.doubts) is not None:
            axes.plot(times, ends[:, 1:], ls=style, color=look["color"], linewidth=0.5)
            drawn_ranges = True
    if drawn_ranges:
        axes.plot([], [], color="0.3", linewidth=0.5, label="parameter doubt, 95%")
    if log_time:
        log10_ticks(axes.xaxis)
    else:
        time_ticks(axes, axis)
    if comparison.split:
        log10_ticks(axes.yaxis)
    else:
        share_limits(axes)
    label_axes(axes, axis.elapsed_label if log_time else axis.label, RISK)
    ranges = " Thin lines bound its 95% range over the doubt about the fit." * drawn_ranges
    return f"The risk of extinction by each time.{ranges}"


def _dots(
    axes: Axes,
    rows: Sequence[Scenario],
    found: Sequence[Estimate | str],
    label: str,
    scale: Callable[[Floats], Floats] = np.asarray,
) -> None:
    """A row for each scenario: an estimate with its interval, or words in its place."""
    for k, each in enumerate(found):
        if isinstance(each, str):
            place = axes.get_yaxis_transform()
            axes.text(0.03, k, each, transform=place, va="center", size="small", color="0.3")
        else:
            value, low, high = scale(np.array([each.value, each.low, each.high]))
            axes.errorbar(value, k, xerr=[[value - low], [high - value]], capsize=2.5, **_look(k))
    names = [textwrap.fill(printable(each.name), 20) for each in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    label_axes(axes, label, "")


def _from_zero(axes: Axes) -> None:
    """Or the least difference would fill the panel."""
    low, high = axes.dataLim.intervalx
    pad = 0.05 * (max(high, 0) - min(low, 0)) or 1
    axes.set_xlim(min(low, 0) - pad, max(high, 0) + pad)


def _grey_bars(axes: Axes, ranges: Iterable[Estimate | None], scale: float = 1) -> None:
    for k, ends in enumerate(ranges):
        if ends:
            x = [scale * ends.low, scale * ends.high]
            axes.plot(x, [k, k], color="0.8", linewidth=7, solid_capstyle="butt")


def _draw_ranges(comparison: Comparison, axes: Axes) -> str:
    rows = comparison.scenarios
    _grey_bars(axes, (each.doubt.p_extinct if each.doubt else None for each in rows))
    found = [each.estimates.get("p_extinct", "unknown") for each in rows]
    _dots(axes, rows, found, f"{RISK} {_by(comparison)}")
    _from_zero(axes)
    return f"The risk {_by(comparison)}. A grey bar is its 95% range over the doubt about the fit."


def _draw_difference(comparison: Comparison, axes: Axes) -> str:
    rows, split = comparison.scenarios, comparison.split
    gaps = [each.differences.get(comparison.risk) for each in rows]
    found = [
        gap.change if gap else Estimate(0, 0, 0) if each.baseline else "unknown"
        for each, gap in zip(rows, gaps, strict=True)
    ]
    axes.axvline(0, color="0.6", linewidth=0.6)
    label = "ratio of risks" if split else "difference in risk (percentage points)"
    _dots(axes, rows, found, label, lambda ends: ends * (1 if split else 100))
    if split:
        log10_ticks(axes.xaxis)
    paired = ", from paths paired on one seed" * any(gap and gap.paired for gap in gaps)
    doubt = " This leaves out the doubt about the fit." * any(each.doubt for each in rows)
    if not split and any(each.difference_range for each in rows):
        _grey_bars(axes, (each.difference_range for each in rows), 100)
        doubt = " A grey bar is its 95% range over the doubt about the fit."
    when = f" {_by(comparison)}" * (comparison.until is not None)
    return (
        f"Each risk{when} {'over' if split else 'less'} that of "
        f"'{comparison.baseline.name}'{paired}.{doubt}"
    )


def _draw_time(comparison: Comparison, measure: str, axes: Axes) -> str:
    def words(row: Scenario) -> str:
        if not (row.median_beyond and "median" in measure):
            return "unknown"
        return "never" if math.isinf(row.pin.until) else f"more than {row.pin.until:g}"

    rows, kind = comparison.scenarios, measure.split("_")[1]
    found = [each.estimates.get(measure) or words(each) for each in rows]
    logs = [each.value for each in found if isinstance(each, Estimate)]
    wide = max(logs) - min(logs) > 2 or max(map(abs, logs)) > 6
    unit = comparison.axis.elapsed_label
    label = f"{kind} time to extinction" + f" ({unit})" * (unit != "time")
    _dots(axes, rows, found, label, np.asarray if wide else partial(np.power, 10))
    if wide:
        log10_ticks(axes.xaxis)
    else:
        _from_zero(axes)
    return f"The {kind} time to extinction."


def _draw_size(comparison: Comparison, measure: str, axes: Axes) -> str:
    rows, sizes = comparison.scenarios, measure == comparison.size
    found = [each.estimates.get(measure, "unknown") for each in rows]
    _dots(
        axes,
        rows,
        found,
        "median " * (measure == "median_size") + "final size" if sizes else "number remaining",
    )
    _from_zero(axes)
    what = comparison.size_meaning if sizes else "the mean number not yet lost at the end"
    return f"{'Final size: ' + what if sizes else what.capitalize()}."


def _rule(comparison: Comparison, row: Scenario) -> str:
    pin = row.pin
    if pin.table:
        return captions.rule_sentence(scenarios.restored(comparison.session, pin).model)
    return f"Extinct when {pin.values.get('extinct')}."


def _paths(row: Scenario) -> str:
    pin, outcome = row.pin, row.pin.outcome
    method = f"; method {outcome.method}" if outcome else ""
    if outcome and outcome.deterministic:
        return f"One deterministic path{method}."
    count = counted(pin.paths, "replicate" if is_split(pin) else "path")
    seed = pin.settings.seed if pin.settings else pin.values.get("seed")
    return f"{'Splitting, with ' * is_split(pin)}{count}{method}, {whole(f'seed {seed}')}."


def _setting(comparison: Comparison) -> list[str]:
    """What all the scenarios share is said once, and the rest for each."""
    rows, axis = comparison.scenarios, comparison.axis
    facts = [
        [_rule(comparison, each) for each in rows],
        [captions.horizon_sentence(e.pin.until, axis.text(e.pin.until)) for e in rows],
        [_paths(each) for each in rows],
    ]
    shared = [fact[0] for fact in facts if len(set(fact)) == 1]
    sentences = []
    for k, each in enumerate(rows):
        changes = ", ".join(map(whole, each.changes[:_MOST_CHANGES]))
        changes += " and more" * (len(each.changes) > _MOST_CHANGES)
        head = f"'{each.name}'" + ", the baseline" * each.baseline
        own = [fact[k] for fact in facts if len(set(fact)) > 1]
        same = "" if each.baseline else ": the baseline's values"
        if own or each.baseline or changes != whole(each.name):
            sentences += [f"{head}{f': {changes}' if changes else same}.", *own]
    bars = ["Error bars and shading are 95% Monte Carlo intervals."] * (
        not comparison.deterministic
    )
    return [*sentences, *shared, *bars]


def scenarios_plate(comparison: Comparison) -> Plate:
    rows, has = comparison.scenarios, comparison.has
    gaps = [each.differences.get(comparison.risk) for each in rows]
    finite = any(gaps) and not comparison.endless  # with no horizon, all may well be certain to die
    offered: list[tuple[str, bool, Callable[..., str]]] = [
        ("risk", has("p_extinct"), _draw_curves),
        ("range", any(each.doubt and each.doubt.p_extinct for each in rows), _draw_ranges),
        ("difference", any(gap and gap.change.value for gap in gaps) or finite, _draw_difference),
    ]
    panels = [Panel(name, partial(draw, comparison)) for name, wanted, draw in offered if wanted]
    measured = {
        "median": ("log10_median_time", _draw_time),
        "mean": ("log10_mean_time", _draw_time),
        "size": (comparison.size, _draw_size),
        "remaining": ("remaining", _draw_size),
    }
    fewest = 2 if panels and len(rows) > 1 else 1  # beside the risk, one dot compares nothing
    panels += [
        Panel(name, partial(draw, comparison, measure))
        for name, (measure, draw) in measured.items()
        if measure in comparison.measures
        if sum(measure in each.estimates for each in rows) >= fewest
    ]
    title = f"Scenarios of {comparison.session.model.name}"
    if not panels:
        raise InputError("plot: no scenario has a figure to draw yet. Let the comparison go on.")
    session, setting = comparison.session, _setting(comparison)
    warnings = [*comparison.cautions, *comparison.caveats]
    if session.fit and any(each.pin.fit == session.fit_mark for each in rows):
        setting += captions.fit_sentences(session.fit)
        warnings += session.fit.warnings
    return Plate(title, panels, setting, warnings)
