"""Which of several fits to go by, and what a reader must be told about an exact fit."""

from collections.abc import Sequence

import numpy as np

from endling.engine.common.text import listed
from endling.engine.fitting.intervals import bound_warnings
from endling.engine.fitting.kalman.form import Terms
from endling.engine.fitting.kalman.maxima import NEAR, Maxima
from endling.engine.fitting.kalman.posterior import ENOUGH, Posterior
from endling.engine.fitting.kalman.recursion import LogCounts
from endling.engine.fitting.kalman.space import ERROR, NOISE, PULL, Space
from endling.engine.fitting.results import Fit, Risk

# What AIC must gain for each further parameter. A short random walk often looks as if it were
# regulated, and regulation usually lowers the risk.
MARGIN = 2.0
_RULED_OUT = 10.0  # of AIC


def _aic(fit: Fit) -> float:
    return fit.candidates[0].aic


def choice(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=lambda each: _aic(each) + MARGIN * len(each.best))


def _percent(fit: Fit) -> str:
    chance = fit.risk.probability.value if fit.risk else 0.0
    return "under 0.01%" if chance < 1e-4 else f"{100 * chance:.3g}%"


def comparison_notes(fits: Sequence[Fit], chosen: Fit, by_aic: bool) -> list[str]:
    others = [each for each in fits if each is not chosen]
    if not others:
        return []
    next_best = min(others, key=_aic)
    lead, other = _aic(next_best) - _aic(chosen), next_best.candidates[0].name
    why = f"its AIC is {abs(lead):.1f} {'below' if lead >= 0 else 'above'} the {other} model's"
    if by_aic and lead < 0:
        why = f"it is simpler, and {why}, which is less than {MARGIN:g}"
    elif not by_aic:
        why = f"it was asked for, and {why}"
    notes = [f"The estimates and the forecast are the {chosen.candidates[0].name} model's: {why}."]
    return notes + [
        f"The {each.candidates[0].name} model gives a risk of {_percent(each)}."
        for each in others
        if each.risk
    ]


def comparison_warnings(fits: Sequence[Fit], chosen: Fit) -> list[str]:
    warnings, own = [], chosen.candidates[0].name
    for each in fits:
        name = each.candidates[0].name
        if not (each.risk and chosen.risk) or _aic(each) > _aic(chosen) + _RULED_OUT:
            continue
        low, high = sorted([each.risk.probability.value, chosen.risk.probability.value])
        if high - low > 0.2 or (high > 2 * low and high > 0.005):
            warnings.append(
                f"The models disagree about the risk: {_percent(chosen)} by the {own} model, and "
                f"{_percent(each)} by the {name}, which these counts do not rule out. Report both."
            )
    return warnings


def estimate_warnings(
    space: Space, series: LogCounts, found: Maxima, doubt: Posterior
) -> list[str]:
    best, near = found.best, found.best.height - NEAR
    noise, error, pull = map(space.switch, ("v", "tau", "b"))
    terms = space.terms(best.values[:, None])
    # Zero is an answer for these, and their intervals allow for it.
    plain = [k for k, x in enumerate(best.values) if x or k not in (noise, error, pull)]
    warnings = bound_warnings([space.unknowns[k] for k in plain], best.values[plain].tolist())
    if noise is not None and error is not None:
        both = listed([space.labels[noise], space.labels[error]])
        if all(found.at_bounds.get((k, 0.0), -np.inf) > near for k in (noise, error)):
            warnings.append(
                f"The data cannot separate {both}: the scatter could all be real change, or all "
                "counting error. Repeated counts at one time would tell them apart."
            )
    if noise is not None and terms.v[0] == 0:
        warnings.append(
            f"The best fit has {space.labels[noise]} = 0, as short series often do by chance. "
            "The risk allows for more, but a run with the best values alone would understate it."
        )
    if PULL in space.rows and terms.b[0] * series.gap > 3:
        warnings.append(
            "At the best fit each count is all but independent of the one before, so the data "
            "cannot say how strong the density dependence is. Its upper end comes from the prior."
        )
    elif found.second and found.second.height > near:
        pairs = zip(space.labels, found.second.values, strict=True)
        where = ", ".join(f"{label} = {value:.3g}" for label, value in pairs)
        warnings.append(
            f"The likelihood has a second peak, {best.height - found.second.height:.2g} lower, at "
            f"{where}. Go by the intervals more than by the best values."
        )
    if doubt.effective < ENOUGH / 6:
        warnings.append(
            f"The posterior rests on only {doubt.effective:.0f} effective draws, so the intervals "
            "and the risk are rough. Try another --seed, or wider bounds."
        )
    return warnings


def series_warnings(space: Space, best: Terms, series: LogCounts, risk: Risk | None) -> list[str]:
    (variable,), warnings = space.model.variables, []
    if space.labels and len(series.logs) < 10:
        warnings.append(f"Only {len(series.logs)} counts: the estimates lean on the prior.")
    miss = abs(series.logs[0] - best.start[0] - best.offset[0])
    if not series.conditional and miss > 4 * np.hypot(series.scatter, best.spread[0]):
        warnings.append(
            f"The first count is far from the model's start, {variable} = "
            f"{np.exp(best.start[0]):.4g}. Correct that with --set, or add --free {variable}."
        )
    if risk is None and space.labels:
        warnings.append(
            "There is no risk to give, as the model has no fixed threshold above zero. "
            f'Set one, as in --extinct "{variable} <= 20".'
        )
    elif risk and risk.start <= risk.threshold:
        warnings.append(f"{variable} is probably at or below the threshold, {risk.threshold:g}.")
    elif risk and np.exp(series.logs.min() - best.offset[0]) <= risk.threshold:
        warnings.append(
            f"Some counts are at or below the threshold, {risk.threshold:g}. The likelihood "
            "ignores it, and the risk is that of falling there from now on."
        )
    return warnings


def method_notes(space: Space, series: LogCounts, risk: Risk | None) -> list[str]:
    (variable,) = space.model.variables
    notes = ["The likelihood is exact, by the Kalman filter."]
    if series.conditional:
        notes[0] += (
            " The start is unknown, so it is that of the later counts given the first. "
            f"The model starts from {variable} at the last count."
        )
    if space.labels:
        parts = ["flat in the growth and the log start, where they are free"]
        if {ERROR, NOISE}.intersection(space.rows):
            parts.append("flat in the log of the whole scatter and in the angle that splits it")
        if PULL in space.rows:
            parts.append("arcsine in the share of a disturbance that outlasts a gap")
        notes.append(
            f"Values are the maximum. An interval spans both the profile's and the posterior's, "
            f"whose prior is {'; '.join(parts)}."
        )
    if risk and space.labels:
        notes.append("The risk is the mean over that posterior, and its brackets are its range.")
        if risk.probability.value < 1e-3:
            notes[-1] += " So small a mean rests on a few sets: read it as under 0.1%."
    return notes
