"""The flow that one step follows: held up by the floor, and along any switch that traps it.

A value that decays is not let below TINY. If its flow is in proportion to itself, the step goes
on counting from there as if it were, which integrates its logarithm. The shortfall is kept as its
depth, and must be made up before it rises. So a trough may be as deep as it likes.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from endling.engine.kernel import arithmetic, blocks, remarks
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.continuous import balance, sliding
from endling.engine.kernel.continuous.sliding import Slide
from endling.engine.kernel.scope import LaneScope
from endling.engine.kernel.tile import TINY, Lanes, Tile, remarked, where
from endling.engine.model.calculus import ZERO, vanishes
from endling.engine.model.definition import Model

BOTTOM = 1e10 * TINY  # a value that leaves this for zero has decayed, and not run out
RISEN = 1e-200  # a value above this is clear of the bottom
_DEPTHS = 0  # which of the lanes' tables


class Course(NamedTuple):
    start: Blocks  # the state, less its depth
    floors: Blocks
    quick: tuple[Blocks, Array] | None  # the variables kept in `balance`, and the lag allowed
    slide: Slide | None = None


def tables(model: Model) -> list[int]:
    return [len(model.variables)]


def is_deep(lanes: Lanes) -> Array:
    return blocks.anywhere([depth != 0 for depth in lanes.tables[_DEPTHS]])


@functools.lru_cache(maxsize=8)
def _proportional(model: Model) -> frozenset[str]:
    return frozenset(model.variables).difference(
        variable
        for table in (model.flows, *model.noise.values())
        for variable, expr in table.items()
        if not vanishes(model.inlined(expr), variable, in_proportion=True)
    )


def plot(tile: Tile, lanes: Lanes, lag: Array) -> Course:
    """`lag` is a time too short to matter."""
    model = tile.model
    signed, scaling = tile.among(model.signed), tile.among(_proportional(model))

    def floor(x: Array, may_be_negative: Any, scales: Any) -> Array:
        free = blocks.either(may_be_negative, -np.inf, 0.0)
        return jnp.where(
            (x > 0) & (x < BOTTOM) & (scales | ~np.asarray(may_be_negative)), TINY, free
        )

    def start(x: Array, depth: Array, scales: Any) -> Any:
        return blocks.either(scales, x - depth, x)

    quick = None
    if balance.draining(model):
        lag = jnp.broadcast_to(lag, tile.width)
        now = balance.is_quick(tile, lanes.x, lanes.t, lag)
        quick = balance.settled(tile, lanes.x, lanes.t, now, lag / 4)[1], lag
    return Course(
        blocks.each(start, lanes.x, lanes.tables[_DEPTHS], scaling),
        blocks.each(floor, lanes.x, signed, scaling),
        quick,
    )


def held(course: Course, y: Blocks) -> Blocks:
    """A NaN stays one."""
    return blocks.each(lambda v, floor: jnp.where(v < floor, floor, v), y, course.floors)


def state(tile: Tile, course: Course, y: Blocks, t: Array) -> Blocks:
    """Where the path is, when a step has come to `y` at the time `t`."""
    x = held(course, y)
    return balance.settled(tile, x, t, *course.quick)[0] if course.quick else x


def natural(scope: LaneScope) -> Blocks:
    model = scope.tile.model
    return scope.many([model.flows.get(variable, ZERO) for variable in model.variables])


def resting(course: Course, found: Blocks) -> Blocks:
    """These slopes, but none that leads down from a floor on which the step began."""

    def rest(slope: Array, start: Array, floor: Array) -> Array:
        return jnp.where((start == 0) & (floor == 0) & (slope < 0), 0.0, slope)

    return blocks.each(rest, found, course.start, course.floors)


def _unslid(course: Course, scope: LaneScope, x: Blocks, t: Array) -> Blocks:
    if not course.quick:
        return resting(course, natural(scope))
    x, balanced = balance.settled(scope.tile, x, t, *course.quick)
    found = resting(course, natural(LaneScope(scope.tile, x, t)))
    return blocks.each(lambda slope, still: jnp.where(still, 0.0, slope), found, balanced)


def slopes(course: Course, scope: LaneScope, x: Blocks, t: Array) -> Blocks:
    """At the state `x`, which is held up already, and of which `scope` is the scope."""
    found = _unslid(course, scope, x, t)
    if course.slide is None:
        return found
    return sliding.along(scope.tile, course.slide, _field(scope.tile, course), x, t, found)[0]


def _field(tile: Tile, course: Course) -> sliding.Field:
    def field(y: Blocks, t: Array) -> Blocks:
        x = held(course, y)
        return _unslid(course, LaneScope(tile, x, t), x, t)

    return field


def with_slides(tile: Tile, lanes: Lanes, course: Course, allowed: Array, brief: Array) -> Course:
    slide = sliding.find(tile, _field(tile, course), lanes.x, lanes.t, allowed, brief)
    return course._replace(slide=slide)


def arrive(tile: Tile, lanes: Lanes, course: Course, y: Blocks) -> Lanes:
    """The lanes, whose time is the step's end, with the state and depths that `y` leaves."""
    scaling = tile.among(_proportional(tile.model))
    x = state(tile, course, y, lanes.t)
    signed = tile.among(tile.model.signed - _proportional(tile.model))
    x = blocks.each(
        lambda v, s: blocks.either(s, v, jnp.where((v > 0) & (v < TINY), TINY, v)), x, signed
    )

    def depth(new: Array, end: Array, old: Array, floor: Array, scales: Any) -> Any:
        # Another flow is not right at the bottom. Its depth only marks that it has been there.
        marked = (floor > 0) & (end < floor) | (old > 0) & (new > 0) & (new < RISEN)
        owed = jnp.where(floor > 0, arithmetic.greater(new - end, 0.0), 0.0)
        return blocks.either(scales, owed, jnp.where(marked, 1.0, 0.0))

    def recovers(new: Array, old: Array, was: Array, scales: Any) -> Any:
        """An inflow lifts it off the bottom at once. Its own growth takes many steps."""
        return blocks.either(scales, False, (was > 0) & (new >= RISEN) & (old > 1e-20 * RISEN))

    before = lanes.tables[_DEPTHS]
    depths = blocks.each(depth, x, y, before, course.floors, scaling)
    risen = blocks.anywhere(list(map(jnp.asarray, map(recovers, x, lanes.x, before, scaling))))
    lanes = lanes._replace(x=x, tables=[depths, *lanes.tables[1:]])
    return remarked(lanes, risen, remarks.RECOVERED)


def surfaced(tile: Tile, lanes: Lanes) -> Lanes:
    """After an event, which may have scaled a value at the bottom, lifted it or emptied it."""
    if not tile.model.events:
        return lanes
    scaling, depths = tile.among(_proportional(tile.model)), lanes.tables[_DEPTHS]
    moved = blocks.each(lambda x, depth: (depth > 0) & (x != TINY), lanes.x, depths)

    def again(x: Array, depth: Array, changed: Array, scales: Any) -> tuple[Array, Array]:
        deep = (x > 0) & (x < RISEN)
        level = arithmetic.log(x / TINY) - depth / TINY
        new = TINY * jnp.exp(arithmetic.greater(level, 0.0)), TINY * arithmetic.greater(-level, 0.0)
        return where(changed & deep & scales, new, (x, jnp.where(deep, depth, 0.0)))

    def mended() -> tuple[Blocks, Blocks]:
        pairs = list(map(again, lanes.x, depths, moved, scaling))
        return [x for x, _ in pairs], [depth for _, depth in pairs]

    x, depths = tile.if_any(blocks.anywhere(moved), mended, lambda: (lanes.x, depths))
    return lanes._replace(x=x, tables=[depths, *lanes.tables[1:]])
