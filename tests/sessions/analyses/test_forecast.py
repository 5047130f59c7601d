import tomllib
from pathlib import Path

import numpy as np
import pytest
from chains import assert_share
from commanding import endling, report
from forecasts import DYING, LEFT, RATES, dying, fit_of, forecast_of, risks, run
from running import model_of

import endling as library
from endling.engine.model.clock import started_at
from endling.engine.model.reading import read_model
from endling.sessions.analyses.forecast import as_fitted, fitted_session
from endling.sessions.session import Session
from endling.sessions.storage.store import save_new
from endling.tui.app.panes.parameter_rows import rows_of
from endling.tui.app.panes.row_changes import nudged

SEASONS = """
extinct = "N <= 0 or t > 90"
[indices]
i = 2
[parameters]
a = { spline = [1, 3, 2, 5, 1], over = [0, 30], about = "t" }
b = "spline(0, 40, 1, 2, 4, 3) + sin(t)"
"c[i]" = [1, 2]
effort = 1
[variables]
N = 50
[define]
size = "sum(i, c[i] * t^2)"
[events.death]
rate = "(a + b + size) * effort * N"
change = { N = -1 }
[events.stock]
when = "t >= 0"
at_start = true
set = { N = "N + 10" }
"""


def test_whatever_reads_the_time_goes_on_from_where_the_data_ended():
    old = model_of(SEASONS)
    new, times = read_model(started_at(old.table, 12.5), ""), np.linspace(0, 100, 41)
    for before, after in zip([*old.rates, *old.tests], [*new.rates, *new.tests], strict=True):
        assert new.scope({"t": times})(after) == pytest.approx(
            old.scope({"t": times + 12.5})(before)
        )
    assert not new.events[1].at_start


def test_a_forecast_can_be_put_back_on_the_clock_of_its_data():
    fit = fit_of({"c_2": RATES, "a_3": RATES}, {"N": LEFT}, inputs={"effort": np.r_[1.0, 2, 7]})
    session = forecast_of(SEASONS, fit)
    assert session.fit.observations.times.tolist() == [-2, -1, 0]
    assert session.model.fixed["effort"] == 7
    back, fitted = as_fitted(session.model), model_of(SEASONS, fit.values | {"effort": 7})
    assert back.doubt is None
    assert (back.formulas, back.events, back.extinct) == (
        fitted.formulas,
        fitted.events,
        fitted.extinct,
    )


def test_least_squares_carries_its_doubt_only_when_asked():
    fit, session = fit_of({"d": RATES}, {"N": LEFT}, kind="squares"), Session.of(model_of(DYING))
    plain = fitted_session(session, fit, {})
    assert plain.model.fixed == {"d": np.median(RATES), "N": 50}
    assert plain.settings == fitted_session(session, fit, {"doubt": False}).settings
    assert fitted_session(session, fit, {}, doubt=True).model.doubt


def test_an_odes_counts_are_rounded_so_as_to_keep_their_mean():
    session = forecast_of(DYING, fit_of({"d": RATES}, {"N": np.full((400, 1), 0.25)}))
    counts = session.model.doubt.columns["fitted_N"].values.data
    assert set(counts.ravel()) == {0, 1}
    assert_share(counts.mean(), 0.25, counts.size)


def test_rounding_keeps_a_closed_population_whole():
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], (400, 1)).transpose(2, 0, 1)
    states = dict(zip("SIR", 763 * shares, strict=True))
    columns = forecast_of("sir", fit_of({"beta": RATES}, states)).model.doubt.columns
    assert (sum(columns[f"fitted_{label}"].values.data for label in "SIR") == 763).all()


def test_a_nudge_moves_the_whole_sample_and_a_nudge_back_restores_it():
    def nudge(session, label, steps):
        return nudged(session, next(r for r in rows_of(session) if r.name == label), steps, None)

    signed = forecast_of("census", fit_of({"mu": RATES - 0.4}, {"N": LEFT + 30.0}))
    for session, label, text in [
        (dying(), "d", "fitted_d * 1.1"),
        (dying(), "N", "round(fitted_N * 1.1)"),
        (signed, "mu", "fitted_mu + 0.1"),
    ]:
        moved = nudge(nudge(session, label, 1), label, 1)
        assert moved.described()[label] == text
        assert nudge(moved, label, -2).model.formulas == session.model.formulas
    assert nudge(dying(), "doubt", 1).plan.model.doubt is None


def test_a_saved_forecast_reports_its_range_everywhere(folder):
    save_new(dying(), Path("dying.toml"), False)
    text = endling("run dying.toml").out
    assert "range over the doubt" in text and "taken as known" not in text
    found = report("run dying.toml")
    ends = found["doubt"]["p_extinct"]
    assert [ends["low"], ends["high"]] == pytest.approx(
        np.quantile(risks(4), [0.025, 0.975]), abs=0.04
    )
    assert found["risk_range"][-1] == ends
    assert tomllib.loads(Path("dying.toml").read_text())["result"]["doubt"]["p_extinct"] == ends
    assert vars(library.run("dying.toml").doubt.p_extinct) == ends


@pytest.mark.long
def test_with_its_doubt_off_a_forecast_takes_the_best_values_as_known(folder):
    save_new(dying(), Path("dying.toml"), False)
    text = endling("run dying.toml --no-doubt").out
    assert "taken as known" in text and "exact" in text and "range over" not in text


@pytest.mark.long
def test_a_change_of_plan_at_a_later_time_keeps_the_doubt():
    summary = run(dying().changed({"d": "if(t < 1, fitted_d, 0.5 * fitted_d)"})).summary()
    assert_share(summary.p_extinct.value, risks(2.5).mean(), summary.paths)


@pytest.mark.long
def test_splitting_gives_the_mean_of_a_rare_risk_over_the_sample(folder):
    left = LEFT + 8
    save_new(forecast_of(DYING, fit_of({"d": RATES}, {"N": left}), until=1), Path("x.toml"), False)
    found = report("run x.toml --rare")["p_extinct"]
    assert abs(found["value"] - risks(1, left=left).mean()) < found["high"] - found["low"]
