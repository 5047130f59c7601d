"""Scenarios side by side, as plain data: the one table that is shown, written and drawn."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from endling.engine.common.estimates import Estimate, complement, strict
from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.fitting.results import RiskDoubt
from endling.engine.methods.table import METHODS
from endling.errors import InputError
from endling.sessions.analyses import scenarios
from endling.sessions.analyses.differences import (
    MEASURES,
    Difference,
    differences,
    estimate_of,
    is_split,
    risk_curve,
)
from endling.sessions.pins import Pin
from endling.sessions.session import Session
from endling.sessions.time_axis import MODEL_TIME, TimeAxis, time_axis


@dataclass(frozen=True, eq=False)
class Scenario:
    pin: Pin
    changes: tuple[str, ...]  # from the baseline, which has its own values of what others change
    estimates: Mapping[str, Estimate]  # by measure
    differences: Mapping[str, Difference]  # likewise
    baseline: bool
    present: bool  # it is what the session is running
    pinned: bool

    @property
    def name(self) -> str:
        return self.pin.label

    @property
    def doubt(self) -> RiskDoubt | None:
        return self.pin.outcome.doubt if self.pin.outcome else None

    @property
    def difference_range(self) -> Estimate | None:
        """Of its difference in risk, over the doubt."""
        risk = self.differences.get("p_extinct")
        return risk.over_doubt if risk else None

    @property
    def median_beyond(self) -> bool:
        """Whether clearly under half of its paths die, so that the median is past the horizon."""
        risk, outcome = self.estimates.get("p_extinct"), self.pin.outcome
        return bool(risk and risk.high < 0.5 and not (outcome and outcome.exploded))

    def json(self) -> Table:
        pin, outcome = self.pin, self.pin.outcome
        gaps = {
            key: (found := strict(each.change)) and found | {"paired": each.paired, "by": each.by}
            for key, each in self.differences.items()
        }
        figures = {
            "name": self.name,
            "baseline": self.baseline,
            "changes": self.changes,
            "status": "paused" if pin.pending else "finished",
            "method": outcome and outcome.method,
            "seed": pin.settings and pin.settings.seed,
            "until": pin.until,
            "extinct_rule": outcome.rule if outcome else pin.values.get("extinct"),
            "paths": pin.paths,
            **{key: self.estimates.get(key) for key in MEASURES},
            "skewed": bool(outcome and outcome.skewed),
            "median_beyond_horizon": self.median_beyond,
            "fitted_risk": self.doubt and self.doubt.figures(),
            "difference_range": self.difference_range,
            "difference": None if self.baseline else {key: gaps.get(key) for key in MEASURES},
            "warnings": outcome.warnings if outcome else (),
        }
        report: Table = strict(figures)
        return report


@dataclass(frozen=True, eq=False)
class Comparison:
    session: Session
    scenarios: tuple[Scenario, ...]

    @classmethod
    def of(cls, session: Session, present: Pin | None = None) -> "Comparison":
        """`present` is the session's own run, which is listed last unless it is a scenario."""
        pins, model = scenarios.named(session), session.model
        if not pins:
            raise InputError(
                f"{model.origin}: has no scenarios. Make some with `endling compare`, or with p "
                "in the app."
            )
        kept, run = len(pins), session.run
        if present and not any(pin.run == run for pin in pins):
            taken = (pin.label for pin in pins)
            name = scenarios.free(present.label or scenarios.default_name(session), taken)
            pins.append(dataclasses.replace(present, label=name))
        base = scenarios.baseline_of(pins)
        alike = (pin for pin in pins if pin.model_name == base.model_name)
        keys = {key for pin in alike for key in scenarios.differing(pin, base, model)}
        varied = [key for key in {**base.values, **dict.fromkeys(sorted(keys))} if key in keys]
        rows = (
            Scenario(
                pin,
                tuple(
                    scenarios.spelled(pin, varied, model)
                    if pin is base
                    else scenarios.changes(pin, base, model)
                ),
                {key: found for key in MEASURES if (found := estimate_of(pin, key))},
                {} if pin is base else differences(pin, base),
                baseline=pin is base,
                present=pin.run == run,
                pinned=k < kept,
            )
            for k, pin in enumerate(pins)
        )
        return cls(session, tuple(rows))

    @property
    def baseline(self) -> Scenario:
        return next(each for each in self.scenarios if each.baseline)

    @property
    def finished(self) -> bool:
        return not any(each.pin.pending for each in self.scenarios)

    @property
    def until(self) -> float | None:
        """The horizon, if they all have one."""
        first, *others = {each.pin.until for each in self.scenarios}
        return None if others else first

    @property
    def split(self) -> bool:
        """Whether risks are to be read as logarithms, and compared as ratios."""
        return any(is_split(each.pin) for each in self.scenarios)

    @property
    def risk(self) -> str:
        """The measure in which risks are given."""
        return "log10_p_extinct" if self.split else "p_extinct"

    @property
    def size(self) -> str:
        """The measure in which final sizes are shown."""
        skewed = any(each.pin.outcome and each.pin.outcome.skewed for each in self.scenarios)
        return "median_size" if skewed else "final_size"

    @property
    def endless(self) -> bool:
        """Whether any has no horizon, so that times are drawn as logarithms."""
        return any(math.isinf(each.pin.until) for each in self.scenarios)

    @property
    def deterministic(self) -> bool:
        return all(each.pin.outcome and each.pin.outcome.deterministic for each in self.scenarios)

    @property
    def measures(self) -> list[str]:
        """Those that are worth a place in a table or a figure."""
        mortal = self.session.model.extinct is not None
        beyond = not self.split and any(each.median_beyond for each in self.scenarios)
        wanted = {
            self.risk: self.has("p_extinct") or (mortal and not (self.split and self.endless)),
            "log10_median_time": self.has("log10_median_time") or beyond,
            "log10_mean_time": self.endless and self.has("log10_mean_time"),
            **{key: self.has(key) for key in (self.size, "remaining")},
        }
        return [key for key, each in wanted.items() if each]

    def curve(self, row: Scenario) -> tuple[Floats, Floats]:
        """Times and rows of (value, low, high) of the risk, as `endless` and `split` have them."""
        pin, outcome = row.pin, row.pin.outcome
        times, risks = self.axis.shown(pin.grid), risk_curve(pin)
        with np.errstate(divide="ignore"):
            if self.endless and len(pin.log10_survival) > 1:
                times, risks = pin.log10_survival[:, 0], complement(pin.log10_survival[:, 1:])
            elif self.endless:
                times = np.log10(pin.grid)
            if self.split:
                own = outcome.log10_risks if outcome else None
                risks = np.log10(risks) if own is None else own
        known = np.isfinite(times) & (outcome is None or bool(outcome.rule))
        return times[known], np.where(np.isfinite(risks), risks, np.nan)[known]

    @property
    def axis(self) -> TimeAxis:
        """The data's own time, if all start where the session's fit does."""
        fits = {each.pin.fit for each in self.scenarios}
        return time_axis(self.session) if fits == {self.session.fit_mark} else MODEL_TIME

    def has(self, measure: str) -> bool:
        return any(measure in each.estimates for each in self.scenarios)

    @property
    def cautions(self) -> list[str]:
        """What makes a figure or a difference mean less than it seems to."""
        return self._grouped(self.cautions_of)

    def _grouped(self, about: Callable[[Scenario], Iterable[str]]) -> list[str]:
        """Each text once, after the names of those that it is about, unless that is all."""
        said: dict[str, list[str]] = {}
        for each in self.scenarios:
            for text in about(each):
                said.setdefault(text, []).append(each.name)
        everyone = len(self.scenarios)
        return [
            text if len(names) == everyone else f"{_quoted(names)}: {text}"
            for text, names in said.items()
        ]

    def cautions_of(self, row: Scenario) -> Iterator[str]:
        pin, base, outcome = row.pin, self.baseline.pin, row.pin.outcome
        if pin.pending:
            yield "Unfinished, so the figures are from the paths so far."
        if not pin.table:
            yield "Pinned by an earlier Endling, which kept only the risk."
        if pin.table and base.table and pin.fit != base.fit:
            yield "Not from the baseline's fit, so its time 0 may be another moment."
        if pin.table and pin.run == base.run and row.changes and not row.baseline:
            yield "Its changes have no effect on the paths."
        mine, its = _rules(pin, base)
        if mine != its:
            yield (
                f"Its extinct rule is {mine or 'none'} and the baseline's {its or 'none'}, so "
                "they count different events."
            )
        if pin.until != base.until and row.estimates and self.baseline.estimates:
            earlier = min(pin.until, base.until)
            risks = f"Risks are compared by {self.axis.text(earlier)}, and final sizes not at all."
            if "p_extinct" not in row.differences:
                risks = "Neither risks nor final sizes can be compared at one time."
            yield f"Its horizon is not the baseline's. {risks}"
        if outcome:
            method = METHODS.get(outcome.method)
            if method and outcome.version != method.version and not outcome.warnings:
                yield f"From another version of {outcome.method}. --again computes it anew."
            if outcome.exploded:
                yield "Some paths exploded, so there is no final size. They count as not extinct."
            yield from outcome.warnings

    @property
    def caveats(self) -> list[str]:
        """Why a range over the doubt is missing, or is not to be taken as it stands."""

        def about(row: Scenario) -> Iterator[str]:
            if row.doubt and row.doubt.why_not:
                yield f"No range over the doubt: {row.doubt.why_not}."
            if row.doubt and row.doubt.caveat:
                yield f"Range over the doubt: {row.doubt.caveat}."

        return self._grouped(about)

    @property
    def size_meaning(self) -> str:
        outcomes = (each.pin.outcome for each in self.scenarios)
        population = " or ".join(dict.fromkeys(each.population for each in outcomes if each))
        mortal = ", with an extinct path at the size where it stopped" * self.has("p_extinct")
        if self.deterministic:
            return f"{population} at the horizon{mortal}"
        if self.size == "final_size":
            return f"the mean of {population} over all paths{mortal}"
        why = "a few very large paths would make up much of the mean"
        return f"the median of {population} over all paths{mortal} ({why})"

    @property
    def notes(self) -> list[str]:
        """How to read the table."""
        rows = self.scenarios
        notes = [f"Final size is {self.size_meaning}."] * self.has("final_size")
        if self.axis.own and any(key.endswith("time") for key in self.measures):
            notes.append(f"Times count from {self.axis.text(0)}.")
        if not self.deterministic:
            notes.append("Brackets: 95% intervals for Monte Carlo error.")
        if any(gap.paired for each in rows for gap in each.differences.values()):
            notes.append("Runs on one seed are compared path by path.")
        if any(each.doubt for each in rows):
            notes.append("Only the ranges, which are 95% too, allow for the doubt about the fit.")
        return notes

    def json(self) -> Table:
        until = self.until
        dated = self.axis.own and until is not None and math.isfinite(until)
        return {
            "model": self.session.model.name,
            "status": "finished" if self.finished else "paused",
            "baseline": self.baseline.name,
            **({"horizon": self.axis.cell(until)} if dated and until else {}),
            "scenarios": [each.json() for each in self.scenarios],
            "notes": self.notes,
            "warnings": self.cautions,
        }


def _rules(pin: Pin, base: Pin) -> tuple[str, str]:
    """With their numbers, where both are known so."""
    if pin.outcome and base.outcome:
        return pin.outcome.rule, base.outcome.rule
    return pin.values.get("extinct", ""), base.values.get("extinct", "")


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
