"""A sweep: which values are tried, and what came of each."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.definition import Model
from endling.engine.model.editing import varied
from endling.engine.model.expression import name
from endling.engine.planning.idle import is_idle, why_idle
from endling.engine.planning.plan import Plan
from endling.errors import InputError
from endling.sessions.arguments import Named, members, named, number, quoted

MAX_POINTS = 2_500
MEASURES = ("p_extinct", "log10_mean_time", "log10_median_time")  # of extinction
RANGE = "p_extinct_range"  # the measure that spans the doubt about a fitted model's risk

_FORMS = "Write NAME=1,2,5 for a list, NAME=0:1:11 for a range, or NAME=1:100:5:log."


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[float, ...]
    slip: str = field(default="", compare=False)  # how they may have been mistyped

    @classmethod
    def of(cls, label: str, given: Any, model: Model) -> "Axis":
        """From numbers, or from text: a list, or a range."""
        listed = members(given)
        text = quoted(label, None if given is None else listed)
        label, parts, slip = label.strip(), [], ""
        if all(isinstance(each, str) for each in listed):
            spec = ",".join(listed).strip()
            slip = _comma_slip(spec)
            parts, listed = [part.strip() for part in spec.split(":")], spec.rstrip(",").split(",")
        try:
            if len(parts) > 1:
                low, high, count = (float(part) for part in parts if part != "log")
                values = _spaced(text, low, high, count, "log" in parts)
            else:
                values = list(map(number, listed))
        except InputError:
            raise
        except ValueError:
            raise InputError(f"vary: cannot read '{text[:80]}'. {slip or _FORMS}") from None
        if not label or not all(map(math.isfinite, values)):
            raise InputError(f"vary: '{text[:80]}' needs a name and finite numbers. {_FORMS}")
        if len(parts) > 1 and _sets_a_count(model, label):
            values = [float(round(value)) for value in values]
        return cls(label, tuple(dict.fromkeys(values)), slip)

    @property
    def logarithmic(self) -> bool:
        """Whether the values are spread more evenly on a log scale."""
        values = np.sort(self.values)
        if len(values) < 3 or values[0] <= 0:
            return False
        gaps, ratios = np.diff(values), np.diff(np.log(values))
        return bool(ratios.max() / ratios.min() < gaps.max() / gaps.min())


def _comma_slip(spec: str) -> str:
    """A comma parts the values, so one inside a number would make two of it."""
    paired = re.fullmatch(r"(-?\d+,\d+,?\s+)+-?\d+,\d+|-?0,\d+(,-?0,\d+)+", spec)
    wholes = list(map(float, re.findall(r"-?\d+", spec))) if paired else []
    if wholes != sorted(wholes) or re.search(r"\d,0\d|\d,\d.*[:;]|[:;].*\d,\d", spec):
        return "Each comma parts two values. Decimals take a point, and thousands nothing."
    return ""


def _spaced(text: str, low: float, high: float, count: float, logarithmic: bool) -> list[float]:
    if not (count.is_integer() and 2 <= count <= MAX_POINTS):
        raise InputError(f"vary: '{text[:80]}' must end in a count from 2 to {MAX_POINTS:,}.")
    if not math.isfinite(high - low) or (logarithmic and min(low, high) <= 0):
        raise InputError(f"vary: '{text[:80]}' needs finite ends, above 0 for a log range.")
    values = (np.geomspace if logarithmic else np.linspace)(low, high, int(count))
    tiny = 0 if logarithmic else 1e-14 * abs(high - low)
    return [0.0 if abs(value) < tiny else float(f"{value:.12g}") for value in values]


def _sets_a_count(model: Model, label: str) -> bool:
    starts = (model.variables[count].expr for count in model.counts)
    return label in model.counts or name(label) in starts


@dataclass(frozen=True)
class Sweep:
    axes: tuple[Axis, ...]
    exponents: bool = False  # also find the groups' Lyapunov exponents at each point
    alone: bool = False  # the session's own run is not wanted

    def __post_init__(self) -> None:
        names = [axis.name for axis in self.axes]
        if not 1 <= len(names) <= 2 or len(set(names)) < len(names):
            raise InputError(f"vary: give one parameter, or two different ones. {_FORMS}")
        if not 1 <= math.prod(len(axis.values) for axis in self.axes) <= MAX_POINTS:
            raise InputError(f"vary: a sweep has from 1 to {MAX_POINTS:,} points. Use fewer.")

    @classmethod
    def of(cls, vary: Named, model: Model, **options: bool) -> "Sweep | None":
        """None if there is nothing to vary."""
        axes = tuple(Axis.of(label, values, model) for label, values in named(vary))
        return cls(axes, **options) if axes else None

    @property
    def points(self) -> list[dict[str, float]]:
        """In order, with the last axis changing fastest."""
        names = [axis.name for axis in self.axes]
        grid = itertools.product(*(axis.values for axis in self.axes))
        return [dict(zip(names, values, strict=True)) for values in grid]

    def models(self, model: Model) -> list[Model]:
        return varied(model, self.points)

    def cautions(self, plans: Sequence[Plan]) -> list[str]:
        """Of slips, and of what changes no path, whatever the other is. `plans` are the points'."""
        found = []
        for axis in self.axes:
            if axis.slip:
                values = ", ".join(f"{each:g}" for each in axis.values)
                found.append(f"The sweep over {axis.name} has the values {values:.80}. {axis.slip}")
            pairs = zip(self.points, plans, strict=True)
            across = [plan for point, plan in pairs if point[axis.name] == axis.values[0]]
            if all(is_idle(plan, axis.name) for plan in across):
                reason = why_idle(across[0], axis.name)
                found.append(f"The sweep over {axis.name} changes no path: {reason}")
        return found


