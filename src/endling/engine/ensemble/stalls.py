"""Noticing, while a run goes on, that one of its paths will never reach the horizon.

One path is followed at a time, and looked at whenever its steps have doubled. Nothing is said of a
path that is slow but may yet die by chance.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.dynamics import switches, timescale
from endling.engine.dynamics.expectation import at_means
from endling.engine.dynamics.motion import where
from endling.engine.ensemble.faults import state_of
from endling.engine.ensemble.runaway import RunawayDetector, sign_hint
from endling.engine.kernel.lanes import Row, Status
from endling.engine.model.calculus import derivative, times
from endling.engine.model.definition import Model
from endling.engine.model.evaluate import Scope
from endling.engine.model.expression import Expr, total
from endling.engine.planning.horizon import MOST_EVENTS
from endling.engine.planning.plan import Plan
from endling.errors import RunError

_FIRST_LOOK = 2**14
_MOST_STEPS = 1e10  # of a flow, which are far dearer than events


class StallDetector:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.growth = RunawayDetector(plan)
        self._path = math.inf  # the one that is followed
        self._seen: list[tuple[float, float]] = []  # its steps and its time at each look

    def see(self, lanes: Floats) -> str | None:
        """Raises RunError if the clock has stopped. Says why, if it only goes far too slowly."""
        running = lanes[Row.STATUS] == Status.RUNNING
        oldest = lanes[Row.PATH, running].min(initial=math.inf)  # which is never kept waiting
        if oldest < self._path and not self.plan.logarithmic:
            self._path, self._seen = oldest, []
        for column in np.flatnonzero(lanes[Row.PATH] == self._path):
            lane = lanes[:, column]
            if not running[column]:
                self._path = math.inf
            elif lane[Row.STEP] >= (2 * self._seen[-1][0] if self._seen else _FIRST_LOOK):
                # It is noted only afterwards, so that a fault is met again if the job is.
                seen = [*self._seen[-3:], (float(lane[Row.STEP]), float(lane[Row.TIME]))]
                self.growth.see(state_of(self.plan.integrated, lane))
                reason = self._judge(lane, seen) if len(seen) == 4 else None
                self._seen = seen
                return reason
        return None

    def _judge(self, lane: Floats, seen: list[tuple[float, float]]) -> str | None:
        plan, model = self.plan, self.plan.integrated
        state = state_of(model, lane)
        spans = [(b[0] - a[0], b[1] - a[1]) for a, b in itertools.pairwise(seen)]
        paces = [time / steps for steps, time in spans]
        ahead = plan.settings.span if state["t"] < plan.settings.span else 2 * state["t"]
        left = (min(ahead, plan.settings.until) - state["t"]) / max(paces[-1], 1e-300)
        quickening = paces[-1] > 1.5 * paces[-2]  # as when a burst burns out
        if quickening or (left < _MOST_STEPS and paces[-1] > 0.7 * paces[-2]):
            return None
        place = f"{model.origin}: path {lane[Row.PATH]:.0f} cannot reach the horizon. "
        place += f"At {where(state)}"
        rates = total(model.rates)
        rate = float(model.scope(state)(rates))
        busy = rate * paces[-1] > 0.1 and not plan.abilities.leaps  # events are what takes the time
        if busy and (reason := _too_many_events(plan, state)):
            leaps = "S" if model.flows or model.noise else "Use the method tau, or s"
            if reason == "blows up":
                hint = sign_hint(model, state)
                raise RunError(
                    f"{place} it is growing without bound, so fast that it would pass any size in "
                    f"a finite time, and {plan.method} would never finish counting its events. "
                    f"{f'{hint} ' if hint else ''}{leaps}et a ceiling in [run], past which a path "
                    "has exploded."
                )
            if self.growth.warning:
                return (
                    f"{place} it has over {MOST_EVENTS:.0e} events ahead of it, which "
                    f"{plan.method} would never finish counting. {self.growth.warning}"
                )
            return (
                f"{place} it has over {MOST_EVENTS:.0e} events ahead of it, and {plan.method} "
                f"would never finish counting them one by one. {leaps}et a shorter time, slower "
                "rates, or a ceiling in [run]."
            )
        if busy and "t" not in model.reads(rates):
            return None
        # Each doubling of the work gains less time than the last, so the gains have a finite sum.
        closing = all(b[1] < 0.75 * a[1] for a, b in itertools.pairwise(spans))
        slow = max(paces) < 1e-4 * (plan.dt or math.inf)
        most = _MOST_STEPS if plan.abilities.unit == "steps" else 1e3 * MOST_EVENTS
        if slow and ((left > most and not busy) or (closing and spans[-1][1] < 1e-4 * state["t"])):
            raise RunError(
                f"{place} its steps have shrunk to {paces[-1]:.2g}. A rate or a flow is too fast "
                "there, or grows without limit. Bound it with min(...), or shorten the time."
            )
        return None


def _too_many_events(plan: Plan, state: dict[str, float]) -> str | None:
    """What the mean motion says of the next MOST_EVENTS events, if it can be trusted for them."""
    model, until = plan.integrated, plan.settings.until
    rates = total(model.rates)
    first = model.scope(state)
    tests = [each for each in switches.of(model, frozenset(model.variables)) if each.kind == "test"]
    gaps = [each.gap for each in tests]
    variances = [_variance(model, gap) for gap in gaps]
    # A catastrophe that is likely to strike makes the mean no guide to a path.
    shocks = total(event.rate for event in model.rated if event.set and event.rate)
    shaken = any(not _is_small(model, first, e.jump(v)) for e in model.rated for v in e.set)

    def per_head(scope: Scope) -> float:
        return float(scope(rates)) / max(*(abs(float(scope[v])) for v in model.variables), 1.0)

    horizon = until if until < math.inf else state["t"] + 1e3 / per_head(first)
    sums, before, then = np.zeros(2 + len(gaps)), first, state["t"]
    for moment in _mean_motion(model, state, horizon, float(first(rates))):
        scope = model.scope({**state, **moment.state, "t": moment.t})
        parts = [[float(each(e)) for e in (rates, shocks, *variances)] for each in (before, scope)]
        gained = np.min(parts, axis=0) * (min(moment.t, horizon) - then)
        sums += gained * min((MOST_EVENTS - sums[0]) / max(gained[0], 1.0), 1.0)
        room = np.array([float(scope(gap) * np.sign(first(gap))) for gap in gaps])
        clocked = any(each.repeats for each in tests)
        if clocked or not (room > 10 * np.sqrt(sums[2:])).all() or (shaken and sums[1] > 0.1):
            return None
        if sums[0] >= 0.999 * MOST_EVENTS:
            return "blows up" if per_head(scope) > 3 * per_head(first) else "too long"
        if max(map(abs, moment.state.values())) > plan.settings.ceiling:
            return None
        # The mean motion keeps the last individual, whose loss may be the end of all events.
        if any(moment.state[v] <= 1 < state[v] for v in model.counts):
            return None
        before, then = scope, moment.t
    return None


def _mean_motion(
    model: Model, state: dict[str, float], horizon: float, rate: float
) -> Iterator[timescale.Moment]:
    """Events that are too fast for it to be followed at all are taken to go on as they are."""
    here = {variable: state[variable] for variable in model.variables}
    last = timescale.Moment(state["t"], here, timescale.Motion(0.0, 0.0))
    for last in timescale.follow(model, horizon, state):
        yield last
    if rate * (horizon - last.t) > 1e4 * MOST_EVENTS:
        yield dataclasses.replace(last, t=horizon)


def _variance(model: Model, gap: Expr) -> Expr:
    """That events add to the gap, per unit of time."""
    terms = []
    for event, rate in zip(model.rated, model.rates, strict=True):
        move = total(times(derivative(gap, v), at_means(event.jump(v))) for v in event.moved)
        terms.append(times(rate, times(move, move)))
    return total(terms)


def _is_small(model: Model, scope: Scope, jump: Expr) -> bool:
    return bool(abs(scope(jump)) < 0.01 * max(abs(float(scope[v])) for v in model.variables))
