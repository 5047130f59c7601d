"""A run as its panels need it: on the data's own time, and with any doubt from its fit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endling.engine.backends.cohorts import cohorts_of
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.measured import by_output
from endling.engine.fitting.results import Observations
from endling.engine.planning.plan import Plan
from endling.sessions.export.phrases import whole
from endling.sessions.fitted_risk import FittedRisk, fitted_risk
from endling.sessions.running.results import Result
from endling.sessions.session import Session
from endling.sessions.time_axis import TimeAxis, time_axis


def by_horizon(session: Session) -> str:
    """Such as " by 2047", to end a label, or nothing if there is no horizon."""
    until = session.settings.until
    return f" by {whole(time_axis(session).text(until))}" if math.isfinite(until) else ""


@dataclass(frozen=True, eq=False)
class DrawnRun:
    session: Session
    result: Result

    @property
    def summary(self) -> Summary:
        return self.result.summary

    @property
    def plan(self) -> Plan:
        return self.result.plan

    @cached_property
    def time(self) -> TimeAxis:
        return time_axis(self.session)

    @cached_property
    def doubt(self) -> FittedRisk | None:
        return fitted_risk(self.session, self.summary)

    @cached_property
    def data(self) -> Observations | None:
        """By the outputs that they are of."""
        fit = self.session.fit
        return by_output(self.plan.model, fit.observations) if fit else None

    @property
    def ahead(self) -> bool:
        """Whether it starts where the data of its fit end."""
        return bool(self.data and self.data.times[-1] <= 0)

    def filtered(self, label: str) -> Floats | None:
        """The band of an output before the forecast, where the fit gives one."""
        return self.session.fit.bands.get(label) if self.session.fit and self.ahead else None

    @cached_property
    def deaths(self) -> Floats:
        """The times of the counted paths that died, in order."""
        rows = slice(self.summary.counted)
        return np.sort(self.result.ends(rows)[0][self.result.outcomes(rows) == "extinct"])

    @cached_property
    def cut(self) -> float | None:
        """Where a time axis ends, if every path is dead long before the grid does."""
        summary = self.summary
        if summary.rare or summary.extinct < summary.paths:
            return None
        if not 0 < self.deaths[-1] < summary.grid[-1] / 2:
            return None
        # A time of the grid, which is round, so that each curve gets as far as its end.
        return float(summary.grid[summary.grid.searchsorted(self.deaths[-1], "right")])

    @property
    def banded_paths(self) -> int:
        """How many the quantiles come from."""
        cohorts = cohorts_of(self.plan)
        return min(self.summary.followed, cohorts.kept * cohorts.size)
