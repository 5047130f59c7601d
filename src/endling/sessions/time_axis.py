"""The model's clock in the data's own years or dates. The clock itself never changes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from endling.engine.common.estimates import strict
from endling.engine.common.numbers import Floats, round_step
from endling.engine.common.text import Table
from endling.engine.fitting.results import Fit
from endling.sessions.data.times import UNITS, counts_years, unit_of
from endling.sessions.session import Session

Ticks = tuple[list[float], list[str]]

_DAY, _YEAR = 86_400.0, 365.2425 * 86_400  # in seconds
_LAST_YEAR = 9999  # later dates are written as years
# What the ticks of dates may step by: a unit of NumPy's, its seconds, and how many of it.
_STEPS = (
    ("s", 1.0, (1, 2, 5, 15, 30)),
    ("m", 60.0, (1, 2, 5, 15, 30)),
    ("m", 60.0, (60, 120, 180, 360, 720)),
    ("D", _DAY, (1, 2, 4, 7, 14)),
    ("M", _YEAR / 12, (1, 2, 3, 6)),
)


def _number(value: float, grouped: bool = True, digits: int = 6) -> str:
    mantissa, _, exponent = f"{value + 0:{',' * grouped}.{digits}g}".partition("e")
    if exponent and 1e6 <= abs(value) < 1e9 and value == int(value):
        return f"{value:,.0f}"
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


@dataclass(frozen=True)
class TimeAxis:
    """Methods take times on the model's clock, except for `ticks` and `time_at`."""

    label: str = "time"  # for an axis or a column: "time", "year", "date", or the data's heading
    unit: str = ""  # of the model's clock, such as "years", where that is known
    zero: float = 0.0  # what is shown for the model's time 0
    pace: float = 1.0  # how far that moves in one unit of the model's time
    years: bool = False  # whether a number says by itself that it is a time

    @property
    def own(self) -> bool:
        """Whether a time reads otherwise than on the model's clock."""
        return (self.zero, self.pace) != (0, 1)

    def shown(self, times: ArrayLike) -> Floats:
        """Numbers to plot. Dates are years with a fraction."""
        return np.asarray(self.zero + self.pace * np.asarray(times, float))

    def time_at(self, shown: float) -> float:
        """The inverse of `shown`."""
        return (shown - self.zero) / self.pace

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        """At most so many round places between two that are `shown`, and their texts."""
        if not (high > low and math.isfinite(high - low)):
            return [], []
        step = round_step((high - low) / max(most - 1, 1))
        step = max(step, 1) if self.years and high - low >= 2 else step
        first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
        places = [float(f"{k * step:.12g}") for k in range(first, last + 1)]
        texts = [_number(each, not self.years) for each in places]
        return places, texts if len(set(texts)) == len(texts) else [f"{e:.12g}" for e in places]

    def cell(self, time: float) -> float | str:
        """For a table or the JSON: a number, or a date as ISO 8601 has it."""
        return float(f"{self.shown(time):.13g}")

    def figures(self, **times: float) -> Table:
        """For the JSON: what the axis is, and what time 0 and these `times` are on it."""
        cells = {key: strict(self.cell(time)) for key, time in {"zero": 0.0, **times}.items()}
        return {"label": self.label, "unit": self.unit or None, **cells}

    def bare(self, time: float) -> str:
        """For under a heading that has the `label`: "2031", "2021-03-04" or "100"."""
        digits = max(6, len(f"{abs(self.zero):.0f}") + 2)  # such as a Julian day needs
        return _number(float(self.shown(time)), not self.years, digits)

    def text(self, time: float) -> str:
        """For a sentence: "2031", "2021-03-04", "day 45" or "t = 100"."""
        if self.years:
            return self.bare(time)
        name = self.label if self.own or self.unit else "t"
        return f"{name}{' =' * (len(name) < 3)} {self.bare(time)}"

    def at_time(self, time: float) -> str:
        """With its preposition: "in 2031", "on 2021-03-04" or "at t = 100"."""
        text = self.text(time)
        return f"{'in' if text.isdigit() else 'on' if text[4:5] == '-' else 'at'} {text}"

    def time_of_year(self, year: float) -> float:
        return self.time_at(year)

    def lasting(self, figure: str) -> str:
        """A length of time from time 0, so that it is not read as a date: "28 years after 2019"."""
        if not self.own:
            return f"{figure} {self.unit}".rstrip()
        return f"{figure} {self.elapsed_label.removeprefix('time ')}"

    @property
    def elapsed_label(self) -> str:
        """For lengths of time from time 0, as on a log scale: "years after 2019"."""
        return (self.unit or "time") + f" after {self.text(0)}" * self.own


MODEL_TIME = TimeAxis()  # where no data give another


