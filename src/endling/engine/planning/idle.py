"""Saying that a parameter has no effect, why not, and where it would have one."""

import contextlib
import functools
import textwrap
from collections.abc import Iterable, Iterator

from endling.engine.common.text import listed
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.expression import names_in, show
from endling.engine.model.keys import label_of
from endling.engine.model.usage import Cutoff, Idle, usage
from endling.engine.planning.plan import Plan
from endling.errors import InputError

_MOST_READ_AGAIN = 2_000  # formulas of a model whose presets are tried

_listed = functools.partial(listed, most=3)


def _idle(plan: Plan, label: str, model: Model | None = None) -> Idle | None:
    return usage(model or plan.model, not plan.abilities.mean_field).idle(label_of(label))


def is_idle(plan: Plan, label: str) -> bool:
    """Whether no value of this parameter, or family, could change a path."""
    return _idle(plan, label) is not None


def _while(switch: Cutoff) -> str:
    text = textwrap.shorten(show(switch.expr), 40, placeholder=" ...")
    return f"{text} is {({None: '0', True: 'true', False: 'false'})[switch.holds]}"


def _reason(idle: Idle, it: str) -> str:
    if named := [each for each in idle.switches if names_in(each.expr)]:
        return f"switched off while {_listed(list(map(_while, named)))}"
    if idle.switches:
        return f"the equations multiply {it} by 0, or never reach {it}"
    if "[noise]" in idle.readers:
        return f"only [noise] uses {it}, and the ode method drops that"
    if tables := [each for each in idle.readers if each in ("[observations]", "[infection]")]:
        purpose = "a likelihood" if tables[0] == "[observations]" else "R0"
        return f"only {tables[0]} uses {it}, for {purpose}"
    if readers := [each for each in idle.readers if each != "[conditions]"]:
        return f"used only by {_listed(readers)}, on which no equation depends"
    return f"no equation uses {it}"


@functools.lru_cache(maxsize=2)
def _presets(model: Model) -> dict[str, Model]:
    found = {}
    for preset in model.presets if len(model.formulas) <= _MOST_READ_AGAIN else ():
        with contextlib.suppress(InputError):
            found[preset] = changed(model, preset=preset)
    return found


def why_idle(plan: Plan, label: str, it: str = "it") -> str:
    """The reason, to follow a colon, and the presets that use it. Nothing if it may matter."""
    if (idle := _idle(plan, label)) is None:
        return ""
    users = [k for k, model in _presets(plan.model).items() if not _idle(plan, label, model)]
    pointer = " The preset {} uses {}." if len(users) == 1 else " The presets {} use {}."
    return f"{_reason(idle, it)}." + (pointer.format(_listed(users), it) if users else "")


def no_effect(plan: Plan, labels: Iterable[str]) -> Iterator[str]:
    """A sentence for each of these values, just set, that does nothing.

    Two zeros that switch each other off have, between them, done what was meant.
    """
    found = {label: idle for label in labels if (idle := _idle(plan, label))}
    for label, idle in found.items():
        if found.keys().isdisjoint(names_in(*(each.expr for each in idle.switches))):
            yield f"{label} has no effect on the paths: {why_idle(plan, label)}"


def left_out(plan: Plan, labels: Iterable[str]) -> list[str]:
    """Sentences on the idle ones among many, with those of one reason together."""
    by_reason: dict[str, list[str]] = {}
    for label in filter(functools.partial(is_idle, plan), labels):
        by_reason.setdefault(why_idle(plan, label), []).append(label)
    return [
        f"{_listed(alike)} {'have' if alike[1:] else 'has'} no effect: "
        + why_idle(plan, alike[0], "them" if alike[1:] else "it")
        for alike in by_reason.values()
    ]
