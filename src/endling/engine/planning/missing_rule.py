"""The extinct rule that would suit a model which has none."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from endling.engine.dynamics.motion import after_a_step
from endling.engine.model.definition import Model
from endling.engine.model.expression import Expr, name, node, number, total, walk
from endling.engine.model.keys import is_family, split_key
from endling.engine.model.vocabulary import WHOLE_DRAWS

_MOST_COMBINED = 8  # groups of variables, of which every combination is tried
_MOST_SEARCHED = 200  # variables
_SIZES = (1.0, 0.01, 3.0, 1000.0)  # of the states that are tried, as multiples of the start
_TIMES = (0.0, 0.3, 7.7, 190.1)

# A variable or a family's sum as it is written, and its members.
Group = tuple[str, tuple[str, ...]]


@functools.lru_cache(maxsize=8)
def suggested(model: Model) -> str | None:
    """That the least part which breeds, and cannot come back from zero, is gone.

    None if there is a rule, or if nothing that is there at the start can fall.
    """
    if model.extinct:
        return None
    groups = _groups(model)
    if model.infection:
        parts = [[g for g in groups if not set(g[1]).isdisjoint(model.infection.infected)]]
    elif len(model.variables) > _MOST_SEARCHED:
        parts = [groups]
    else:
        parts = _mortal(model, groups)
    return " or ".join(filter(None, (_gone(model, part) for part in parts[:4]))) or None


def option(model: Model) -> str:
    """An example for a message that asks for a rule."""
    rule = suggested(model) or f"{next(iter(model.variables))} <= 0"
    return f'--extinct "{rule}"'


def _groups(model: Model) -> list[Group]:
    keys = {split_key(key)[0]: key for key in model.table["variables"] if is_family(key)}
    found: dict[str, list[str]] = {}
    for label, quantity in model.variables.items():
        if label not in model.signed:
            text = keys.get(quantity.family, label)
            parts = split_key(text)[1]
            if len(set(parts) & model.table.get("indices", {}).keys()) < len(parts):
                text, parts = label, ()  # such as N[k + 1]
            for index in reversed(parts):
                text = f"sum({index}, {text})"
            found.setdefault(text, []).append(label)
    return [(text, tuple(members)) for text, members in found.items()]


def _moves(model: Model) -> list[Mapping[str, Expr]]:
    """Each way in which the state changes, with what it adds to each variable."""
    if model.step:
        return [{v: node("-", new, name(v)) for v, new in after_a_step(model).items()}]
    found = [model.flows, *model.noise.values()]
    found += [{v: node("neg", e) for v, e in each.items()} for each in model.noise.values()]
    for event in model.events:
        found.append({v: node("*", event.rate or number(1), event.jump(v)) for v in event.moved})
    return found


def _mortal(model: Model, groups: list[Group]) -> list[list[Group]]:
    """The least combinations that breed, and stay empty once they are. Else all that can fall."""
    if not groups:
        return []
    counts = range(1, len(groups) + 1) if len(groups) <= _MOST_COMBINED else (1, len(groups))
    parts = [set(each) for count in counts for each in itertools.combinations(groups, count)]
    members = [{label for _, labels in part for label in labels} for part in parts]
    start, moves = model.scope(), _moves(model)
    sizes, times = np.array(list(itertools.product(_SIZES, _TIMES))).T
    state = {  # [the part that is empty, or last none; probe]
        v: np.outer([v not in each for each in (*members, ())], sizes * (abs(start[v]) or 1))
        for v in model.variables
    }
    scope, shape = model.scope({**state, "t": times}), (len(parts) + 1, len(sizes))
    gains = [{v: np.broadcast_to(scope(e), shape) for v, e in move.items()} for move in moves]
    # A draw stands for its mean here, which hides the bad years.
    falls = {v for move in moves for v, each in move.items() if each.draws}
    falls |= {v for gain in gains for v, each in gain.items() if (each[-1] < 0).any()}

    def is_mortal(k: int) -> bool:
        own = [[each for v, each in gain.items() if v in members[k]] for gain in gains]
        returns = any((each[k] > 0).any() for gain in own for each in gain)
        with np.errstate(all="ignore"):
            breeds = any(np.any(sum(each[-1] for each in gain) > 0) for gain in own)
        return breeds and not returns and not falls.isdisjoint(members[k])

    mortal = [part for k, part in enumerate(parts) if is_mortal(k)]
    least = [part for part in mortal if not any(other < part for other in mortal)]
    # An amount that comes back from nothing only touches zero.
    fed = {v for gain in gains for v, each in gain.items() if (each[-2] > 0).any()} - model.counts
    falling = [group for group in groups if not (falls - fed).isdisjoint(group[1])]
    return [sorted(part, key=groups.index) for part in least] or [falling]


def _gone(model: Model, part: Sequence[Group]) -> str:
    """A count reaches zero. An amount need not, so it gets a threshold."""
    labels = [label for _, members in part for label in members]
    start = float(model.scope()(total(map(name, labels))))
    if not start > 0:
        return ""
    text = " + ".join(text for text, _ in part)
    if model.counts.issuperset(labels):
        return f"{text} <= 0"
    whole = start >= 1 and any(each.op in WHOLE_DRAWS for each in walk(*model.step.values()))
    return f"{text} < 1" if whole or start >= 10 else f"{text} < {start / 100:.1g}"
