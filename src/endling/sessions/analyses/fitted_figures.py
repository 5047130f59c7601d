"""What a fit adds to the figures of a run: the doubt about its risk, and the data's own time."""

from collections.abc import Iterable, Sequence

from endling.engine.common.estimates import strict, strict_rows
from endling.engine.common.text import Table
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import Fit, RiskDoubt
from endling.engine.planning.plan import Plan
from endling.errors import InputError
from endling.sessions.fitted_risk import FittedRisk, fitted_risk
from endling.sessions.session import Session
from endling.sessions.time_axis import axis_of, time_axis

LEFT_OUT = "These figures leave out the doubt about the fitted values."


def fitted_figures(
    session: Session | None, summary: Summary, plan: Plan | None = None, curves: bool = True
) -> Table:
    """The keys `fitted_risk` and `calendar`, where they apply. `plan` is a sweep's point's."""
    if session is None:
        return {}
    report = _calendar(session, "grid", summary.grid.tolist() if curves else None)
    if found := fitted_risk(session, summary, plan):
        report["fitted_risk"] = found.figures()
        if curves:
            rows = {"by_time": found.by_time, "by_threshold": found.by_threshold}
            report["fitted_risk"] |= {
                key: None if each is None else strict_rows(each) for key, each in rows.items()
            }
    return report


def _calendar(session: Session, key: str, times: Iterable[float] | None) -> Table:
    if session.fitting or not (session.fit and session.fit.observations.calendar):
        return {}
    axis = time_axis(session)
    more = {} if times is None else {key: strict(list(map(axis.cell, times)))}
    return {"calendar": axis.figures(until=session.settings.until) | more}


def fit_calendar(fit: Fit) -> Table:
    """The JSON's `calendar`, if the table's own time is known."""
    data = fit.observations
    times = {"first": float(data.times[0]), "last": float(data.times[-1])}
    times |= {"horizon": times["last"] + fit.risk.horizon} if fit.risk else {}
    return {"calendar": axis_of(fit).figures(**times)} if data.calendar else {}


def risks_at(session: Session, times: Iterable[float]) -> list[tuple[float, FittedRisk]]:
    """For theory, which has no run: the doubt about the risk by each time."""
    if not (session.fit and session.model.extinct):
        return []
    found = []
    for time in times:
        try:
            same = time == session.settings.until
            each = fitted_risk(session if same else session.changed(settings={"until": time}), None)
        except InputError:  # theory takes times and models that no run does
            each = FittedRisk(why_not="the model cannot be run to that time")
        found += [(time, each)] if each else []
    return found


def theory_figures(session: Session, times: Sequence[float]) -> Table:
    """As `fitted_figures`, with a `fitted_risk` for each of the times."""
    report = _calendar(session, "at", times)
    if found := risks_at(session, times):
        report["fitted_risk"] = [{"at": strict(time), **each.figures()} for time, each in found]
    return report


def point_doubt(session: Session | None, summary: Summary, plan: Plan) -> RiskDoubt | None:
    found = session and fitted_risk(session, summary, plan)
    return found.plain if found else None
