"""log λ_s: the long-run mean of log growth, as the years come at random.

Each class of stages has a rate of its own, and the population's is the greatest. Following them
apart spares the wait for the fastest to take over.
"""

import numpy as np

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.model.calculus import ONE, ZERO, plus, times
from endling.engine.model.expression import has_draw, names_in, node
from endling.engine.theory.matrix.means import Means
from endling.engine.theory.matrix.populations import (
    WIPED_OUT,
    Populations,
    Rate,
    greatest,
    ito_drift,
    unseen,
)
from endling.engine.theory.matrix.projection import MeanMatrix
from endling.engine.theory.matrix.sampling import EVEN_POINTS
from endling.engine.theory.matrix.setting import Setting
from endling.engine.theory.matrix.terms import NoGrowthError


def is_random(setting: Setting) -> bool:
    """Whether the environment is."""
    linear, restless = setting.linear, setting.around.restless.keys()
    if linear.noises or linear.mixed or any(jolt.event.rate for jolt in linear.striking):
        return True
    return has_draw(*linear.formulas) or bool(restless & set(names_in(*linear.formulas)))


def stochastic_rate(means: Means, mean: MeanMatrix) -> Rate:
    if means.setting.linear.mixed:
        raise NoGrowthError(
            "one noise is both demographic and in proportion to the population. Write them apart"
        )
    if found := _of_lone_stages(means, mean):
        return Rate(found)
    return Populations(means.setting, mean).rate()


def _of_lone_stages(means: Means, mean: MeanMatrix) -> Estimate | None:
    """Where each stage is a class to itself, its rate is the mean of a logarithm."""
    setting = means.setting
    if setting.season or len(mean.spectrum.classes) < mean.size or not means.climate:
        return None
    drift = ito_drift(setting)
    rates = {k: drift.get((k, k), ZERO) for k in range(mean.size)}
    if setting.model.step:
        own = mean.matrix.diagonal()
        rates = {k: node("log", rate) for k, rate in rates.items() if own[k] > 0}
    for event, entries in setting.around.jolts:
        for (row, column), jump in entries.items():
            if event.rate and row == column:
                rates[row] = plus(rates[row], times(event.rate, node("log", plus(ONE, jump))))
    samples = means.of(list(rates.values()), summing=False)[:, 0]
    if np.isnan(samples).any():
        return None
    if not (kept := [row for row in samples if np.isfinite(row).all()]):
        raise NoGrowthError(WIPED_OUT)
    if samples.shape[1] == 1:
        return Estimate.around(mean.beyond_rounding(float(f"{np.max(kept):.13g}")), 0)
    return greatest([e for row in kept if (e := estimates.mean(row))], unseen(EVEN_POINTS))
