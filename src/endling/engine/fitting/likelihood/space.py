"""The free values of a likelihood fit: their bounds, their prior, and coordinates to move in."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.unknowns import Unknown

_BEYOND = 1e7  # how far a value may go past the sizes that were expected
_PRIOR_SCALE = 2.5  # as a multiple of a value's size
_FLAT = 10  # bounds within this many of the prior's scales make it uniform


class FreeSpace:
    def __init__(self, unknowns: Sequence[Unknown], natural: Floats, whole: Sequence[bool]) -> None:
        self.unknowns = list(unknowns)
        self.labels = [each.label for each in unknowns]
        self.whole = np.array(whole, bool)
        self.low = np.array([each.low for each in unknowns], float)
        self.high = np.array([each.high for each in unknowns], float)
        self.defaults = np.clip([each.default for each in unknowns], self.low, self.high)
        self.origin = np.clip(0.0, self.low, self.high)
        self.natural = np.clip(natural, abs(self.origin), np.maximum(-self.low, self.high))
        self.usual = np.where(self.defaults != 0, abs(self.defaults), self.natural)
        limit = _BEYOND * np.maximum(self.natural, self.usual)
        self.limits = (
            np.where(np.isfinite(self.low), self.low, -limit),
            np.where(np.isfinite(self.high), self.high, limit),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def inside(self, values: Floats) -> NDArray[np.bool_]:
        return np.asarray(((self.limits[0] <= values) & (values <= self.limits[1])).all(axis=-1))

    def clipped(self, values: Floats) -> Floats:
        return np.asarray(np.clip(values, *self.limits))

    def within(self, limits: Floats) -> "FreeSpace":
        narrower = copy.copy(self)
        narrower.limits = limits[0], limits[1]
        return narrower

    def rounded(self, values: Floats) -> Floats:
        """With whole numbers for the counts."""
        nearest = np.clip(np.round(values), np.ceil(self.low), np.floor(self.high))
        return np.where(self.whole, nearest, values)


class Prior:
    """Independent for each value: uniform between near bounds, or else Cauchy and cut at them.

    Both are level near zero, so a standard deviation is neither drawn to zero nor kept from it. A
    Cauchy's tail lets the data go anywhere, yet a likelihood that never falls has a posterior.
    """

    def __init__(self, space: FreeSpace, fitting: Floats) -> None:
        """A size is the one that the data suggest, unless all of the `fitting` sets are larger."""
        self.space = space
        sizes = np.maximum(space.natural, np.quantile(abs(fitting - space.origin), 0.1, axis=0))
        self.scale = np.array([float(f"{_PRIOR_SCALE * size:.1e}") for size in sizes])
        self.flat = space.high - space.low <= _FLAT * self.scale

    def log_density(self, values: Floats) -> Floats:
        """Within the bounds, and but for a constant."""
        tails = np.log1p(np.square((values - self.space.origin) / self.scale))
        return np.asarray(-np.where(self.flat, 0, tails).sum(axis=-1))

    def below(self, values: Floats) -> Floats:
        """The share of each value's prior that lies below it."""

        def mass(at: Floats) -> Floats:
            return np.where(self.flat, at, np.arctan((at - self.space.origin) / self.scale))

        low, high = map(mass, self.space.limits)
        return (mass(values) - low) / (high - low)

    def note(self) -> str:
        kinds: dict[str, list[str]] = {}
        for k, each in enumerate(self.space.unknowns):
            kind = f"uniform from {each.low:g} to {each.high:g}"
            if not self.flat[k]:
                kind = f"Cauchy about {self.space.origin[k]:g} with scale {self.scale[k]:g}"
                kind += f", from {each.low:g}" * math.isfinite(each.low)
                kind += f", up to {each.high:g}" * math.isfinite(each.high)
            kinds.setdefault(kind, []).append(each.label)
        priors = "; ".join(f"{listed(labels)}: {kind}" for kind, labels in kinds.items())
        return (
            "Each estimate is the maximum of the likelihood, with a 95% posterior interval. "
            f"The priors are independent. {priors}."
        )


@dataclass(frozen=True, eq=False)
class Warp:
    """The coordinates asinh(value / size), which are even near zero and logarithms far from it."""

    sizes: Floats

    @classmethod
    def straightening(cls, values: Floats) -> "Warp":
        """The one that makes a cloud of sets most nearly normal, as Box and Cox's does."""
        typical = np.median(abs(values), axis=0)
        typical = np.where(typical > 0, typical, abs(values).max(axis=0) + 1e-300)
        sizes = typical.copy()

        def misfit(k: int, size: float) -> float:
            sizes[k] = size
            warp = cls(sizes)
            spread = np.linalg.slogdet(covariance(warp.points(values)))[1]
            return float(spread / 2 + warp.log_stretch(values).mean())

        for k in [*range(len(sizes))] * 2:
            tried = typical[k] * np.array([1, 3, 0.3, 0.1, 0.01])
            sizes[k] = tried[np.argmin([misfit(k, size) for size in tried])]
        return cls(sizes)

    def points(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self.sizes))

    def values(self, points: Floats) -> Floats:
        return np.asarray(self.sizes * np.sinh(np.clip(points, -200, 200)))

    def log_stretch(self, values: Floats) -> Floats:
        """The log of the volume of values in a unit volume of points."""
        return np.asarray(np.log(np.hypot(values, self.sizes)).sum(axis=-1))


def covariance(points: Floats, weights: Floats | None = None) -> Floats:
    """It always has an inverse."""
    found = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    return np.asarray(found + np.diag(1e-9 * np.diag(found) + 1e-20))