@dataclass(frozen=True)
class PointResult:
    """One point, as far as it has got."""

    set: Mapping[str, float]
    finished: bool = False
    p_extinct: Estimate | None = None
    log10_mean_time: Estimate | None = None
    log10_median_time: Estimate | None = None
    exact_p_extinct: float | None = None
    exact_log10_mean_time: float | None = None
    final: Mapping[str, Estimate] | None = None  # each output's mean at the end of the grid
    exponents: Mapping[str, Estimate] | None = None
    coarse: bool = False  # the error of its step is beyond its intervals
    log10_p_extinct: Estimate | None = None  # by splitting
    exact_log10_p_extinct: float | None = None
    losses: Mapping[str, Mapping[str, Estimate | None]] | None = None  # as in the JSON
    fitted_risk: RiskDoubt | None = None  # of a fitted model


@dataclass(frozen=True)
class SweepResult:
    axes: tuple[Axis, ...]
    points: tuple[PointResult, ...]
    V: Estimate | None = None
    exact_V: float | None = None
    notes: tuple[str, ...] = ()
    split: str = ""  # the measure that splitting estimates, if it is used

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self.points)

    def measures(self) -> dict[str, list[Estimate | None]]:
        """Each quantity that can be plotted, with its estimate at every point."""
        keys = dict.fromkeys(filter(None, (self.split, *MEASURES)))
        found = {key: [getattr(point, key) for point in self.points] for key in keys}
        for prefix, key in (("exponent", "exponents"), ("final", "final")):
            tables = [getattr(point, key) or {} for point in self.points]
            for label in dict.fromkeys(itertools.chain(*tables)):
                found[f"{prefix}_{label}"] = [table.get(label) for table in tables]
        losses = [point.losses or {} for point in self.points]
        for key in ("p_lost", "log10_median_time"):
            for label in dict.fromkeys(itertools.chain(*losses)):
                found[f"{key}_{label}"] = [table.get(label, {}).get(key) for table in losses]
        if any(ranges := [p.fitted_risk and p.fitted_risk.p_extinct for p in self.points]):
            found[RANGE] = ranges
        return found

    def main_measure(self) -> str:
        """The risk, unless every path dies everywhere and only the time differs."""
        risks = {point.p_extinct.value for point in self.points if point.p_extinct}
        return self.split or ("log10_mean_time" if risks == {1.0} else "p_extinct")
