"""One step of a flow with noise and jumps, around any integrator of its smooth part.

Jumps come by a time change: each lane has a unit exponential budget, the total rate is
integrated with the flow, and an event fires when the budget is spent. Near extinction the step
shortens with the distance left, and a Brownian bridge catches crossings inside a step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from endling.engine import dynamics
from endling.engine.kernel import blocks, jumps, stepping, streams, xla
from endling.engine.kernel.blocks import Blocks
from endling.engine.kernel.scope import LaneScope, row_names
from endling.engine.kernel.stepping import REACH, Move, with_own
from endling.engine.kernel.tile import TINY, Lanes, Tile, marked, where
from endling.engine.lanes import Status
from endling.engine.model.calculus import ONE, ZERO, derivative, times
from endling.engine.model.definition import Model
from endling.engine.model.expression import Expr, name, total

_BUDGET, _NEAR = -2, -1
_SPENT = 1e-9
_BUDGET_STREAM, _CHOICE_STREAM, _FIRST_NOISE_STREAM = 1, 2, 16
# A step's variance is at most this share of the squared distance to extinction: five sigma.
_CAUTION = 0.04


class Smooth(NamedTuple):
    """The step without its noise."""

    x: Blocks
    hazard: Array  # the integral of the total rate
    accurate: Any
    between: Callable[[Array], Blocks]  # the state at a share of the step


Integrator = Callable[[LaneScope, Lanes, Array], Smooth]


def private(model: Model) -> int:
    return stepping.private(model) + 2


def start(tile: Tile, lanes: Lanes) -> Lanes:
    lanes = stepping.start(tile, lanes)
    if tile.model.rated:
        lanes = with_own(lanes, _BUDGET, _new_budget(tile, jnp.full(tile.width, streams.START)))
    if tile.model.noise and (gap := dynamics.margin(tile.model)):
        # Nearer than this, steps get no shorter, and the bridge does the rest.
        lanes = with_own(lanes, _NEAR, 0.02 * jnp.minimum(tile.scope(lanes.x)(gap), 1.0))
    return lanes


def _new_budget(tile: Tile, step: Array) -> Array:
    return -xla.positive_log(streams.open_unit(tile.bits(_BUDGET_STREAM, step)))


def slopes(scope: LaneScope) -> Blocks:
    model = scope.tile.model
    return scope.many([model.flows.get(variable, ZERO) for variable in model.variables])


def total_rate(scope: LaneScope) -> Array:
    rates = jumps.rates_of(scope, scope.tile.model.rated)
    return jnp.broadcast_to(blocks.summed(rates), scope.tile.width)


def forcings(model: Model) -> list[tuple[Expr, Expr]]:
    """What may vary with time, each with the size against which its effect is judged."""
    terms = [each for table in (model.flows, *model.noise.values()) for each in table.items()]
    rates = [(event.rate, ONE) for event in model.events if event.rate]
    return [(expr, name(variable)) for variable, expr in terms] + rates


def failure(lanes: Lanes, broken: Array) -> Lanes:
    """For a step that is not finite however short: a blow-up if the state is already vast."""
    vast = blocks.largest([abs(each) for each in lanes.x]) > 1e12
    return marked(lanes, (broken & vast, Status.EXPLODED), (broken, Status.BAD_FLOW))


def cornered(broken: Array, t: Array, end: Array) -> Array:
    """Shorter steps would be too short to move the state, and so would never meet the fault."""
    return broken & (end - t < 1e-12 * t)


def not_finite(x: Blocks) -> Array:
    return blocks.anywhere([~(abs(each) < np.inf) for each in x])


class _Noise:
    """The Brownian part of a step that starts from `scope`."""

    def __init__(self, scope: LaneScope, lanes: Lanes) -> None:
        self.tile = tile = scope.tile
        self.lanes, model = lanes, tile.model
        terms = [(k, v, e) for k, each in enumerate(model.noise.values()) for v, e in each.items()]
        labels = row_names("sigma", len(terms))
        self.sigma = {labels: tile.hold(scope.many([expr for _, _, expr in terms]))}
        self.terms = [(k, v, name(label)) for (k, v, _), label in zip(terms, labels, strict=True)]
        self.present = blocks.anywhere([each != 0 for each in self.sigma[labels]])
        self.margin = dynamics.margin(model)
        if self.margin is not None:
            self.gap = scope.lanewise(self.margin)
            self.variance = tile.hold(self._unless_absent(self._variance, jnp.zeros(tile.width)))

    def _unless_absent(self, compute: Callable[[], Any], nothing: Any) -> Any:
        """Noise that is turned down to zero is skipped, unless there is only one source of it."""
        if len(self.tile.model.noise) == 1:
            return compute()
        return lax.cond(self.present.any(), compute, lambda: nothing)

    def _normal(self) -> Blocks:
        """The margin's gradient."""
        assert self.margin is not None
        gradient = [derivative(self.margin, variable) for variable in self.tile.model.variables]
        return self.tile.scope(self.lanes.x, self.lanes.t).many(gradient)

    def _variance(self) -> Array:
        """Of the margin, per unit of time."""
        model = self.tile.model
        labels = row_names("normal", len(model.variables))
        normal = dict(zip(model.variables, map(name, labels), strict=True))
        pushes: list[list[Expr]] = [[] for _ in model.noise]
        for source, variable, sigma in self.terms:
            pushes[source].append(times(normal[variable], sigma))
        scope = self.tile.scope([], named={**self.sigma, labels: self.tile.hold(self._normal())})
        return blocks.summed([push * push for push in scope.many(list(map(total, pushes)))])

    def longest_step(self) -> Array:
        if self.margin is None:
            return jnp.asarray(np.inf)
        room = xla.greater(self.gap, self.lanes.own[_NEAR])
        return jnp.where(self.variance > 0, _CAUTION * room * room / self.variance, np.inf)

    def sample(self, length: Array) -> tuple[Blocks, Array]:
        """The increments of the variables, and a spare uniform."""
        tile, count = self.tile, len(self.tile.model.noise)

        def compute() -> tuple[Blocks, Array]:
            rows = blocks.per_row(range(_FIRST_NOISE_STREAM, _FIRST_NOISE_STREAM + count))
            bits = [tile.bits(stream, self.lanes.step) for stream in rows]
            root, labels = jnp.sqrt(length), row_names("dW", count)
            moves = [tile.hold(streams.increment(each)) * root for each in bits]
            sums: dict[str, list[Expr]] = {variable: [] for variable in tile.model.variables}
            for source, variable, sigma in self.terms:
                sums[variable].append(times(sigma, name(labels[source])))
            scope = tile.scope([], named={**self.sigma, labels: moves})
            spare = streams.halves(jnp.atleast_2d(bits[0])[0])[0]
            return scope.many(list(map(total, sums.values()))), spare

        nothing = [jnp.zeros_like(each) for each in self.lanes.x], jnp.ones(tile.width)
        return self._unless_absent(compute, nothing)  # type: ignore[no-any-return]

    def absorbed(self, moved: Lanes, length: Array, uniform: Array) -> Lanes:
        """Extinct, and placed on the boundary, where the step crossed it or a bridge would."""
        if self.margin is None:
            return moved
        tile = self.tile
        gap = tile.hold(tile.scope(moved.x, moved.t).lanewise(self.margin))
        exponent = 2 * self.gap * gap / (self.variance * length)
        # An end on the boundary itself is left to the rule, which may be strict.
        close = tile.hold((self.variance > 0) & (gap != 0) & (self.gap > 0) & (exponent < 25))

        def test() -> Lanes:
            normal = self._normal()
            back = gap / blocks.summed([each * each for each in normal])
            x = tile.truncated(blocks.each(lambda v, n: v - back * n, moved.x, normal))
            # A boundary below the floor, as in `N < 0`, can never be crossed.
            beyond = blocks.each(lambda v, n: v - self.lanes.own[_NEAR] * n, x, normal)
            crossed = close & (uniform < jnp.exp(-exponent))
            crossed &= tile.scope(tile.truncated(beyond), moved.t).holds(tile.model.extinct)
            return marked(where(crossed, moved._replace(x=x), moved), (crossed, Status.EXTINCT))

        result: Lanes = lax.cond(close.any(), test, lambda: moved)
        return result


