"""Results as tidy tables, one observation a row, and writing those as CSV."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.engine.ensemble.summary import BAND, Rare, Summary
from endling.engine.ensemble.thresholds import why_no_curve
from endling.engine.fitting.results import Fit
from endling.engine.planning.plan import Plan
from endling.engine.planning.settings import Settings
from endling.errors import InputError
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.running.results import Result
from endling.sessions.session import Session
from endling.sessions.storage.atomic import write_output
from endling.sessions.sweeps import SweepResult
from endling.sessions.time_axis import TimeAxis, axis_of, time_axis

Columns = dict[str, Any]

_CHUNK = 50_000
LARGEST_LOG10 = 300
BOUNDS = ("value", "low", "high")
_NO_THRESHOLDS = "thresholds: this run gives no risk by threshold."
_GRID_COLUMNS = ("time", "quantity", "statistic", *BOUNDS)


def _columns(names: Sequence[str], rows: Iterable[Sequence[object]]) -> Columns:
    listed = list(rows)
    return {name: [row[k] for row in listed] for k, name in enumerate(names)}


def _dated(table: Columns, axis: TimeAxis) -> Columns:
    """With a last column of the data's own years or dates, where they differ from the time."""
    if not axis.own:
        return table
    cells = {time: axis.cell(time) for time in set(table["time"]) if math.isfinite(time)}
    name = "data_" * (axis.label in table) + axis.label
    return table | {name: [cells.get(t, math.nan) for t in table["time"]]}


def ends_of(estimate: Estimate | None) -> tuple[float, float, float]:
    return (estimate.value, estimate.low, estimate.high) if estimate else (math.nan,) * 3


def bounds(estimates: Sequence[Estimate | None]) -> Floats:
    """Rows of (value, low, high)."""
    return np.array(list(map(ends_of, estimates))).reshape(-1, 3)


def check_has_paths(settings: Settings) -> None:
    if settings.rare:
        raise InputError(
            "times: splitting has weighted walkers, and no plain paths to list. Export the "
            "summary, which has the risk at each time."
        )


def paths_table(result: Result, rows: slice = slice(None)) -> Columns:
    check_has_paths(result.plan.settings)
    times, logs = result.ends(rows)
    numbers = np.arange(*rows.indices(len(result.record)))
    return {"path": numbers, "outcome": result.outcomes(rows), "time": times, "log10_time": logs}


def _rare_rows(summary: Summary, rare: Rare) -> list[Sequence[object]]:
    """The risk, or with no horizon the mean time. Then the deaths that were traced back."""
    curves = ("share", summary.risks), ("log10", rare.log10_risks)
    rows: list[Sequence[object]] = [
        (time, "risk", statistic, *values)
        for statistic, curve in curves
        for time, values in zip(summary.grid, curve, strict=True)
    ]
    if summary.log10_mean_time:
        rows = [(math.inf, "mean_time", "log10", *ends_of(summary.log10_mean_time))]
    for number, trace in enumerate(rare.traces):
        for label, values in zip(summary.outputs, trace.values, strict=True):
            pairs = zip(trace.times, values, strict=True)
            rows += [(t, label, f"death{number}", v, math.nan, math.nan) for t, v in pairs]
    return rows


def grid_table(result: Result, session: Session | None = None) -> Columns:
    """`low` and `high` are a 95% interval, where the statistic has one.

    The session adds what comes of its fit: the range over the doubt, and the data's own times.
    """
    summary = result.summary
    fitted = session and fitted_risk(session, summary, result.plan)
    rows = _rare_rows(summary, summary.rare) if summary.rare else _grid_rows(result)
    if fitted and (ranges := fitted.by_time) is not None:
        pairs = zip(summary.grid.tolist(), ranges.tolist(), strict=True)
        rows += [(time, "risk_range", "share", *each) for time, each in pairs]
    table = _columns(_GRID_COLUMNS, rows)
    from_extinction = summary.rare and result.plan.settings.until == math.inf
    return _dated(table, time_axis(session)) if session and not from_extinction else table


def _grid_rows(result: Result) -> list[Sequence[object]]:
    summary, none = result.summary, np.full(len(result.summary.grid), np.nan)
    series = [("survival", "share", *summary.survival.T), ("risk", "share", *summary.risks.T)]
    for row, label in enumerate(summary.outputs):
        mean, sd = summary.mean[row], summary.sd[row]
        half = result.mean_half_widths[row]
        series += [(label, "mean", mean, mean - half, mean + half), (label, "sd", sd, none, none)]
        for share, values in zip(BAND, summary.band[:, row], strict=True):
            series.append((label, f"q{round(100 * share):02}", values, none, none))
    rows = (
        (time, quantity, statistic, *values)
        for quantity, statistic, *curves in series
        for time, *values in zip(summary.grid.tolist(), *np.array(curves).tolist(), strict=True)
    )
    return [*rows, *_loss_rows(result)]


def _loss_rows(result: Result) -> Iterator[Sequence[object]]:
    """Each loss's figures, which are for the horizon."""
    if (losses := result.summary.losses) and result.plan.losses:
        for statistic in ("p_lost", "log10_median_time"):
            for name, row in zip(losses.names, getattr(losses, statistic).tolist(), strict=True):
                yield result.plan.settings.until, name, statistic, *row


