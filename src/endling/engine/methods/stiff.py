"""The `ode` method for a stiff model, by diffrax's implicit Kvaerno5, to a relative 1e-8."""

import functools
from typing import Any

import diffrax
from jax import Array

from endling.engine.kernel import stepping
from endling.engine.kernel.tile import Advanced, Lanes, Tile
from endling.engine.methods import ode

TOLERANCE = 1e-8

private = ode.private
start = ode.start


def advance(tile: Tile, lanes: Lanes, stop: Array, steps: Any) -> Advanced:
    newton = diffrax.VeryChord(rtol=TOLERANCE, atol=ode.NEGLIGIBLE)
    step = functools.partial(
        ode.move, solver=diffrax.Kvaerno5(root_finder=newton), tolerance=TOLERANCE
    )
    return stepping.march(tile, lanes, stop, steps, step)
