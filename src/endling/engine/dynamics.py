"""Expressions derived from a model: firing rates, mean motion, and its continuous limits."""

import dataclasses
from collections.abc import Mapping

from endling.engine.model.calculus import ZERO
from endling.engine.model.definition import Event, Model, Quantity
from endling.engine.model.evaluate import mean_of
from endling.engine.model.expression import (
    DRAWS,
    Expr,
    fold,
    name,
    node,
    number,
    rebuilt,
    total,
)


def _consumed(model: Model, event: Event) -> dict[str, Expr]:
    """The counts that a `change` may lower, each with the amount."""
    return {
        variable: number(-jump.value) if jump.op == "number" else node("neg", jump)
        for variable, jump in event.change.items()
        if variable in model.counts and not (jump.op == "number" and jump.value >= 0)
    }


def _only_if(tests: list[Expr], value: Expr) -> Expr:
    return node("if", total(tests, "and"), value, ZERO) if tests else value


def firing_rate(model: Model, event: Event) -> Expr:
    """The rate at a whole-number state: zero where the event would take a count below zero."""
    assert event.rate is not None
    needs = _consumed(model, event).items()
    return _only_if([node(">=", name(variable), amount) for variable, amount in needs], event.rate)


def averaged(expr: Expr) -> Expr:
    """With each draw at its mean, which is the true mean wherever the draws enter linearly."""
    return fold(expr, lambda e, args: mean_of(e.op, args) if e.op in DRAWS else rebuilt(e, args))


def inlined(model: Model, expr: Expr, done: dict[Expr, Expr] | None = None) -> Expr:
    """With defines written out, and with any names that `done` maps replaced."""
    done = {} if done is None else done
    stack = [expr]
    while stack:
        top = stack[-1]
        defined = top.op == "name" and top.label in model.defines
        parts = [model.defines[top.label]] if defined else top.args
        if top in done:
            stack.pop()
        elif waiting := [part for part in parts if part not in done]:
            stack += waiting
        else:
            done[top] = done[parts[0]] if defined else rebuilt(top, map(done.__getitem__, parts))
    return done[expr]


def drift(model: Model) -> dict[str, Expr]:
    """The mean motion: each flow plus each rate times its jump, or the mean change in one step.

    Noise and `when` events are left out, and rates are as written, so this is smooth.
    """
    if model.step:
        latest: dict[Expr, Expr] = {}
        for label, expr in model.step.items():
            latest[name(label)] = averaged(inlined(model, expr, dict(latest)))
        return {v: node("-", latest.get(name(v), name(v)), name(v)) for v in model.variables}
    terms = {v: [model.flows[v]] if v in model.flows else [] for v in model.variables}
    for event in model.rated:
        assert event.rate is not None
        for variable in (*event.change, *event.set):
            terms[variable].append(node("*", event.rate, averaged(event.jump(variable))))
    return {variable: total(each) for variable, each in terms.items()}


def _smeared(model: Model, event: Event, spare: str = "") -> Expr:
    """The rate between whole numbers, where a formula such as N * (N - 1) may dip below zero.

    It stops when a count that it uses has run out. The `spare` count's own flow is exempt: the
    floor already holds that count, and a flow that switched off there would chatter.
    """
    assert event.rate is not None
    tests = [
        node("or", node(">", name(variable), ZERO), node("<=", amount, ZERO))
        if amount.op != "number"
        else node(">", name(variable), ZERO)
        for variable, amount in _consumed(model, event).items()
        if variable != spare
    ]
    return _only_if([node(">", event.rate, ZERO), *tests], event.rate)


def _continuous(model: Model, smeared: list[Event]) -> Model:
    """The model with these events turned into flows."""
    terms = {v: [flow] for v, flow in model.flows.items()}
    for event in smeared:
        for variable in (*event.change, *event.set):
            jump = averaged(event.jump(variable))
            terms.setdefault(variable, []).append(node("*", _smeared(model, event, variable), jump))
    events = tuple(event for event in model.events if event not in smeared)
    counts = model.counts.difference(terms)
    while fed := {  # a count that is set from a real number is one no longer
        variable
        for event in events
        for variable, expr in event.set.items()
        if variable in counts and model.reads(expr) & (model.counts - counts)
    }:
        counts -= fed
    flows = {variable: total(each) for variable, each in terms.items()}
    return dataclasses.replace(model, flows=flows, events=events, counts=counts)


