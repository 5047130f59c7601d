"""The mean matrix: of one step, of the rates of change, or of a whole period."""

import dataclasses
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from endling.engine.common.numbers import Floats, Ints
from endling.engine.model.calculus import ONE
from endling.engine.theory.matrix.linear import Entries, summed
from endling.engine.theory.matrix.means import Means
from endling.engine.theory.matrix.setting import Setting
from endling.engine.theory.matrix.spectrum import Spectrum
from endling.engine.theory.matrix.terms import NoGrowthError

_MOST_WORK = 3e9  # multiplications, for the matrix of a period
_PANELS = 128  # in a period of continuous time, at least
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


@dataclasses.dataclass(frozen=True)
class MeanMatrix:
    size: int
    rows: Ints
    columns: Ints
    samples: Floats  # of the entries, as [entry, replicate]
    span: float | None  # the time that it covers. None for rates of change
    log_scale: float = 0.0  # the true matrix is this one times exp of that

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.samples.mean(axis=1))

    @property
    def matrix(self) -> Any:
        return sparse.csr_array((self.values, (self.rows, self.columns)), (self.size, self.size))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.matrix)

    def rate(self, root: float) -> float:
        """log λ, for a root of this matrix."""
        if self.span is None:
            return root
        return (math.log(root) + self.log_scale) / self.span if root > 0 else -math.inf

    def beyond_rounding(self, rate: float) -> float:
        """A growth rate, or 0 where gains and losses cancel and only their rounding is left."""
        return 0.0 if abs(rate) < 2e-14 * min(abs(self.values).max(initial=0), 1) else rate

    @cached_property
    def slopes(self) -> Any:
        """Of log λ in each entry, as a sparse [leading class, entry]."""
        slopes = self.spectrum.slopes(self.rows, self.columns)
        return slopes if self.span is None else slopes / (self.spectrum.root * self.span)


def places(entries: Entries) -> tuple[Ints, Ints]:
    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    return rows, columns


def mean_entries(setting: Setting) -> Entries:
    """With each jolt that has a rate at its mean."""
    jolts = [(rate, jolt.entries) for jolt in setting.around.jolts if (rate := jolt.event.rate)]
    return summed([(ONE, setting.linear.matrix), *jolts])


def projection(means: Means) -> MeanMatrix:
    setting, entries = means.setting, mean_entries(means.setting)
    if setting.season:
        return _of_period(means, entries)
    size, span = len(setting.linear.stages), 1.0 if setting.model.step else None
    return MeanMatrix(size, *places(entries), _checked(means, entries, None)[:, 0], span)


def _checked(means: Means, entries: Entries, times: Floats | None, whole: bool = False) -> Floats:
    """The entries' means. With `whole`, they are added to the population at a stroke."""
    found, (rows, columns) = means.of(list(entries.values()), times), places(entries)
    stages = means.setting.linear.stages
    for k in np.flatnonzero(~np.isfinite(found).all(axis=(1, 2))):
        raise NoGrowthError(f"the rates per head of {stages[rows[k]]} are not finite when rare")
    own = 0 if means.model.step else -1 if whole else -math.inf
    least = np.where(rows == columns, own, 0)[:, None, None]
    for k in np.flatnonzero((found.mean(axis=2, keepdims=True) < least - 1e-12).any(axis=(1, 2))):
        raise NoGrowthError(
            f"{stages[columns[k]]} would take {stages[rows[k]]} below zero, however rare they are"
        )
    return np.where(abs(found - least) < 1e-15, least, np.maximum(found, least))


def _dense(means: Means, entries: Entries, times: Floats, whole: bool = False) -> Floats:
    """As [time, replicate, row, column]."""
    size = len(means.setting.linear.stages)
    if len(times) * size**3 > _MOST_WORK / (1 if means.model.step else 20):
        raise NoGrowthError("it has too many stages to be followed through a period")
    values = _checked(means, entries, times, whole)
    matrices = np.zeros((*values.shape[1:], size, size))
    matrices[..., *places(entries)] = np.moveaxis(values, 0, -1)
    means.work += matrices.size * size / 2000 + 10 * len(times)
    return matrices


def _of_period(means: Means, entries: Entries) -> MeanMatrix:
    """The product of the matrices of its steps, or of short panels of continuous time."""
    season, size = means.setting.season, len(means.setting.linear.stages)
    assert season
    if means.model.step:
        factors, log_scale = list(_dense(means, entries, season.edges[:-1])), 0.0
    else:
        factors, log_scale = _panels(means, entries)
    product = np.eye(size)[None]
    for factor in factors:
        product = factor @ product
        if (largest := product.max()) > 0:
            product, log_scale = product / largest, log_scale + math.log(largest)
    rows, columns = np.divmod(np.arange(size * size), size)
    samples = product.reshape(len(product), -1).T
    return MeanMatrix(size, rows, columns, samples, season.period, log_scale)


def _panels(means: Means, entries: Entries) -> tuple[list[Floats], float]:
    """Two exponentials for each, which is right to the fourth order."""
    setting, season = means.setting, means.setting.season
    assert season
    probes = _dense(means, entries, (season.edges[:-1] + season.edges[1:]) / 2)
    fastest = min(abs(probes).sum(axis=2).max() * season.period, 2000)
    pace = 2 ** math.ceil(math.log2(max(_PANELS, 2 * fastest))) / season.period
    pulses = [
        (season.firings(means.model, jolt.event.when), jolt.entries)
        for jolt in setting.around.jolts
        if jolt.event.when and jolt.entries
    ]
    factors, log_scale, identity = [], 0.0, np.eye(probes.shape[-1])
    for piece, (first, last) in enumerate(itertools.pairwise(season.edges)):
        count = math.ceil((last - first) * pace - 0.01) or 1
        width = (last - first) / count
        times = first + width * (np.arange(count)[:, None] + _GAUSS)
        rates = _dense(means, entries, times.ravel())
        leads = np.isfinite(csgraph.shortest_path(1.0 * rates.any(axis=(0, 1)), unweighted=True))
        blends = np.einsum("ab,nb...->na...", _BLEND, rates.reshape(count, 2, *rates.shape[1:]))
        blends = width * blends.reshape(rates.shape)
        shifts = np.diagonal(blends, axis1=2, axis2=3).max(axis=(1, 2))
        found = linalg.expm(blends - shifts[:, None, None, None] * identity)
        factors += list(np.maximum(found, 0) * leads)  # rounding must open no new way
        log_scale += shifts.sum()
        for jumps in (jumps for fires, jumps in pulses if fires[piece]):
            factors.append(identity + _dense(means, jumps, np.array([last]), whole=True)[0])
    return factors, log_scale
