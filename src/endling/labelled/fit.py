"""What `endling.fit` returns."""

from typing import Any

import numpy as np

from endling.engine.ensemble.summary import BAND
from endling.engine.fitting.results import Fit
from endling.errors import InputError
from endling.labelled.frames import calendar_coordinate, library
from endling.sessions.analyses.fitted_figures import fit_calendar
from endling.sessions.export import tidy
from endling.sessions.time_axis import TimeAxis, axis_of


class FitResult(Fit):
    """What `endling.fit` returns, as `fitted` in its example.

    >>> loss = fitted.json()["loss"]
    """

    @property
    def calendar(self) -> TimeAxis:
        """The data's own years or dates.

        >>> last = fitted.calendar.cell(fitted.observations.times[-1])
        """
        return axis_of(self)

    def json(self) -> dict[str, Any]:
        """A dictionary of its estimates, with the `calendar` that `endling fit --json` prints.

        >>> last = fitted.json()["calendar"]["last"]
        """
        return super().json() | fit_calendar(self)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each estimate, observation, and point of a curve or band.

        >>> curve = fitted.to_pandas().query("kind == 'fitted'")
        """
        return library("pandas").DataFrame(tidy.fit_table(self))

    def to_xarray(self) -> Any:
        """A Dataset of `estimate`, `observed` and `fitted`. A likelihood adds the filtered `band`.

        >>> drift = fitted.to_xarray().estimate.sel(parameter="mu", bound="value")
        """
        seen = self.observations
        if not self.done:
            raise InputError("the fit is paused, and has no estimates yet. Finish it first.")
        variables: dict[str, Any] = {
            "estimate": (("parameter", "bound"), tidy.bounds(list(self.parameters.values()))),
            "observed": (("name", "observed_time"), list(seen.values.values())),
            "fitted": (("name", "time"), [self.curves[label] for label in seen.values]),
        }
        coordinates = {
            "parameter": list(self.parameters),
            "bound": list(tidy.BOUNDS),
            "name": list(seen.values),
            "observed_time": seen.times,
            "time": self.curve_times,
        }
        about = {"loss": self.loss}
        if self.bands:
            variables["band"] = ("filtered", "share", "time"), np.array([*self.bands.values()])
            coordinates |= {"filtered": list(self.bands), "share": list(BAND)}
        coordinates |= calendar_coordinate(
            self.calendar, self.curve_times, *variables, *coordinates
        )
        if self.log_likelihood and self.aic is not None:
            about |= {"log_likelihood": self.log_likelihood.value, "aic": self.aic}
        return library("xarray").Dataset(variables, coordinates, about)

    def __repr__(self) -> str:
        score = "log_likelihood" if self.log_likelihood else "loss"
        figures = f"parameters={self.parameters}, {score}={getattr(self, score)}"
        return f"FitResult({figures if self.done else f'paused at {self.progress:.0%}'})"
