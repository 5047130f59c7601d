"""How well the data fix each fitted value, from the curvature of the loss at its minimum."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.common.text import listed
from endling.engine.fitting.unknowns import Unknown

# An effect this small beside the largest is within the solver's error.
_NEGLIGIBLE = 1e-6


def estimates(
    unknowns: Sequence[Unknown], best: Floats, residuals: Floats, jacobian: Floats, sizes: Floats
) -> tuple[dict[str, Estimate | None], list[str]]:
    """Student's 95% intervals for the linearised model, cut at the bounds, and any warnings.

    `sizes` are changes that matter for each value, even where the value itself is near zero.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    effects = norms * (abs(best) + sizes)
    felt = effects > _NEGLIGIBLE * max(effects.max(), float(np.linalg.norm(residuals)))
    scaled = jacobian / np.where(felt, norms, np.inf)
    padding = np.zeros((max(len(best) - len(residuals), 0), len(best)))
    _, strengths, directions = np.linalg.svd(np.vstack([scaled, padding]), full_matrices=False)
    firm = strengths > _NEGLIGIBLE
    loose = np.linalg.norm(directions[~firm], axis=0) > 1e-3
    freedom = len(residuals) - int(firm.sum())
    labels = [each.label for each in unknowns]
    found: dict[str, Estimate | None] = dict.fromkeys(labels)
    warnings = []
    if loose.any():
        warnings.append(
            f"The data cannot determine {listed(np.array(labels)[loose].tolist())}: other values "
            "fit as well. Free fewer values, or observe more variables."
        )
    if freedom < 1:
        warnings.append(
            f"{len(residuals)} observations are too few to give {len(best)} values an interval."
        )
        return found, warnings
    scatter = math.sqrt(residuals @ residuals / freedom)
    errors = scatter * np.linalg.norm(directions[firm] / strengths[firm, None], axis=0)
    vague = []
    for k in np.flatnonzero(~loose).tolist():
        each, value = unknowns[k], float(best[k])
        half = float(special.stdtrit(freedom, 0.975) * errors[k] / norms[k])
        low, high = max(value - half, each.low), min(value + half, each.high)
        found[each.label] = Estimate(value, low, high)
        if half > abs(value) and each.low < value < each.high:
            vague.append(each.label)
    if vague:
        warnings.append(
            f"The data barely determine {listed(vague)}: the margin is larger than the value."
        )
    return found, warnings


def bound_warnings(unknowns: Sequence[Unknown], best: Sequence[float]) -> list[str]:
    sitting: dict[tuple[str, float], list[str]] = {}
    for each, value in zip(unknowns, best, strict=True):
        if value in (each.low, each.high):
            side = "lower" if value == each.low else "upper"
            sitting.setdefault((side, value), []).append(each.label)
    return [
        f"{listed(labels)} {'sits on its' if len(labels) == 1 else 'sit on their'} {side} bound, "
        f"{value:g}. A better fit may lie beyond it, and the intervals are rough."
        for (side, value), labels in sitting.items()
    ]


def run_warnings(residuals: Floats, column: NDArray[np.intp]) -> list[str]:
    """Intervals assume independent errors. Say so when each residual follows the one before."""
    pairs = column[1:] == column[:-1]
    follows = (residuals[1:] * residuals[:-1])[pairs].sum() / (residuals @ residuals or 1.0)
    if follows < max(0.3, 2.5 / math.sqrt(len(residuals))):
        return []
    return [
        f"Each residual follows the one before (correlation {follows:.2f}), so the true "
        "uncertainty is larger than these intervals."
    ]
