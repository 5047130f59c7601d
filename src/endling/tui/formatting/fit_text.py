"""A fit's figures in words, for the app and for the commands."""

import math

from endling.engine.fitting.results import Fit, Risk
from endling.sessions.session import Session
from endling.sessions.time_axis import axis_of
from endling.tui.formatting.wording import UNKNOWN, estimate, number, percent

_FAR = 20  # spans of the data, beyond which they are a sliver of the forecast's plot


def _hundredths(value: float, digits: int = 3) -> str:
    """Log-likelihoods are compared by their differences, however large they are."""
    return f"{value:,.{digits - 1}f}" if math.isfinite(value) else number(value)


def log_likelihood(fit: Fit) -> str:
    return estimate(fit.log_likelihood, _hundredths)


def aic(value: float | None) -> str:
    return UNKNOWN if value is None else _hundredths(value)


def score(fit: Fit) -> tuple[str, str]:
    """The name and the value of what is being made best."""
    if fit.loss_kind != "likelihood":
        return "loss", number(fit.loss, 6)
    return "log-likelihood", log_likelihood(fit) if fit.done else _hundredths(-fit.loss)


def stage(fit: Fit) -> str:
    return fit.stage + f", {' '.join(score(fit))}" * math.isfinite(fit.loss)


def parameter(fit: Fit, label: str) -> str:
    if found := fit.parameters[label]:
        return estimate(found)
    best = number(fit.best[label]) if label in fit.best else UNKNOWN
    return best + " (undetermined)" * fit.done


def risk(found: Risk, fit: Fit) -> str:
    end = axis_of(fit).text(fit.observations.times[-1] + found.horizon)
    fall = f"from {number(found.start)} to {number(found.threshold)}"
    when = "ever" if found.horizon == math.inf else f"by {end}"
    return f"Risk of falling {fall} {when}: {estimate(found.probability, percent)}"


def risk_meaning(fit: Fit, session: Session) -> str:
    """Why the run of the `session` that a fit made may give another figure than the fit does."""
    averaged = session.plan.model.doubt is not None
    if fit.loss_kind == "growth":
        other = " The forecast gives the mean risk over the doubt, so it differs."
        return "That risk is at the best fit." + other * averaged
    mean = "That risk is the mean over the doubt."
    if averaged:
        return f"{mean} The forecast draws a sample of that, so it differs a little."
    return f"{mean} The run gives the risk at the best fit, so it differs."


def ended(before: Session, after: Session) -> str:
    """What a fit has changed besides the values, as a sentence to follow another, or nothing."""
    then, now = before.settings.paths, after.settings.paths
    words = f" For its range, paths went from {then:,} to {now:,}." * (now > then)
    times, until = after.fit.observations.times if after.fit else [0], after.settings.until
    if times[-1] <= 0 < _FAR * (span := times[-1] - times[0]) < until < math.inf:
        far = number(until / span, 2)
        words += f" The horizon is {far} times the span of the data; until sets it."
    return words


def present(fit: Fit) -> list[tuple[str, str]]:
    """How many are left."""
    axis = axis_of(fit)
    when = f" ({axis.text(fit.observations.times[-1])})" * axis.years
    return [
        (f"{label} at the last row{when}", estimate(each)) for label, each in fit.present.items()
    ]


def gone(fit: Fit, mark: str = "") -> list[tuple[str, str]]:
    """The chance that none is."""
    return [("extinct by then", estimate(fit.p_gone, percent) + mark)] if fit.p_gone else []


def candidates(fit: Fit) -> list[tuple[str, str, str, str]]:
    """A table with its headings, the best first."""
    ranked = sorted(fit.candidates, key=lambda each: each.aic)
    rows = [
        (each.name, _hundredths(each.log_likelihood), aic(each.aic), aic(each.aic - ranked[0].aic))
        for each in ranked
    ]
    return [("candidate", "log-likelihood", "AIC", "above the best"), *rows] if rows else []
