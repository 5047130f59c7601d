"""From a TOML table to a checked model."""

import collections
import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import PurePath

from endling.engine.common.text import Table
from endling.engine.model import doubt, extinct_rule, years
from endling.engine.model.calculus import vanishes
from endling.engine.model.definition import (
    PENDING,
    REMAINING,
    Condition,
    Event,
    Infection,
    Model,
    names_read,
)
from endling.engine.model.entries import Entry
from endling.engine.model.expression import LOGICAL, Expr, name, node, number, total
from endling.engine.model.inference import read_defaults
from endling.engine.model.keys import Binding, split_key
from endling.engine.model.names import Names, check_name
from endling.engine.model.observations import read_observation
from endling.engine.model.values import with_fixed_values
from endling.engine.model.vocabulary import NEVER
from endling.errors import InputError, suggest

MAX_EVENTS = 10_000

MODEL_KEYS = (
    *("name", "about", "extinct", "size", "population", "indices", "parameters", "variables"),
    *("define", "events", "flows", "noise", "step", "conditions", "groups", "infection"),
    *("years", "losses", "observations", "run", "presets", "clip", "spell_out", "doubt"),
    "inference",
)
PRESET_TABLES = ("run", "flows", "inference")  # whose entries a preset may replace


def read_model(table: Table, origin: str) -> Model:
    """Check everything that can be checked without running. `origin` names the file in errors."""
    root = Entry(table, origin)
    if not root.table(MODEL_KEYS):
        raise root.get("variables").error("is missing, as is all else. Start with: endling new")
    root = doubt.declared(years.written_out(root))
    root.get("run").table()
    if root.get("spell_out", False).flag():
        return _read(table, root, spell_out=True)
    try:
        return _read(table, root, spell_out=False)
    except InputError as error:
        # One element may depend on another of its own family, which an array cannot.
        if root.get("indices").table():
            with contextlib.suppress(InputError):
                return _read(table, root, spell_out=True)
        raise error


def _read(table: Table, root: Entry, spell_out: bool) -> Model:
    origin, names = root.origin, Names(root, spell_out)
    flows = _by_variable(names, root.get("flows"), {})
    for _, entry in root.get("noise").items():
        if not isinstance(entry.value, dict):
            raise entry.error("must be under [noise.NAME], with one name for each Brownian motion.")
    noise = {
        label: _by_variable(names, entry, binding)
        for label, entry, binding in _named(names, root.get("noise"))
    }
    continuous = set(flows).union(*noise.values())
    has_events = bool(root.get("events").table())
    step = _step(names, root.get("step"))
    if step and (has_events or continuous):
        raise root.get("step").error("cannot be mixed with events, flows or noise. Keep one kind.")
    if not (step or has_events or continuous):
        raise root.error("nothing in it changes. Add [events.NAME], [flows] or [step].")
    has_rule = table.get("extinct", NEVER) != NEVER or (
        "extinct" in table and NEVER in names.places
    )
    extinct = _test(names, root.get("extinct"), {}) if has_rule else None
    counts = frozenset(names.variables.keys() - continuous - names.real if has_events else ())
    model = Model(
        name=root.get("name", "").text() or PurePath(origin).stem,
        about=root.get("about", "").text(),
        origin=origin,
        table=table,
        parameters={k: v for k, v in names.parameters.items() if k not in names.timed},
        arrays={k: v for k, v in names.arrays.items() if k not in names.timed},
        variables=names.variables,
        defines=names.defined | {k: v for k, v in names.formulas.items() if k in names.timed},
        outputs=(*names.variables, *names.defines),
        events=(),
        flows=flows,
        noise=noise,
        step=step,
        extinct=extinct,
        population=number(0),
        size=_size(names, root.get("size")),
        conditions=tuple(_conditions(names, root.get("conditions"))),
        groups={
            label: _variables(names, entry, binding)
            for label, entry, binding in _named(names, root.get("groups"))
        },
        infection=None,
        counts=counts,
        signed=frozenset(names.signed),
        drawn=frozenset(names.drawn),
        fixed={},
        stocks=counts,
        clip=root.get("clip", True).flag(),
        losses=_losses(names, root.get("losses")),
    )
    declared = list(_named(names, root.get("events")))
    if len(declared) > MAX_EVENTS:
        raise root.get("events").error(f"has over {MAX_EVENTS:,} events. Use fewer.")
    events = tuple(
        _event(names, model, *each) for each in declared if not _is_left_out(names, *each[1:])
    )
    _check_presets(names, root.get("presets"))
    read_defaults(model)
    model = dataclasses.replace(
        model,
        events=events,
        population=_population(names, model, root.get("population")),
        infection=_infection(names, events, root.get("infection")),
    )
    observations = {
        label: read_observation(names, model, entry, binding)
        for label, entry, binding in _named(names, root.get("observations"))
    }
    model = dataclasses.replace(model, observations=observations)
    _check_splits(names, model)
    model = dataclasses.replace(model, spelled_out=spell_out, has_arrays=names.expander.keeper.used)
    model = doubt.with_columns(model, root, names.places)
    return with_fixed_values(years.without_first_shocks(model), names.places)


