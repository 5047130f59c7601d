"""What `endling.run` returns."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.summary import BAND
from endling.errors import InputError
from endling.labelled.frames import calendar_coordinate, library
from endling.sessions.export import loss_tables, tidy
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.running.results import Result
from endling.sessions.running.runs import Run
from endling.sessions.time_axis import MODEL_TIME, time_axis


class RunResult:
    """What `endling.run` returns, as `result` in its example and in these.

    - `model`, `method`, `backend`, `seed`, `dt`, `status`, `step_error`, `warnings`: as in JSON.
    - `events`, and `paths`, which is `extinct` + `survived` + `exploded` + `unfinished`.
    - `p_extinct`, `log10_mean_time`, `log10_median_time` and `expected_minimum`: estimates.
    - `log10_p_extinct`, likewise; and `rare`, with what [splitting](rare.md#results) adds, or None.
    - `doubt`: for a [forecast](forecast.md#results), the range of the risk over its doubt, or None.
    - `survival`, `survival_low` and `survival_high`: arrays over the times in `grid`.
    - `risk`, `risk_low` and `risk_high`: the same, for having died out by then.
    - `risk_by_threshold`: [its](risk.md) `levels` and `risks`, or None; and `threshold_notes`.
    - `fitted_risk`: after a fit, the range over the doubt as `p_extinct`, `by_time` and
      `by_threshold`, or else `why_not`. `calendar.cell(t)` is a time as the data's year or date.
    - `mean`, `sd`, `band` (5%, 50% and 95%) and `samples` (a few paths): the same, by name.
    - `losses`: [each loss's](losses.md) `p_lost` and `log10_median_time`; and `loss_notes` on them.

    >>> result.mean["N"].shape, result.band["N"].shape
    ((101,), (3, 101))
    """

    def __init__(self, run: Run, warnings: Sequence[str] | None = None) -> None:
        self._run, self._result = run, run.result()
        summary, plan = self._result.summary, run.plan
        self.model, self.method, self.seed = plan.model.name, plan.method, plan.settings.seed
        self.status, self.paths, self.events = self._result.status, summary.paths, summary.events
        self.backend = self._result.backend
        self.extinct, self.survived = summary.extinct, summary.survived
        self.exploded, self.unfinished = summary.exploded, summary.unfinished
        self.p_extinct: Estimate | None = summary.p_extinct
        self.log10_mean_time: Estimate | None = summary.log10_mean_time
        self.log10_median_time: Estimate | None = summary.log10_median_time
        self.expected_minimum: Estimate | None = summary.expected_minimum
        self.log10_p_extinct: Estimate | None = summary.log10_p_extinct
        self.doubt = summary.risk_range
        self.rare, self.dt = summary.rare, self._result.plan.dt
        self.step_error = self._result.step_figures  # as in the JSON, but of estimates
        own = [*run.cautions, *self._result.warnings]
        self.warnings = own if warnings is None else list(warnings)
        self.losses = summary.losses.estimates() if summary.losses else {}
        self.loss_notes = list(summary.losses.notes) if summary.losses else []
        self.grid: Floats = summary.grid
        self.survival, self.survival_low, self.survival_high = summary.survival.T
        self.risk, self.risk_low, self.risk_high = summary.risks.T
        self.risk_by_threshold = summary.by_threshold
        self.threshold_notes = self._result.threshold_notes
        self.fitted_risk = run.session and fitted_risk(run.session, summary, plan)
        self.calendar = time_axis(run.session) if run.session else MODEL_TIME
        self.mean = dict(zip(summary.outputs, summary.mean, strict=True))
        self.sd = dict(zip(summary.outputs, summary.sd, strict=True))
        self.band = dict(zip(summary.outputs, summary.band.swapaxes(0, 1), strict=True))
        self.samples = dict(zip(summary.outputs, summary.samples, strict=True))

    @property
    def outcomes(self) -> np.ndarray:
        """For each path: "extinct", "survived", "exploded" or "unfinished".

        >>> died = result.outcomes == "extinct"
        """
        tidy.check_has_paths(self._result.plan.settings)
        return self._result.outcomes()

    def _of_extinction(self, values: Floats) -> Floats:
        outcomes = self.outcomes
        others = np.where(outcomes == "unfinished", np.nan, np.inf)
        return np.where(outcomes == "extinct", values, others)

    @property
    def times(self) -> Floats:
        """Each path's time of extinction: inf if it did not die, and NaN if it is unfinished.

        >>> early = result.times < 10
        """
        return self._of_extinction(self._result.ends()[0])

    @property
    def log10_times(self) -> Floats:
        """As `times`, and right even beyond the largest float.

        >>> soonest = result.log10_times.min()
        """
        return self._of_extinction(self._result.ends()[1])

    @property
    def loss_times(self) -> dict[str, Floats]:
        """For each loss, its time on each path: inf if it never held, and NaN if that is unknown.

        >>> lost_early = {name: times < 10 for name, times in result.loss_times.items()}
        """
        names, kept = self._result.plan.model.losses, self._result.loss_times()
        times = np.full((len(names), len(self._result.record)), np.nan)
        times[:, : len(kept)] = kept.T
        return dict(zip(names, times, strict=True))

    def json(self) -> dict[str, Any]:
        """A dictionary of what `endling run --json` prints, without `session`.

        >>> risk = result.json()["p_extinct"]["value"]
        """
        return self._run.json() | {"warnings": self.warnings}

    def write_times(self, path: str | Path) -> None:
        """Write the CSV of `--times` to `path`, with a row for each path.

        >>> result.write_times("times.csv")
        """
        tidy.write_times(Path(path), [({}, self._result)])

    def to_pandas(self, table: str = "paths") -> Any:
        """A DataFrame. The `table` "paths" has a row a path; "summary" has the grid's statistics.

        "thresholds", "losses" and "loss_times" are the tables of the options with those names.

        >>> risks = result.to_pandas("summary").query("quantity == 'risk'")
        """
        tables: dict[str, Callable[[Result], tidy.Columns]] = {
            "paths": tidy.paths_table,
            "summary": lambda result: tidy.grid_table(result, self._run.session),
            "thresholds": lambda result: tidy.threshold_table(result, self._run.session),
            "losses": loss_tables.losses_table,
            "loss_times": loss_tables.loss_times_table,
        }
        if table not in tables:
            raise InputError(f"table: is '{table}'. Use {' or '.join(map(repr, tables))}.")
        return library("pandas").DataFrame(tables[table](self._result))

    def to_xarray(self) -> Any:
        """A Dataset of `survival`, `means`, `sds`, `band`, `outcome` and `log10_extinction_time`.

        `risk_by_threshold` is over `level`. A model with losses adds `p_lost`,
        `log10_median_loss_time` and `loss_time`.

        >>> final = result.to_xarray().means.sel(name="N", time=50)
        """
        summary = self._result.summary
        if summary.rare:
            risks = {"log10_risk": (("time", "bound"), summary.rare.log10_risks)}
            along = {"time": self.grid, "bound": list(tidy.BOUNDS)}
            own = calendar_coordinate(self.calendar, self.grid, *risks, *along)
            return library("xarray").Dataset(risks, along | own)
        variables = {
            "survival": (("time", "bound"), summary.survival),
            "means": (("name", "time"), summary.mean),
            "sds": (("name", "time"), summary.sd),
            "band": (("share", "name", "time"), summary.band),
            "outcome": ("path", self.outcomes),
            "log10_extinction_time": ("path", self.log10_times),
        }
        coordinates = {
            "time": self.grid,
            "name": list(summary.outputs),
            "bound": list(tidy.BOUNDS),
            "share": list(BAND),
            "path": np.arange(self.paths),
        }
        if curve := summary.by_threshold:
            coordinates["level"] = curve.levels
            variables["risk_by_threshold"] = ("level", "bound"), curve.risks
        if losses := summary.losses:
            coordinates["loss"] = list(losses.names)
            variables |= {
                "p_lost": (("loss", "bound"), losses.p_lost),
                "log10_median_loss_time": (("loss", "bound"), losses.log10_median_time),
                "loss_time": (("loss", "path"), np.array(list(self.loss_times.values()))),
            }
        coordinates |= calendar_coordinate(self.calendar, self.grid, *variables, *coordinates)
        about = {key: getattr(self, key) for key in ("model", "method", "seed", "status")}
        return library("xarray").Dataset(variables, coordinates, about)

    def __repr__(self) -> str:
        keys = ("model", "method", "seed", "status", "paths", "p_extinct", "log10_mean_time")
        figures = [f"{key}={getattr(self, key)!r}" for key in keys]
        if fitted := self.fitted_risk:
            figures.append(f"fitted_risk={fitted.p_extinct or fitted.why_not!r}")
        return f"RunResult({', '.join(figures)})"
