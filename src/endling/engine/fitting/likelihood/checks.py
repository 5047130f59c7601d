"""Checks on a fit that need its model: the step's error, and rows that mislead."""

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.likelihood.chains import Chains
from endling.engine.fitting.likelihood.filter import Filter, Filtered
from endling.engine.fitting.likelihood.journal import Journal, Work
from endling.engine.fitting.likelihood.space import FreeSpace
from endling.engine.fitting.results import Observations
from endling.engine.planning.plan import Plan

_FINER = 0.25  # the share of the step with which its error is measured


def step_error(
    plan: Plan, labels: list[str], journal: Journal, sets: Floats, particles: int
) -> Work[list[str]]:
    """From the gain in log-likelihood with a shorter step, at each of the posterior's sets.

    To first order, a posterior's mean moves by its covariance with the gain.
    """
    coarse = (yield from journal.scores(sets, particles)).log_likelihood
    fine = (yield from journal.scores(sets, particles, _FINER)).log_likelihood
    possible = np.isfinite(coarse) & np.isfinite(fine)
    if possible.sum() < max(len(sets) / 4, 2):
        return [f"The error of the {plan.method} method's step could not be measured."]
    gains = fine[possible] - coarse[possible]
    gain, error = float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))
    scores = (
        Chains(sets[None, possible], gains[None]).normal_scores()[0] if labels else sets[possible]
    )
    shifts = abs(scores.T @ (gains - gain)) / len(gains)
    moved = np.array(labels, str)[shifts > max(0.25, 3 * error)].tolist()
    if not moved and abs(gain) <= max(3 * error, 0.3 if labels else 0.05):
        return []
    advice = f"--dt {plan.dt * _FINER:.3g}" if plan.dt else "a short --dt, or --method ssa"
    return [
        f"The error of the {plan.method} method's step matters: a quarter of the step changes the "
        f"log-likelihood by {gain:+.2f}{f', and moves {listed(moved)}' if moved else ''}. "
        f"Fit again with {advice}."
    ]


def surprises(data: Observations, found: Filtered) -> list[str]:
    """A row that rests on a few of many particles is one that the model all but rules out."""
    if why := found.why():
        return [f"Some runs of the filter fail at these values. {why}"]
    ess = found.ess[0]
    if ess.min() > 4 or np.median(ess) < 50:
        return []
    return [
        f"{data.place(int(ess.argmin()))}: hardly any particle can explain this row, so the "
        "likelihood is unreliable. Check the row, or allow for more error in [observations]."
    ]


def exact_start(runs: Filter, space: FreeSpace, best: Floats, number: int) -> list[str]:
    """If the model starts from the first row's very value, its density soars as the error falls."""
    scales = np.flatnonzero((space.low == 0) & ~space.whole & (best > 0))
    if runs.data.times[0] > 0 or not len(scales):
        return []
    shrunk = best * np.where(np.arange(len(space)) == scales[:, None], 1e-4, 1)
    first = runs.run(space.rounded(np.vstack([best, shrunk])), 16, number).terms[:, 0]
    if not (soaring := [space.labels[k] for k in scales[first[1:] > first[0] + 4]]):
        return []
    return [
        f"{runs.data.place(0)}: the model starts from exactly this row, so the likelihood grows "
        f"without limit as {listed(soaring)} falls to 0, and the estimate is too low. Write NA in "
        "that row, or make the starting value a draw."
    ]


def left_out(
    filter_: Filter, space: FreeSpace, sets: Floats, particles: int, number: int
) -> list[str]:
    """Chains refuse a set that cannot be simulated, as if the data did. So look just past them."""
    middle = np.median(sets, axis=0)
    wider = middle + 1.25 * (sets[:256] - middle)
    if not len(wider := wider[space.inside(wider)]):
        return []
    found = filter_.run(space.rounded(wider), particles, number)
    lost = sorted(k for k, each in found.failures.items() if each.cause in ("fault", "cost"))
    if len(lost) < 0.02 * len(wider):
        return []
    values = zip(space.labels, wider[lost[0]], strict=True)
    return [
        f"{len(lost) / len(wider):.0%} of the values tried near the estimate could not be "
        "simulated, so the estimate and its intervals leave them out. With "
        f"{', '.join(f'{label} = {x:.4g}' for label, x in values)}: {found.why(lost[0])}"
    ]