def check_has_thresholds(plan: Plan) -> None:
    if reason := why_no_curve(plan):
        raise InputError(f"{_NO_THRESHOLDS} {reason}")


def threshold_table(result: Result, session: Session | None = None) -> Columns:
    """A row a level, with the rule whose risk it gives. A fit adds its range over the doubt."""
    if (curve := result.summary.by_threshold) is None:
        raise InputError(f"{_NO_THRESHOLDS} {result.threshold_notes[0]}")
    levels = curve.levels.tolist()
    fitted = session and fitted_risk(session, result.summary, result.plan)
    table: Columns = {
        "level": levels,
        "rule": [
            f"{'extinct or ' * curve.or_extinct}{curve.quantity} {curve.test} {each:.15g}"
            for each in levels
        ],
        "until": [result.plan.settings.until] * len(levels),
        **dict(zip(BOUNDS, curve.risks.T.tolist(), strict=True)),
    }
    if fitted and (ranges := fitted.by_threshold) is not None:
        table |= {f"range_{k}": each for k, each in zip(BOUNDS, ranges.T.tolist(), strict=True)}
    return table


def sweep_table(sweep: SweepResult) -> Columns:
    own = ("measure", *BOUNDS, "exact", "finished")
    names = [axis.name + "_" * (axis.name in own) for axis in sweep.axes]
    rows = []
    for measure, estimates in sweep.measures().items():
        for point, estimate in zip(sweep.points, estimates, strict=True):
            exact = getattr(point, f"exact_{measure}", None)
            known = math.nan if exact is None else exact
            rows.append((*point.set.values(), measure, *ends_of(estimate), known, point.finished))
    return _columns((*names, *own), rows)


def fit_table(fit: Fit) -> Columns:
    """The estimates, then the observations, then the fitted curves."""
    nan, seen = math.nan, fit.observations
    rows: list[Sequence[object]] = [
        ("parameter", label, nan, fit.best.get(label, nan), *ends_of(estimate)[1:])
        for label, estimate in fit.parameters.items()
    ]
    if fit.risk:
        rows.append(("risk", "p_extinct", fit.risk.horizon, *ends_of(fit.risk.probability)))
    rows += _likelihood_rows(fit)
    for kind, times, series in (
        ("observed", seen.times, seen.values),
        ("input", seen.times, seen.inputs),
        ("fitted", fit.curve_times, fit.curves),
    ):
        for label, values in series.items():
            pairs = zip(times, values, strict=True)
            rows += [(kind, label, t, v, nan, nan) for t, v in pairs if not math.isnan(v)]
    for label, (low, middle, high) in fit.bands.items():
        bands = zip(fit.curve_times, middle, low, high, strict=True)
        rows += [("filtered", label, *each) for each in bands]
    return _dated(_columns(("kind", "name", "time", *BOUNDS), rows), axis_of(fit))


def _likelihood_rows(fit: Fit) -> Iterator[Sequence[object]]:
    nan, last = math.nan, fit.observations.times[-1]
    if fit.log_likelihood:
        yield "likelihood", "log_likelihood", nan, *ends_of(fit.log_likelihood)
    if fit.aic is not None:
        yield "likelihood", "aic", nan, fit.aic, nan, nan
    for each in fit.candidates:
        yield "candidate_aic", each.name, nan, each.aic, nan, nan
    for label, estimate in fit.present.items():
        yield "present", label, last, *ends_of(estimate)
    if fit.p_gone:
        yield "risk", "p_gone", last, *ends_of(fit.p_gone)


def cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    # A spreadsheet would run such a cell as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + printable(value)
    return printable(value) if isinstance(value, str) else value


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    def write(file: BinaryIO) -> None:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text, lineterminator="\n").writerows(rows)
        text.detach()

    write_output(path, write)


def write_table(path: Path, table: Columns) -> None:
    rows = [table.keys(), *zip(*table.values(), strict=True)]
    write_rows(path, (map(cell, row) for row in rows))


def _spelled(time: float, log10_time: float) -> object:
    """A time beyond any float is still written as the number that it is."""
    if not LARGEST_LOG10 < log10_time < math.inf:
        return "" if math.isnan(time) else time
    exponent = math.floor(log10_time)
    return f"{10 ** (log10_time - exponent):.10f}e+{exponent}"


def _path_rows(result: Result, lead: Sequence[object]) -> Iterator[Sequence[object]]:
    for first in range(0, len(result.record), _CHUNK):
        table = paths_table(result, slice(first, first + _CHUNK))
        for path, outcome, time, log in zip(*(c.tolist() for c in table.values()), strict=True):
            yield *lead, path, outcome, _spelled(time, log), "" if math.isnan(log) else log


def write_times(path: Path, results: Sequence[tuple[Mapping[str, float], Result]]) -> None:
    """One row a path. A sweep's rows begin with the values of their point."""
    header = map(cell, (*results[0][0], *paths_table(results[0][1], slice(0))))
    rows = (_path_rows(result, list(values.values())) for values, result in results)
    write_rows(path, itertools.chain([header], *rows))
