"""What a fit is given and what it finds. Plain data, which needs neither JAX nor SciPy."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from endling.engine.common.estimates import Estimate, strict
from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.fitting.unknowns import Free

LOSSES = ("squares", "log", "likelihood")


@dataclass(frozen=True)
class Calendar:
    """The table's own time at its first row, which no shift of the model's clock changes."""

    heading: str  # of the column of times
    first: float | str  # a number, or a date as ISO 8601 has it
    unit: str = ""  # the model's, for dates and seasons. Other numbers are in that unit already

    @property
    def label(self) -> str:
        """Of the time since that row."""
        first = self.first if isinstance(self.first, str) else f"{self.first:.10g}"
        return (self.unit or self.heading) + f" since {first}" * bool(self.first)


@dataclass(frozen=True, eq=False)
class Observations:
    """Values of a model's outputs, on the model's clock. Times are in order and may repeat.

    Time 0 is the first observation. After a fit to log growth it is the last, where the forecast
    starts, so the others are negative.
    """

    times: Floats
    values: dict[str, Floats]  # by output name; NaN where there is a gap
    source: str = ""  # the file's name
    time_label: str = "time"  # for an axis, such as "days since 1978-01-22"
    # Parameters that a column gives, with no gaps. A row's value holds since the row before.
    inputs: dict[str, Floats] = field(default_factory=dict)
    lines: tuple[int, ...] = ()  # of each row in the file, where a fit may have to name one
    calendar: Calendar | None = None

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        where = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"{self.source}: " * bool(self.source) + f"{where} (t = {self.times[row]:g})"

    @property
    def count(self) -> int:
        return sum(int(np.isfinite(each).sum()) for each in self.values.values())


@dataclass(frozen=True)
class Risk:
    """The chance of falling from `start`, the last count, to `threshold` within `horizon`.

    Unlike a run's, this interval covers doubt about the parameters.
    """

    probability: Estimate
    start: float
    threshold: float
    horizon: float


# What would give a range: the setting `doubt`, another fit with it, or plain paths for `rare`.
Cure = Literal["", "doubt", "refit", "plain"]


@dataclass(frozen=True)
class RiskDoubt:
    """The middle 95% of the risks that the data allow, at the horizon of a fitted model's run.

    Its middle is the risk at the best values, or in a forecast the median over the sets.
    """

    p_extinct: Estimate | None = None
    why_not: str = ""  # if there is none: a few words, with no capital and no full stop
    cure: Cure = ""
    caveat: str = ""  # likewise, if there is one that must not be taken as it stands
    resolution: float = 0.0  # an end nearer than this to 0 or 1 cannot be told from it

    @property
    def least(self) -> float:
        """The `resolution` as it is written, in place of an end that is beyond it."""
        return min(float(f"{self.resolution:.1g}"), 0.1)

    def figures(self) -> Table:
        """As the JSON and a session's [result] have them."""
        words = {"why_not": self.why_not or None, "caveat": self.caveat or None}
        return {"p_extinct": strict(self.p_extinct), **words}


@dataclass(frozen=True, eq=False)
class Sample:
    """What the data allow: equally likely sets of parameters, each with some present states."""

    parameters: dict[str, Floats]  # [set]
    states: dict[str, Floats]  # [set, state], by variable, at the time `at`. It may be empty
    at: float = 0.0  # on the clock of the model that was fitted


@dataclass(frozen=True)
class Candidate:
    """One of several models that were fitted to the same data."""

    name: str
    parameters: dict[str, Estimate | None]
    log_likelihood: float
    aic: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A finished fit, or the best so far of one that is under way."""

    parameters: dict[str, Estimate | None]  # None until done, and where the data cannot tell
    values: dict[str, object]  # for `editing.changed`; a spline is one entry, as its table
    loss: float  # the sum of squared residuals; infinite until some trial has been solved
    loss_kind: str  # one of LOSSES, or "growth" for log growth
    observations: Observations
    curve_times: Floats
    curves: dict[str, Floats]  # the fitted solution, for each observed output
    warnings: tuple[str, ...] = ()
    stage: str = "done"  # "search", "polish" or "done"
    progress: float = 1.0
    seed: int = 0
    risk: Risk | None = None
    best: dict[str, float] = field(default_factory=dict)  # each of `parameters`, never None
    notes: tuple[str, ...] = ()  # what was assumed, such as the starting values that were held
    log_likelihood: Estimate | None = None  # at `best`, with its Monte Carlo interval
    aic: float | None = None
    # The filtered state, as [(5%, median, 95%), curve time], by output.
    bands: dict[str, Floats] = field(default_factory=dict)
    present: dict[str, Estimate] = field(default_factory=dict)  # each variable at the last row
    p_gone: Estimate | None = None  # the chance that the extinct rule held by the last row
    sample: Sample | None = None
    candidates: tuple[Candidate, ...] = ()
    order: str = ""  # a hash of all that was asked, by which the same request knows its answer
    # What was asked to be free, with any bounds, so that it can be done again without the table.
    free: dict[str, tuple[float, ...]] = field(default_factory=dict)
    table_warnings: int = 0  # how many of the first `warnings` are about the table
    left_as: str = ""  # the `model_key` of the model that it left, by which any change shows

    @property
    def done(self) -> bool:
        return self.stage == "done"

    @property
    def freed(self) -> tuple[Free, ...]:
        """An earlier release kept no `free`, so it is then all that was estimated."""
        asked = self.free or dict.fromkeys(self.parameters, ())
        return tuple(Free(k, (ends[0], ends[1]) if ends else None) for k, ends in asked.items())

    def json(self) -> Table:
        report: Table = {
            "parameters": self.parameters,
            "loss": self.loss,
            "loss_kind": self.loss_kind,
            "best": self.best,
            "observations": self.observations.count,
            "seed": self.seed,
            "warnings": self.warnings,
            "notes": self.notes,
        }
        if self.risk is not None:
            report |= {"p_extinct": self.risk.probability, "risk": vars(self.risk)}
        if self.loss_kind == "likelihood":
            report |= {
                "log_likelihood": self.log_likelihood,
                "aic": self.aic,
                "present": self.present,
                "p_gone": self.p_gone,
                "candidates": list(map(vars, self.candidates)),
            }
        return {key: strict(value) for key, value in report.items()}
