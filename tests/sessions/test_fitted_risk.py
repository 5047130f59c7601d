import dataclasses
import functools
import math
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from endling.engine.fitting import growth
from endling.engine.fitting.results import Observations
from endling.engine.model.reading import read_model
from endling.errors import InputError
from endling.sessions.analyses.fitting import carry_out, fit_table, forecast_of, with_range
from endling.sessions.analyses.forecast import fitted_session
from endling.sessions.data.frames import frame_sheet
from endling.sessions.fitted_risk import fitted_risk, risk_now
from endling.sessions.request import FitRequest
from endling.sessions.storage.session_file import read_session, render
from endling.sessions.storage.targets import load_target

COUNTS = [60, 66, 58, 71, 64, 55, 59, 48, 52, 47, 50]


@functools.cache
def fitted(*free, loss="squares", doubt=None, extinct=None):
    session = load_target("census").session.changed(extinct=extinct)
    sheet = frame_sheet({"year": list(range(2000, 2011)), "N": COUNTS})
    fit = fit_table(session.model, FitRequest.of("", free, loss=loss, seed=1), sheet=sheet)
    saved = render(fitted_session(session, fit, {"doubt": doubt}), {}, {})
    return read_session(tomllib.loads(saved), "saved.toml")


def edited(session, **tables):
    return dataclasses.replace(session, model=read_model(session.model.table | tables, "edited"))


def passage(mu, variance, fall, time):
    spread = np.sqrt(variance * time)
    back = np.exp(-2 * mu * fall / variance + stats.norm.logcdf((mu * time - fall) / spread))
    return stats.norm.cdf((-fall - mu * time) / spread) + back


def check(row, fall, time):
    """Between so many of an independent sample's risks as four standard errors allow."""
    steps, rng = np.diff(np.log(COUNTS)), np.random.default_rng(2)
    variances = 9 * steps.var(ddof=1) / rng.chisquare(9, 20_000)
    risks = passage(rng.normal(steps.mean(), np.sqrt(variances / 10)), variances, fall, time)
    assert row[0] == pytest.approx(passage(steps.mean(), steps.var(ddof=1), fall, time), abs=2e-3)
    assert [np.mean(risks < end) for end in row[1:]] == pytest.approx([0.025, 0.975], abs=0.0063)


@pytest.mark.parametrize("free", [(), ("mu=-0.03:0", "sigma2"), ("mu",)])
def test_a_census_at_its_best_values_has_the_range_that_its_fit_gave(free):
    session = fitted(*free)
    found = fitted_risk(session, None).p_extinct
    assert vars(found) == pytest.approx(vars(session.fit.risk.probability), rel=1e-9)


@pytest.mark.parametrize("rule", ["N <= 30", "log(N) <= log(30)"])
def test_the_range_follows_the_start_threshold_and_horizon_and_so_do_its_curves(rule):
    session = fitted().changed({"N": 80}, {"until": 25}, extinct=rule)
    sizes, grid = np.linspace(30, 80, 51), session.settings.grid
    levels = sizes if rule[0] == "N" else np.log(sizes)
    summary = SimpleNamespace(grid=grid, by_threshold=SimpleNamespace(levels=levels, rising=False))
    found = fitted_risk(session, summary)
    assert found.p_extinct == risk_now(session).probability
    assert found.by_time[-1] == pytest.approx(list(vars(found.p_extinct).values()))
    assert found.by_threshold[[0, -1]] == pytest.approx(np.array([found.by_time[-1], [1, 1, 1]]))
    assert found.by_time[0].tolist() == [0, 0, 0]
    for k in (17, 43, 100):
        check(found.by_time[k], math.log(80 / 30), grid[k])
    for k in (7, 29):
        check(found.by_threshold[k], math.log(80 / sizes[k]), 25)


def test_a_threshold_that_is_set_only_after_the_fit_gets_its_range():
    session = fitted(extinct="").changed(extinct="N <= 20")
    assert session.fit.risk is None
    assert risk_now(session).probability == risk_now(fitted()).probability


