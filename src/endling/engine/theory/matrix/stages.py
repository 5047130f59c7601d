"""Which variables are the population, and so become rare together."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from endling.engine.common import text
from endling.engine.dynamics.expectation import at_means
from endling.engine.dynamics.motion import after_a_step
from endling.engine.model.calculus import ZERO
from endling.engine.model.definition import PENDING, Model
from endling.engine.model.expression import Expr, fold, name, names_in, node, substituted, total
from endling.engine.model.extinct_rule import watched
from endling.engine.theory.matrix.rarity import COUNTED, Rarity
from endling.engine.theory.matrix.terms import NoGrowthError


def listed(labels: Iterable[str]) -> str:
    return text.listed(labels, most=4)


@dataclasses.dataclass(frozen=True)
class Movement:
    """How each variable moves, with defines written out."""

    model: Model
    moves: Mapping[str, Expr]  # its value after a step, or its flow plus each rate times its jump
    totals: Mapping[str, list[str]]  # the variables that a [step] sets to the sum of others
    crowds: frozenset[str]  # those that count individuals

    def rarity(self, rare: Collection[str]) -> Rarity:
        return Rarity(self.model, rare, self.crowds)

    def change(self, variable: str) -> Expr:
        move = self.moves[variable]
        return node("-", move, name(variable)) if self.model.step else move


def motion_of(model: Model) -> Movement:
    if not model.step:
        parts = {v: [model.flows[v]] if v in model.flows else [] for v in model.variables}
        for event, rate in zip(model.rated, model.rates, strict=True):
            for variable in event.moved:
                parts[variable].append(node("*", rate, event.jump(variable)))
        moves = {variable: model.inlined(total(each)) for variable, each in parts.items()}
        return Movement(model, moves, {}, model.counts)
    moves, totals = after_a_step(model), _totals(model)
    if totals:
        sums = {name(label): total(map(name, members)) for label, members in totals.items()}
        moves = {v: substituted(move, sums) for v, move in moves.items() if v not in totals}

    def counts(each: Expr, args: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        """Whether it reads a variable that cannot be negative, and a count drawn from one."""
        if each.op == "name":
            return each.label in model.variables and each.label not in model.signed, False
        drawn = each.op in COUNTED and args[0][0]
        return any(reads for reads, _ in args), drawn or any(inner for _, inner in args)

    done: dict[Expr, tuple[bool, bool]] = {}
    crowds = frozenset(v for v, move in moves.items() if fold(move, counts, done)[1])
    return Movement(model, moves, totals, crowds - model.signed)


def _totals(model: Model) -> dict[str, list[str]]:
    """A line such as `N = "young + adults"`, below the lines of both, makes no stage of N."""
    found: dict[str, list[str]] = {}
    above: set[str] = set()

    def is_sum(each: Expr, args: list[bool]) -> bool:
        return (each.op == "name" and each.label in above) or (each.op == "+" and all(args))

    for label, expr in model.step.items():
        if label in model.variables and not label.startswith(PENDING):
            if expr.op == "+" and fold(expr, is_sum):
                found[label] = names_in(expr)
            else:
                above.add(label)
    return found


def find_stages(motion: Movement) -> list[str]:
    """Those that the extinct rule watches, and any others from which these are recruited."""
    model = motion.model
    ruled = watched(model) or (model.infection.infected if model.infection else ())
    named = ruled or model.reads(model.population).intersection(model.variables)
    seeds = {member for v in named for member in motion.totals.get(v, [v])} - model.signed
    if not seeds:
        raise NoGrowthError("its variables may be negative, and so are no population")
    rare = _with_sources(motion, seeds) if ruled else _self_contained(motion, seeds)
    return [variable for variable in model.variables if variable in rare]


def inflow(motion: Movement, rarity: Rarity, variable: str) -> Expr:
    """What it gains or loses when none are left."""
    term = rarity(motion.moves[variable])
    return ZERO if term.order < 0 or rarity.is_zero(term.limit) else term.limit


def not_empty(variable: str) -> NoGrowthError:
    return NoGrowthError(
        f"{variable} still changes when none are left, as with immigration or a fixed harvest"
    )


def _self_contained(motion: Movement, seeds: set[str]) -> set[str]:
    """With no rule to go by: all but the tallies, and those that are supplied from outside."""
    model, rare, first = motion.model, set(seeds), None
    read = set(names_in(*(_without_itself(motion, v) for v in motion.moves)))
    read.update(model.reads(*model.coefficients))
    read.difference_update(v for v in motion.moves if is_still(motion, v))
    rare = (rare & read) or rare
    while rare:
        rarity = motion.rarity(rare)
        fed = [v for v in model.variables if v in rare and inflow(motion, rarity, v) is not ZERO]
        if not fed:
            return rare
        rare, first = rare.difference(fed), first or fed[0]
    raise not_empty(str(first))


def is_still(motion: Movement, variable: str) -> bool:
    """Whether nothing ever moves it, but for an event with a `when`."""
    move = motion.moves[variable]
    if motion.model.step:
        return move is name(variable)
    return move is ZERO and variable not in motion.model.noisy


def _without_itself(motion: Movement, variable: str) -> Expr:
    """Its move, less the term by which a step only carries it over."""
    move, own = motion.moves[variable], name(variable)
    if not motion.model.step:
        return move
    rest: list[Expr] = []
    while move.op in ("+", "-") and move.args[1] is not own:
        move, rest = move.args[0], [*rest, move.args[1]]
    if move.op == "+":
        return total([*rest, move.args[0]])
    return total(rest if move is own else [*rest, move])


def _with_sources(motion: Movement, seeds: set[str]) -> set[str]:
    rare, waiting = set(seeds), [v for v in motion.model.variables if v in seeds]
    while waiting:
        rarity = motion.rarity(rare)
        gains = {v: gain for v in waiting if (gain := inflow(motion, rarity, v)) is not ZERO}
        sources = {u: None for v, gain in gains.items() for u in _sources(motion, v, gain, rare)}
        rare.update(sources)
        waiting = [*gains, *sources]
    return rare


def _sources(motion: Movement, variable: str, gain: Expr, rare: set[str]) -> list[str]:
    """The variables to make rare next, so that this gain may end."""
    model = motion.model
    read = [v for v in names_in(gain) if v in motion.moves and v not in rare]
    read = [v for v in read if v not in model.signed]
    if not read:
        raise not_empty(variable)
    # Of a product such as susceptibles × vectors, the stage is the one that dies off on its own.
    fading = [v for v in read if _alone(motion, v, 1e-9) < 0]
    lasting = [v for v in read if _alone(motion, v, 1e-200) < 1e-100]
    if fading or len(lasting) == 1:
        return fading or lasting
    if lasting and _is_additive(model, gain, lasting):
        return lasting
    if lasting:
        raise NoGrowthError(
            f"{variable} is recruited from {listed(lasting)}, and the extinct rule does not say "
            "which of them belong to the population"
        )
    raise not_empty(variable)


def _alone(motion: Movement, variable: str, amount: float) -> float:
    """Its mean change when there is this much of it, and next to nothing of the others."""
    model, change = motion.model, motion.change(variable)
    others = [v for v in names_in(change) if v in model.variables and v not in model.signed]
    return float(model.scope(dict.fromkeys(others, 1e-250) | {variable: amount})(at_means(change)))


def _is_additive(model: Model, gain: Expr, sources: list[str]) -> bool:
    """Whether each source adds to the gain by itself."""
    each_alone = np.eye(len(sources)) + 1e-100
    gains = model.scope(dict(zip(sources, each_alone, strict=True)))(gain)
    return bool(np.all(abs(gains) > 1e-50))
