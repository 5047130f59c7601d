"""What a fit adds to the figures of a run: the doubt about its risk, and the data's own time."""

from collections.abc import Iterable, Sequence

from endling.engine.common.estimates import Estimate, strict
from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import RiskDoubt
from endling.engine.planning.plan import Plan, make_plan
from endling.sessions.fitted_risk import FittedRisk, fitted_risk
from endling.sessions.session import Session
from endling.sessions.time_axis import time_axis


def fitted_figures(
    session: Session | None, summary: Summary | None, plan: Plan | None = None, curves: bool = True
) -> Table:
    """The keys `fitted_risk` and `calendar`, where they apply. `plan` is a sweep's point's."""
    if session is None:
        return {}
    report: Table = {}
    if found := fitted_risk(session, summary, plan):
        report["fitted_risk"] = found.figures()
        if curves:
            rows = {"by_time": found.by_time, "by_threshold": found.by_threshold}
            report["fitted_risk"] |= {key: _listed(each) for key, each in rows.items()}
    if session.fit and session.fit.observations.calendar and not session.fitting:
        axis = time_axis(session)
        report["calendar"] = axis.figures(until=session.settings.until)
        if curves and summary:
            report["calendar"]["grid"] = list(map(axis.cell, summary.grid.tolist()))
    return report


def risks_at(session: Session, times: Iterable[float]) -> list[tuple[float, FittedRisk]]:
    """For theory, which has no run: the doubt about the risk by each time."""
    if not (session.fit and session.model.extinct):
        return []
    model, settings, found = session.model, session.settings, []
    for time in times:
        if time > 0:
            plan = make_plan(model, settings.changed({"until": time, "rare": False}))
            found.append((time, fitted_risk(session, None, plan)))
    return [(time, each) for time, each in found if each]


def theory_figures(session: Session, times: Sequence[float]) -> Table:
    """As `fitted_figures`, with a `fitted_risk` for each of the times."""
    report = fitted_figures(session, None, curves=False)
    if "fitted_risk" in report:
        report["fitted_risk"] = [
            {"at": strict(time), **found.figures()} for time, found in risks_at(session, times)
        ]
    if "calendar" in report:
        report["calendar"]["at"] = strict(list(map(time_axis(session).cell, times)))
    return report


def _listed(rows: Floats | None) -> list[Table | None] | None:
    return None if rows is None else [strict(Estimate(*row)) for row in rows.tolist()]


def point_doubt(session: Session | None, summary: Summary, plan: Plan) -> RiskDoubt | None:
    found = session and fitted_risk(session, summary, plan)
    return found.plain if found else None
