"""Tau-leaping with rates taken at the leap's midpoint.

The error in a mean is second order in the leap, and in a variance first order. No count turns
over by more than 2% in a leap. An event that touches a small count, or that sets a value, is
critical: it fires singly, at its own time. Where all are critical, this is Gillespie's method.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine import dynamics
from endling.engine.kernel import blocks, flow, jumps, stepping, streams
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.scope import row_names
from endling.engine.kernel.stepping import REACH, Move, with_own
from endling.engine.kernel.tile import Advanced, Lanes, Tile, marked, where
from endling.engine.lanes import Status
from endling.engine.methods import thinning
from endling.engine.model.calculus import ONE, ZERO, derivative, over, times
from endling.engine.model.definition import Model
from endling.engine.model.expression import Expr, name, names_in, node, number, total

TURNOVER = 0.02
SMALL = 200  # a count is small within this many jumps of zero, or of extinction
_FEWEST = 3  # a leap of fewer events than this is no gain on exact steps
_FIRST_STREAM = 16

private = stepping.private
start = stepping.start


class _Formulas(NamedTuple):
    """Over the rows named `amounts`, which hold a rate or a number of firings for each event."""

    amounts: tuple[str, ...]
    critical: list[Expr]
    change: list[Expr]
    speed: list[Expr]


def _formulas(model: Model) -> _Formulas:
    events = model.rated
    amounts = row_names("amount", len(events))
    rates = [dynamics.inlined(model, event.rate) for event in events if event.rate]
    matter = model.reads(
        *(dynamics.firing_rate(model, e) for e in events), *stepping.watched(model)
    )
    gap = dynamics.margin(model)
    room = {
        v: node("min", name(v), node("abs", over(gap, slope)))
        if gap and (slope := derivative(gap, v)) is not ZERO
        else name(v)
        for v in model.variables
        if v in matter
    }
    critical = []
    for event in events:
        tests = [
            node("<", room[v], times(number(SMALL), node("abs", jump)))
            for v, jump in event.change.items()
            if v in room
        ]
        critical.append(ONE if event.set else total(tests, "or"))
    change, speed = [], []
    for v in model.variables:
        jumps_of = [(k, event.change[v]) for k, event in enumerate(events) if v in event.change]
        change.append(total(times(jump, name(amounts[k])) for k, jump in jumps_of))
        if v in room and jumps_of:
            gross = total(times(node("abs", jump), name(amounts[k])) for k, jump in jumps_of)
            # Turnover alone misses a rate that is steep in the count, such as c * (pool - S).
            pull = total(
                node("if", name(amounts[k]), times(jump, derivative(rates[k], v)), ZERO)
                for k, jump in jumps_of
                if v in names_in(rates[k])
            )
            speed.append(node("max", over(gross, node("max", room[v], ONE)), node("abs", pull)))
    return _Formulas(amounts, critical, change, speed)


def _first_single(first: Blocks, middle: Blocks, length: Array, bits: Array) -> tuple[Array, Array]:
    """The wait for an event that fires singly, and which it is. A wait that never ends is NaN.

    Rates run in a line through their first and middle values. The middle value alone would be
    biased, because a leap that is cut short sees only its own beginning.
    """
    budget, start = streams.fine_waiting(bits), abs(blocks.summed(first))
    rise = (blocks.summed(middle) - start) / length
    wait = 2 * budget / (start + jnp.sqrt(start * start + 4 * rise * budget))
    wait = jnp.where(rise == 0, budget / start, wait)  # the square of a tiny rate underflows
    then = blocks.each(lambda a, m: jnp.maximum(a + (m - a) * 2 * wait / length, 0), first, middle)
    return wait, blocks.choose(then, streams.unit(bits) * blocks.summed(then))


def _move(tile: Tile, lanes: Lanes, stop: Array) -> Move:
    model, events = tile.model, tile.model.rated
    formulas = _formulas(model)
    scope = tile.scope(lanes.x, lanes.t, quick=True)

    def over_amounts(exprs: list[Expr], amounts: Blocks) -> Blocks:
        return tile.scope(lanes.x, lanes.t, named={formulas.amounts: amounts}).many(exprs)

    def shifted(amounts: Blocks) -> Blocks:
        return tile.hold(blocks.each(jnp.add, lanes.x, over_amounts(formulas.change, amounts)))

    rates = tile.hold(jumps.rates_of(scope, events))
    invalid = ~(blocks.summed(rates) < np.inf)
    critical = tile.hold([each != 0 for each in scope.many(formulas.critical)])
    bulk = tile.hold(blocks.each(lambda c, a: jnp.where(c | invalid, 0.0, a), critical, rates))
    speeds = [jnp.where(each > 0, each, 0.0) for each in over_amounts(formulas.speed, bulk)]
    reach = lanes.own[REACH]
    leap = jnp.minimum(jnp.minimum(TURNOVER / blocks.largest(speeds), tile.inputs.dt), reach)
    leaps = tile.hold(leap * blocks.summed(bulk) >= _FEWEST)
    end, shortest = stepping.end_of_step(tile, lanes.t, jnp.where(leaps, leap, reach))
    length = end - lanes.t
    calm = stepping.is_calm(scope, end, flow.forcings(model)) | shortest

    halfway = shifted([jnp.where(leaps, a * length / 2, 0.0) for a in bulk])
    middle = jumps.rates_of(tile.scope(halfway, lanes.t + length / 2, quick=True), events)
    middle = tile.hold(blocks.each(lambda m, a: jnp.where(m < np.inf, m, a), middle, rates))

    def singly(amounts: Blocks) -> Blocks:
        return tile.hold(blocks.each(lambda c, a: jnp.where(c | ~leaps, a, 0.0), critical, amounts))

    wait, chosen = _first_single(singly(rates), singly(middle), length, tile.bits(0, lanes.step))
    arrives = lanes.t + wait < end
    end = tile.hold(jnp.where(arrives, lanes.t + wait, end))

    # A lane that will wait at `stop` draws only that far, so the grid sees the right variance.
    elapsed = jnp.maximum(jnp.minimum(end, stop) - lanes.t, 0)

    def mean(is_critical: Array, first: Array, mid: Array) -> Array:
        rate = first + (mid - first) * elapsed / length
        return jnp.where(leaps & ~is_critical & (rate > 0), rate * elapsed, 0.0)

    def leapt() -> tuple[Blocks, Array]:
        means = blocks.to_matrix(blocks.each(mean, critical, rates, middle), tile.width)
        sampler = tile.sampler(_FIRST_STREAM + np.arange(len(events))[:, None], lanes.step)
        counts = blocks.from_matrix(tile.hold(sampler.poisson(means)))
        return shifted(counts), blocks.summed(counts)

    x, count = lax.cond(leaps.any(), leapt, lambda: (lanes.x, jnp.zeros(tile.width)))
    landed = blocks.summed(jumps.rates_of(tile.scope(x, lanes.t, quick=True), events)) < np.inf
    below = blocks.each(lambda v, count: count & (v < 0), x, tile.among(model.counts))
    overshot = leaps & (end <= stop) & (~landed | blocks.anywhere(below))

    moved = lanes._replace(t=end, x=x, events=lanes.events + count)
    moved = jumps.fire(tile, moved, events, tile.hold(jnp.where(arrives, chosen, -1)))
    moved = with_own(moved, REACH, jnp.maximum(reach, 2 * length))
    refused = marked(with_own(lanes, REACH, length / 4), (invalid, Status.BAD_RATE))
    moved = where(tile.hold(calm & ~overshot & ~invalid), moved, refused)
    return Move(moved._replace(step=lanes.step + 1), tile.truncated(x))


def advance(tile: Tile, lanes: Lanes, stop: Array, steps: Any) -> Advanced:
    move = _move if tile.model.rated else thinning.move
    return stepping.march(tile, lanes, stop, steps, move)
