"""SBML's events as events with a `when`."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from endling.engine.model.calculus import times
from endling.engine.model.expression import TIME, Expr, name, names_in, node
from endling.engine.model.sbml.mathml import as_test
from endling.engine.model.sbml.symbols import Symbols


@dataclass(frozen=True)
class Trigger:
    label: str
    when: Expr
    set: dict[str, Expr]
    at_start: bool
    persistent: bool = True  # it fires even if an event just before it made `when` false
    early: bool = False  # its values are those from before any event at the same moment


def read_triggers(symbols: Symbols, model: Any) -> list[Trigger]:
    found = []
    for position, event in enumerate(model.getListOfEvents(), 1):
        label = symbols.fresh(event.getId() or f"event_{position}")
        where, trigger = f"event '{label}'", event.getTrigger()
        values = {
            each.getVariable(): symbols.read(each.getMath(), where)
            for each in event.getListOfEventAssignments()
            if each.isSetMath()
        }
        if not values or trigger is None or not trigger.isSetMath():
            continue
        assign = {}
        for key, value in values.items():
            if key in symbols.concentrations:
                assign[symbols.concentrations[key]] = value
            else:
                assign[symbols.labels[key]] = times(value, symbols.volume(key))
        for key, held in symbols.concentrations.items():
            if (home := symbols.home(key)) in values:  # the amount stays as it is
                amount = times(assign.get(held, name(held)), symbols.volume(key))
                assign[held] = node("/", amount, values[home])
        found.append(
            Trigger(
                label,
                as_test(symbols.read(trigger.getMath(), where)),
                assign,
                at_start=not trigger.getInitialValue(),
                persistent=trigger.getPersistent(),
                early=event.getUseValuesFromTriggerTime(),
            )
        )
    return found


def in_order(
    symbols: Symbols, triggers: list[Trigger], defines: dict[str, Expr]
) -> tuple[list[Trigger], list[str]]:
    """Events that are right even when due together, and the extra variables that this takes.

    Events that are due together fire in order, and each sees what the last one left. So one
    that wants earlier values has them put aside by an event that comes before all others.
    """

    def reads(expr: Expr) -> set[str]:
        seen, waiting = set(), names_in(expr)
        while waiting:
            if (label := waiting.pop()) not in seen:
                seen.add(label)
                waiting += names_in(defines[label]) if label in defines else []
        return seen

    first, rest = [], []
    for position, trigger in enumerate(triggers):
        rivals = [other for other in triggers[:position] if _may_meet(trigger, other)]
        disturbed = {label for other in rivals for label in other.set}
        assign, aside = dict(trigger.set), {}
        for label, value in trigger.set.items():
            if trigger.early and disturbed & reads(value):
                spare = symbols.fresh(f"{trigger.label}_{label}")
                aside[spare], assign[label] = value, name(spare)
            if not trigger.persistent and disturbed & reads(trigger.when):
                assign[label] = node("if", trigger.when, assign[label], name(label))
        if aside:
            label = symbols.fresh(f"{trigger.label}_values")
            first.append(dataclasses.replace(trigger, label=label, set=aside))
        rest.append(dataclasses.replace(trigger, set=assign))
    return first + rest, [label for trigger in first for label in trigger.set]


def _may_meet(one: Trigger, other: Trigger) -> bool:
    """False for two plain alarms, `t >= 5` and `t >= 10`."""
    moments = [
        when.args[1].value
        for when in (one.when, other.when)
        if when.op in (">", ">=") and when.args[0] is TIME and when.args[1].op == "number"
    ]
    return len(moments) < 2 or moments[0] == moments[1] or max(moments) <= 0
