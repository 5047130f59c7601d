"""What came of one ensemble, with all that is needed to report it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.common.estimates import Estimate, strict, strict_rows, student
from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.ensemble import thresholds
from endling.engine.ensemble.digests import log10_times
from endling.engine.ensemble.step_error import OF_A_LOSS, Bias, Doubt, StepError
from endling.engine.ensemble.summary import Summary
from endling.engine.kernel.lanes import Status
from endling.engine.planning.plan import Plan
from endling.sessions.sweeps import MEASURES

OUTCOMES = {Status.EXTINCT: "extinct", Status.SURVIVED: "survived", Status.EXPLODED: "exploded"}
_RARE = ("replicates", "effective", "walkers", "interval", "guide", "log10_rough", "log10_gain")
_OF_THRESHOLDS = ("quantity", "test", "bounded", "or_extinct")
_LABELS = np.array([OUTCOMES.get(Status(code), "unfinished") for code in range(max(OUTCOMES) + 1)])


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    summary: Summary
    record: NDArray[Any]  # a row for each path
    seconds: float  # of simulating, since the session began
    compile_seconds: float
    device: str
    finished: bool  # every path, and the measuring of the step
    step_error: StepError | None = None
    remarks: tuple[str, ...] = ()
    backend: str = "xla"
    lost: Floats | None = None  # see `loss_times`

    @property
    def status(self) -> str:
        return "finished" if self.finished else "paused"

    def outcomes(self, rows: slice = slice(None)) -> NDArray[np.str_]:
        return np.asarray(_LABELS[self.record["outcome"][rows]])

    def ends(self, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """When each path died, exploded or reached the horizon, and the log10 of that."""
        record, until = self.record[rows], self.plan.settings.until
        with np.errstate(over="ignore"):
            times = np.exp(record["time"]) if self.plan.logarithmic else record["time"].copy()
        logs = log10_times(record["time"], self.plan.logarithmic)
        survived, unfinished = record["outcome"] == Status.SURVIVED, record["outcome"] == 0
        times[survived], logs[survived] = until, math.log10(until)
        times[unfinished] = logs[unfinished] = np.nan
        return times, logs

    @property
    def loss_paths(self) -> int:
        """How many of the first paths have `loss_times`: all, unless they would fill the memory."""
        return 0 if self.lost is None else len(self.lost)

    def loss_times(self, rows: slice = slice(None)) -> Floats:
        """[path, loss]: when each first held, or infinity if it never did.

        It is NaN where the path is unfinished, or was not followed far enough to tell.
        """
        if self.lost is None:
            return np.empty((0, len(self.plan.model.losses)))
        finished = self.record["outcome"][: len(self.lost)][rows, None] != 0
        return np.where(finished, self.lost[rows], np.nan)

    @cached_property
    def mean_half_widths(self) -> Floats:
        """Of the 95% interval of each mean on the grid, from the paths that have all finished."""
        counted = self.summary.counted
        factor = student(counted - 1) / math.sqrt(counted) if counted > 1 else math.nan
        return self.summary.sd * (0.0 if self.plan.deterministic else factor)

    @cached_property
    def doubt(self) -> Doubt | None:
        summary = self.summary
        if self.step_error is None or summary.counted < 2:
            return None
        means = dict(zip(summary.outputs, map(float, self.mean_half_widths[:, -1]), strict=True))

        losses = summary.losses.estimates() if summary.losses else {}

        def allowed(bias: Bias) -> float:
            if bias.figure in OF_A_LOSS:
                found = losses[bias.name][bias.figure]
                return found.half_width if found else math.nan
            if bias.figure == "mean" or (bias.name and math.isnan(means[bias.name])):
                return means[bias.name]
            if bias.figure in ("p_extinct", "log10_mean_time"):
                own: Estimate | None = getattr(summary, bias.figure)
                return own.half_width if own else math.nan
            return bias.allowed(summary.counted)

        return self.step_error.doubt(allowed)

    @property
    def step_figures(self) -> Table | None:
        """`step_error`, as the JSON has it."""
        summary = self.summary
        if not summary.rare:
            return self.step_error.json() if self.step_error else None
        if not self.plan.abilities.order:
            return None
        error, risk = summary.rare.log10_step_error, summary.p_extinct
        if error and risk:
            risk = Estimate(*(risk.value * (1 - 10**-each) for each in vars(error).values()))
        timed = {"log10_mean_time": error} if self.plan.settings.until == math.inf else {}
        return {"p_extinct": error and risk, "mean": dict.fromkeys(summary.outputs), **timed}

    @property
    def warnings(self) -> tuple[str, ...]:
        losses = self.summary.losses.warnings if self.summary.losses else ()
        return (*self.remarks, *losses, *([self.doubt.sentence()] if self.doubt else ()))

    @cached_property
    def headline(self) -> Table:
        """The figures that do not need the grid."""
        summary = self.summary
        keys = ("paths", "extinct", "survived", "exploded", "unfinished", "counted", "events")
        figures = {key: getattr(summary, key) for key in (*keys, *MEASURES, "expected_minimum")}
        figures["log10_p_extinct"] = summary.log10_p_extinct
        if rare := summary.rare:
            figures["rare"] = {key: getattr(rare, key) for key in _RARE}
        if losses := summary.losses:
            figures |= {"losses": losses.estimates(), "loss_notes": list(losses.notes)}
        if summary.risk_range:
            figures["doubt"] = summary.risk_range.figures()
        return {"status": self.status, "method": self.plan.method, **figures}

    @property
    def threshold_notes(self) -> list[str]:
        """How to read the risk by threshold, or why there is none."""
        if curve := self.summary.by_threshold:
            return list(curve.notes(self.plan))
        return [thresholds.why_no_curve(self.plan) or thresholds.NO_SIZES]

    def _by_threshold(self) -> Table | None:
        if (curve := self.summary.by_threshold) is None:
            return None
        words = {key: getattr(curve, key) for key in _OF_THRESHOLDS}
        return words | {"levels": _listed(curve.levels), "risk": strict_rows(curve.risks)}

    def json(self) -> Table:
        summary, settings = self.summary, self.plan.settings
        sizes = summary.final_sizes
        curves = {"log10_risk": strict_rows(summary.rare.log10_risks)} if summary.rare else {}
        if summary.risk_range:
            curves["risk_range"] = strict_rows(summary.risk_range.risks)
        figures = {
            "model": self.plan.model.name,
            "device": self.device,
            "backend": self.backend,
            "seed": settings.seed,
            "until": settings.until,
            "dt": self.plan.dt,
            **self.headline,
            "step_error": self.step_figures,
            "seconds": self.seconds,
            "compile_seconds": self.compile_seconds,
        }
        return {key: strict(value) for key, value in figures.items()} | {
            "grid": _listed(summary.grid),
            "survival": strict_rows(summary.survival),
            "risk": strict_rows(summary.risks),
            **curves,
            "risk_by_threshold": self._by_threshold(),
            "threshold_notes": self.threshold_notes,
            "mean": dict(zip(summary.outputs, _listed(summary.mean), strict=True)),
            "sd": dict(zip(summary.outputs, _listed(summary.sd), strict=True)),
            "final_sizes": sizes and {key: _listed(each) for key, each in vars(sizes).items()},
        }


def _listed(values: Floats) -> Any:
    """As `strict`, without a call for each number."""
    finite = np.isfinite(values)
    return (
        values if finite.all() else np.where(finite, values.astype(object), np.array(None))
    ).tolist()
