"""Noticing a population that grows without bound, where its events are counted one by one."""

import math
import re
from collections.abc import Mapping

import numpy as np

from endling.engine.common.numbers import CEILING
from endling.engine.dynamics import timescale
from endling.engine.dynamics.expectation import at_means
from endling.engine.dynamics.motion import drift
from endling.engine.ensemble.losses import listed
from endling.engine.model import extinct_rule
from endling.engine.model.definition import Event, Model
from endling.engine.model.expression import total
from endling.engine.planning.plan import Plan

GROWING = "The population is growing without bound"

_MOST_EVENTS = 1e11  # in the first paths, which is some minutes of a core
_FIRST_PATHS = 10_000
_GROWTH = 1e3  # from the start to the horizon
_LOOKS = 8  # at the mean motion, each of which goes only so many steps
_DEATHS = re.compile(r"death|\bdie[sd]?\b|dying|mortal|\b(kill|cull|harvest|emigra|decay|remov)")


class RunawayDetector:
    """It speaks only where the growth is costly, and where nothing in the model would end it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._model = plan, plan.integrated
        self.warning: str | None = None
        self._cleared = 0.0  # the size at which the growth was last found to end

    def see(self, state: Mapping[str, float]) -> None:
        """A path's time, variables and drawn parameters."""
        plan, model = self._plan, self._model
        one_by_one = model.rated and plan.abilities.counts_each_event
        if self.warning or not one_by_one or plan.settings.ceiling < CEILING:
            return
        largest = max(model.variables, key=state.__getitem__)
        start = model.scope()
        size, first = state[largest], max(1.0, *(float(start[v]) for v in model.variables))
        if size < max(2 * first, 100 * self._cleared):
            return
        growth = _growth(model, state, largest)
        ahead = min(growth * (plan.settings.until - state["t"]), 100.0) if growth > 0 else 0.0
        events = float(model.scope(state)(total(model.rates))) * math.expm1(ahead) / (growth or 1)
        costly = events * min(plan.paths, _FIRST_PATHS) > _MOST_EVENTS
        if not (costly and size * math.exp(ahead) > _GROWTH * first):
            return
        if not _never_stops(model, state, largest, growth):
            self._cleared = size
            return
        hint = sign_hint(model, state) or "No rate rises with crowding enough to stop it."
        self.warning = (
            f"{GROWING}. {hint} By t = {state['t']:.3g}, {largest} doubles every "
            f"{math.log(2) / growth:.2g}. If that is meant, use the method tau, a shorter time, or "
            "a ceiling in [run]."
        )


def _growth(model: Model, state: Mapping[str, float], variable: str) -> float:
    """Of its log on a typical path, to which a catastrophe does more harm than to the mean."""
    scope, size = model.scope(state), state[variable]
    growth = float(scope(drift(model, at_means)[variable])) / size
    for event, rate in zip(model.rated, model.rates, strict=True):
        if variable in event.set:
            share = max(float(scope(at_means(event.jump(variable)))) / size, 1 / size - 1)
            growth += float(scope(rate)) * (math.log1p(share) - share)
    return growth


def _never_stops(model: Model, state: Mapping[str, float], variable: str, growth: float) -> bool:
    """Whether the mean motion goes on from here to a vast size, and no rule ends it on the way."""
    for event in model.triggered:  # which the mean motion leaves out
        if event.moved != (variable,) or _change(model, event, variable, state) < 0:
            return False
    span, now = state["t"] + 100 / growth, dict(state)
    for _ in range(_LOOKS):
        for moment in timescale.follow(model, span, now):
            now |= {**moment.state, "t": moment.t}
            if np.any(extinct_rule.holds(model, now)):
                return False
        if now[variable] > timescale.VAST / 10:
            return _growth(model, now, variable) > 0
        if now["t"] >= span or _growth(model, now, variable) < growth / 2:
            break
    return False


def _change(model: Model, event: Event, variable: str, state: Mapping[str, float]) -> float:
    return float(model.scope(state)(at_means(event.jump(variable))))


def sign_hint(model: Model, state: Mapping[str, float]) -> str | None:
    """Which event may have the wrong sign, if one looks as though it has."""
    scope = model.scope(state)
    variable = max(model.variables, key=lambda each: float(scope[each]))
    read = model.reads(*model.rates)  # a tally of the dead is meant to rise, and no rate reads it
    changes = {
        event.name: {v: _change(model, event, v, state) for v in event.moved if v in read}
        for event in model.rated
    }
    gains = {k: own for k, own in changes.items() if own and min(own.values()) > 0}
    for label, own in gains.items():
        if _DEATHS.search(label.lower().replace("_", " ")):
            added = variable if variable in own else next(iter(own))
            return f"The event {label} adds to {added}: write change = {{ {added} = -1 }}."
    adding = [label for label, own in gains.items() if variable in own]
    if len(adding) < 2 or any(own.get(variable, 0) < 0 for own in changes.values()):
        return None
    return (
        f"No event lowers {variable}: each of {listed(adding)} adds to it. If one is a death, "
        f"write change = {{ {variable} = -1 }}."
    )
