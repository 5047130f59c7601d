"""Telling beforehand that a run would never end.

That cannot be decided for every model. What is not caught here runs until it is paused.
"""

import math

import numpy as np

from endling.engine.common.numbers import CEILING, probe_levels
from endling.engine.dynamics import timescale
from endling.engine.dynamics.chain import can_escape, rates_at
from endling.engine.dynamics.kinds import why_no_chain, why_no_floor
from endling.engine.dynamics.motion import without_draws
from endling.engine.methods.table import METHODS
from endling.engine.model import extinct_rule
from endling.engine.model.definition import Model
from endling.engine.model.expression import has_draw, total
from endling.engine.planning import missing_rule
from endling.engine.planning.settings import Settings

MOST_EVENTS = 1e12  # in one path, whose events come one after another on any hardware

_NEARBY = 4096  # levels on each side of the start that are looked at one by one
_TRACE = 1e-100  # as good as zero, but a ratio to it still means something


def why_endless(model: Model, method: str, settings: Settings) -> str | None:
    """Why the run would not end, and what to do instead."""
    if METHODS[method].logarithmic or math.isfinite(settings.until):
        return None
    mean, capped = without_draws(model), settings.ceiling < CEILING
    if model.extinct is None:
        return (
            "until is inf, but with no extinct rule no path would end. "
            f"Give a finite time, or a rule such as {missing_rule.option(model)}."
        )
    if not model.drawn and extinct_rule.holds(mean):
        return None
    reason: str | None
    if not is_random(METHODS[method].limit(model)):
        reason = f"under {method} it has nothing random, so a path that settles stays for ever"
    elif why_no_chain(model):
        reason = _out_of_reach(mean) or (None if capped else _unbounded(mean))
    else:
        reason = _chain_lives_on(mean, method, settings.ceiling)
    if not reason:
        return None
    fix = "Give a finite time" + ", or use the method ladder" * (not why_no_floor(model))
    return f"until is inf, but this run might never end: {reason}. {fix}."


def is_random(model: Model) -> bool:
    effects = [expr for event in model.events for expr in event.set.values()]
    return bool(model.rated or model.noise) or has_draw(*effects, *model.step.values())


def _chain_lives_on(model: Model, method: str, ceiling: float) -> str | None:
    """A path of events ends by dying, by passing the ceiling, or where every rate is zero."""
    (variable,) = model.variables
    first = round(model.fixed[variable])
    nearby = np.arange(max(first - _NEARBY, 0), first + _NEARBY)
    levels = np.union1d(probe_levels(_NEARBY, 64), nearby)
    birth, death = rates_at(model, levels)
    over = extinct_rule.holds(model, {variable: levels}) | (levels > ceiling)
    over |= np.isnan(birth)  # the run reports a bad rate, which ends it too
    bottoms, tops = (death == 0) | over, (birth == 0) | over
    low = levels[bottoms & (levels <= first)].max(initial=0)
    high = levels[tops & (levels >= first)].min(initial=np.inf)
    walls = np.flatnonzero((bottoms | tops) & (levels >= low) & (levels <= high))
    for wall, following in zip(walls, [*walls[1:], None], strict=False):
        if bottoms[wall] and not over[wall]:
            # A flow goes on taking steps where nothing moves.
            caged = not tops[wall] and (following is None or not bottoms[following])
            if caged or METHODS[method].unit != "events":
                return f"once {variable} is at {levels[wall]:,.0f}, it cannot fall below that"
    stopped = ceiling < CEILING or (high < np.inf and not np.isnan(birth[levels == high][0]))
    return f"{variable} may grow for ever" if not stopped and can_escape(model, first) else None


def _out_of_reach(model: Model) -> str | None:
    """Flow, noise and jumps that are all in proportion to X never bring about `X <= 0`."""
    watched = extinct_rule.watched(model)
    if len(watched) != 1 or (model.extinct and "t" in model.reads(model.extinct)):
        return None
    (variable,) = watched
    terms = [each[variable] for each in model.noise.values() if variable in each]
    jumps = [event.jump(variable) for event in model.events]
    if not terms and variable not in model.flows:
        return None
    values = np.geomspace(_TRACE, timescale.VAST, 116)
    scope = model.scope({variable: values})
    if np.any(extinct_rule.holds(model, {variable: values})) or has_draw(*jumps):
        return None
    if not all((values + scope(jump) > 0).all() for jump in jumps):
        return None
    pulls = [model.inlined(each) for each in (*terms, model.flows.get(variable)) if each]
    # Another variable may be zero at the start, and so hide a term that matters later.
    others = dict.fromkeys(model.variables, 0.7)
    for state in (model.scope({variable: _TRACE}), model.scope(others | {variable: _TRACE})):
        if "t" in model.reads(*pulls) or any(not abs(state(e)) < 1e12 * _TRACE for e in pulls):
            return None
    return (
        f"{variable} shrinks only in proportion to itself, so it never reaches zero "
        "and needs a threshold above that"
    )


def _unbounded(model: Model) -> str | None:
    """A path that follows the mean motion away from extinction is still alive at any time."""
    if model.triggered or model.step or model.flows or model.noise:
        return None  # a `when` may turn it back, and a real number soon passes the ceiling
    rates = total(model.rates)
    pace = float(model.scope()(rates)) / max(sum(model.fixed[v] for v in model.variables), 1)
    span = 1e8 / pace if 0 < pace < math.inf else 1e8
    distance, sizes = extinct_rule.margin(model) or model.population, []
    for moment in timescale.follow(model, span):
        state = {**moment.state, "t": moment.t}
        if extinct_rule.holds(model, state):
            return None
        sizes.append((moment.t, float(model.scope(state)(distance))))
    end, last = sizes[-1] if sizes else (0, 0)
    earlier = max((size for t, size in sizes if t <= end / 2), default=math.inf)
    grows = last > 1e4 and last > 1.5 * earlier and (end >= span or last > timescale.VAST / 1e3)
    return "its mean grows without limit" if grows else None


def why_too_long(model: Model, settings: Settings) -> str | None:
    """A growing chain may need more events before the horizon than anyone could wait for."""
    if settings.ceiling < CEILING or why_no_floor(model):
        return None
    model = without_draws(model)
    (variable,) = model.variables
    levels = round(model.fixed[variable]) + np.r_[0, np.geomspace(1, MOST_EVENTS, 1000)]
    birth, death = rates_at(model, np.round(levels))
    if extinct_rule.holds(model) or not (birth > death).all():
        return None
    climb = float(np.trapezoid(1 / (birth - death), levels))
    if climb > settings.until:
        return None
    return (
        f"A path that lives gains {MOST_EVENTS:.0e} in {variable} by about the time {climb:.3g}, "
        "and ssa would never finish counting that one by one. Use the method tau or ladder, or a "
        "shorter time."
    )
