"""How far a scenario is from the baseline, with a 95% interval for Monte Carlo error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from endling.engine.common.estimates import Estimate, complement, difference, known, student
from endling.engine.common.numbers import Floats, Ints
from endling.engine.ensemble.risk_range import QUANTILES
from endling.sessions.analyses.scenarios import same_doubt
from endling.sessions.pins import Pin

BATCHES = 200
RISKS = ("p_extinct", "log10_p_extinct")
TIMES = ("log10_median_time", "log10_mean_time")
MEASURES = (*RISKS, *TIMES, "final_size", "median_size", "survivors_size", "remaining")


@dataclass(frozen=True)
class Difference:
    change: Estimate  # the scenario's less the baseline's, which for a log10 is their ratio
    paired: bool = False
    by: float | None = None  # the time at which risks are compared, where the horizons differ
    over_doubt: Estimate | None = None  # its median and middle 95% over a forecast's sets


def batch_edges(paths: int) -> Ints:
    return np.linspace(0, paths, min(paths, BATCHES) + 1).astype(np.int64)


def estimate_of(pin: Pin, measure: str) -> Estimate | None:
    if measure in RISKS:
        return risk_by(pin, pin.until, measure)
    return pin.outcome.estimates.get(measure) if pin.outcome else None


def is_split(pin: Pin) -> bool:
    return pin.settings.rare if pin.settings else pin.values.get("rare") == "True"


def risk_curve(pin: Pin) -> Floats:
    """[grid time, (value, low, high)]"""
    if pin.outcome and pin.outcome.log10_risks is not None:
        return 10**pin.outcome.log10_risks
    return complement(pin.survival)


def risk_by(pin: Pin, time: float, measure: str = "p_extinct") -> Estimate | None:
    """By the horizon, or by a time of the grid."""
    outcome, logarithm = pin.outcome, measure != "p_extinct"
    rows = np.flatnonzero(np.isclose(pin.grid, time, 1e-12, 0))
    if time == pin.until:
        if logarithm and outcome and measure in outcome.estimates:
            return outcome.estimates[measure]
        risk = pin.p_extinct
    elif not rows.size or (outcome and not outcome.rule):
        return None
    elif logarithm and outcome and outcome.log10_risks is not None:
        return known(outcome.log10_risks[rows[0]])
    else:
        risk = known(risk_curve(pin)[rows[0]])
    if risk and logarithm:
        return Estimate(*map(math.log10, vars(risk).values())) if risk.low > 0 else None
    return risk


def paired(gaps: Floats, paths: int, shares: bool) -> Estimate:
    """The mean gap between two runs' paths, from its sums over batches, which are independent.

    For `shares`, two pairs that differ are added, as Bonett and Price do, so that the interval
    holds where few pairs differ, or none.
    """
    mean, count = float(gaps.sum()) / paths, len(gaps)
    squares = np.square(gaps - mean * np.diff(batch_edges(paths))).sum() * count / (count - 1)
    if not shares:
        return Estimate.around(mean, student(count - 1) * math.sqrt(squares) / paths)
    centre = mean * paths / (paths + 2)
    half = student(count - 1) * math.sqrt(squares + 2 + 2 * mean * centre) / (paths + 2)
    return Estimate(mean, max(centre - half, -1.0), min(centre + half, 1.0))


def _independent(mine: Estimate, its: Estimate) -> Estimate:
    """What only rounding has left between the two is no difference."""
    noise = 1e-11 * max(abs(mine.value), abs(its.value))
    ends = vars(difference(mine, its)).values()
    return Estimate(*(0.0 if abs(each) < noise else each for each in ends))


def _gaps(pin: Pin, base: Pin, measure: str) -> Floats | None:
    """Only runs of as many paths on one seed are paired."""
    if not (pin.outcome and base.outcome and pin.settings and base.settings):
        return None
    mine, its = (each.batches.get(measure) for each in (pin.outcome, base.outcome))
    alike = (pin.settings.seed, pin.paths, pin.until) == (
        base.settings.seed,
        base.paths,
        base.until,
    )
    if not alike or mine is None or its is None:
        return None
    return mine - its if len(mine) == len(its) == min(pin.paths, BATCHES) else None


def _over_doubt(pin: Pin, base: Pin) -> Estimate | None:
    """Set by set. Each set's Monte Carlo error stays in, so the range errs on the wide side."""
    mine, its = (each.outcome.by_set if each.outcome else None for each in (pin, base))
    if mine is None or its is None or pin.until != base.until or not same_doubt(pin, base):
        return None
    found = Estimate(*np.quantile(mine - its, QUANTILES, method="inverted_cdf").tolist())
    return found if found.low < found.high else None  # too few paths died to show any


def _comparable(pin: Pin, base: Pin, measure: str) -> bool:
    if measure in RISKS + TIMES:
        return True
    assert pin.outcome and base.outcome
    one_time = (pin.until, pin.grid[-1]) == (base.until, base.grid[-1])
    return one_time and (
        measure == "remaining" or pin.outcome.population == base.outcome.population
    )


def differences(pin: Pin, base: Pin) -> dict[str, Difference]:
    """By measure, where both have it. Risks are compared at the earlier of the two horizons."""
    found, time = {}, min(pin.until, base.until)
    same = (pin.run, pin.paths) == (base.run, base.paths)
    for measure in MEASURES:
        risk = measure in RISKS
        mine, its = (
            risk_by(each, time, measure) if risk else estimate_of(each, measure)
            for each in (pin, base)
        )
        if not (mine and its and _comparable(pin, base, measure)):
            continue
        if same:
            found[measure] = Difference(Estimate(0.0, 0.0, 0.0))
        elif (gaps := _gaps(pin, base, measure)) is not None:
            found[measure] = Difference(paired(gaps, pin.paths, risk), paired=True)
        else:
            by = time if risk and pin.until != base.until else None
            found[measure] = Difference(_independent(mine, its), by=by)
    if "p_extinct" in found and not same:
        found["p_extinct"] = replace(found["p_extinct"], over_doubt=_over_doubt(pin, base))
    return found
