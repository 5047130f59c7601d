"""A sweep, as lines to read."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from endling.engine.common.estimates import Estimate
from endling.engine.model.definition import REMAINING, Model
from endling.engine.model.folding import folded
from endling.engine.planning.plan import Plan
from endling.engine.planning.rare import why_not
from endling.sessions.export.swept import Measure, final_members, number_lost
from endling.sessions.session import Session
from endling.sessions.sweeps import SweepResult
from endling.sessions.time_axis import TimeAxis, time_axis
from endling.tui.commands.output import aligned
from endling.tui.commands.summaries import exactly, heading, no_rule_lines
from endling.tui.formatting import doubt_text, loss_text, time_text, wording
from endling.tui.formatting.wording import duration, estimate, number, percent

_MOST_GROUPS = 8


def _table(columns: Mapping[str, list[str]]) -> list[str]:
    return [*aligned([list(columns), *zip(*columns.values(), strict=True)]), ""]


def _exponent_columns(sweep: SweepResult) -> dict[str, list[str]]:
    """All to the same decimal place, so that the zeros line up."""
    found = {k: each for k, each in sweep.measures().items() if k.startswith("exponent_")}
    known = [each for column in found.values() for each in column if each]
    largest = max((abs(each.value) + each.half_width for each in known), default=0) or 1
    places = max(3 - math.floor(math.log10(largest)), 0)

    def cell(each: Estimate | None) -> str:
        if each is None:
            return wording.UNKNOWN
        margin = math.ceil(each.half_width * 10**places) / 10**places
        return f"{each.value: z.{places}f} ±{margin:.{places}f}"

    return {f" {k.removeprefix('exponent_')}": list(map(cell, each)) for k, each in found.items()}


def _loss_columns(
    sweep: SweepResult, plans: Sequence[Plan], axis: TimeAxis
) -> dict[str, list[str]]:
    left = [(point.final or {}).get(REMAINING) for point in sweep.points]
    if not (plans[0].losses and any(left)):
        return {}
    ended = any(point.p_extinct and point.p_extinct.value for point in sweep.points)
    title = "mean " * (plans[0].paths > 1) + loss_text.remaining_label(
        plans[0].settings, ended, axis
    )
    found = {title: left, "lost": number_lost(sweep, plans)}
    return {title: list(map(estimate, measure)) for title, measure in found.items() if measure}


def _final_columns(sweep: SweepResult, model: Model) -> dict[str, list[str]]:
    found: dict[str, Measure] = {}
    for each in folded(model, model.variables):
        if isinstance(each, str):
            found[f"final {each}"] = [(point.final or {}).get(each) for point in sweep.points]
        else:
            found |= {f"{k} final {each.label}": m for k, m in final_members(sweep, each).items()}
    known = [(title, measure) for title, measure in found.items() if any(measure)]
    return {title: list(map(estimate, measure)) for title, measure in known[:3]}


def sweep_lines(
    sweep: SweepResult,
    plans: Sequence[Plan],
    backends: Iterable[str],
    session: Session,
) -> list[str]:
    plan, measures = plans[0], sweep.measures()
    until, clock = plan.settings.until, time_axis(session)
    ranges = [point.fitted_risk for point in sweep.points]
    columns: dict[str, list[str]] = {
        axis.name: [number(point.set[axis.name], 6) for point in sweep.points]
        for axis in sweep.axes
    }

    def add(title: str, key: str, show: Callable[..., str]) -> None:
        if any(measures[key]):
            columns[title] = [estimate(each, show) for each in measures[key]]
        exact = [getattr(point, f"exact_{key}", None) for point in sweep.points]
        if any(measures[key]) and any(each is not None for each in exact):
            label = "exact " + ("risk" if key.endswith("p_extinct") else "mean")
            columns[label] = [wording.UNKNOWN if each is None else show(each, 4) for each in exact]

    spread = {doubt_text.LABEL: list(map(doubt_text.cell, ranges))} if any(ranges) else {}
    timed = sweep.main_measure() == "log10_mean_time"
    if sweep.split == "log10_p_extinct":
        add(wording.risk_label(until, clock), sweep.split, wording.chance)
        columns |= spread
    elif plan.model.extinct:
        if not timed:
            add(wording.risk_label(until, clock), "p_extinct", percent)
            columns |= spread
        if timed or all(measures["log10_mean_time"]):
            add(time_text.heading("mean time", clock), "log10_mean_time", duration)
        else:
            add(time_text.heading("median time", clock), "log10_median_time", duration)
    columns |= _loss_columns(sweep, plans, clock)
    if len(columns) == len(sweep.axes):
        columns |= _final_columns(sweep, plans[-1].model)
    if any(point.coarse for point in sweep.points):
        columns[""] = ["!" * point.coarse for point in sweep.points]
    done = sum(point.finished for point in sweep.points)
    progress = f"{done:,} of {len(sweep.points):,} points finished"
    lines = [
        heading(plan, plan.settings.dt and plan.dt, " and ".join(sorted(set(backends))), progress),
        "",
        *_table(columns),
    ]
    if exponents := _exponent_columns(sweep):
        varied = {axis.name: columns[axis.name] for axis in sweep.axes}
        lines += ["Lyapunov exponents: below 0 a group dies out, and at 0 it persists."]
        lines += _table(varied | dict(list(exponents.items())[:_MOST_GROUPS]))
        if len(exponents) > _MOST_GROUPS:
            lines.insert(-1, f"--json has all {len(exponents):,} groups.")
    if sweep.V:
        lines.append(f"V = {estimate(sweep.V)}  {exactly(sweep.exact_V, number)}".rstrip())
        lines.append(f"  {wording.meaning_of_V(plan.model.size)}")
    if not sweep.split and all(p.p_extinct and p.finished for p in sweep.points):
        deaths = (p.p_extinct.value * plan.paths for p in sweep.points if p.p_extinct)
        if min(deaths) < 10 and not why_not(plan.model, plan.method, plan.settings) and not timed:
            lines.append("At some points few paths died out. --rare estimates a smaller risk.")
    lines += no_rule_lines(plan)
    lines += doubt_text.footnotes(ranges, in_app=False) if doubt_text.LABEL in columns else []
    return [
        *lines,
        *sweep.notes,
        *[doubt_text.intervals(plan)] * (not plan.deterministic),
    ]
