"""The scenarios that `endling compare` and `endling.compare` ask for, as a session to be run."""

import contextlib
import dataclasses
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from endling.engine.model.definition import Model
from endling.engine.model.expression import names_in, show
from endling.engine.model.families import family_of
from endling.engine.model.keys import listed
from endling.engine.planning.idle import no_effect
from endling.errors import InputError, suggest
from endling.sessions.analyses import scenarios
from endling.sessions.arguments import number
from endling.sessions.pins import Pin
from endling.sessions.request import Request
from endling.sessions.session import Session, extends
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.targets import Opening, load_target
from endling.sessions.time_axis import horizon_cautions

Scenarios = Mapping[str, Mapping[str, object] | str] | Iterable[str] | None

_CHANGE = re.compile(r"\s*([^\W\d][\w.]*(?:\[[^\]]*\])?)\s*([-+*/]?)=(?!=)(.*)", re.DOTALL)
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_FLAGS = {"true": True, "false": False}
_EXAMPLE = 'Write "NAME: KEY=VALUE, KEY=VALUE", such as "fenced: K=80, d=0.3".'


@dataclass(frozen=True)
class Asked:
    name: str  # "" leaves it to be named after what it changes
    # By key, which may end in the sign of an operation on the present value, as `K*` does.
    changes: Mapping[str, object]
    preset: str | None = None


@dataclass(frozen=True)
class ComparisonRequest:
    scenarios: tuple[Asked, ...] = ()
    baseline: str | None = None

    @classmethod
    def of(
        cls, given: Scenarios, presets: Iterable[str] | None, baseline: str | None
    ) -> "ComparisonRequest":
        return cls((*_of_presets(presets or ()), *_read_scenarios(given)), baseline)


def _of_presets(presets: Iterable[str]) -> list[Asked]:
    return [Asked(each[: scenarios.LONGEST_NAME], {}, each) for each in dict.fromkeys(presets)]


def _read_changes(text: str, whole: str) -> dict[str, object]:
    changes: dict[str, object] = {}
    for part in filter(None, listed(text)):
        if not (found := _CHANGE.fullmatch(part)) or not found[3].strip():
            comma = " Decimals take a point, as in 0.3." * part[0].isdigit()
            raise InputError(f"scenario '{whole:.80}': cannot read '{part:.40}'. {_EXAMPLE}{comma}")
        if any(key.rstrip("+-*/") == found[1] for key in changes):
            raise InputError(f"scenario '{whole:.80}': gives {found[1]} twice. Leave one out.")
        changes[found[1] + found[2]] = found[3].strip()
    if not changes:
        raise InputError(f"scenario '{whole:.80}': changes nothing. {_EXAMPLE}")
    return changes


def _read_scenarios(given: Scenarios) -> list[Asked]:
    if isinstance(given, Mapping):
        for name, each in given.items():
            if not isinstance(each, Mapping | str):
                raise InputError(
                    f"scenario '{name}': give its changes by name, as in {{'fenced': {{'K': 80}}}}."
                )
        return [
            Asked(str(name), _read_changes(each, name) if isinstance(each, str) else dict(each))
            for name, each in given.items()
        ]
    texts = [given] if isinstance(given, str) else list(given or ())
    split = (text.rpartition(":") for text in texts)
    return [
        Asked(name.strip(), _read_changes(changes, text))
        for text, (name, _, changes) in zip(texts, split, strict=True)
    ]


def _applied(request: Request, found: Session, asked: Asked) -> Session:
    """A preset, then the request's options, and then the scenario's own changes."""
    model, values, settings = found.model, dict[str, object](), dict[str, object]()
    changes, own = asked.changes, {**model.formulas, **model.table.get("parameters", {})}
    special = {k: str(changes[k]) for k in ("preset", "extinct") if k in changes and k not in own}
    options, preset = (request.values, request.settings), special.get("preset", asked.preset)
    session = found.changed(*options, preset=preset, extinct=request.extinct, runnable=False)
    for key, value in changes.items():
        label, setting = key.rstrip("+-*/"), key.removeprefix("run.")
        if key not in own and setting in vars(found.settings):
            settings[setting] = _FLAGS.get(str(value).lower(), value)
        elif label != key:
            if _family(label) in map(_family, values):  # as in `K[1]=5, K*=2`
                session, values = session.changed(values, runnable=False), {}
            values.update(_moved(session.model, label, key[-1], value))
        elif key not in special:
            values[key] = value
    return session.changed(values, settings, extinct=special.get("extinct"))


def _family(key: str) -> str:
    return family_of(key.partition("[")[0])


def _moved(model: Model, label: str, sign: str, by: object) -> Iterator[tuple[str, object]]:
    """New values for a name, or for each member of a family. A formula stays one."""
    operation, quantities = _OPERATIONS[sign], {**model.parameters, **model.variables}
    single = re.sub(r"[\[,]\s*", "_", label).removesuffix("]")
    members = [k for k, each in quantities.items() if single in (k, each.family)]
    if not members and label not in model.arrays:
        hint = suggest(label, [*quantities, *model.arrays])
        raise InputError(f"there is no parameter or variable '{label}' to move. {hint}")
    try:
        amount = number(by)
    except ValueError:
        amount = None
    if sign == "/" and amount == 0:
        raise InputError(f"{label} cannot be divided by 0.")
    if array := model.arrays.get(label):
        plain = amount is not None and label not in model.drawn
        yield (
            label,
            operation(model.scope()[label], amount) if plain else f"({array.text}){sign}({by})",
        )
    for member in members:
        formula = quantities[member].expr
        if amount is None or member not in model.fixed or names_in(formula):
            yield member, f"({show(formula)}) {sign} ({by})"
        else:
            yield member, float(f"{operation(model.fixed[member], amount):.12g}")


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"scenario '{name:.80}': {error}") from None


