"""What a plot of paths against time has in view, on the screen and in a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.series import Plotted
from endling.engine.ensemble.summary import Summary
from endling.engine.model import extinct_rule
from endling.engine.model.definition import Model

_LEGIBLE = 1 / 3  # the least share of the height for what matters
_SPARE = 0.5  # of the height, that may be added to hold a path


@dataclass(frozen=True)
class Framing:
    low: float
    high: float
    log: bool
    thresholds: tuple[float | None, ...] = ()  # one for each thing that is plotted


def ensemble_framing(
    model: Model,
    summary: Summary,
    shown: Sequence[Plotted],
    data: Mapping[str, Floats],
    log: bool | None = None,
) -> Framing:
    """The `framing` of what is shown of an ensemble, and of any `data` for it, by label."""
    curves = [each.across(summary) for each in shown]
    return framing(
        [data[each.label] for each in shown if each.label in data],
        [each.middle for each in curves],
        [threshold_of(model, each) for each in shown],
        # A total has no band, and its mean alone would leave most of its paths out.
        [each.thin if each.band is None else each.band for each in curves],
        [path for each in curves for path in each.thin],
        log,
    )


def framing(
    data: Sequence[ArrayLike] = (),
    middles: Sequence[ArrayLike] = (),
    thresholds: Sequence[float | None] = (),
    bands: Sequence[ArrayLike] = (),
    paths: Sequence[ArrayLike] = (),
    log: bool | None = None,
) -> Framing:
    """The vertical range. Whoever draws marks what leaves it. Each of `paths` is one path.

    It holds the data, the middle curves, the thresholds and, if it is linear, zero. The bands
    stretch it until the data, or with none the rest, are down to a third of the height. A path
    stretches it only if a little is enough. Left to choose, it is logarithmic where the middle
    curves would flatten the data.
    """
    seen, core = _finite(data), _finite([*data, *middles, np.array(thresholds, float)])
    if log is None:
        log = bool(seen.size and core.min() > 0 and seen.max() < _LEGIBLE * core.max())

    def placed(values: Floats) -> Floats:
        return np.log10(values[values > 0]) if log else np.append(values, [0.0] * bool(values.size))

    # Where the median is at zero, the band is all that shows of the living, and none of it is cut.
    guarded = placed(seen if seen.size or log or not core.all() else core)
    core, band = placed(core), placed(_finite(bands))
    ends = _finite([(e.min(), e.max()) for path in paths if (e := placed(_finite([path]))).size])
    for more in (band, ends):
        if not (core.size and np.ptp(core)):  # a level line has no scale of its own
            core = np.r_[core, more]
    if not core.size:
        return Framing(float(log), float(log), log, tuple(thresholds))
    low, high = core.min(), core.max()
    most = np.ptp(guarded) / _LEGIBLE if guarded.size and np.ptp(guarded) else np.inf
    most = max(most, (high - low) * (1 + _SPARE * log))
    low, high = _stretched(low, high, band, most - (high - low))
    room = min(_SPARE * (high - low), most - (high - low))
    low, high = _stretched(low, high, ends[(low - room <= ends) & (ends <= high + room)], room)
    low, high = (10**low, 10**high) if log else (low, high)
    return Framing(float(low), float(high), log, tuple(thresholds))


def _finite(parts: Sequence[ArrayLike]) -> Floats:
    values = np.concatenate([np.zeros(0), *(np.ravel(np.asarray(each, float)) for each in parts)])
    kept: Floats = np.clip(values[np.isfinite(values)], -1e300, 1e300)
    return kept


def _stretched(low: float, high: float, values: Floats, room: float) -> tuple[float, float]:
    """Towards these values, by at most `room`. Either end may have what the other leaves."""
    below, above = low - values.min(initial=low), values.max(initial=high) - high
    down = min(below, max(room / 2, room - above))
    return low - down, high + min(above, room - down)


def threshold_of(model: Model, shown: Plotted) -> float | None:
    """The fixed level of this output or total, other than zero, at which a path is extinct."""
    if shown.kind == "spread" or shown.members[0] not in model.outputs:
        return None
    return extinct_rule.level_of(model, shown.members) or None
