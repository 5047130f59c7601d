"""Intervals from the posterior, and the warnings that say when not to trust them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.likelihood.chains import Chains
from endling.engine.fitting.likelihood.journal import Journal, Work
from endling.engine.fitting.likelihood.noise import finer, pooled
from endling.engine.fitting.likelihood.space import FreeSpace, Prior, covariance

_PROBES = 24
_FEWEST_WORTH = 300  # for 128 walkers, this is an R-hat of about 1.3
_BLIND = 4.0  # the variance of the log-likelihood at which walkers seldom arrive
_SHORTER = 0.95
_TIED = 0.85  # the share of a value's variance that the others explain


class OpenEnd(NamedTuple):
    """An end of an interval that the data do not close."""

    place: int  # of the value
    bound: float  # on that side. It may be infinite
    upper: bool


def open_ends(
    space: FreeSpace, journal: Journal, chains: Chains, particles: int
) -> Work[list[OpenEnd]]:
    """Where the likelihood stays level as the outermost sets move on, to a bound or far out.

    A central interval can never hold a bound, and the filter is at its worst where an error's
    size nears zero. So the chains alone would always rule that out, and an end at which the
    filter is too noisy to tell counts as open.
    """
    found = []
    for k in range(len(space)):
        sets = chains.sets[np.argsort(chains.sets[:, k], kind="stable")]
        middle = sets[len(sets) // 2, k]
        for upper, bound in enumerate([space.low[k], space.high[k]]):
            inwards = sets[::-1] if upper else sets
            end = inwards[len(sets) // 40, k]
            outer = inwards[np.linspace(0, len(sets) // 12, _PROBES).astype(int)]
            moved = outer.copy()
            if near := abs(end - bound) <= 0.3 * abs(middle - bound) < math.inf:
                moved[:, k] = bound + (outer[:, k] - bound) / 3
            elif abs(end) > 2.5 * abs(middle) and (end > 0) == upper:
                moved[:, k] *= 3
            else:
                continue
            both, more = space.clipped(np.vstack([outer, moved])), finer(journal, particles)
            runs = yield from journal.scores(both, more)
            here, there = pooled(runs.log_likelihood.reshape(2, -1))
            blind = near and np.median(runs.variance[:_PROBES]) * more / particles > _BLIND
            if blind or there > here - 0.8:
                found.append(OpenEnd(k, float(bound), bool(upper)))
    return found


def intervals(space: FreeSpace, chains: Chains, ends: Sequence[OpenEnd]) -> Floats:
    """The central 95% as [(low, high), label], widened to the bound near an open end.

    That of a skewed posterior leaves out values that are among the most probable, such as the
    smallest of an sd. So it is widened to hold the shortest 95% too, where that is much shorter.
    """
    ordered = np.sort(space.rounded(chains.sets), axis=0)
    tail = len(ordered) // 40
    lows, highs = ordered[: 2 * tail + 1], ordered[-2 * tail - 1 :]
    widths, columns = highs - lows, np.arange(len(space))
    start = np.where(widths.min(axis=0) < _SHORTER * widths[tail], widths.argmin(axis=0), tail)
    found = np.array(
        [lows[np.minimum(start, tail), columns], highs[np.maximum(start, tail), columns]]
    )
    middle = np.median(chains.sets, axis=0)
    for k, bound, upper in ends:
        if abs(found[int(upper), k] - bound) <= 0.5 * abs(middle[k] - bound) < math.inf:
            found[int(upper), k] = bound
    return np.asarray(found)


def estimates(space: FreeSpace, best: Floats, spans: Floats) -> dict[str, Estimate | None]:
    rows = np.vstack([best, spans]).T.tolist()
    return {label: Estimate(*row) for label, row in zip(space.labels, rows, strict=True)}


def tied(prior: Prior, chains: Chains, spans: Floats) -> list[list[str]]:
    """The groups of values that move together through the posterior, and far."""
    space = prior.space
    spread = covariance(chains.normal_scores().reshape(-1, len(space)))
    precision = np.linalg.inv(spread)
    explained = 1 - 1 / (np.diag(spread) * np.diag(precision))
    partial = abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    bounded = (spans[0] == space.low) | (spans[1] == space.high)
    factor = (spans[0] * spans[1] > 0) & (abs(spans).max(axis=0) > 10 * abs(spans).min(axis=0))
    vague = bounded | factor | (np.diff(prior.below(spans), axis=0)[0] > 0.4)
    # Either of two sources of noise may be all of it, though their ridge is short and blunt.
    links = np.outer(bounded, bounded) & (partial > 0.4)
    close = explained > _TIED
    strongest = (partial - np.eye(len(space))).max(axis=1, keepdims=True)
    links |= np.outer(vague & close, close) & (partial > 0.8 * strongest)
    groups = csgraph.connected_components(links, directed=False)[1]
    members = (np.array(space.labels)[groups == each].tolist() for each in np.unique(groups))
    return [each for each in members if len(each) > 1]


def unmoved(prior: Prior, chains: Chains) -> NDArray[np.bool_]:
    """Whether each value's posterior is much the same as its prior."""
    shares = np.linspace(0.05, 0.95, 19)
    moved = abs(prior.below(np.quantile(chains.sets, shares, axis=0)) - shares[:, None])
    return np.asarray(moved.max(axis=0) < 0.12)


