"""A run, as lines to read."""

import math
import textwrap
from collections.abc import Callable, Mapping

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.ranking import order_caveat, ranked
from endling.engine.ensemble.series import final_rows
from endling.engine.ensemble.step_error import Figure, StepError
from endling.engine.ensemble.summary import Rare
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.definition import REMAINING, Model
from endling.engine.model.folding import large_families
from endling.engine.planning.plan import Plan
from endling.engine.theory.answers import Exact
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.running.results import OUTCOMES, Result
from endling.sessions.session import Session
from endling.sessions.time_axis import TimeAxis, time_axis
from endling.tui.commands.output import aligned
from endling.tui.formatting import doubt_text, loss_text, wording
from endling.tui.formatting.time_text import lasting
from endling.tui.formatting.wording import duration, estimate, number, percent

_MOST_OUTPUTS = 12
_MOST_LOSSES = 12
_EVERY_OUTPUT = "--json, and --summary of endling export, have every variable."


def exactly(value: float | None, show: Callable[..., str]) -> str:
    return "" if value is None else f"exact {show(value, 4)}"


def heading(plan: Plan, dt: float | None, *more: str) -> str:
    step = f" (dt {number(dt, 3)})" if dt else ""
    return " · ".join([plan.model.name, plan.method + step, *more, f"seed {plan.settings.seed}"])


def no_rule_lines(plan: Plan) -> list[str]:
    wanted = plan.model.extinct is None and not (plan.losses or plan.deterministic)
    return [wording.no_rule(plan)] if wanted else []


def _reported(model: Model) -> list[str]:
    """The variables. Beside a large family, also what the model makes of it."""
    families = large_families(model)
    wholes = [each for each in model.outputs if each in model.defines and each not in families]
    return [*model.variables, *wholes * any(each in families for each in model.variables)]


def run_lines(
    result: Result,
    exact: Exact | None,
    gaps: Mapping[str, Estimate | None] | None,
    session: Session,
) -> list[str]:
    plan, summary, exact = result.plan, result.summary, exact or Exact()
    axis, fitted = time_axis(session), fitted_risk(session, summary)
    if summary.rare:
        return _rare_lines(result, summary.rare, exact, axis, fitted)
    until, few = plan.settings.until, wording.few_deaths(summary, plan) * (exact.p_extinct != 0)
    counts = {key: getattr(summary, key) for key in (*OUTCOMES.values(), "unfinished")}
    counts["survived"] *= plan.model.extinct is not None
    outcomes = ", ".join(f"{count:,} {key}" for key, count in counts.items() if count)
    rate = summary.events / result.seconds if result.seconds else 0
    rows = []

    def marked(text: str, figure: Figure, name: str = "") -> str:
        return f"{text} {wording.step_mark(result.doubt, figure, name)}".strip()

    if plan.model.extinct:
        risk = marked(estimate(summary.p_extinct, percent), "p_extinct")
        median_time = lasting(wording.median_time(summary, until), axis)
        mean_time = marked(lasting(wording.mean_time(summary), axis), "log10_mean_time")
        mean_time = mean_time if exact.mean_is_finite or plan.abilities.mean_field else "infinite"
        rows += [
            (wording.risk_label(until, axis), risk, exactly(exact.p_extinct, percent)),
            ("median time", median_time, exactly(exact.log10_median_time, duration)),
            ("mean time", mean_time, exactly(exact.log10_mean_time, duration)),
        ]
    if summary.expected_minimum and plan.model.extinct:
        rows.append(("expected minimum", estimate(summary.expected_minimum), ""))
    if plan.losses:
        title = "mean " * (summary.paths > 1) + loss_text.remaining_label(
            plan.settings, summary.extinct > 0, axis
        )
        sd = summary.sd[summary.outputs.index(REMAINING), -1]
        spread = marked(f"sd {number(sd)}", "sd", REMAINING) * (summary.counted > 1)
        rows.append((title, marked(loss_text.remaining(summary), "mean", REMAINING), spread))
    shown = final_rows(plan.model, summary, _reported(plan.model))
    shown, unshown = shown[:_MOST_OUTPUTS], shown[_MOST_OUTPUTS:]
    for row, why in shown:
        label = summary.outputs[row]
        mean, sd, half = (
            each[row, -1] for each in (summary.mean, summary.sd, result.mean_half_widths)
        )
        known = Estimate.around(mean, half) if math.isfinite(mean + half) else None
        spread = marked(f"sd {number(sd)}", "sd", label) if known and not plan.deterministic else ""
        title = f"{'mean ' * (not plan.deterministic)}{label} {axis.at_time(summary.grid[-1])}"
        title += f", {why}" * bool(why)
        rows.append((title, marked(estimate(known), "mean", label), spread))
    for label in (summary.outputs[row] for row, _ in shown if gaps):
        rows.append((f"largest gap of {label} to the ODE", estimate((gaps or {})[label]), ""))
    return [
        heading(plan, plan.dt, result.device, result.backend),
        f"{result.status}: {summary.paths:,} path{'s' * (summary.paths > 1)}"
        + f" ({outcomes})" * bool(outcomes),
        f"{wording.wait(result.seconds)} at {wording.rate(rate, plan.abilities.unit)}",
        "",
        *_table(rows, fitted),
        "",
        *no_rule_lines(plan),
        *_loss_lines(result, axis, bool(fitted or session.fit)),
        *_caveats(result, axis, fitted),
        *[_EVERY_OUTPUT] * bool(unshown or any(why for _, why in shown)),
        *exact.notes,
        *[f"{few} --rare estimates a risk too small for plain paths."] * bool(few),
    ]