def move(tile: Tile, lanes: Lanes, stop: Array, integrate: Integrator) -> Move:
    model = tile.model
    scope = tile.scope(lanes.x, lanes.t, quick=True)
    noise = _Noise(scope, lanes) if model.noise else None
    budget, reach = lanes.own[_BUDGET], lanes.own[REACH]
    length = xla.lesser(reach, tile.inputs.dt)
    if noise:
        length = xla.lesser(length, noise.longest_step())
    if model.rated:
        rate = tile.hold(total_rate(scope))
        length = jnp.where(rate * length > budget, budget / rate, length)
    end, shortest = stepping.end_of_step(tile, lanes.t, length)
    length = end - lanes.t

    smooth = integrate(scope, lanes, length)
    x = tile.hold(smooth.x)
    broken = not_finite(x)
    overshoots = stepping.overshoots(tile, lanes, tile.truncated(x), end)
    # Nothing that refuses a step may look at its noise, or the noise kept would be biased.
    good = smooth.accurate & ~broken & stepping.is_calm(scope, end, forcings(model))
    good &= ~(overshoots & ~noise.present) if noise else ~overshoots
    shorter = length / 4
    if model.rated:
        # A step into a bad rate is taken once nothing can fire in it, so the next one reports it.
        idle = (rate * length < _SPENT) & (length < 1e-4 * tile.inputs.dt)
        hazard = jnp.where(idle & jnp.isnan(smooth.hazard), 0.0, smooth.hazard)
        shorter = jnp.where(good & (hazard > 0), length * budget / hazard, shorter)
        good &= hazard <= budget + _SPENT
    good = tile.hold(good | shortest | cornered(broken, lanes.t, end))

    share = xla.lesser(xla.greater((stop - lanes.t) / length, 0.0), 1.0)
    seen = smooth.between(share)
    if noise:
        kick, uniform = noise.sample(length)
        x = blocks.each(jnp.add, x, kick)
        # The root keeps the variance right at times inside the step.
        seen = blocks.each(lambda v, k: v + jnp.sqrt(share) * k, seen, kick)
        broken = not_finite(x)
    x = tile.hold(tile.truncated([jnp.where((v > 0) & (v < TINY), TINY, v) for v in x]))
    moved = lanes._replace(t=end, x=x, step=lanes.step + 1, events=lanes.events + 1)
    moved = with_own(moved, REACH, xla.greater(reach, 2 * length))
    if model.rated:
        moved = with_own(moved, _BUDGET, budget - hazard)
    if noise:
        moved = noise.absorbed(moved, length, uniform)
    refused = failure(with_own(lanes, REACH, shorter), good & broken)
    moved = where(good & ~broken, moved, refused)
    if model.rated:
        moved = _jump(tile, lanes, moved, rate)
    return Move(moved, tile.truncated(seen))


def _jump(tile: Tile, lanes: Lanes, moved: Lanes, rate: Array) -> Lanes:
    """A lane whose budget is spent fires an event instead of moving."""
    due = ~(lanes.own[_BUDGET] > _SPENT) & (lanes.status == Status.RUNNING)

    def fire() -> Lanes:
        rates = tile.hold(jumps.rates_of(tile.scope(lanes.x, lanes.t), tile.model.rated))
        target = streams.unit(tile.bits(_CHOICE_STREAM, lanes.step)) * blocks.summed(rates)
        fired = jumps.fire(tile, lanes, tile.model.rated, tile.hold(blocks.choose(rates, target)))
        fired = with_own(fired, _BUDGET, _new_budget(tile, lanes.step))
        return where(due, with_own(fired, REACH, np.inf)._replace(step=lanes.step + 1), moved)

    invalid = ~(rate < np.inf)
    failed = marked(lanes, (invalid, Status.BAD_RATE))
    return where(invalid, failed, lax.cond(due.any(), fire, lambda: moved))
