"""The part of the first cohort that figures may rest on before all of it has ended."""

import numpy as np
from numpy.typing import NDArray

from endling.engine.common.numbers import Floats
from endling.engine.kernel.lanes import Row, Status

_FEWEST = 16
_LONG = 2**16  # steps. If no path takes more, the whole cohort soon ends
_NEARLY = 0.75  # of the way that the fewest have come, which more paths are worth


def leading_part(lanes: Floats, points: int) -> tuple[int, int]:
    """Of an unfinished cohort: how many paths to use, and the grid times that all have settled.

    Paths that have all ended have settled one more than the grid, which stands for the horizon.
    The sizes are fixed, since a part that ran up to the first unfinished path would leave that
    one out for being long.
    """
    paths, going = lanes.shape[1], lanes[Row.STATUS] < Status.EXTINCT
    sizes = np.r_[_FEWEST << np.arange(((paths - 1) // _FEWEST).bit_length()), paths]
    steps = lanes[Row.STEP, going]
    if steps.max() < min(_LONG, 4 * steps.min() + _FEWEST):  # short paths that move together
        sizes = sizes[-1:]
    reach = np.minimum.accumulate(np.where(going, lanes[Row.CURSOR], points + 1))[sizes - 1]
    ended = reach > points
    if ended.any() and _long_ones_have_ended(lanes, going):
        return int(sizes[ended][-1]), points + 1
    sizes, reach = sizes[~ended], reach[~ended]
    chosen = np.flatnonzero(reach >= _NEARLY * reach[0])[-1]
    return int(sizes[chosen]), int(reach[chosen])


def _long_ones_have_ended(lanes: Floats, going: NDArray[np.bool_]) -> bool:
    """A few paths that all died at once would be first to show, and so most often seen."""
    longest = lanes[Row.STEP, ~going].max()
    lived = (lanes[Row.STATUS, ~going] != Status.EXTINCT).any()
    return bool((lived or longest > _LONG) and lanes[Row.STEP, going].max() <= 2 * longest)
