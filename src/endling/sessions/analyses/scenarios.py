"""A session's scenarios: how they differ, what they are called, and changing which there are."""

import contextlib
import dataclasses
import functools
import itertools
import json
import re
from collections.abc import Iterable, Mapping, Sequence

from endling.engine.common.text import printable
from endling.engine.model.definition import Model
from endling.engine.model.families import family_of
from endling.engine.model.folding import large_families
from endling.engine.model.keys import split_key
from endling.engine.model.reading import read_model
from endling.engine.planning.settings import Settings
from endling.errors import InputError, suggest
from endling.sessions.pins import Pin
from endling.sessions.session import Session

LONGEST_NAME = 40
SIZES = ("paths", "precision", "points", "window")  # the settings that leave each path as it is

_NO_EFFECT = ("seed", *SIZES)
_LONG_NUMBER = re.compile(r"\d+\.\d{10,}(e[-+]?\d+)?")  # as a fit gives, and nobody types
_UNWRITTEN = {"rare": "False", "doubt": "True", "dt": "auto", "precision": "off"}
_WORDS = {"True": "on", "False": "off", "": "never"}
_EQUATIONS = ("define", "events", "flows", "noise", "step", "years", "losses", "population")


@functools.lru_cache(maxsize=32)
def _equations(table: str) -> dict[str, object]:
    found = {key: each for key, each in json.loads(table).items() if key in (*_EQUATIONS, "doubt")}
    entries = found.get("define", {}).items()  # as a session's file may spell them
    return found | {
        "define": {k: v.get("value", v) if isinstance(v, dict) else v for k, v in entries}
    }


def _as_described(settings: Iterable[str], model: Model) -> set[str]:
    """Their keys in `Session.described`."""
    return {"run." * (key in model.formulas) + key for key in settings}


def _value(pin: Pin, key: str) -> str:
    text = pin.values.get(key, _UNWRITTEN.get(key.removeprefix("run."), "none"))
    return _WORDS.get(text, " ".join(text.removesuffix(".0").split()))


def differing(pin: Pin, other: Pin, model: Model) -> list[str]:
    """The values and settings that differ. Those that change no answer count only if no other."""
    mine, its = pin.values, other.values
    keys = [k for k in {**mine, **its} if mine.get(k) != its.get(k)]
    keys = [key for key in keys if _value(pin, key) != _value(other, key)]
    # The members that a family gains or loses go without saying, beside its new size.
    kept = [k for k in keys if family_of(k) == k or (k in mine and k in its)]
    idle = _as_described(_NO_EFFECT, model)
    keys = kept if set(kept) - idle else keys
    telling = [key for key in keys if key not in idle]
    return telling if telling or _other_equations(pin, other) else keys


def _other_equations(pin: Pin, other: Pin) -> list[str]:
    if not (pin.table and other.table):
        return []
    mine, its = _equations(pin.table), _equations(other.table)
    return [f"other {key}" for key in _EQUATIONS if mine.get(key) != its.get(key)]


def same_doubt(pin: Pin, other: Pin) -> bool:
    """Whether their paths draw from one sample of parameters."""
    mine, its = (_equations(each.table).get("doubt") for each in (pin, other))
    return mine == its


def spelled(pin: Pin, keys: Iterable[str], model: Model) -> list[str]:
    """Such as `K = 80`, with a large family as a whole."""
    families, members = large_families(model), dict[str, list[str]]()
    for key in keys:
        members.setdefault(families[key].label if key in families else key, []).append(key)
    texts = []
    for label, alike in members.items():
        value, *others = {_value(pin, key) for key in alike}
        value = _LONG_NUMBER.sub(lambda found: f"{float(found[0]):.6g}", value)
        whole = len(alike) > 1 and len(alike) == len(families[alike[0]].members)
        if label == "extinct":
            texts.append("never extinct" if value == "never" else f"extinct when {value}")
        elif len(alike) == 1 or (whole and not others):
            texts.append(f"{label if whole else alike[0]} = {value}")
        else:
            texts.append(f"other {label}")
    return texts


def changes(pin: Pin, base: Pin, model: Model) -> list[str]:
    """What sets the scenario apart from the other, in its own values."""
    if pin.model_name != base.model_name:
        return [f"the model {pin.model_name}"]
    found = spelled(pin, differing(pin, base, model), model) + _other_equations(pin, base)
    unseen = pin.table and base.table and pin.fingerprint != base.fingerprint  # as in a matrix
    return found or ["other values"] * bool(unseen)


def is_rerun(pin: Pin, other: Pin, model: Model) -> bool:
    """Whether the two differ at most in how many paths they have, or in their grids."""
    sizes = _as_described(SIZES, model)
    keys = differing(pin, other, model)
    resized = keys and sizes.issuperset(keys) and pin.model_name == other.model_name
    return bool(resized) or not changes(pin, other, model)


def baseline_of(pins: Sequence[Pin]) -> Pin:
    return next((pin for pin in pins if pin.baseline), pins[0])


