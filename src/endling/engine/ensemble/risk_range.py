"""How the risk differs between the sets of a model's [doubt].

The share of a set's paths that died is its risk plus binomial noise, so the quantiles of those
shares are too far apart. The law of the risks themselves is found by the EM algorithm, as a
mixture of binomials, and then narrowed to the variance that is left once the noise's is taken off.
"""

import dataclasses
import math
import weakref
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from endling.engine.common.estimates import Estimate, student
from endling.engine.common.numbers import Floats, Ints
from endling.engine.common.text import Table
from endling.engine.ensemble.digests import extremes
from endling.engine.ensemble.tally import Tally
from endling.engine.kernel.lanes import Status
from endling.engine.model.doubt import row_of, states_read

QUANTILES = (0.5, 0.025, 0.975)
FEWEST_PATHS, FEWEST_SETS = 4, 20  # with fewer a set, or fewer sets, there is no range
ENOUGH_PATHS = 50  # a set, below which the ends of a range are rough

_MOST_PATHS = 2**22
_MOST_POINTS = 51  # between which a curve is interpolated
_CURVES = ("risks", "by_threshold")
_LEVELS, _ROUNDS = 96, 200
_LEAST_GAIN = 0.3  # in the log-likelihood, for a round


@dataclass(frozen=True)
class RiskRange:
    """The median risk over the sets, and the ends of its middle 95%. NaN where unknown."""

    sets: int
    states: int
    paths_a_set: float
    p_extinct: Estimate | None
    risks: Floats  # [grid time, (median, low, high)]
    resolution: float  # a risk nearer than this to 0 or 1 cannot be told from it
    rough: str  # "paths", "states" or "sets", if too few for the ends to be trusted
    # The half-width that a finite sample of sets adds to the mean risk. No paths can narrow it.
    sample_error: float | None
    by_threshold: Floats | None = None  # as `risks`, for each level of the summary's own

    def figures(self) -> Table:
        """As the JSON has them."""
        return {key: each for key, each in vars(self).items() if key not in _CURVES}


_latest: weakref.WeakKeyDictionary[Tally, tuple[object, Floats, RiskRange]] = (
    weakref.WeakKeyDictionary()
)


def risk_range(tally: Tally, counted: int, sign: int, levels: Floats) -> RiskRange | None:
    """Of the first so many paths, which must all have finished. See `thresholds` for the levels.

    While a run goes on, it is found again only once the run has doubled.
    """
    model = tally.plan.model
    if model.doubt is None or model.doubt.sets == 1 or model.extinct is None:
        return None
    paths = counted if counted == tally.paths else 1 << counted.bit_length() >> 1
    paths = min(paths, _MOST_PATHS)
    # So that a finished run's figures do not depend on when they were last asked for.
    made = paths, counted == tally.paths
    if tally not in _latest or _latest[tally][0] != made:
        _latest[tally] = made, levels, _found(tally, paths, sign, levels)
    _, then, found = _latest[tally]
    if found.by_threshold is None:
        return found
    return dataclasses.replace(found, by_threshold=_between(levels, then, found.by_threshold))


def _picks(points: Floats) -> Floats:
    return points.take(np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int)))


def _between(wanted: Floats, points: Floats, rows: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, points, each) for each in rows.T])


def _found(tally: Tally, paths: int, sign: int, levels: Floats) -> RiskRange:
    plan, grid = tally.plan, tally.grid
    assert plan.model.doubt
    sets, states = plan.model.doubt.sets, states_read(plan.model)
    every = np.arange(paths, dtype=float)
    rows = row_of(np, every, sets * plan.model.doubt.states).astype(np.int64) % (sets * states)
    exact = plan.only_doubt and states == 1
    unknown = np.full((len(grid), 3), np.nan)
    if sets < FEWEST_SETS or paths < (FEWEST_SETS if exact else FEWEST_PATHS * sets):
        why = "sets" if sets < FEWEST_SETS else "paths"
        return RiskRange(sets, states, paths / sets, None, unknown, 1.0, why, None)
    record = tally.record[:paths]
    died = record["outcome"] == Status.EXTINCT.value

    def across(hit: NDArray[np.bool_], since: Ints, points: int) -> tuple[Floats, ...]:
        """The quantiles at each point, and then what they were made from."""
        shares, noise, sizes = _by_set(rows, rows[hit], since, sets, states, points)
        noise *= not exact
        found = [quantiles(*each, sizes) for each in zip(shares, noise, strict=True)]
        return np.array(found), shares, noise, sizes

    picks = _picks(grid)
    with np.errstate(divide="ignore"):
        times = np.log(picks) if plan.logarithmic else picks
    since = np.searchsorted(times, record["time"][died])  # past the grid is the horizon
    found, shares, noise, sizes = across(died, since, len(times) + 1)
    curve = _between(grid, picks, np.maximum.accumulate(found[:-1]).clip(max=found[-1]))
    by_threshold = None
    if len(levels):
        picks = _picks(levels)
        since = np.where(died, 0, np.searchsorted(picks, extremes(record, sign)))
        above = across(since < len(picks), since[since < len(picks)], len(picks))[0]
        by_threshold = _between(levels, picks, np.maximum.accumulate(above).clip(min=found[-1]))
    size, mean, spread = float(sizes.mean()), shares[-1].mean(), shares[-1].var(ddof=1)
    between = max(spread - noise[-1], 0.0)
    worth = min(size, (mean * (1 - mean) - between) / noise[-1]) if noise[-1] > 0 else size
    # Noise that is small beside the risk does no harm, even where the sets hardly differ.
    drowned = noise[-1] > max(between, (0.1 * min(mean, 1 - mean)) ** 2)
    rough = not exact and (worth < ENOUGH_PATHS or drowned)
    return RiskRange(
        sets=sets,
        states=states,
        paths_a_set=paths / sets,
        p_extinct=Estimate(*found[-1].tolist()),
        risks=curve,
        resolution=0.0 if exact else 1 / max(worth, 1),
        rough=("states" if worth < size / 2 or plan.only_doubt else "paths") * bool(rough),
        sample_error=student(len(sizes) - 1) * math.sqrt(between / len(sizes)),
        by_threshold=by_threshold,
    )


