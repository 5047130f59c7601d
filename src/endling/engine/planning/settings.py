"""The run settings that, with the model, fix every path."""

import dataclasses
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.common.numbers import CEILING
from endling.engine.common.text import Table
from endling.engine.common.typing_slips import number_hint
from endling.engine.methods.table import METHODS
from endling.engine.model.definition import Model
from endling.engine.model.entries import Entry
from endling.errors import suggest

METHOD_NAMES = ("auto", *METHODS)

MAX_PATHS = 100_000_000
MAX_POINTS = 100_001
MAX_SEED = 2**63 - 1  # the largest integer in TOML
RARE_PRECISION = 0.1
MAX_REPLICATES = 16_000


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    paths: int = 10_000
    until: float = 100.0
    points: int = 101
    dt: float | None = None
    seed: int | None = None
    precision: float | None = None  # stop once P(extinct) is known to within this
    window: float = 100.0  # where the grid ends when `until` is infinite
    ceiling: float = CEILING
    # By splitting. `precision` is then a share of the estimate, and `paths` the most replicates.
    rare: bool = False
    doubt: bool = True  # each path takes a row of the model's [doubt], if it has one

    @property
    def span(self) -> float:
        return self.until if math.isfinite(self.until) else self.window

    @property
    def split(self) -> str:
        """The measure that splitting estimates, if it is used."""
        return ("log10_mean_time" if self.until == math.inf else "log10_p_extinct") * self.rare

    @property
    def grid(self) -> NDArray[np.float64]:
        # Multiplying first makes whole times exact, so that `t >= 25` meets the grid at 25.
        times = np.arange(self.points) * self.span / (self.points - 1)
        times[-1] = self.span
        return times

    def seeded(self) -> "Settings":
        if self.seed is not None:
            return self
        return dataclasses.replace(self, seed=secrets.randbelow(10**9))

    def changed(self, changes: Mapping[str, object], origin: str = "") -> "Settings":
        """With new values, which may be text as a person types it. None changes nothing."""
        given = {key: value for key, value in changes.items() if value is not None}
        return read_settings(Entry(given, origin), self)

    def table(self) -> Table:
        """For a [run] table: the settings that have a value and an effect."""
        table = {key: value for key, value in vars(self).items() if value is not None}
        if math.isfinite(self.until):
            del table["window"]
        if self.ceiling == CEILING:
            del table["ceiling"]
        if not self.rare:
            del table["rare"]
        if self.doubt:
            del table["doubt"]
        return table


def read_settings(run: Entry, base: Settings | None = None) -> Settings:
    base = base or Settings()
    run.table(vars(base))
    new: dict[str, Any] = {key: _read(key, entry) for key, entry in run.items()}
    if "window" not in new:
        new["window"] = base.span
    if new.get("rare", base.rare):
        new |= _rare_limits(new, base)
    elif new.get("precision") and "paths" not in new:
        # Enough for the worst case, a risk of one half.
        new["paths"] = min(math.ceil((0.98 / new["precision"]) ** 2), MAX_PATHS)
    elif "paths" in new or base.rare:
        new = {"paths": Settings.paths, "precision": None} | new
    settings = dataclasses.replace(base, **new)
    # The window has no effect on a finite run, so it must not tell two of them apart.
    return dataclasses.replace(settings, window=settings.span)


def _rare_limits(new: Mapping[str, Any], base: Settings) -> dict[str, Any]:
    """Splitting always has a precision. Its replicates suffice if their sd equals their mean."""
    precision = new.get("precision", base.precision if base.rare else None) or RARE_PRECISION
    kept = base.rare and precision == base.precision
    paths = new.get("paths", base.paths if kept else math.ceil((1.96 / precision) ** 2))
    return {"precision": precision, "paths": min(paths, MAX_REPLICATES)}


def _read(key: str, entry: Entry) -> object:
    if key in ("rare", "doubt"):
        return entry.value == "on" if entry.value in ("on", "off") else entry.flag()
    if key == "method":
        if entry.text() not in METHOD_NAMES:
            hint = suggest(entry.text(), METHOD_NAMES)
            raise entry.error(f"unknown method '{entry.value}'. {hint}")
        return entry.value
    if key in ("dt", "precision") and entry.value in ("", "auto", "none", "off"):
        return None
    value = _number(entry, percent=key == "precision")
    if key in ("paths", "points", "seed"):
        low, high = {"paths": (1, MAX_PATHS), "points": (2, MAX_POINTS), "seed": (0, MAX_SEED)}[key]
        if not low <= value <= high or value != int(value):
            raise entry.error(f"is {value}. Use a whole number from {low} to {high:,}.")
        return int(value)
    if key == "until" and value == math.inf:
        return math.inf
    least, most, advice = {
        "until": (1e-300, 1e300, "a time above 0, or inf"),
        "precision": (1e-4, 0.25, "a half-width from 0.0001 to 0.25, such as 0.005 or 0.5%"),
        "ceiling": (1, CEILING, "a number from 1 to 1e15"),
    }.get(key, (1e-300, 1e300, "a time above 0"))
    if not least <= value <= most:
        raise entry.error(f"is {value}. Use {advice}.")
    return float(value)


def _number(entry: Entry, percent: bool) -> int | float:
    value = entry.value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, str):
        text = value.strip().replace("∞", "inf")
        groups = text.split(",")
        if all(len(group) == 3 and group.isdigit() for group in groups[1:]) and text[:1] != "0":
            text = "".join(groups)
        try:
            if percent and text.endswith("%"):
                return float(text[:-1]) / 100
            return int(text) if text.isdecimal() else float(text)
        except ValueError:
            pass
    raise entry.error(
        f"is '{str(value)[:40]}'. Use a number. {number_hint(str(value)[:40])}".strip()
    )


def default_settings(model: Model) -> Settings:
    """The model's own [run]. Those of its presets are checked too."""
    root = Entry(model.table, model.origin)
    settings = read_settings(root.get("run"))
    for _, preset in root.get("presets").items() if "run" not in model.formulas else ():
        read_settings(preset.get("run"))
    return settings
