"""The way in: all that a model's projection matrix says, with notes on how to read it."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.dynamics.expectation import at_means
from endling.engine.dynamics.motion import without_draws
from endling.engine.model.definition import Model
from endling.engine.model.expression import Expr, fold, rebuilt, total
from endling.engine.theory.answers import Growth
from endling.engine.theory.master_equation.threads import one_thread
from endling.engine.theory.matrix.elasticity import elasticities
from endling.engine.theory.matrix.means import Means
from endling.engine.theory.matrix.projection import MeanMatrix, projection
from endling.engine.theory.matrix.rarity import ROUNDINGS
from endling.engine.theory.matrix.setting import Setting, setting_of
from endling.engine.theory.matrix.spectrum import phases
from endling.engine.theory.matrix.spread import lambdas
from endling.engine.theory.matrix.stages import listed
from endling.engine.theory.matrix.stochastic import is_random, stochastic_rate
from endling.engine.theory.matrix.terms import NoGrowthError


def _tidy(value: float) -> float:
    return float(f"{value:.13g}") + 0.0


@one_thread()
def growth_of(model: Model) -> tuple[Growth | None, list[str]]:
    """None, with a note on why, unless the model is linear when rare."""
    try:
        with np.errstate(all="ignore"):
            return _growth(model)
    except NoGrowthError as why:
        return None, [f"There is no growth rate, because {why}."]


def _growth(model: Model) -> tuple[Growth, list[str]]:
    setting = setting_of(without_draws(model))
    means = Means(setting)
    mean = projection(means)
    notes = [*(_drawn(model, means) if model.drawn else ()), *_assumptions(setting)]
    rate = mean.rate(mean.spectrum.root)
    if rate == -math.inf:
        ending = "no individual leaves a line that lasts, so there are no stable stages or logs"
        return Growth(0.0), [*notes, f"λ is 0: when rare, {ending}.", *_allee(setting, None)]
    rate = _tidy(mean.beyond_rounding(rate))
    stages, right, left = setting.linear.stages, mean.spectrum.right, mean.spectrum.left
    growth = Growth(
        _tidy(np.exp(mean.rate(mean.spectrum.root))),
        {} if right is None else _by_stage(stages, right / right.sum()),
        {} if left is None else _by_stage(stages, left / left[left > 0][0]),
        log_lambda=rate,
        random=is_random(setting),
    )
    notes += [*_shape(setting, mean), *_allee(setting, right)]
    try:
        slopes, doubt = elasticities(means, mean)
        growth = dataclasses.replace(growth, elasticities=slopes)
    except NoGrowthError as why:
        notes.append(f"There are no elasticities, because {why}.")
        doubt = 0.0
    spread = estimates.mean((mean.slopes @ mean.samples)[0])
    if spread and spread.half_width > 1e-12:
        others = f", and each elasticity to ±{max(doubt, 1e-3):.1g}" * bool(growth.elasticities)
        notes.append(
            f"The mean matrix was sampled: log λ is good to about ±{spread.half_width:.1g}{others}."
        )
    if corners := [label for label, value in growth.elasticities.items() if value is None]:
        notes.append(f"There is no elasticity to {listed(corners)}: λ has no one slope there.")
    try:
        found, clipped = (Estimate(rate, rate, rate), 0.0)
        if growth.random:
            found, clipped = stochastic_rate(means, mean)
    except NoGrowthError as why:
        return growth, [*notes, f"There is no stochastic growth rate, because {why}."]
    if clipped:
        notes.append(f"A rate was negative in {100 * clipped:.1g}% of years, and was taken as 0.")
    return dataclasses.replace(growth, log_lambda_s=found), notes


def _by_stage(stages: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(stages, map(_tidy, values), strict=True))


def _drawn(model: Model, means: Means) -> Iterator[str]:
    setting = means.setting
    read, found = setting.parameters_behind(setting.formulas), lambdas(model, means)
    if drawn := [label for label in model.formulas if label in read and label in model.drawn]:
        where = "the best fit or the mean" if model.doubt else "the mean"
        note = f"Growth is for {listed(drawn)} at {where}, but each path draws its own."
        if found is not None:
            low, high = np.quantile(found, [0.025, 0.975])
            note += (
                f" On 95% of paths λ lies from {low:.3g} to {high:.3g}, and it is below 1 on "
                f"about {100 * (found < 1).mean():.0f}%."
            )
        yield note


def _assumptions(setting: Setting) -> Iterator[str]:
    if setting.rest:
        levels = listed(f"{label} = {level:.6g}" for label, level in setting.rest.items())
        yield f"Growth is that of rare {listed(setting.linear.stages)}, with {levels} at rest."
    if setting.linear.rounded:
        yield "Growth leaves out rounding, which may matter when there are only a few."
    if setting.left_out:
        events = listed(f"'{label}'" for label in setting.left_out)
        yield f"Growth leaves out {events}, whose when does not recur while the population is rare."
    if season := setting.season:
        yield (
            f"Rates repeat every {season.period:.6g}. λ is for one unit of time, over the whole "
            "cycle, and the stages are as at its start."
        )


def _shape(setting: Setting, mean: MeanMatrix) -> Iterator[str]:
    """What follows from which stages lead to which."""
    spectrum, stages = mean.spectrum, setting.linear.stages
    leaders = [stages[k] for each in spectrum.leading for k in each.members]
    if spectrum.right is None or spectrum.left is None:
        missing = {"stable stages": spectrum.right, "reproductive values": spectrum.left}
        yield (
            f"There are no {' or '.join(k for k, each in missing.items() if each is None)}, "
            "because separate groups of stages grow equally fast, and so the start decides."
        )
    elif len(spectrum.leading) > 1:
        yield "One group of stages feeds another that grows as fast, so shares settle only slowly."
    elif any(
        mean.rate(each.root) > -math.inf
        for each in spectrum.classes
        if each is not spectrum.leading[0]
    ):
        yield f"Not every stage leads to every other. λ is that of {listed(leaders)}, the fastest."
    if spectrum.left is not None and not spectrum.left[0] > 0:
        first = stages[np.flatnonzero(spectrum.left)[0]]
        yield f"{stages[0]} has no reproductive value, so that of {first} is set to 1."
    start = np.array([setting.model.fixed[stage] for stage in stages])
    if start.any() and not spectrum.is_reached(start):
        yield f"Nothing in the start leads to {listed(leaders)}, so paths grow more slowly than λ."
    members = spectrum.leading[0].members
    if mean.span and (period := phases(spectrum.matrix[members][:, members])[0]) > 1:
        yield (
            f"The stages go round a cycle of {period * mean.span:g} and never settle. The stable "
            "stages are their mean over it, with growth taken out."
        )


def _allee(setting: Setting, shares: Floats | None) -> Iterator[str]:
    """Whether a population with these shares does better as it becomes less rare."""
    model, stages = setting.model, setting.linear.stages
    shares = np.ones(len(stages)) if shares is None else shares
    top = max(sum(model.fixed[stage] for stage in stages), 1e-3)
    count = 40 if len(stages) < 200 else 4
    sizes = np.r_[1e-7 * min(top, 1), np.geomspace(1e-3 * min(top, 1), 10 * top, count)]
    state = dict(zip(stages, np.outer(shares / shares.sum(), sizes), strict=True))

    def smooth(each: Expr, args: list[Expr]) -> Expr:
        return args[0] if each.op in ROUNDINGS and setting.linear.rounded else rebuilt(each, args)

    change = at_means(fold(total(map(setting.motion.change, stages)), smooth))
    gains = model.scope({**setting.rest, **state})(change) / sizes
    if np.nanmax(gains, initial=-math.inf) > gains[0] + 1e-3 * (abs(gains[0]) + 1e-2):
        yield (
            "Growth per head rises with numbers at first, as with an Allee effect, so λ holds only "
            "for the very rare."
        )
