"""Which value moves the risk most. Each is lowered and raised, on the same random numbers."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.kernel.lanes import Status
from endling.engine.model.expression import show
from endling.engine.planning.idle import left_out
from endling.errors import InputError, RunError
from endling.sessions.hardware.backends import Hardware
from endling.sessions.running.effects import Effect, Sensitivity
from endling.sessions.running.rare_run import run_of
from endling.sessions.running.results import Result
from endling.sessions.running.runs import ResultCache, Run
from endling.sessions.session import Session

STEP = 0.05
MOST_VALUES = 30
_RARE_PRECISION = 0.25
MOST_PATHS = 10_000
_FEWEST_DEATHS = 10  # in some run, for risks to be ranked


class _Pair(NamedTuple):
    name: str
    labels: tuple[str, str]
    runs: tuple[Run, Run]


def _tries(session: Session, label: str, sign: int) -> Iterator[tuple[object, str]]:
    """Values a step to one side, each with its text, the best first."""
    model, factor = session.model, 1 + sign * STEP
    if array := model.arrays.get(label):
        drawn = label in model.drawn
        yield (
            f"({array.text}) * {factor:g}" if drawn else model.scope()[label] * factor,
            f"×{factor:g}",
        )
        return
    if label not in model.fixed:
        scaled = f"({show(model.formulas[label])}) * {factor:g}"
        yield f"round({scaled})" if label in model.counts else scaled, f"×{factor:g}"
        return
    value = model.fixed[label]
    step = sign * STEP * abs(value)
    if step:
        yield float(f"{value + step:.12g}"), f"{value + step:.4g}"
    # A count moves by at least one, but is not started already extinct.
    if step and float(value).is_integer() and (whole := value + sign * max(round(abs(step)), 1)):
        yield whole, f"{whole:.12g}"


def _side(session: Session, label: str, sign: int) -> tuple[Session, str]:
    # Setting an array drops the elements that are set apart, which are moved in their own turn.
    parameters = session.model.parameters.items()
    apart = {k: show(each.expr) for k, each in parameters if each.family == label}
    for value, text in _tries(session, label, sign):
        with contextlib.suppress(InputError):
            moved = session.changed({label: value})
            moved = moved.changed(apart) if apart else moved
            if moved.model.variables.keys() == session.model.variables.keys():
                return moved, text
    return session, f"{session.model.fixed[label]:.4g}" if label in session.model.fixed else "×1"


def risk_change(low: Result, high: Result) -> Estimate:
    before, after = (each.record["outcome"] == Status.EXTINCT for each in (low, high))
    if low.plan.deterministic:
        return Estimate.around(int(after[0]) - int(before[0]), 0)
    return estimates.paired_shares(before, after)


def time_change(low: Result, high: Result) -> Estimate | None:
    """Of log10 of the mean time, by the delta method on the paired paths."""
    means = low.summary.log10_mean_time, high.summary.log10_mean_time
    if means[0] is None or means[1] is None:
        return None
    gaps: Floats = 10 ** (high.ends()[1] - means[1].value) - 10 ** (low.ends()[1] - means[0].value)
    spread = estimates.mean(gaps)
    half_width = spread.half_width / np.log(10) if spread else 0
    return Estimate.around(means[1].value - means[0].value, half_width)


def minimum_change(low: Result, high: Result) -> Estimate | None:
    """Of the expected minimum, where so few die that the risk says nothing."""
    for each in (low, high):
        summary, curve = each.summary, each.summary.by_threshold
        rare = summary.extinct < min(_FEWEST_DEATHS, summary.paths / _FEWEST_DEATHS)
        if not (rare and summary.expected_minimum and curve) or curve.rising:
            return None
    gaps = high.record["low"] - low.record["low"]
    return Estimate.around(gaps[0], 0) if low.plan.deterministic else estimates.mean(gaps)


# What is ranked in place of the risk, if it can be had for every value.
_INSTEAD = {"log10_mean_time": time_change, "expected_minimum": minimum_change}


class SensitivityAnalysis:
    def __init__(self, session: Session, hardware: Hardware, backend: str = "auto") -> None:
        paths = min(session.settings.paths, MOST_PATHS)
        limit = {"precision": _RARE_PRECISION} if session.settings.rare else {"paths": paths}
        self._session = session.changed(settings={**limit, "points": 2})
        self._hardware, self._backend = hardware, backend
        labels = [*session.model.arrays, *session.model.parameters, *session.model.variables]
        idle = left_out(session.plan, labels)
        self._left, self._skipped = labels[:MOST_VALUES], list[str]()
        self._pair: _Pair | None = None
        self._risks: list[Effect] = []
        self._others: dict[str, list[Effect]] = {measure: [] for measure in _INSTEAD}
        how = "by splitting" if session.settings.rare else f"over {paths:,} paths"
        self._notes = [f"Each value is moved {STEP:.0%} down and up, {how}.", *idle]
        if len(labels) > MOST_VALUES:
            self._notes.append(f"Only the first {MOST_VALUES} of {len(labels)} values are tried.")

    def active(self) -> list[Run]:
        if self._pair and all(run.finished for run in self._pair.runs):
            self._record(self._pair)
            self._pair = None
        while self._left and not self._pair:
            label = self._left.pop(0)
            (low, below), (high, above) = (_side(self._session, label, sign) for sign in (-1, 1))
            if low is high:
                self._skipped.append(label)
                continue
            first, second = (
                run_of(s.plan.on(self._backend), self._hardware, ResultCache(), True)
                for s in (low, high)
            )
            self._pair = _Pair(label, (below, above), (first, second))
        return [run for run in self._pair.runs if not run.finished] if self._pair else []

    def _record(self, pair: _Pair) -> None:
        low, high = (run.result() for run in pair.runs)
        if low.summary.rare:
            below, above = (
                getattr(each.summary, self._session.settings.split) for each in (low, high)
            )
            if below and above:
                self._risks.append(
                    Effect(pair.name, *pair.labels, estimates.difference(above, below))
                )
            else:
                self._notes.append(f"{pair.name} is left out: splitting gave no interval.")
            return
        self._risks.append(Effect(pair.name, *pair.labels, risk_change(low, high)))
        for measure, find in _INSTEAD.items():
            if change := find(low, high):
                self._others[measure].append(Effect(pair.name, *pair.labels, change))

    def give_up(self, error: RunError) -> None:
        """A neighbouring value that cannot be run is no fault of the session's."""
        if self._pair:
            self._notes.append(f"{self._pair.name} is left out: {error}")
        self._pair = None

    def result(self) -> Sensitivity:
        whole = (each for each in self._others.items() if 0 < len(each[1]) == len(self._risks))
        measure, effects = next(whole, (self._session.settings.split or "p_extinct", self._risks))
        skipped = [f"Zero, or cannot be moved: {', '.join(self._skipped)}."] * bool(self._skipped)
        return Sensitivity(
            measure,
            tuple(sorted(effects, key=lambda each: -abs(each.change.value))),
            len(self._left) + bool(self._pair),
            (*self._notes, *skipped),
        )
