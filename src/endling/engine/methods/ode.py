"""The deterministic limit, by diffrax's Tsit5 with each step's relative error held to 1e-9.

A variable that only tends to zero is not extinct: it reaches zero only if the flow there still
pushes it down.

Where the flow on both sides of a switch points at the switch, as in a harvest above a threshold,
no step is accurate. The path then slides along it in short Euler steps, whose mixture of the two
flows is Filippov's to first order.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from endling.engine.dynamics import inlined
from endling.engine.kernel import blocks, flow, stepping
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.stepping import REACH, Move, with_own
from endling.engine.kernel.tile import TINY, Advanced, Lanes, Tile, where
from endling.engine.model.definition import Model
from endling.engine.model.expression import COMPARISONS, Expr, walk

TOLERANCE = 1e-9
# Far below any population, so that a deep trough is followed as closely as a peak.
NEGLIGIBLE = 1e-30

_CHATTER = -1  # tries at a switch since the last step of ordinary length
_SLIDING = 200  # crossing a switch takes far fewer tries than this
_SLIDE = 1e-5  # the longest step along a switch, as a share of the horizon

Solver = Callable[[Array], Any]  # diffrax's solver for a step from this state

start = stepping.start


def _diffrax() -> Any:
    """It takes a second to import, and a kernel that comes from the cache does not need it."""
    import diffrax

    return diffrax


def private(model: Model) -> int:
    return stepping.private(model) + 1


def _switches(model: Model) -> list[Expr]:
    """The parts of the flows that jump as the state moves."""
    parts = walk(*(inlined(model, each) for each in model.flows.values()))
    jumping = [each for each in parts if each.op in (*COMPARISONS, "floor", "ceil", "round")]
    return [each for each in jumping if model.reads(each) & model.flows.keys()]


def _euler(
    tile: Tile, lanes: Lanes, length: Array, switches: list[Expr]
) -> tuple[Blocks, Array, Array]:
    """The change in an Euler step, whether a switch lies within two, and whether it is stable."""
    here = tile.scope(lanes.x, lanes.t)
    change = [slope * length for slope in flow.slopes(here)]
    ahead = tile.truncated(blocks.each(lambda x, dx: x + 2 * dx, lanes.x, change))
    there = tile.scope(ahead, lanes.t)
    flips = blocks.each(jnp.not_equal, here.many(switches), there.many(switches))
    # Looking back keeps to this side of the switch, so it sees only the flow's own stiffness.
    behind = tile.scope(tile.truncated(blocks.each(jnp.subtract, lanes.x, change)), lanes.t)
    bend = blocks.each(lambda slope, dx: abs(slope * length - dx), flow.slopes(behind), change)
    stable = blocks.largest(bend) <= 0.5 * blocks.largest([abs(dx) for dx in change])
    return change, blocks.anywhere(flips), stable


def _solver_step(tile: Tile, lanes: Lanes, end: Array, stop: Array, solver_at: Solver) -> Any:
    """The state at `end`, its error, and the state at `stop`, as blocks."""

    def one_lane(path: Array, drawn: Array, y: Array, t0: Array, t1: Array) -> Any:
        solver = solver_at(y)
        alone = dataclasses.replace(
            tile, path=path[None], drawn=blocks.from_matrix(drawn[:, None]), on_cpu=False
        )

        def field(share: Any, y: Array, _: object) -> Array:
            x = alone.truncated(blocks.from_matrix(y[:, None]))
            slopes = flow.slopes(alone.scope(x, t0 + share * (t1 - t0)))
            return blocks.to_matrix(slopes, 1)[:, 0] * (t1 - t0)

        term: Any = _diffrax().ODETerm(field)
        ends = jnp.zeros(()), jnp.ones(())  # the implicit solver cannot take plain floats
        state = solver.init(term, *ends, y, None)
        return solver.step(term, *ends, y, None, state, False)[:2]

    drawn, x = (blocks.to_matrix(each, tile.width) for each in (tile.drawn, lanes.x))
    step = functools.partial(jax.vmap(one_lane, -1, -1), tile.path, drawn, x, lanes.t)
    # A second step to `stop`, because interpolating is far less accurate where a model is stiff.
    states, errors = jax.vmap(step)(jnp.stack([end, jnp.clip(stop, lanes.t, end)]))
    return list(map(blocks.from_matrix, (states[0], errors[0], states[1])))


def move(tile: Tile, lanes: Lanes, stop: Array, solver_at: Solver, tolerance: float) -> Move:
    model = tile.model
    end, shortest = stepping.end_of_step(tile, lanes.t, lanes.own[REACH])
    x, errors, seen = _solver_step(tile, lanes, end, stop, solver_at)
    signed = tile.among(model.signed)
    scale = blocks.largest([abs(each) for each in lanes.x])

    def excess(error: Array, old: Array, new: Array, crosses_zero: Any) -> Array:
        size: Array = jnp.maximum(abs(old), abs(new)) + 1e-4 * scale * crosses_zero
        return abs(error) / (tolerance * size + NEGLIGIBLE)

    error = blocks.largest(blocks.each(excess, errors, lanes.x, x, signed))
    length, slides = end - lanes.t, jnp.zeros(tile.width, bool)
    if switches := _switches(model):
        change, near, stable = _euler(tile, lanes, length, switches)
        short = length <= 1.001 * _SLIDE * tile.inputs.span
        slides = near & short & stable & (lanes.own[_CHATTER] > _SLIDING)
        share = jnp.clip((stop - lanes.t) / length, 0, 1)
        x = where(slides, blocks.each(jnp.add, lanes.x, change), x)
        seen = where(slides, blocks.each(lambda v, dv: v + share * dv, lanes.x, change), seen)
        error = jnp.where(slides, 0.0, error)
        chatter = jnp.where(~short & (error <= 1), 0.0, lanes.own[_CHATTER] + near)
        lanes = with_own(lanes, _CHATTER, chatter)
    broken = flow.not_finite(x)

    lifted = blocks.each(lambda v, s: jnp.where(s, v, jnp.maximum(v, TINY)), x, signed)
    pushes = flow.slopes(tile.scope(lifted, end))
    x = tile.truncated(
        blocks.each(
            lambda new, up, old, push: jnp.where((old > 0) & (push > -1e-100), up, new),
            *(x, lifted, lanes.x, pushes),
        )
    )
    smooth = stepping.is_calm(tile.scope(lanes.x, lanes.t), end, flow.forcings(model), 1e-6)
    smooth &= ~stepping.overshoots(tile, lanes, x, end) & ~broken & (error < jnp.inf)
    good = (smooth & (error <= 1)) | shortest | flow.cornered(broken, lanes.t, end)
    growth = jnp.where(good | smooth, jnp.clip(0.9 * error**-0.2, 0.2, 4), 0.25)
    reach = length * jnp.where(shortest, 4, growth)
    reach = jnp.where(slides, jnp.minimum(reach, _SLIDE * tile.inputs.span), reach)
    lanes = with_own(lanes, REACH, reach)
    moved = lanes._replace(t=end, x=x, step=lanes.step + 1, events=lanes.events + 1)
    refused = flow.failure(lanes, good & broken)
    return Move(where(good & ~broken, moved, refused), tile.truncated(seen))


def advance(tile: Tile, lanes: Lanes, stop: Array, steps: Any) -> Advanced:
    step = functools.partial(move, solver_at=lambda _: _diffrax().Tsit5(), tolerance=TOLERANCE)
    return stepping.march(tile, lanes, stop, steps, step)