def _table(rows: list[tuple[str, str, str]], fitted: RiskDoubt | None) -> list[str]:
    """With the doubt under the risk, which is first. Its words would widen the columns."""
    if not fitted:
        return aligned(rows)
    label, text = doubt_text.LABEL, doubt_text.at_the_horizon(fitted)
    if not fitted.p_extinct:
        label, text = "doubt about the fit", f"not included: {fitted.why_not}"
    risk, *rest, label = aligned([*rows, (label, "", "")])
    label = label.ljust(max(len(row[0]) for row in rows))
    mark = f"  {doubt_text.NARROW}" * risk.endswith(")")
    return [risk + mark, f"{label}  {text}", *rest]


def _loss_lines(result: Result, axis: TimeAxis, fitted: bool) -> list[str]:
    losses, until = result.summary.losses, result.plan.settings.until
    if not (losses and result.plan.losses and result.summary.counted):
        return []
    order = ranked(losses).tolist()
    lines = aligned(loss_text.ranking(losses, order[:_MOST_LOSSES], until, result.doubt, axis))
    if rest := order[_MOST_LOSSES:]:
        least = f"{losses.names[rest[-1]]} at {loss_text.risk(losses, rest[-1])}"
        lines.append(f"and {len(rest):,} more, down to {least}. --losses lists all.")
    notes = [*losses.notes, *order_caveat(result.summary), *[doubt_text.OF_LOSSES] * fitted]
    return [*lines, "", *(line for note in notes for line in textwrap.wrap(note, 79))]


def _rare_lines(
    result: Result, rare: Rare, exact: Exact, axis: TimeAxis, fitted: RiskDoubt | None
) -> list[str]:
    plan, summary = result.plan, result.summary
    until, rate = plan.settings.until, summary.events / result.seconds if result.seconds else 0
    figure, known = wording.split_figure(summary, until), summary.log10_p_extinct
    if until < math.inf:
        rows = [
            (
                wording.risk_label(until, axis),
                figure,
                exactly(exact.log10_p_extinct, wording.chance),
            )
        ]
    else:
        figure = figure if exact.mean_is_finite else "infinite"
        rows = [("mean time", lasting(figure, axis), exactly(exact.log10_mean_time, duration))]
    if known := known or (summary.log10_mean_time if exact.mean_is_finite else None):
        rows.append(("its log10", estimate(known), ""))
    if median := summary.log10_median_time:
        beside = exactly(exact.log10_median_time, duration)
        rows.append(("median time", lasting(estimate(median, duration), axis), beside))
    notes = [doubt_text.intervals(plan)] * bool(known)
    notes += _forecast_lines(result, axis, fitted)
    notes += textwrap.wrap(wording.splitting(rare), 79)
    if error := rare.log10_step_error:
        low, high = (f"{10**each - 1:+.1%}" for each in (error.low, error.high))
        notes.append(f"Step error: {low} to {high}, from replicates at four times the step.")
    return [
        heading(plan, plan.dt, "splitting", result.device, result.backend),
        f"{result.status}: {rare.replicates:,} replicate{'s' * (rare.replicates != 1)}",
        f"{wording.wait(result.seconds)} at {wording.rate(rate, plan.abilities.unit)}",
        "",
        *_table(rows, fitted if until < math.inf else None),
        "",
        *notes,
        *map(wording.gist, result.remarks),
        *exact.notes,
    ]


def _forecast_lines(result: Result, axis: TimeAxis, fitted: RiskDoubt | None) -> list[str]:
    notes = [*doubt_text.notes(result.summary, result.plan, axis)]
    notes += doubt_text.advice(fitted, result.plan)
    return [line for note in notes for line in textwrap.wrap(note, 79)]


def _step_error(measured: StepError, mortal: bool) -> str:
    """Of one figure, to show how small an error the pairs of paths could have seen."""
    known = {bias.figure: bias for bias in reversed(measured.biases) if bias.error}
    bias = known.get("log10_mean_time") or known.get("p_extinct" if mortal else "mean")
    if bias is None or bias.error is None:
        return "The step's own error is in the JSON, as step_error."
    low, high = bias.show(bias.error.low).removesuffix(" points"), bias.show(bias.error.high)
    return f"Step error in {bias.label}: {low} to {high}, from {measured.pairs:,} pairs of paths."


def _caveats(result: Result, axis: TimeAxis, fitted: RiskDoubt | None) -> list[str]:
    summary, plan = result.summary, result.plan
    notes = [doubt_text.intervals(plan)] * (not plan.deterministic)
    notes += _forecast_lines(result, axis, fitted)
    if result.doubt:
        notes.append(
            f"! is the step's own error, where it is larger. Use --dt {result.doubt.cure:g}."
        )
    elif result.step_error:
        notes.append(_step_error(result.step_error, bool(plan.model.extinct)))
    notes += map(wording.gist, result.remarks)
    if not summary.finished:
        notes.append(f"Estimates use the first {summary.counted:,} paths, which have all ended.")
    if summary.exploded:
        ceiling = number(plan.settings.ceiling)
        notes.append(f"An exploded path passed {ceiling}. It counts as not extinct.")
    return notes
