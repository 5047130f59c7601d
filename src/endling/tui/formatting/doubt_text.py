"""What is said of a forecast's doubt, in the app and the commands alike."""

from collections.abc import Iterable, Iterator, Sequence

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.risk_range import ENOUGH_PATHS, FEWEST_SETS
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import RiskDoubt
from endling.engine.planning.plan import Plan
from endling.sessions.analyses.fitted_figures import LEFT_OUT, risks_at
from endling.sessions.fitted_risk import PREFIX, set_anew
from endling.sessions.session import Session
from endling.sessions.time_axis import MODEL_TIME, TimeAxis, time_axis
from endling.tui.formatting.wording import UNKNOWN, estimate, number, percent, risk_label

LABEL = "range over the doubt"
NARROW = "Monte Carlo error only"  # beside the interval of a fitted model's risk
OF_LOSSES = "The brackets of losses are for Monte Carlo error, and not for doubt about the fit."

_BRACKETS = "Brackets: 95% intervals for Monte Carlo error"
_CURES = {  # in a command, and in the app
    "doubt": ("--doubt gives a range.", "D gives a range."),
    "refit": (
        "For a range: endling fit SESSION --doubt --save NEW.toml",
        "D fits again, for a range.",
    ),
    "plain": ("Plain paths, with --no-rare, give a range.", "D gives a range."),
}


def intervals(plan: Plan) -> str:
    if plan.model.doubt and plan.model.doubt.sets == 1:
        return f"{_BRACKETS}. Only the state is in doubt."
    if plan.model.doubt:
        return f"{_BRACKETS}, in means over the doubt."
    return f"{_BRACKETS}, with parameters taken as known."


def ends(found: RiskDoubt, risk: Estimate | None) -> str:
    """An end that the paths cannot tell from 0 or from 1 is given as a bound."""
    if risk is None:
        return UNKNOWN
    if not found.resolution:  # in the same figures as a fit gives
        text = estimate(risk, percent)
        return text.partition(" (")[2].removesuffix(")") or text
    least = found.least

    def end(share: float) -> str:
        if share < least:
            return f"<{percent(least)}"
        return f">{percent(1 - least)}" if share > 1 - least else percent(share, 2)

    low, high = end(risk.low), end(risk.high)
    return high if low == high else f"{low} to {high}"


def at_the_horizon(found: RiskDoubt) -> str:
    """With a mark if it is not to be trusted."""
    if found.p_extinct is None:
        return f"unknown: {found.why_not}"
    return ends(found, found.p_extinct) + f" ! {found.caveat}" * bool(found.caveat)


def cure(found: RiskDoubt, in_app: bool) -> str:
    """How to get a range, as a sentence, if there is a way."""
    return _CURES[found.cure][in_app] if found.cure else ""


def cell(found: RiskDoubt | None) -> str:
    """For a table, with the `footnotes` below it."""
    return ends(found, found.p_extinct) + " !" * bool(found.caveat) if found else UNKNOWN


def footnotes(column: Iterable[RiskDoubt | None], in_app: bool) -> list[str]:
    said = (
        f"! Range: {each.caveat}."
        if each.p_extinct
        else f"No range: {each.why_not}. {cure(each, in_app)}".strip()
        for each in column
        if each and (each.caveat or each.why_not)
    )
    return list(dict.fromkeys(said))


def advice(found: RiskDoubt | None, plan: Plan) -> list[str]:
    """What a range that is no forecast's means, or else how to get one."""
    if found is None:
        return []
    how = [cure(found, in_app=False)] * bool(found.cure)
    if plan.model.doubt:
        return how
    if found.p_extinct:
        return ["The range spans 95% of the risks that the data allow."]
    return ["The doubt about the fitted values may be far wider.", *how]


def beside_theory(session: Session, times: Sequence[float], in_app: bool) -> list[str]:
    """Theory takes a fitted model's values as known. These lines give what that leaves out."""
    axis, found = time_axis(session), risks_at(session, times)
    lines = []
    for time, each in found:
        if each.p_extinct:
            risk = estimate(each.p_extinct, percent)
            lines.append(f"From the fit, with its doubt: {risk_label(time, axis)}: {risk}.")
    for each in [each for _, each in found if not each.p_extinct][:1]:
        how = cure(each, in_app) or "A run gives the range." * bool(session.model.doubt)
        lines += [LEFT_OUT, *[how] * bool(how)]
    return lines


def notes(summary: Summary, plan: Plan, axis: TimeAxis = MODEL_TIME) -> Iterator[str]:
    """How to read a forecast."""
    model, found, risk = plan.model, summary.risk_range, summary.p_extinct
    table = model.table.get("doubt", {})
    if "at" in table:
        inputs = [k for k in table.get("inputs", ()) if k in model.fixed]
        held = ", ".join(f"{label} = {number(model.fixed[label], 6)}" for label in inputs)
        start = "Time 0 is the last observation."
        if axis.own:
            start = f"The forecast starts at the last observation, {axis.text(0)}."
        yield start + f" From there on, {held}." * bool(held)
    if not model.doubt:
        return
    sets = model.doubt.sets
    for label in set_anew(model)[:1]:
        yield f"To change {label} and keep its doubt, use {PREFIX}{label} in a formula."
    if summary.rare:
        yield f"The risk is a mean over {sets:,} sets of parameters. Splitting gives no range."
    elif risk and (gone := 1 - summary.survival[0, 0]) > 0:
        yield f"{percent(gone)} of paths start extinct, and count in the risk."
    if found is None or risk is None:
        return
    if found.p_extinct:
        yield f"The range spans 95% of the {sets:,} sets of parameters that the data allow."
    if found.rough == "paths" and summary.finished and not plan.only_doubt:
        wanted = sets * max(2 * ENOUGH_PATHS, 4 * round(found.paths_a_set))
        yield f"Paths a set: {number(found.paths_a_set, 3)}. Use --paths {wanted}."
    elif found.rough == "states":
        yield f"Each set has only {found.states} present states, so more paths will not help."
    elif found.rough == "sets":
        yield f"A range needs {FEWEST_SETS} sets or more."
    if found.sample_error and found.sample_error > risk.half_width / 2 and not plan.only_doubt:
        yield (
            f"Another sample of sets would move the mean risk by about "
            f"±{number(100 * found.sample_error, 2)} points, which its brackets leave out."
        )