def _by_set(
    rows: Ints, dead: Ints, since: Ints, sets: int, states: int, times: int
) -> tuple[Floats, Floats, Floats]:
    """The share dead as [time, set], the variance that noise gives it, and each set's paths.

    Paths that start from one state are alike, so they are worth fewer than their number. How alike
    is told by how often two of them both die, beside two from different states of one set.
    """
    sizes = np.bincount(rows % sets, minlength=sets).astype(float)
    deaths = np.bincount(since * sets + dead % sets, minlength=times * sets).reshape(times, sets)
    deaths, sizes = deaths.cumsum(axis=0)[:, sizes > 0], sizes[sizes > 0]
    shares = deaths / sizes
    in_a_row = np.bincount(rows).astype(float)
    pairs, alike = sizes @ (sizes - 1), in_a_row @ (in_a_row - 1) * (states > 1)
    both, both_alike = (deaths * (deaths - 1.0)).sum(axis=1), np.zeros(times)
    if alike:
        order = np.lexsort((since, dead))
        earlier = np.arange(len(dead)) - np.searchsorted(dead[order], dead[order])
        both_alike = np.bincount(since[order], 2.0 * earlier, times).cumsum()
    if pairs == alike:
        return shares, np.zeros(times), sizes
    square = (both - both_alike) / (pairs - alike)  # the mean square of a set's risk
    within = np.maximum(deaths.sum(axis=1) / sizes.sum() - square, 0)
    shared = (both_alike / alike - square).clip(0, within) if alike else 0.0
    return shares, (within + shared * alike / sizes.sum()) * np.mean(1 / sizes), sizes


def quantiles(shares: Floats, noise: float, sizes: Floats) -> Floats:
    """The `QUANTILES` of the risks behind these shares, to which noise adds this variance."""
    mean, spread = float(shares.mean()), float(shares.var(ddof=1))
    between = max(spread - noise, 0.0)
    if noise <= 0 or not spread:
        return np.asarray(np.quantile(shares, QUANTILES, method="inverted_cdf"))
    # On the scale of angles the noise is of one size, so even levels resolve it everywhere.
    angles = np.arcsin(np.sqrt([shares.min(), shares.max()]))
    edges = np.linspace(angles[0], angles[1], _LEVELS + 1)
    levels = np.sin((edges[:-1] + edges[1:]) / 2) ** 2
    worth = min((mean * (1 - mean) - between) / noise, sizes.mean(), (edges[1] - edges[0]) ** -2)
    seen, counts = np.unique(shares.round(4 - int(math.log10(shares.max()))), return_counts=True)
    logs = max(worth, 1) * (np.outer(seen, np.log(levels)) + np.outer(1 - seen, np.log1p(-levels)))
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights = np.full(_LEVELS, 1 / _LEVELS)
    fit = -math.inf
    for _ in range(_ROUNDS):
        chances = likelihoods @ weights
        before, fit = fit, float(counts @ np.log(chances))
        if fit - before < _LEAST_GAIN:  # from here on it would fit the noise, with spikes
            break
        weights *= (counts / chances) @ likelihoods / len(shares)
    found = np.sin(np.interp(QUANTILES, np.r_[0, weights.cumsum()], edges)) ** 2
    centre = weights @ levels
    # Stopped early, as it must be to stay smooth, EM leaves some of the noise in.
    kept = min(math.sqrt(between / (weights @ (levels - centre) ** 2 or 1.0)), 1.0)
    if kept < 0.9:
        found = mean + kept * (found - centre)
    return np.asarray(found.clip(0, 1))
