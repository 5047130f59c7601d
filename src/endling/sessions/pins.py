"""A scenario as a session keeps it, with what came of it."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import RiskDoubt
from endling.engine.planning.settings import Settings


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a comparison needs of a run, beyond its risk and its survival curve."""

    finished: bool
    method: str
    version: int | None  # of the method
    deterministic: bool
    rule: str  # the extinct rule with its numbers, or "" if there is none
    population: str  # the quantity whose final size is given
    estimates: Mapping[str, Estimate]  # by measure, where the paths give one
    exploded: int = 0
    skewed: bool = False  # a few very large paths make up much of the mean final size
    # A measure's sums over batches of paths, by number. Runs on one seed are paired by them.
    batches: Mapping[str, Floats] = field(default_factory=dict)
    log10_risks: Floats | None = None  # by splitting: [grid time, (value, low, high)]
    doubt: RiskDoubt | None = None  # after a fit
    doubts: Floats | None = None  # its range, as [grid time, (middle, low, high)]
    by_set: Floats | None = None  # in a forecast, the share that died with each set of [doubt]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Pin:
    """A scenario. One from an earlier release has only the fields that lack a default."""

    label: str  # its name, or with no `model` the model's
    values: Mapping[str, str]  # every parameter, starting value and setting that gave it
    until: float
    paths: int
    p_extinct: Estimate | None
    grid: Floats
    survival: Floats
    log10_survival: Floats
    model: str = ""  # the name of that
    baseline: bool = False  # where none is, the first is
    table: str = ""  # its whole model, as JSON, which is read only when it is to be run
    settings: Settings | None = None
    fingerprint: str = ""
    fit: str = ""  # a hash of the fit that its model came from
    outcome: Outcome | None = None
    compared: bool = False  # `compare` asked for it, so the session is above all a comparison

    @property
    def model_name(self) -> str:
        return self.model or self.label

    @property
    def pending(self) -> bool:
        """Whether it has further to run."""
        return bool(self.table) and not (self.outcome and self.outcome.finished)

    @property
    def run(self) -> object:
        """It is equal for scenarios that have the very same paths."""
        if self.settings is None:
            return self.model_name, dict(self.values), self.paths
        return self.fingerprint, self.settings.paths, self.settings.precision

    def with_result(self, summary: Summary, outcome: Outcome | None) -> "Pin":
        return dataclasses.replace(
            self,
            paths=summary.sample,
            p_extinct=summary.p_extinct if outcome is None or outcome.rule else None,
            grid=summary.grid,
            survival=summary.survival * (math.nan if summary.rare else 1),  # which rounds to 1
            log10_survival=summary.log10_survival,
            outcome=outcome,
        )