@pytest.mark.long
def test_the_range_covers_the_true_risk_at_any_threshold_and_horizon(monkeypatch):
    monkeypatch.setattr(growth, "REPLICATES", 400)
    model, rng, hits = load_target("census").session.model, np.random.default_rng(3), []
    times = np.array([0.0, 1, 2, 4, 5, 6, 9, 10, 11, 12])
    for seed in range(150):
        steps = rng.normal(-0.02 * np.diff(times), np.sqrt(0.02 * np.diff(times)))
        data = Observations(times, {"N": 100 * np.exp(np.r_[0, steps.cumsum()])})
        found = growth.fit_with_replicates(model, data, (), 50, seed)[1]
        cases = [(found.risk(100, k, t), math.log(100 / k), t) for k, t in ((20, 50), (70, 5))]
        hits.append([e.low <= passage(-0.02, 0.02, fall, t) <= e.high for e, fall, t in cases])
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / 150))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda: fitted().changed({"mu": 0.01}), "mu changed"),
        (lambda: fitted().changed({"mu": "normal(-0.018, 0.01)"}), "mu changed"),
        (lambda: fitted("mu").changed({"sigma2": 0.05}), "the model changed"),
        (lambda: edited(fitted(), flows={"N": "mu * N"}), "the model changed"),
        (lambda: edited(fitted(), flows={"N": "(mu + sigma2 / 2) * N - 1"}), "the model changed"),
        (lambda: fitted().changed({"N": "uniform(40, 60)"}), "no fixed start"),
        (lambda: fitted().changed(extinct="N <= 20 + t"), "no fixed start and threshold"),
        (lambda: fitted().changed(extinct="N >= 200"), "no fixed start and threshold"),
    ],
)
def test_a_change_that_the_data_say_nothing_of_leaves_no_range_and_no_fresh_risk(change, why):
    found = fitted_risk(session := change(), None)
    assert (found.p_extinct, found.by_time, found.cure) == (None, None, "refit")
    assert found.why_not.startswith(why)
    assert risk_now(session) == found.why_not


def test_a_run_with_no_noise_has_no_range():
    found = fitted_risk(fitted().changed(settings={"method": "ode"}), None)
    assert (found.p_extinct, found.why_not) == (None, "the method ode drops the noise")


def test_an_earlier_session_that_kept_no_bounds_is_not_given_a_range_without_them():
    session = fitted("mu=-0.03:0", "sigma2")
    earlier = dataclasses.replace(session, fit=dataclasses.replace(session.fit, free={}))
    assert fitted_risk(earlier, None).p_extinct is None


def test_the_risk_of_a_likelihood_holds_only_until_something_changes():
    session = fitted(loss="likelihood", doubt=False)
    assert risk_now(session.changed(settings={"paths": 5, "seed": 2})) == session.fit.risk
    assert fitted_risk(session, None).p_extinct == session.fit.risk.probability
    for change in ({"values": {"threshold": 30}}, {"settings": {"until": 9}}, {"extinct": "N < 9"}):
        assert isinstance(risk_now(other := session.changed(**change)), str)
        assert fitted_risk(other, None).p_extinct is None
        assert with_range(other).plan.model.doubt


def test_one_step_makes_a_forecast_of_a_fit_with_the_threshold_that_it_has_now():
    asked = with_range(fitted("mu=-0.03:0", "sigma2").changed({"mu": 0.2, "threshold": 30}))
    session = forecast_of(asked, carry_out(asked))
    drawn = session.model.doubt.columns["fitted_mu"]
    assert drawn.best == pytest.approx(np.log(50 / 60) / 10)
    assert (drawn.values.data.min(), drawn.values.data.max()) == (-0.03, 0)
    assert risk_now(session).threshold == 30
    with pytest.raises(InputError, match="no longer the kind of model"):
        with_range(edited(fitted(), flows={"N": "mu * N - 1"}))
