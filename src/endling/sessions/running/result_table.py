"""The readable [result] of a session's file."""

from endling.engine.common.text import Table
from endling.sessions.analyses.fitted_figures import fitted_figures
from endling.sessions.running.computation import Computation
from endling.sessions.sweeps import MEASURES


def result_table(computation: Computation, status: str) -> Table:
    table: Table = {}
    if computation.fit_run:
        table = {"stage": computation.fit_run.best.stage}
    elif not computation.sweep_alone:
        own = computation.main.result()
        table = own.headline | {"dt": own.plan.dt}
        table["step_error"] = own.step_figures
        table |= fitted_figures(computation.session, own.summary, curves=False)
    table["warnings"] = computation.warnings() or None
    seconds = round(computation.total_seconds, 3)
    table |= {"status": status, "progress": round(computation.progress(), 4), "seconds": seconds}
    if computation.sweep_run:
        result = computation.sweep_run.result(exact=False)
        keys = ("set", "finished", *MEASURES, "log10_p_extinct", "exponents", "losses")
        points = [{key: getattr(p, key) for key in keys} for p in result.points]
        for entry, point in zip(points, result.points, strict=True):
            entry["fitted_risk"] = point.fitted_risk and point.fitted_risk.figures()
        table |= {"V": result.V, "points": points}
    return table