def _carried_on(request: Request, found: Session, warn: Callable[[str], object]) -> Iterator[Pin]:
    """The target's own scenarios, with those of the options that are not what sets each apart."""
    pins = scenarios.named(found)
    changing = request.values or request.settings or request.extinct is not None or request.again
    for pin in pins:
        if not changing:
            yield pin
            continue
        keys = scenarios.differing(pin, scenarios.baseline_of(pins), found.model)
        own = {*keys, *map(family_of, keys)} - set(scenarios.SIZES)
        asked = [*request.values, *request.settings, *["extinct"] * (request.extinct is not None)]
        if kept := [key for key in asked if key in own]:
            warn(f"'{pin.label}' keeps its own {' and '.join(kept)}, which sets it apart.")
        shared = dataclasses.replace(
            request,
            values={key: each for key, each in request.values.items() if key not in own},
            settings={key: each for key, each in request.settings.items() if key not in own},
            extinct=None if "extinct" in own else request.extinct,
        )
        with _blaming(pin.label):
            new = _applied(shared, scenarios.restored(found, pin), Asked("", {})).as_pin
        new = dataclasses.replace(new, label=pin.label, compared=pin.compared)
        yield _replacing(pin, new, request.again)


def _replacing(old: Pin, new: Pin, again: bool = False) -> Pin:
    """The old one, if its result still holds."""
    same = (old.run, old.values) == (new.run, new.values) and not again
    return old if same else dataclasses.replace(new, baseline=old.baseline)


def _keeps(new: Iterable[Pin], old: Iterable[Pin]) -> bool:
    """Whether each old scenario is among the new, under its name and with no fewer paths."""

    def kept(pin: Pin, now: Pin | None) -> bool:
        if now and now.settings and pin.settings and now.fingerprint == pin.fingerprint:
            return extends(now.settings, pin.settings.paths, pin.settings.precision)
        return now is not None and now.values == pin.values

    by_name = {pin.label: pin for pin in new}
    return all(kept(pin, by_name.get(pin.label)) for pin in old)


def _check_replaceable(path: str, session: Session) -> None:
    """Saving under a name that the session carries on must not cost that file its scenarios."""
    try:
        there = load_target(path).session
    except InputError:
        return  # saving says what is wrong with the name, if anything is
    if not _keeps(session.pins, scenarios.named(there)):
        raise InputError(
            f"{short_name(Path(path))}: already holds other scenarios. To carry those on, give it "
            "as the target. Choose another name, or replace it with --force."
        )


def comparing(request: Request, asked: ComparisonRequest, warn: Callable[[str], object]) -> Opening:
    """The target with the scenarios that it has, and those that are asked for.

    With none of either, they are its presets. One that has the name of another takes its place.
    """
    found = load_target(request.target)
    found.session.check_fitted()
    start = dataclasses.replace(found.session, sweep=None)
    opening = request.applied(dataclasses.replace(found, session=start))
    session, model = opening.session, start.model
    wanted = asked.scenarios or ([] if start.pins else _of_presets(model.presets))
    if not (wanted or start.pins):
        raise InputError(
            f"{model.origin}: has no presets or scenarios to compare. Give one, such as "
            f'--scenario "larger: {next(iter({**model.parameters, **model.variables}))}*=2".'
        )
    old, pins = scenarios.named(start), list(_carried_on(request, start, warn))
    if wanted and not any(scenarios.is_rerun(session.as_pin, pin, model) for pin in pins):
        name = scenarios.default_name(scenarios.with_pins(session, pins))
        pins.append(dataclasses.replace(session.as_pin, label=name))
    given: list[str] = []
    for each in wanted:
        with _blaming(each.name or ", ".join(each.changes)):
            made = scenarios.with_pins(_applied(request, start, each), pins)
            name = scenarios.checked_name(each.name or scenarios.default_name(made), given)
        given.append(name)
        idle = no_effect(made.plan, (key.rstrip("+-*/") for key in each.changes))
        own_horizon = made.settings.until != session.settings.until
        for text in (*idle, *horizon_cautions(made) * own_horizon):
            warn(f"'{name}': {text}")
        new = dataclasses.replace(made.as_pin, label=name, compared=True)
        pins = _placed(pins, new, [pin.label for pin in old])
    session = scenarios.with_pins(session, pins)
    if asked.baseline is not None:
        session = scenarios.with_baseline(session, asked.baseline)
    if opening.save and not request.force:
        _check_replaceable(opening.save, session)
    # Scenarios that are tried on a session do not pile up in it.
    in_place = len(pins) == len(old) and _keeps(pins, old) and not found.session.sweep
    source = opening.source if in_place or opening.save else None
    return dataclasses.replace(opening, session=session, source=source)


def _placed(pins: list[Pin], new: Pin, saved: Iterable[str]) -> list[Pin]:
    """It takes the place of a `saved` one of its name."""
    old = next((pin for pin in pins if pin.label.casefold() == new.label.casefold()), None)
    if old and old.label in saved:
        return [_replacing(old, new) if pin is old else pin for pin in pins]
    # A preset may well be called "original".
    return [*(dataclasses.replace(p, label="own values") if p is old else p for p in pins), new]
