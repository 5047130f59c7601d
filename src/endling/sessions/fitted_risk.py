"""The doubt about a fitted model's risk, which is far wider than a run's Monte Carlo interval."""

import functools
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import Cure, Fit, Risk, RiskDoubt
from endling.engine.model.definition import Model
from endling.engine.model.doubt import columns_read
from endling.engine.model.expression import show
from endling.engine.model.extinct_rule import positive_floor
from endling.engine.planning.plan import Plan, at_best
from endling.sessions.session import Session

if TYPE_CHECKING:
    from endling.engine.fitting.growth import LogGrowth

PREFIX = "fitted_"  # before a name: its column of [doubt]


@dataclass(frozen=True)
class FittedRisk(RiskDoubt):
    """With its curves, as [point, (middle, low, high)], which are found only if they are read."""

    over_time: Callable[[], Floats | None] = lambda: None
    over_thresholds: Callable[[], Floats | None] = lambda: None

    @property
    def by_time(self) -> Floats | None:
        """For each time of the summary's grid."""
        return self.over_time()

    @property
    def by_threshold(self) -> Floats | None:
        """For each level of the summary's `by_threshold`."""
        return self.over_thresholds()

    @property
    def plain(self) -> RiskDoubt:
        """For another process."""
        return RiskDoubt(self.p_extinct, self.why_not, self.cure, self.caveat, self.resolution)


def fitted_risk(
    session: Session, summary: Summary | None, plan: Plan | None = None
) -> FittedRisk | None:
    """None if nothing was fitted, or nothing dies out. `plan` is that of a sweep's point."""
    plan, fit = plan or session.plan, None if session.fitting else session.fit
    if plan.model.extinct is None or not (fit or session.model.doubt):
        return None
    sample = session.model.doubt
    if (sample and sample.sets == 1) or (fit and not (sample or fit.parameters)):
        return None  # no parameter is in doubt
    if plan.model.doubt:
        return _of_forecast(plan, summary)
    cure: Cure = "doubt" if sample and not plan.settings.doubt else "refit"
    if fit and fit.loss_kind == "growth":
        return _of_census(plan, fit, summary, cure)
    if cure == "refit" and "columns" in session.model.table.get("doubt", {}):
        return FittedRisk(why_not="every fitted value was set anew", cure=cure)
    if fit and fit.risk and still_holds(session, fit) and plan is session.plan:
        return FittedRisk(fit.risk.probability, cure=cure)
    return FittedRisk(why_not="this run is at the best fit alone", cure=cure)


@functools.lru_cache(maxsize=4)
def model_key(model: Model) -> str:
    """A hash of its values, equations and rule, which a session's file leaves as they are."""
    tables = [model.formulas, model.flows, *model.noise.values(), model.step, model.observations]
    tables += [table for event in model.events for table in (event.change, event.set)]
    parts = [sorted((k, show(each)) for k, each in table.items()) for table in tables]
    text = repr((parts, [show(each) for each in (*model.rates, *model.tests)]))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def still_holds(session: Session, fit: Fit) -> bool:
    """Whether the model is known to be as the fit left it, with the horizon of any risk it gave."""
    horizon = not fit.risk or fit.risk.horizon == session.settings.until
    return horizon and fit.left_as == model_key(session.model)


def _of_forecast(plan: Plan, summary: Summary | None) -> FittedRisk:
    found = summary and summary.risk_range
    if plan.settings.rare:
        return FittedRisk(why_not="splitting gives only the mean", cure="plain")
    if not (found and found.p_extinct):
        return FittedRisk(why_not=f"too few {found.rough}" if found else "it takes a run")
    lost = set_anew(plan.model)
    caveats = [f"rough: too few {found.rough}"] * bool(found.rough)
    caveats += [f"leaves out {listed(lost, most=1)}, which you set"] if lost else []
    return FittedRisk(
        found.p_extinct,
        caveat="; ".join(caveats),
        resolution=found.resolution,
        over_time=lambda: found.risks,
        over_thresholds=lambda: found.by_threshold,
    )


def set_anew(model: Model) -> list[str]:
    """The fitted values of a forecast that no longer read their columns of [doubt]."""
    columns, read = model.doubt.columns if model.doubt else (), columns_read(model)
    return [k.removeprefix(PREFIX) for k in columns if k.startswith(PREFIX) and k not in read]


def moved(model: Model, fit: Fit) -> list[str]:
    """The fitted parameters that are no longer at their best values."""
    return [
        label
        for label, best in fit.best.items()
        if fit.parameters.get(label) and label in model.parameters
        if not math.isclose(model.fixed.get(label, math.nan), best, rel_tol=1e-9)
    ]


def _by_formula(model: Model, fit: Fit, horizon: float) -> "tuple[LogGrowth, Risk] | str":
    """A census fit's risk for the model as it stands, or else why that is not known."""
    from endling.engine.fitting import census_risk  # which needs SciPy

    if labels := moved(model, fit):
        return f"{listed(labels, most=1)} changed since the fit"
    if (growth := census_risk.growth_of(model, fit)) is None:
        return "the model changed since the fit"
    start = model.fixed.get(next(iter(model.variables)), 0.0)
    threshold = None if model.drawn else positive_floor(model)
    if not (threshold and start > 0):
        return "no fixed start and threshold above 0"
    return growth, census_risk.risk_of(growth, start, threshold, horizon)


@functools.lru_cache(maxsize=1)  # the Fit tab asks at every frame
def risk_now(session: Session) -> Risk | str:
    """The fit's own risk for the present values, or else why the one it gave is out of date."""
    fit, model = session.fit, session.model
    assert fit
    if fit.loss_kind == "growth":
        found = _by_formula(at_best(model) if model.doubt else model, fit, session.settings.until)
        return found if isinstance(found, str) else found[1]
    if fit.risk and still_holds(session, fit):
        return fit.risk
    if not fit.left_as:
        return "an earlier release saved it, and values may have changed since"
    return "a value or the horizon changed since the fit"


def _of_census(plan: Plan, fit: Fit, summary: Summary | None, cure: Cure) -> FittedRisk:
    from endling.engine.fitting import census_risk

    model = plan.model
    if isinstance(found := _by_formula(model, fit, plan.settings.until), str):
        return FittedRisk(why_not=found, cure=cure)
    if plan.abilities.mean_field:
        return FittedRisk(why_not=f"the method {plan.method} drops the noise")
    (growth, risk), (variable,) = found, model.variables
    start, threshold = risk.start, risk.threshold

    def over_time() -> Floats | None:
        return census_risk.by_time(growth, risk, tuple(summary.grid)) if summary else None

    def over_thresholds() -> Floats | None:
        if not (summary and (curve := summary.by_threshold)):
            return None
        # The curve may be of some formula of the count, which must then move one way with it.
        sign, sizes = 1 - 2 * curve.rising, np.geomspace(min(threshold, start), start, 4001)
        values = sign * model.scope({variable: sizes})(model.population) + 0 * sizes
        if start > threshold and not (np.diff(values) > 0).all():
            return None
        levels = np.interp(sign * curve.levels, values, sizes)
        return census_risk.by_threshold(growth, risk, tuple(levels))

    return FittedRisk(risk.probability, over_time=over_time, over_thresholds=over_thresholds)
