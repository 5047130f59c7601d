"""A flow between random jumps, by the classical Runge-Kutta method.

Without noise the error is fourth order in the step, for the flow and for the times of jumps.
Noise is added by an Euler-Maruyama increment, which has weak order one.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine.kernel import blocks, flow, stepping
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.scope import LaneScope
from endling.engine.kernel.tile import Advanced, Lanes, Tile

private = flow.private
start = flow.start

# For each stage: where it looks, its weight in the step, and its weight in the error check.
_STAGES = np.array([[0, 1 / 6, 1], [0.5, 1 / 3, -1], [0.5, 1 / 3, -1], [1, 1 / 6, 1]])


def _runge_kutta(scope: LaneScope, lanes: Lanes, length: Array) -> flow.Smooth:
    tile = scope.tile

    def stage(carry: Any, row: Array) -> tuple[Any, None]:
        last, change, bend, hazard = carry
        ahead, weight, sign = row
        x = tile.hold(tile.truncated(blocks.each(lambda x, k: x + ahead * k, lanes.x, last)))
        there = tile.scope(x, lanes.t + ahead * length, quick=True)
        last = tile.hold([slope * length for slope in flow.slopes(there)])
        change = blocks.each(lambda sum_, k: sum_ + weight * k, change, last)
        bend = blocks.each(lambda sum_, k: sum_ + sign * k, bend, last)
        return (last, change, bend, hazard + weight * length * flow.total_rate(there)), None

    zero = [jnp.zeros_like(x) for x in lanes.x]
    first = (zero, zero, zero, 0 * length)
    last, change, bend, hazard = lax.scan(stage, first, jnp.asarray(_STAGES))[0]
    # A jump can land where the flow is far faster than the step was chosen for.
    small = 1e-6 * blocks.largest([abs(x) for x in lanes.x]) + 1e-12
    rough = blocks.each(
        lambda x, dx, b: abs(b) > 0.01 * (abs(x) + abs(dx) + small), lanes.x, change, bend
    )

    def between(share: Array) -> Blocks:
        """The method's own cubic through the step, written with the sums kept above."""

        def cubic(x: Array, dx: Array, b: Array, k4: Array) -> Array:
            k1 = 2 * dx + 2 * b / 3 - k4
            return x + share * (dx + (1 - share) * ((1 - share) * (k1 - dx) + share * (dx - k4)))

        return blocks.each(cubic, lanes.x, change, bend, last)

    x = blocks.each(jnp.add, lanes.x, change)
    return flow.Smooth(x, hazard, ~blocks.anywhere(rough), between)


def advance(tile: Tile, lanes: Lanes, stop: Array, steps: Any) -> Advanced:
    move = functools.partial(flow.move, integrate=_runge_kutta)
    return stepping.march(tile, lanes, stop, steps, move)
