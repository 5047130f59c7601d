"""The scenarios that `endling compare` and `endling.compare` ask for, as a session to be run."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from endling.engine.model.expression import names_in, show
from endling.engine.planning.idle import no_effect
from endling.errors import InputError, suggest
from endling.sessions.analyses import scenarios
from endling.sessions.request import Request
from endling.sessions.session import Pin, Session, extends
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.targets import Opening, load_target

Scenarios = Mapping[str, Mapping[str, object] | str] | Iterable[str] | None

_CHANGE = re.compile(r"\s*([^\W\d][\w.]*(?:\[[^\]]*\])?)\s*([-+*/]?)=(?!=)(.*)", re.DOTALL)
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


def _parts(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets."""
    depth, start = 0, 0
    for k, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            yield text[start:k]
            start = k + 1
    yield text[start:]


def _read_changes(text: str, whole: str) -> dict[str, object]:
    changes: dict[str, object] = {}
    for part in filter(str.strip, _parts(text)):
        if not (found := _CHANGE.fullmatch(part)) or not found[3].strip():
            comma = " Decimals take a point, as in 0.3." * part[0].isdigit()
            raise InputError(
                f"scenario '{whole:.80}': cannot read '{part.strip():.40}'. {_EXAMPLE}{comma}"
            )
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
            settings[setting] = value
        elif label != key:
            values[label] = _relative(session, label, key[-1], value)
        elif key not in special:
            values[key] = value
    return session.changed(values, settings, extinct=special.get("extinct"))


def _relative(session: Session, label: str, sign: str, value: object) -> object:
    model = session.model
    single = re.sub(r"[\[,]\s*", "_", label).removesuffix("]")
    written = {**model.table.get("parameters", {}), **model.table.get("variables", {})}
    entry = next((each for key, each in written.items() if key.startswith(f"{label}[")), None)
    entry = entry.get("value") if isinstance(entry, dict) else entry
    if single in {**model.parameters, **model.variables}:
        formula = model.formulas[single]
        plain = single in model.fixed and not names_in(formula)
        present = repr(float(model.fixed[single])) if plain else show(formula)
    elif isinstance(entry, str | int | float):
        present = str(entry)
    else:
        hint = suggest(label, [*model.parameters, *model.variables])
        raise InputError(f"{label} {sign}= needs a value that is one number or formula. {hint}")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        a, b = float(present), float(str(value))
        return float(f"{a / b if sign == '/' else {'+': a + b, '-': a - b, '*': a * b}[sign]:.12g}")
    return f"({present}) {sign} ({value})"


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"scenario '{name:.80}': {error}") from None


def _carried_on(request: Request, found: Session) -> Iterator[Pin]:
    """The target's own scenarios, with the request's options."""
    plain = not (request.values or request.settings or request.extinct is not None)
    for pin in scenarios.named(found):
        if plain and not request.again:
            yield pin
            continue
        with _blaming(pin.label):
            new = _applied(request, scenarios.restored(found, pin), Asked("", {})).as_pin
        same = new.run == pin.run and new.values == pin.values and not request.again
        yield pin if same else dataclasses.replace(new, label=pin.label, baseline=pin.baseline)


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
    pins = list(_carried_on(request, start))
    if not any(pin.run == session.run or pin.values == session.as_pin.values for pin in pins):
        name = scenarios.default_name(scenarios.with_pins(session, pins))
        pins.append(dataclasses.replace(session.as_pin, label=name))
    given: list[str] = []
    for each in wanted:
        with _blaming(each.name or ", ".join(each.changes)):
            made = scenarios.with_pins(_applied(request, start, each), pins)
            name = scenarios.checked_name(each.name or scenarios.default_name(made), given)
        given.append(name)
        for text in no_effect(made.plan, (key.rstrip("+-*/") for key in each.changes)):
            warn(f"'{name}': {text}")
        pins = _placed(pins, dataclasses.replace(made.as_pin, label=name), bool(start.pins))
    session = scenarios.with_pins(session, pins)
    if asked.baseline is not None:
        session = scenarios.with_baseline(session, asked.baseline)
    if opening.save and not request.force:
        _check_replaceable(opening.save, session)
    # Scenarios that are tried on a session do not pile up in it.
    old = scenarios.named(start)
    in_place = len(pins) == len(old) and _keeps(pins, old) and not found.session.sweep
    source = opening.source if in_place or opening.save else None
    return dataclasses.replace(opening, session=session, source=source)


def _placed(pins: list[Pin], new: Pin, replaces: bool) -> list[Pin]:
    old = next((pin for pin in pins if pin.label.casefold() == new.label.casefold()), None)
    if old is None:
        return [*pins, new]
    if not replaces:  # a preset may well be called "original"
        return [*(_renamed(pin) if pin is old else pin for pin in pins), new]
    same = old.run == new.run and old.values == new.values
    new = old if same else dataclasses.replace(new, baseline=old.baseline)
    return [new if pin is old else pin for pin in pins]


def _renamed(pin: Pin) -> Pin:
    return dataclasses.replace(pin, label="own values")
