"""Euler steps far from everything that needs care: the floor, a test, a switch and the grid.

Most steps are like this, and half of `flow.move` has no effect on them. A lane glides until it
meets a step that is not, and leaves that to `flow.move`. Both give the same bits, so no path
depends on which of them took a step.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine.dynamics import switches
from endling.engine.kernel import ahead, arithmetic, blocks, stepping
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.continuous import balance, extremes, landing, noise_floor, sliding
from endling.engine.kernel.continuous import course as courses
from endling.engine.kernel.continuous.noise import Edges, Noise, fresh_draws
from endling.engine.kernel.lanes import Status
from endling.engine.kernel.losses import watch
from endling.engine.kernel.scope import LaneScope, with_extremes
from endling.engine.kernel.stepping import REACH, with_own
from endling.engine.kernel.tile import HUGE, NEVER, Advanced, Lanes, Tile, where
from endling.engine.model.definition import Model

_Drawn = tuple[Blocks, Array, Array | None]  # normals, an excursion, and the uniform for losses


def serves(model: Model) -> bool:
    if model.events or model.timed or not model.noise:
        return False
    few = max(len(model.variables), len(model.noise)) <= blocks.FEW
    return (few or model.has_arrays) and not (sliding.traps(model) or balance.draining(model))


def _is_ordinary(tile: Tile, x: Blocks) -> Array:
    """Whether every value is finite, and far above the smallest floats."""
    sizes = blocks.each(lambda v, s: blocks.either(s, abs(v), v), x, tile.among(tile.model.signed))
    return ~blocks.anywhere([~((each > courses.RISEN) & (each < HUGE)) for each in sizes])


def _step(
    tile: Tile, lanes: Lanes, limit: Array, drawn: _Drawn, going: Array
) -> tuple[Lanes, Array]:
    """The lanes a step on, and which of them `flow.move` would have moved just so."""
    model, dt, x = tile.model, tile.inputs.dt, lanes.x
    normals, excursion = [each.astype(float) for each in drawn[0]], drawn[1]
    scope = LaneScope(tile, x, lanes.t, quick=True)
    slopes, noise = courses.natural(scope), Noise(scope, lanes)
    end = lanes.t + dt
    length = end - lanes.t

    def between(share: Any) -> Blocks:
        return blocks.each(lambda v, slope: v + share * length * slope, x, slopes)

    y = between(1.0)
    noisy, near = noise_floor.unhindered(noise, y, normals, length)
    plain = (end <= limit) & noise.present & ~blocks.anywhere(near) & _is_ordinary(tile, noisy)
    plain &= ~blocks.anywhere(noise_floor.falls_through(noise, slopes))
    plain &= ~LaneScope(tile, x, lanes.t).holds(model.extinct) & ~tile.exploded(x)
    plain &= stepping.is_calm(scope, end)
    if boundaries := switches.boundaries(model):
        plain &= Edges(noise, boundaries).are_remote(noisy, end)
    course, brief = courses.plot(tile, lanes, dt), 1e-9 * dt + 1e-13 * lanes.t

    def sample() -> list[Blocks]:
        return [x, *map(between, landing.SHARES[1:-1]), y]

    verdict = landing.inspect(tile, landing.Step(lanes, course, end, brief, sample))
    plain &= (verdict.longest == np.inf) & ~verdict.crossed
    moved = lanes._replace(x=noisy, t=end, step=lanes.step + 1, events=lanes.events + 1)
    moved = with_own(moved, REACH, arithmetic.greater(lanes.own[REACH], 2 * length))
    moved = landing.noted(tile, moved, course, verdict, length / dt / 2)
    if model.noisy & model.reads(model.population):
        moved = extremes.bridged(tile, lanes, moved, noise.in_population() * length, excursion)
    if (uniform := drawn[2]) is not None:
        shaking = watch.brownian(noise, length, uniform, courses.held(course, y))
        lost = watch.flowing(tile, lanes, end, [x, noisy], going & plain, shaking)
        moved = watch.now(tile, moved._replace(lost=lost))
    return with_extremes(tile, moved), plain


def _ready(tile: Tile, lanes: Lanes, stop: Array) -> tuple[Array, Array]:
    """The time up to which lanes may glide, and those that may try."""
    inputs = tile.inputs
    # Past the last of these, a step would be within rounding of no time at all.
    limit = jnp.minimum(stop, jnp.minimum(jnp.minimum(inputs.until, NEVER), 1e12 * inputs.dt))
    going = lanes.status == Status.RUNNING
    going &= (lanes.own[REACH] >= inputs.dt) & (inputs.dt > 1e-29 * inputs.span)
    going &= (lanes.t + inputs.dt <= limit) & _is_ordinary(tile, lanes.x) & ~courses.is_deep(lanes)
    return limit, going


def _how_many(mask: Array) -> Array:
    return jnp.sum(jnp.where(mask, 1, 0))


def _drawn(tile: Tile, step: Array) -> _Drawn:
    normals, uniform = fresh_draws(tile, step)
    return normals, extremes.excursion(uniform), uniform if tile.model.losses else None


def glide(tile: Tile, lanes: Lanes, stop: Array, steps: Array) -> tuple[Lanes, Array]:
    """About so many steps, while half of the lanes can. Also how many full steps are now wanted."""
    first, lanes = lanes.step, watch.now(tile, lanes)
    running, (limit, going) = lanes.status == Status.RUNNING, _ready(tile, lanes, stop)

    def one(drawn: _Drawn, carry: tuple[Lanes, Array]) -> tuple[Lanes, Array]:
        moved, plain = _step(tile, carry[0], limit, drawn, carry[1])
        going = carry[1] & plain
        return where(going, moved, carry[0]), going

    def several(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        count, state = carry
        state = ahead.batch(tile, count, lambda k: _drawn(tile, first + k), one, state)
        return count + tile.ahead, state

    count, (lanes, going) = lax.while_loop(
        lambda c: (c[0] < steps) & (2 * _how_many(c[1][1]) > _how_many(running)),
        several,
        (jnp.int64(0), (lanes, going)),
    )
    return lanes, jnp.where((running & ~going).any(), jnp.maximum(steps - count, 1), 0)


def by_turns(
    tile: Tile, lanes: Lanes, stop: Array, steps: Array, full: Callable[[Lanes], Advanced]
) -> Advanced:
    """For XLA, which may round the two kinds of step differently.

    So every step that can be glided is, and a lane takes a `full` one only where it could not.
    """

    def turn(carry: tuple[Array, Advanced]) -> tuple[Array, Advanced]:
        count, (lanes, through, seen) = carry
        lanes = watch.now(tile, lanes)
        limit, ready = _ready(tile, lanes, stop)

        def one(carry: tuple[Array, Lanes, Array]) -> tuple[Array, Lanes, Array]:
            count, lanes, going = carry
            moved, plain = _step(tile, lanes, limit, _drawn(tile, lanes.step), going)
            return count + 1, where(going & plain, moved, lanes), going & plain

        def goes_on(carry: tuple[Array, Lanes, Array]) -> Array:
            able = carry[2] & (carry[1].t + tile.inputs.dt <= limit)
            return (carry[0] < steps) & (2 * _how_many(able) > _how_many(ready))

        count, lanes, going = lax.while_loop(goes_on, one, (count, lanes, ready))
        glided = Advanced(lanes, through, seen)
        stuck = is_pending(glided) & ~(going & (lanes.t + tile.inputs.dt <= limit))
        taken = tile.if_any(stuck, lambda: where(stuck, full(lanes), glided), lambda: glided)
        return count + stuck.any(), taken

    def is_pending(each: Advanced) -> Array:
        return (each.lanes.status == Status.RUNNING) & (each.through < 0)

    first = jnp.int64(0), Advanced(lanes, jnp.full(tile.width, -1.0), lanes.x)
    return lax.while_loop(lambda c: (c[0] < steps) & is_pending(c[1]).any(), turn, first)[1]
