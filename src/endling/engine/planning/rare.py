"""What splitting cannot be asked for."""

import math

from endling.engine.methods.table import METHODS
from endling.engine.model.definition import Model
from endling.engine.planning import missing_rule
from endling.engine.planning.horizon import is_random
from endling.engine.planning.settings import Settings


def reads_time(model: Model) -> bool:
    """Whether anything that moves the state, or ends a path, depends on the time."""
    effects = [expr for event in model.events for expr in event.set.values()]
    exprs = *model.rates, *model.tests, *model.coefficients, *effects, *model.step.values()
    return "t" in model.reads(*exprs)


def why_not(model: Model, method: str, settings: Settings) -> str | None:
    """The reason, and what to do instead."""
    if model.extinct is None:
        example = missing_rule.option(model)
        return f"rare: there is no extinct rule to aim for. Give one, such as {example}."
    if METHODS[method].mean_field or not is_random(METHODS[method].limit(model)):
        return (
            f"rare: under {method} nothing random happens along a path, so its clones would all "
            "be alike. Use a stochastic method, or leave out --rare."
        )
    if settings.until < math.inf:
        return None
    if reads_time(model):
        why = "this model depends on the time t"
    elif drawn := model.drawn_parameters:
        why = f"each path draws its own {drawn[0]}"
    else:
        return None
    return f"rare: a mean time needs one steady rate of extinction, but {why}. Give a finite until."