def about_values(
    prior: Prior, chains: Chains, best: Floats, spans: Floats, ends: Sequence[OpenEnd]
) -> list[str]:
    space, labels = prior.space, np.array(prior.space.labels)
    groups = tied(prior, chains, spans)
    warnings = [
        f"The data cannot separate {listed(group)}: a change in one is made up for by "
        f"{'the other' if len(group) == 2 else 'the others'}, so their intervals depend on the "
        "prior. Fix one with --set, or observe more."
        for group in groups
    ]
    if (idle := unmoved(prior, chains)).any():
        warnings.append(
            f"The data cannot determine {listed(labels[idle].tolist())}: the interval is only "
            "the prior's, and the estimate is one of many that fit."
        )
    for k in np.flatnonzero(~idle).tolist():
        for upper, (side, bound) in enumerate([("lower", space.low[k]), ("upper", space.high[k])]):
            if best[k] == bound:
                warnings.append(
                    f"{labels[k]} sits on its {side} bound, {bound:g}. If the model allows values "
                    "beyond it, they may fit better."
                )
            elif spans[upper, k] == bound:
                warnings.append(
                    f"The interval of {labels[k]} reaches its {side} bound, {bound:g}, which "
                    "cannot be ruled out."
                )
            elif (k, bound, upper) in ends:
                warnings.append(
                    f"The data set no {side} limit to {labels[k]}: that end of its interval is "
                    f"only the prior's. Give one that you know, as in --free {labels[k]}=LOW:HIGH."
                )
    return warnings


def about_chains(space: FreeSpace, chains: Chains) -> list[str]:
    unsettled = (chains.worth() < _FEWEST_WORTH) | (chains.drift() > 0.1)
    if not unsettled.any():
        return []
    return [
        f"The chains disagree about {listed(np.array(space.labels)[unsettled].tolist())} after "
        f"{len(chains)} steps, so do not trust the intervals. Free fewer values, or give bounds."
    ]


class Valley(NamedTuple):
    """Values that the chains avoid, between two that fit."""

    place: int  # of the value
    low: float
    high: float


def valleys(
    space: FreeSpace, chains: Chains, peaks: Floats, ends: Sequence[OpenEnd]
) -> list[Valley]:
    """Between the `peaks` of restarts that fit as well as each other, or between the walkers."""
    found: dict[int, Valley] = {}
    for k in set(np.flatnonzero(~space.whole).tolist()) - {each.place for each in ends}:
        values = chains.sets[:, k]
        for low, high in np.quantile(values, [0.05, 0.95]), np.quantile(peaks[:, k], [0, 1]):
            third = (high - low) / 3
            between = np.mean((low + third <= values) & (values <= high - third))
            beside = min(np.mean(abs(values - end) <= third / 2) for end in (low, high))
            outside = low + third < values.min() or high - third > values.max()
            if third > values.std() / 3 and (between < beside / 5 or (outside and between == 0)):
                found[k] = Valley(k, low, high)
    return sorted(found.values())


def about_valleys(space: FreeSpace, found: Sequence[Valley]) -> list[str]:
    parted = [f"{space.labels[k]} near {low:.2g} or {high:.2g}" for k, low, high in found]
    if not parted:
        return []
    return [
        f"The restarts disagree: separate peaks fit about as well, with {listed(parted)}. "
        "Give bounds to choose one."
    ]


def about_summit(
    space: FreeSpace, journal: Journal, best: Floats, particles: int, ends: Sequence[OpenEnd]
) -> Work[list[str]]:
    """Noise lowers a log-likelihood, so a climb stops short of a top where there is much of it."""
    found = yield from journal.scores(np.repeat(best[None], 4, axis=0), particles)
    if found.variance.mean() < _BLIND / 2:
        return []
    small = [space.labels[k] for k, bound, upper in ends if bound == 0 and not upper]
    return [
        "The filter is noisy near the maximum, so that is rough. The likelihood may be higher "
        + (f"with {' or '.join(small)} nearer to 0." if small else "elsewhere in the intervals.")
    ]