def free(name: str, taken: Iterable[str]) -> str:
    used = {each.casefold() for each in taken}
    names = (name + f" ({k})" * (k > 1) for k in itertools.count(1))
    return next(each for each in names if each.casefold() not in used)


def name_from(changed: Sequence[str], taken: Iterable[str], otherwise: str) -> str:
    """A free name of as many changes as fit, where a long formula is only said to be another."""
    texts = [f"other {each.split()[0]}" if len(each) > 28 else each for each in changed]
    kept = next(k for k in range(len(texts), -1, -1) if len(", ".join(texts[:k])) <= 28 or k == 1)
    more = f" and {len(texts) - kept} more" * (kept < len(texts))
    return free(", ".join(texts[:kept]) + more or otherwise, taken)


def unchanged_name(session: Session) -> str:
    return "as fitted" if session.fit else "original"


def _preset(session: Session, pin: Pin, base: Pin) -> str | None:
    """The one that makes the base into the scenario, if any does."""
    model = session.model
    keys = differing(pin, base, model)
    if not (keys or _other_equations(pin, base)) or base.model_name != model.name:
        return None
    for preset, entries in model.table.get("presets", {}).items():
        written = {split_key(key)[0] for key in (*entries, *entries.get("run", ()))}
        if all(key in written or family_of(key) in written for key in keys):
            with contextlib.suppress(InputError):
                made = restored(session, base).changed(preset=preset)
                if not changes(made.as_pin, pin, model):
                    return str(preset)
    return None


def default_name(session: Session, origin: Session | None = None) -> str:
    """For the session's present values, from what differs from the baseline.

    For the first scenario, that is from what differs from the `origin`.
    """
    pin, pins = session.as_pin, named(session)
    base = baseline_of(pins) if pins else (origin or session).as_pin
    taken = [each.label for each in pins]
    if session.fit and pin.fit != base.fit:
        return free(unchanged_name(session), taken)
    if preset := _preset(session, pin, base):
        return free(preset, taken)
    return name_from(changes(pin, base, session.model), taken, unchanged_name(session))


def named(session: Session) -> list[Pin]:
    """The scenarios, with a name for each pin of an earlier release."""
    pins = list(session.pins)
    for k, pin in enumerate(pins):
        if not pin.model:
            name = name_from(
                changes(pin, pins[0], session.model), (p.label for p in pins if p.model), "pin 1"
            )
            pins[k] = dataclasses.replace(pin, label=name, model=pin.label)
    return pins


def find(session: Session, name: str) -> int:
    names = [pin.label for pin in named(session)]
    if name not in names:
        raise InputError(f"there is no scenario '{name:.80}'. {suggest(name, names)}")
    return names.index(name)


def checked_name(name: str, taken: Iterable[str]) -> str:
    name = " ".join(printable(name).split())
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"A scenario's name has from 1 to {LONGEST_NAME} characters.")
    if free(name, taken) != name:
        raise InputError(f"There is a scenario called '{name}' already. Choose another name.")
    return name


def with_pins(session: Session, pins: Iterable[Pin]) -> Session:
    return dataclasses.replace(session, pins=tuple(pins))


def renamed(session: Session, name: str, new: str) -> Session:
    pins, at = named(session), find(session, name)
    new = checked_name(new, (pin.label for pin in pins if pin.label != name))
    pins[at] = dataclasses.replace(pins[at], label=new)
    return with_pins(session, pins)


def removed(session: Session, name: str) -> Session:
    return with_pins(session, (pin for pin in named(session) if pin.label != name))


def with_baseline(session: Session, name: str) -> Session:
    at, pins = find(session, name), enumerate(named(session))
    return with_pins(session, (dataclasses.replace(pin, baseline=k == at) for k, pin in pins))


@functools.lru_cache(maxsize=16)
def _model(table: str, origin: str) -> Model:
    return read_model(json.loads(table), origin)


def restored(session: Session, pin: Pin) -> Session:
    """The session at the scenario's values and settings."""
    if pin.table and pin.settings:
        model = _model(pin.table, session.model.origin)
        fit = session.fit if pin.fit == session.fit_mark else None
        return Session(model, pin.settings, pins=session.pins, fit=fit)
    return _from_values(dataclasses.replace(session, sweep=None, fitting=None), pin)


def _from_values(session: Session, pin: Pin) -> Session:
    """A pin of an earlier release has no model, and so takes the session's."""
    model, now = session.model, session.described()
    own = model.formulas.keys()
    run: Mapping[str, object] = {
        key.removeprefix("run."): {"True": True, "False": False}.get(value, value)
        for key, value in pin.values.items()
        if key not in own and key.removeprefix("run.") in vars(session.settings)
    }
    values = {k: v for k, v in pin.values.items() if k in own and now.get(k) != v}
    with contextlib.suppress(InputError):
        back = dataclasses.replace(session, settings=Settings().changed(run))
        back = back.changed(values, extinct=pin.values.get("extinct"))
        if pin.model_name == model.name and not differing(back.as_pin, pin, model):
            return back
    raise InputError(
        f"The scenario '{pin.label}' is from an earlier Endling, which kept its values but not "
        f"its model, and they do not fit {model.name} as it is now."
    )
