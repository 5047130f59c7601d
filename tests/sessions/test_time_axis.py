import math
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest

from endling.errors import InputError
from endling.sessions.analyses.fitting import carry_out, fit_table, forecast_of, refitting
from endling.sessions.analyses.forecast import fitted_session
from endling.sessions.data.frames import frame_sheet
from endling.sessions.request import FitRequest
from endling.sessions.storage.session_file import read_session, render
from endling.sessions.storage.targets import load_target
from endling.sessions.time_axis import TimeAxis, horizon_cautions, time_axis

COUNTS = [60, 66, 58, 71, 64, 55, 59, 48]
YEARS = {"year": range(1990, 1998)}
DAYS = {"date": [f"2020-02-{day}" for day in range(21, 29)]}


def fitted(times, doubt=None, **asked):
    session = load_target("census").session
    sheet = frame_sheet({key: list(each) for key, each in times.items()} | {"N": COUNTS})
    fit = fit_table(session.model, FitRequest(seed=1, **asked), sheet=sheet)
    return fitted_session(session, fit, {}, doubt)


def reopened(session, edit=lambda table: None):
    table = tomllib.loads(render(session, {}, {}))
    edit(table)
    return read_session(table, "saved.toml")


def test_with_no_fit_time_is_the_model_s_own():
    axis = time_axis(load_target("census").session)
    assert (axis, axis.own, axis.label) == (TimeAxis(), False, "time")
    assert (axis.text(1000), axis.lasting("28")) == ("t = 1,000", "28")


@pytest.mark.parametrize(
    ("times", "asked", "later", "length"),
    [
        (YEARS, {}, "2007", "10 years after 1997"),
        ({"time": range(1990, 1998)}, {}, "2007", "10 years after 1997"),
        ({"year": range(1, 9)}, {}, "year 18", "10 years after year 8"),
        ({"day": range(2000, 2008)}, {}, "day 2,017", "10 days after day 2,007"),
        ({"t": np.arange(8) + 2459000.5}, {}, "t = 2,459,017.5", None),
        ({"t": range(8)}, {}, "t = 17", "10 after t = 7"),
        (DAYS, {"unit": "days"}, "2020-03-09", "10 days after 2020-02-28"),
        (DAYS, {"unit": "hours"}, "2020-02-28 10:00", "10 hours after 2020-02-28 00:00"),
        ({"date": [f"{y}-06-15" for y in YEARS["year"]]}, {}, "2007-06-15", None),
        ({"date": [f"2020-0{m}-01" for m in range(1, 9)]}, {"unit": "months"}, "2021-06-01", None),
        ({"season": [f"{y}/{y - 1899}" for y in YEARS["year"]]}, {}, "2007", None),
        (
            {"season": [f"{y}/{y - 1899}" for y in YEARS["year"]]},
            {"unit": "months"},
            "1997.83",
            "10 months after 1997",
        ),
    ],
)
def test_a_time_reads_as_the_table_has_it_in_new_and_earlier_sessions(times, asked, later, length):
    session = fitted(times, **asked)
    axis = time_axis(session)
    assert axis.text(10) == later
    assert length in (None, axis.lasting("10"))
    assert time_axis(reopened(session)) == axis
    earlier = reopened(session, lambda table: table["fit"]["observations"].pop("calendar"))
    assert time_axis(earlier) == axis


@pytest.mark.parametrize("asked", [{"doubt": True}, {"loss": "likelihood"}])
def test_the_years_outlast_a_forecast_a_new_horizon_and_another_fit(asked):
    session = reopened(fitted(YEARS, **asked)).changed(settings={"until": 3})
    again = refitting(session)
    for each in (session, forecast_of(again, carry_out(again))):
        axis = time_axis(each)
        assert axis.shown(each.fit.observations.times).tolist() == list(YEARS["year"])
        assert axis.text(each.settings.until) == "2000"


@pytest.mark.parametrize("days", [0.01, 0.9, 9, 100, 700, 9000])
def test_the_ticks_of_dates_stand_where_their_dates_do(days):
    axis = time_axis(fitted(DAYS, unit="days"))
    places, texts = axis.ticks(*axis.shown([0, days]), 6)
    assert 2 <= len(places) <= 6
    for place, text in zip(places, texts, strict=True):
        date = datetime.fromisoformat(text + "-01-01"[len(text) - 4 :])
        true = (date - datetime(2020, 2, 28)) / timedelta(1)
        assert axis.time_at(place) == pytest.approx(true, abs=days * 2e-4)


def test_the_cells_of_a_column_of_dates_have_one_form():
    days, hours = (time_axis(fitted(DAYS, unit=unit)) for unit in ("days", "hours"))
    assert [days.cell(time) for time in (0, 1.5)] == ["2020-02-28", "2020-02-29"]
    assert [hours.cell(time) for time in (0, 1.5)] == ["2020-02-28 00:00:00", "2020-02-28 01:30:00"]


def test_times_beyond_any_calendar_are_still_written():
    axis = time_axis(fitted(DAYS, unit="days"))
    assert (axis.text(365.2425e9), axis.text(math.inf)) == ("1e9", "inf")
    assert np.isfinite(axis.shown([0, 1e300])).all()


def test_a_horizon_that_looks_like_a_year_is_explained():
    def said(session, until):
        return horizon_cautions(session.changed(settings={"until": until}))

    years, days = fitted(YEARS), fitted(DAYS, unit="days")
    assert said(years, 2050) == [
        "until is a length of time: 2,050 years after 1997, which is 4047. "
        "To end in 2050, set until to 53."
    ]
    assert said(days, 2021)[0].endswith("To end in 2021, set until to 308.")
    assert [said(years, until) for until in (50, 1000, 10_000, math.inf)] == [[]] * 4


@pytest.mark.parametrize("damage", [{"first": "soon"}, {"unit": "ages"}, {"first": []}])
def test_a_damaged_calendar_is_refused(damage):
    with pytest.raises(InputError, match=r"saved.toml.*\[fit\] is damaged"):
        reopened(fitted(DAYS), lambda t: t["fit"]["observations"]["calendar"].update(damage))
