"""What a sensitivity analysis finds, as plain data."""

from dataclasses import dataclass

from endling.engine.common.estimates import Estimate


@dataclass(frozen=True)
class Effect:
    """How the measure changes when one value goes from `low` to `high`."""

    name: str
    low: str
    high: str
    change: Estimate


@dataclass(frozen=True)
class Sensitivity:
    measure: str  # "p_extinct", "log10_mean_time", "expected_minimum" or "log10_p_extinct"
    effects: tuple[Effect, ...]  # the largest first
    pending: int
    notes: tuple[str, ...]