def crossable(model: Model) -> Model:
    """A real number steps over an equality, so from above `N == 5` becomes `N <= 5`."""
    moving = set(model.flows).union(*model.noise.values())
    start = model.scope()

    def loosen(each: Expr, args: list[Expr]) -> Expr:
        if each.op != "==" or not model.reads(each) & moving:
            return rebuilt(each, args)
        left, right = map(start, args)
        falls = left > right or (left == right and bool(model.reads(args[0]) & moving))
        return node("<=", *(args if falls else args[::-1]))

    def test(expr: Expr | None) -> Expr | None:
        return expr and fold(inlined(model, expr), loosen)

    events = tuple(dataclasses.replace(event, when=test(event.when)) for event in model.events)
    return dataclasses.replace(model, extinct=test(model.extinct), events=events)


def _fractional_trials(each: Expr, args: list[Expr]) -> Expr:
    """`binomial(2.5, p)` is two trials, and the mean of the half that is left."""
    if each.op != "binomial":
        return rebuilt(each, args)
    whole = node("floor", args[0])
    rest = node("*", node("-", args[0], whole), args[1])
    return node("+", rebuilt(each, [whole, args[1]]), rest)


def diffusion_limit(model: Model) -> Model:
    """Each `change` becomes a flow and a noise. A `set` is no small jump, so it stays an event."""
    small = [event for event in model.rated if event.change]
    # Events along one direction, such as birth and death, can share one Brownian motion.
    directions: dict[frozenset[tuple[str, Expr]], list[Event]] = {}
    for event in small:
        forward = frozenset(event.change.items())
        back = frozenset((v, number(-j.value) if j.op == "number" else ZERO) for v, j in forward)
        directions.setdefault(back if back in directions else forward, []).append(event)
    noise = dict(model.noise)
    for alike in directions.values():
        spread = node("sqrt", total(_smeared(model, event) for event in alike))
        terms = {v: node("*", spread, jump) for v, jump in alike[0].change.items()}
        noise[f"#{alike[0].name}"] = terms
    limit = _continuous(model, small)
    smeared = model.counts - limit.counts

    def effect(expr: Expr) -> Expr:
        return fold(expr, _fractional_trials) if model.reads(expr) & smeared else expr

    events = tuple(
        dataclasses.replace(event, set={v: effect(expr) for v, expr in event.set.items()})
        for event in limit.events
    )
    return crossable(dataclasses.replace(limit, noise=noise, events=events))


def ode_limit(model: Model) -> Model:
    """Every rated event becomes a flow, and noise is dropped. `when` events remain."""
    limit = _continuous(model, model.rated)
    events = tuple(
        dataclasses.replace(event, set={v: averaged(expr) for v, expr in event.set.items()})
        for event in limit.events
    )
    return crossable(dataclasses.replace(limit, noise={}, events=events, counts=frozenset()))


def as_written(model: Model) -> Model:
    """With no floor at zero: an assignment in [step] gives exactly the value that it says."""
    return dataclasses.replace(model, signed=frozenset(model.variables))


def without_draws(model: Model) -> Model:
    """With drawn parameters and starting values at their means."""

    def means(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
        return {k: dataclasses.replace(q, expr=averaged(q.expr)) for k, q in quantities.items()}

    scope = model.scope()
    return dataclasses.replace(
        model,
        parameters=means(model.parameters),
        variables=means(model.variables),
        conditions=(),
        drawn=frozenset(),
        fixed={label: float(scope[label]) for label in (*model.parameters, *model.variables)},
    )


def margin(model: Model) -> Expr | None:
    """How far the state is from extinction, in the rule's own units, where that can be said."""

    def gap(each: Expr, args: list[Expr | None]) -> Expr | None:
        if each.op in ("<", "<=", ">", ">="):
            return node("-", *(each.args if each.op[0] == "<" else each.args[::-1]))
        known = [arg for arg in args if arg is not None]
        if each.op not in ("and", "or", "not") or len(known) < len(args):
            return None
        return node({"and": "max", "or": "min", "not": "neg"}[each.op], *known)

    return model.extinct and fold(inlined(model, model.extinct), gap)


def level_rates(model: Model) -> tuple[Expr, Expr, Expr]:
    """For one count that moves by ±1: the total rates up and down, and that no rate is negative."""
    moves = [(firing_rate(model, e), *e.change.values()) for e in model.events]

    def way(sign: str) -> Expr:
        return total(node("if", node(sign, jump, ZERO), rate, ZERO) for rate, jump in moves)

    return way(">"), way("<"), total((node(">=", rate, ZERO) for rate, _ in moves), "and")
