"""What a run does that its user may not expect, as sentences."""

from collections.abc import Iterator

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.dynamics import expectation
from endling.engine.dynamics.motion import firing_rate
from endling.engine.methods.table import Method
from endling.engine.model import extinct_rule
from endling.engine.model.definition import Model
from endling.engine.model.expression import Expr, show
from endling.engine.model.floors import held_at_zero, never_true
from endling.engine.planning.horizon import is_random
from endling.engine.planning.missing_rule import suggested


def named(draw: Expr) -> str:
    """A draw as it is written, unless its arguments have been spelled out at length."""
    text = show(draw)
    return text if len(text) <= 40 else f"{draw.op}(...)"


def no_rule(model: Model, method: Method) -> str | None:
    """Where paths may die out by chance, and nothing would notice."""
    by_chance = is_random(model) and not method.mean_field
    if "extinct" in model.table or model.losses or not by_chance or not (rule := suggested(model)):
        return None
    fix = _misplaced_rule(model.table) or (
        f'Add extinct = "{rule}" at the top of its file, or give --extinct "{rule}". '
        'If it needs none, write "never".'
    )
    return (
        f"The model has no extinct rule, so no path counts as extinct and no risk is found. {fix}"
    )


def _misplaced_rule(table: Table) -> str:
    """What to do about an `extinct` line below a heading, which TOML puts in that table."""
    waiting = list(table.items())
    for key, entries in waiting:
        if isinstance(entries, dict):
            if isinstance(entries.get("extinct"), str):
                return f"The extinct line is under [{key}]. Move it above the first [table]."
            waiting += [(f"{key}.{inner}", each) for inner, each in entries.items()]
    return ""


def before(model: Model, method: Method) -> Iterator[str]:
    if model.step:
        return
    if method.clips(model) and (held := held_at_zero(model)):
        names = ", ".join(held[:4]) + ", ..." * (len(held) > 4)
        yield (
            f"Where the model pushes {names} below zero, zero is kept. Give a variable "
            "signed = true if it may be negative, or range = [0, inf] if this is meant."
        )
    tests = {"The extinct rule": model.extinct} | {
        f"The when of {e.name}": e.when for e in model.events
    }
    for label, test in tests.items() if method.clips(model) else ():
        # A threshold that is a parameter may be put out of reach on purpose.
        written = test and not model.reads(test) & model.parameters.keys()
        if test and written and (stopped := never_true(model, test)):
            yield f"{label} can never hold, because {stopped[0]} stops at zero. Test for <= 0."
    for event in model.events if method.mean_field else ():
        means = [expectation.mean(model, expr) for expr in event.set.values()]
        if draws := [draw for each in means for draw in (*each.others, *each.counts)]:
            yield (
                f"The ODE puts {named(draws[0])} at its mean in the event {event.name}, whose "
                "effect is not linear in it. That need not be the event's mean effect."
            )


def negative_rates(model: Model, states: Floats, grid: Floats) -> Iterator[str]:
    """For an ODE's [variable, path, grid time]. A path of events would have failed there."""
    if not model.clip or model.drawn_parameters:
        return
    pairs = zip(model.variables, states, strict=False)
    values = {v: np.round(each) if v in model.counts else each for v, each in pairs}
    values["t"] = grid
    scope, alive = model.scope(values, snap=True), ~extinct_rule.holds(model, values, snap=True)
    for event in model.rated:
        if np.any((scope(firing_rate(model, event)) < 0) & alive):
            yield (
                f"The rate of {event.name} is negative along the way, and the ODE takes it as "
                "zero. Write max(..., 0) if that is meant, or clip = false to run it backwards."
            )