def _check_splits(names: Names, model: Model) -> None:
    """Chances that vary are checked as they are drawn from."""
    for chances, entry in names.expander.splits.items():
        if model.is_constant(chances) and (whole := float(model.scope()(chances))) > 1 + 1e-12:
            raise entry.error(
                f"the chances of its multinomial sum to {whole:.6g}. Make that 1 or less."
            )


def _named(names: Names, section: Entry) -> Iterator[tuple[str, Entry, Binding]]:
    seen = set()
    for key, entry in section.items():
        for label, binding in names.expander.keys(key, entry, {}):
            if label in seen:
                raise entry.error(f"'{label}' is declared twice. Rename one.")
            seen.add(label)
            yield label, entry, binding


def _by_variable(
    names: Names, section: Entry, bound: Binding, owner: str | None = None, adds: bool = False
) -> dict[str, Expr]:
    """With `adds` they are amounts: two that meet are summed, and none may go past the end."""
    found: dict[str, Expr] = {}
    for key, entry in section.items():
        for label, binding in names.expander.keys(key, entry, bound):
            if label not in names.variables and not (adds and names.is_past_the_end(label)):
                raise names.no_variable(label, entry, binding)
            if label in found and not (adds and binding):
                raise entry.error(f"'{label}' is given twice here. Join the two with if(...).")
            stream = None if owner is None else f"{owner}.{label}"
            expr = names.expression(entry, binding, owner=stream)
            if label not in names.variables and not _is_nothing(names, expr):
                raise names.no_variable(label, entry, binding)
            if label in names.variables:
                found[label] = node("+", found[label], expr) if label in found else expr
    return found


def _is_nothing(names: Names, expr: Expr) -> bool:
    return vanishes(names.expander.settled(expr), "")


def _is_left_out(names: Names, entry: Entry, binding: Binding) -> bool:
    """An indexed event that would reach past a family's end, where its rate is written as 0."""
    if not (binding and isinstance(entry.value, dict) and "rate" in entry.value):
        return False
    keys = [each for part in ("change", "set") for each in entry.get(part).items()]
    labels = (label for each in keys for label, _ in names.expander.keys(*each, binding))
    beyond = any(map(names.is_past_the_end, labels))
    return beyond and _is_nothing(names, names.expression(entry.get("rate"), binding))


def _variables(names: Names, entry: Entry, bound: Binding) -> tuple[str, ...]:
    labels = [label for key in entry.each() for label, _ in names.targets(key.text(), key, bound)]
    if not labels:
        raise entry.error("is empty. List at least one variable.")
    return tuple(dict.fromkeys(labels))


def _test(names: Names, entry: Entry, binding: Binding) -> Expr:
    expr = shown = names.expression(entry, binding) if isinstance(entry.value, str) else number(0)
    while shown.op == "name" and shown.label in names.defines:
        shown = names.formulas[shown.label]
    if shown.op not in (*LOGICAL, "if"):
        raise entry.error('must be a test. Write a comparison, such as "N <= 0".')
    return expr


def _losses(names: Names, section: Entry) -> dict[str, Expr]:
    if section.table() and REMAINING in names.places:
        raise names.places[REMAINING].error("is the number that [losses] has left. Rename it.")
    return {label: _test(names, entry, binding) for label, entry, binding in _named(names, section)}


def _event(names: Names, model: Model, label: str, entry: Entry, binding: Binding) -> Event:
    table = entry.table(("rate", "when", "change", "set", "at_start", "about"))
    entry.get("about", "").text()
    if ("rate" in table) == ("when" in table):
        raise entry.error('needs either a rate or a when, such as rate = "b * N".')
    if "at_start" in table and "rate" in table:
        raise entry.get("at_start").error("belongs to an event with a when. Remove it.")
    change = _by_variable(names, entry.get("change"), binding, f"change {label}", adds=True)
    assign = _by_variable(names, entry.get("set"), binding, f"set {label}")
    if not change and not assign:
        raise entry.error("does nothing. Add a change or a set, such as change = { N = 1 }.")
    for variable in change.keys() & assign.keys():
        raise entry.error(f"has '{variable}' in both change and set. Keep one.")
    for variable, expr in list(assign.items()):  # N = "N + 1" is a change, which runs faster
        if expr.op in ("+", "-") and expr.args[0] is name(variable) and expr.args[1].op == "number":
            change[variable] = number(expr.args[1].value * (1 if expr.op == "+" else -1))
            del assign[variable]
    varies = not all(map(model.is_constant, change.values()))
    if assign or varies or "when" in table or names.real.intersection(change):
        assign |= {variable: node("+", name(variable), expr) for variable, expr in change.items()}
        change = {}
    return Event(
        name=label,
        rate=names.expression(entry.get("rate"), binding) if "rate" in table else None,
        when=_test(names, entry.get("when"), binding) if "when" in table else None,
        change=change,
        set=assign,
        at_start=entry.get("at_start", False).flag(),
    )