@dataclass(frozen=True)
class DateAxis(TimeAxis):
    first: str = "1970-01-01"  # the date of the first row
    at: float = 0.0  # and its time
    monthly: bool = False  # whether the clock counts calendar months, of whatever length

    @property
    def own(self) -> bool:
        return True

    def _seconds(self, times: ArrayLike) -> Floats:
        """Since 1970."""
        first, days = np.datetime64(self.first, "s"), UNITS[self.unit]
        since = (np.asarray(times, float) - self.at) * days
        even = first.astype(float) + since * _DAY
        if not self.monthly:
            return np.asarray(even)
        near = abs(since) < 1e7
        whole, part = np.divmod(np.where(near, since / UNITS["months"], 0) + 1e-12, 1)
        month = first.astype("M8[M]")
        day, clock = divmod((first - month).astype(float), _DAY)
        a, b, c = (
            (month + (whole + k).astype(int)).astype("M8[s]").astype(float) for k in range(3)
        )
        start, end = np.minimum(a + day * _DAY, b - _DAY), np.minimum(b + day * _DAY, c - _DAY)
        return np.asarray(np.where(near, clock + start + part * (end - start), even))

    def shown(self, times: ArrayLike) -> Floats:
        return np.asarray(1970 + self._seconds(times) / _YEAR)

    def time_at(self, shown: float) -> float:
        time = self.at
        for _ in range(12):  # months differ in length by a tenth at most
            time += (shown - float(self.shown(time))) / self.pace
        return time

    def time_of_year(self, year: float) -> float:
        """Of its first day or, on a clock of whole years, of the anniversary in it."""
        if self.monthly and self.unit == "years":
            return self.at + year - int(self.first[:4])
        start = np.datetime64(int(year) - 1970, "Y").astype("M8[s]")
        return self.time_at(1970 + float(start.astype(float)) / _YEAR)

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        least = (high - low) * _YEAR / max(most - 1, 1)
        steps = [(unit, k) for unit, size, counts in _STEPS for k in counts if k * size >= least]
        if not (steps and low < high):
            years = np.unique(np.round(super().ticks(low, high, most)[0]))
            years = years[(low - 0.005 <= years) & (years <= high + 0.005)]
            return years.clip(low, high).tolist(), [_number(each, False) for each in years]
        unit, count = steps[0]
        ends = np.round((np.array([low, high]) - 1970) * _YEAR).astype("M8[s]")
        first, last = ends.astype(f"M8[{unit}]").astype(int) // count
        dates = (np.arange(first, last + 1) * count).astype(f"M8[{unit}]")
        dates = dates[dates >= ends[0]]
        places = (1970 + dates.astype("M8[s]").astype(float) / _YEAR).clip(low, high)
        return places.tolist(), [str(each).replace("T", " ") for each in dates]

    def _date(self, time: float, unit: str) -> str:
        if not 1 <= (year := float(self.shown(time))) <= _LAST_YEAR:
            return _number(year, False)
        date = np.datetime64(round(float(self._seconds(time))), "s").astype(f"M8[{unit}]")
        return str(date).replace("T", " ")

    def cell(self, time: float) -> float | str:
        """All of one form, or a reader such as pandas would refuse the column."""
        clock = UNITS[self.unit] < 1 or " " in self.first
        return self._date(time, "s" if clock else "D") if math.isfinite(time) else time

    def bare(self, time: float) -> str:
        return self._date(time, {"seconds": "s", "minutes": "m", "hours": "m"}.get(self.unit, "D"))


def axis_of(fit: Fit | None) -> TimeAxis:
    """For the fit's own observations and curves, even while it is under way."""
    if fit is None:
        return MODEL_TIME
    data, calendar = fit.observations, fit.observations.calendar
    if calendar is None:
        return TimeAxis(data.time_label)
    at = float(data.times[0])
    if isinstance(calendar.first, str):
        months = (data.times - at) * UNITS[calendar.unit] / UNITS["months"]
        monthly = calendar.unit in ("months", "years") and np.allclose(months, months.round(), 0)
        pace = UNITS[calendar.unit] * _DAY / _YEAR
        return DateAxis("date", calendar.unit, 0.0, pace, True, calendar.first, at, monthly)
    pace = UNITS[calendar.unit] / UNITS["years"] if calendar.unit else 1.0
    years = counts_years(calendar.heading, calendar.first)
    unit = calendar.unit or ("years" if years else unit_of(calendar.heading))
    zero = float(f"{calendar.first - pace * at:.13g}")
    return TimeAxis("year" if years else calendar.heading, unit, zero, pace, years)


def time_axis(session: Session) -> TimeAxis:
    """For the session's runs."""
    return axis_of(session.fit)


def year_cautions(fit: Fit | None, time: float, name: str = "until") -> list[str]:
    """A warning, if a length of time looks as though it were meant for a year of the calendar."""
    axis = axis_of(fit)
    ahead, most = time - float(axis.shown(0)), 1000 if axis.unit == "years" else 200
    if not (fit and axis.years and 0 < ahead < most and time % 1 == 0):
        return []
    if time == fit.observations.times[-1] or (meant := axis.time_of_year(time)) <= 0:
        return []
    length = axis.lasting(_number(time))
    return [
        f"{name} is a length of time: {length}, which is {axis.text(time)}. "
        f"To end in {time:.0f}, set {name} to {meant:.7g}."
    ]


def horizon_cautions(session: Session) -> list[str]:
    return [] if session.fitting else year_cautions(session.fit, session.settings.until)
