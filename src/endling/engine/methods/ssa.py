"""Gillespie's direct method, for rates that do not depend on time. It is exact.

A lane whose next event falls after `stop` waits, and its counter stays put, so it draws the same
event again later. That is why the grid cannot change a path.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine.kernel import blocks, jumps, streams
from endling.engine.kernel.tile import NEVER, Advanced, Lanes, Tile, just_before, marked, where
from endling.engine.lanes import Status
from endling.engine.model.definition import Model

# The wait keeps the high bits of a float64, which hold all of its float32 precision. The low
# bits carry the event, so choosing has one output and is computed once.
_CODE = 2**27 - 1


def private(model: Model) -> int:
    return 0


def start(tile: Tile, lanes: Lanes) -> Lanes:
    return lanes


def _code(word: Array) -> Array:
    return word & _CODE


def _wait(word: Array) -> Array:
    return lax.bitcast_convert_type(word & ~_CODE, jnp.float64)


def advance(tile: Tile, lanes: Lanes, stop: Array, steps: Any) -> Advanced:
    model = tile.model
    # An event that sets a value may draw, which is costly. It waits for the end of the round.
    quick = [event for event in model.rated if event.change]
    slow = [event for event in model.rated if event.set]
    nothing = len(quick) + len(slow)
    limit = tile.hold(jnp.minimum(stop, NEVER / 2))

    def choose(lanes: Lanes) -> Array:
        scope = tile.scope(lanes.x, quick=True)
        bits = tile.bits(0, lanes.step)
        exponential = tile.hold(streams.waiting(bits))
        rates = jumps.rates_of(scope, quick + slow)
        total = blocks.summed(rates)
        event = blocks.choose(rates, streams.unit(bits) * total)
        wait = exponential.astype(float) / jnp.where(total == np.inf, np.nan, abs(total))
        wait = jnp.where(wait > 2 * NEVER, 2 * NEVER, wait)
        word = (lax.bitcast_convert_type(wait, jnp.int64) + (_CODE + 1) // 2) & ~_CODE
        goes = (lanes.t + _wait(word) <= limit) & ~scope.holds(model.extinct)
        return tile.hold(word | jnp.where(goes & ~tile.exploded(lanes.x), event, nothing))

    def one_step(_: Array, carry: tuple[Lanes, Array]) -> tuple[Lanes, Array]:
        lanes = carry[0]
        word = choose(lanes)
        moves = _code(word) < len(quick)
        lanes = lanes._replace(
            x=jumps.after(tile, lanes, quick, _code(word).astype(jnp.int32)),
            t=jnp.where(moves, lanes.t + _wait(word), lanes.t),
            step=lanes.step + moves.astype(jnp.uint64),
        )
        return tile.with_extremes(lanes), word

    before = lanes.step
    unroll = tile.unroll if isinstance(steps, int) else None
    carry = (lanes, jnp.zeros(tile.width, jnp.int64))
    lanes, word = lax.fori_loop(0, steps, one_step, carry, unroll=unroll)
    lanes = lanes._replace(events=lanes.events + (lanes.step - before).astype(float))
    code, next_time = _code(word), lanes.t + _wait(word)

    waits = (code == nothing) & (lanes.status == Status.RUNNING)
    lanes = marked(
        lanes,
        (waits & tile.scope(lanes.x).holds(model.extinct), Status.EXTINCT),
        (waits & tile.exploded(lanes.x), Status.EXPLODED),
        (waits & jnp.isnan(next_time), Status.BAD_RATE),
    )
    if slow:
        sets = (code >= len(quick)) & (code < nothing)

        def fire() -> Lanes:
            fired = jumps.fire(tile, lanes._replace(t=next_time), slow, code - len(quick))
            return where(sets, tile.with_extremes(fired._replace(step=lanes.step + 1)), lanes)

        lanes = lax.cond(sets.any(), fire, lambda: lanes)
    return Advanced(lanes, jnp.where(waits, just_before(next_time), -1.0), lanes.x)