def _step(names: Names, section: Entry) -> dict[str, Expr]:
    step: dict[str, Expr] = {}
    for _, elements in itertools.groupby(_named(names, section), lambda each: each[1].key):
        line: dict[str, Expr] = {}
        known = collections.ChainMap(line, step)
        for label, entry, binding in elements:
            if names.is_past_the_end(label) and re.search(r"[-+*/(]", entry.key):
                raise names.no_variable(label, entry, binding)
            check_name(label, entry)
            if label in names.places and label not in names.variables:
                raise entry.error(
                    f"is also {names.places[label].key}. Rename it, or make it a variable."
                )
            line[label] = names.expression(entry, binding, owner=f"step {label}", also=known)
        step |= _at_once(names, line)
    if step and not step.keys() & names.variables.keys():
        raise section.error(f"changes no variable. {suggest(list(step)[-1], names.variables)}")
    return step


def _at_once(names: Names, line: dict[str, Expr]) -> dict[str, Expr]:
    """An indexed line is one line: no element may see a variable that another has just changed.

    Where one would, the new values wait in temporaries until all are known.
    """
    assigned: set[str] = set()
    for label, expr in line.items():
        if assigned and assigned & names_read(names.defined, expr):
            break
        if label in names.variables:
            assigned.add(label)
    else:
        return line
    waiting = {PENDING * (label in names.variables) + label: expr for label, expr in line.items()}
    return waiting | {label: name(PENDING + label) for label in line if label in names.variables}


def _size(names: Names, entry: Entry) -> str | None:
    if entry.value is None:
        return None
    if entry.text() not in names.parameters:
        raise entry.error(f"is not a parameter. {suggest(entry.text(), names.parameters)}")
    return entry.text()


def _population(names: Names, model: Model, entry: Entry) -> Expr:
    """By default, what the extinction rule compares, or else the variables that it watches."""
    if entry.value is not None:
        return names.expression(entry)
    if threshold := extinct_rule.threshold(model):
        return threshold.quantity
    return total(map(name, extinct_rule.watched(model) or model.variables))


def _conditions(names: Names, section: Entry) -> Iterator[Condition]:
    for label, entry, binding in _named(names, section):
        if not isinstance(entry.value, dict):
            yield Condition(label, _test(names, entry, binding), "")
            continue
        entry.table(("holds", "says"))
        says = entry.get("says", "").text()
        for index, value in binding.items():
            says = says.replace(f"{{{index}}}", str(value))
        yield Condition(label, _test(names, entry.get("holds"), binding), says)


def _infection(names: Names, events: tuple[Event, ...], entry: Entry) -> Infection | None:
    if not entry.table(("infected", "new")):
        return None
    infected = _variables(names, entry.get("infected"), {})
    new = entry.get("new")
    if isinstance(new.value, dict):
        rates = _by_variable(names, new, {})
        for variable in rates.keys() - set(infected):
            raise new.get(variable).error("is not in infected. Add it there.")
        return Infection(infected, rates)
    rated = {event.name: event for event in events if event.rate is not None}
    terms: dict[str, list[Expr]] = {}
    for key in new.each():
        for label, _ in names.expander.keys(key.text(), key, {}):
            if label not in rated:
                raise key.error(f"'{label}' is not an event with a rate. {suggest(label, rated)}")
            event = rated[label]
            assert event.rate is not None
            for variable in filter(event.moved.__contains__, infected):
                terms.setdefault(variable, []).append(node("*", event.rate, event.jump(variable)))
    return Infection(infected, {variable: total(each) for variable, each in terms.items()})


def _check_presets(names: Names, section: Entry) -> None:
    quantities = names.parameters | names.variables
    families = {each.family for each in quantities.values() if each.family} | names.arrays.keys()
    for _, preset in section.items():
        for key, entry in preset.items():
            family = split_key(key)[0]
            if family in quantities or family in families or family.split("_")[0] in families:
                continue
            if key in PRESET_TABLES:
                entry.table()
            elif key == "about":
                entry.text()
            else:
                raise entry.error(f"is not a parameter or a variable. {suggest(key, quantities)}")
