"""What a fit adds to the figures of a run: the doubt about its risk, and the data's own time."""

from endling.engine.common.estimates import Estimate, strict
from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import RiskDoubt
from endling.engine.planning.plan import Plan
from endling.sessions.fitted_risk import fitted_risk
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


def _listed(rows: Floats | None) -> list[Table | None] | None:
    return None if rows is None else [strict(Estimate(*row)) for row in rows.tolist()]


def point_doubt(session: Session | None, summary: Summary, plan: Plan) -> RiskDoubt | None:
    found = session and fitted_risk(session, summary, plan)
    return found.plain if found else None
