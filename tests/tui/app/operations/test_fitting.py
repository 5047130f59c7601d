import dataclasses
import math
import re

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.fitting.results import Fit, Observations, Risk
from endling.engine.fitting.unknowns import Free
from endling.sessions.analyses.fitting import fit_table
from endling.sessions.analyses.forecast import fitted_session
from endling.sessions.data.frames import frame_sheet
from endling.sessions.fitted_risk import risk_now
from endling.sessions.request import FitRequest
from endling.sessions.session import Fitting
from endling.sessions.workers.messages import Change, Current, Saved, Stop
from endling.sessions.workers.questions import Answer, FitOrder
from endling.tui.formatting import wording

TIMES = np.arange(4.0)
DATA = Observations(TIMES, {"N": 10 * TIMES})
FIT = Fit({"r": None}, {"r": 1.5}, 9, "squares", DATA, TIMES, {"N": 9 * TIMES}, best={"r": 1.4})


async def test_the_form_sends_each_variable_s_rows(opened):
    picks = ["Hare=seen where kind=vole", "Lynx=seen where kind=stoat"]
    async with opened("predator-prey") as user:
        await user.press("f", *"a.csv", *["down"] * 4, *"; ".join(picks), "enter")
        (order,) = user.analyses[-1].heard(FitOrder)
        assert order.request.observe == tuple(tuple(each.split("=", 1)) for each in picks)


async def test_the_form_takes_a_likelihood_its_inputs_and_the_choice_of_doubt(opened):
    async with opened("eradication") as user:
        await user.press("f", *"a.csv", *["down"] * 5, *"effort=nights", *["up"] * 6, *"maybe")
        await user.press("enter")
        assert "write yes or no" in user.screen
        await user.press(*["backspace"] * 5, *"no", "enter")
        request = user.analyses[-1].heard(FitOrder)[0].request
        assert (request.loss, request.inputs) == ("likelihood", (("effort", "nights"),))
        user.analyses[-1].send(Answer(Fitting(DATA, "likelihood", ())))
        await user.settle()
        assert (user.session.fitting.given, user.session.settings.doubt) == (("doubt",), False)


async def begin(user):
    """Returns the session that the worker is given."""
    await user.press("f", *"counts.csv", "enter")
    user.analyses[-1].send(Answer(Fitting(DATA, "squares", (Free("r"),))))
    await user.settle()
    return user.session


async def end(user, fit):
    session = dataclasses.replace(user.session, fit=fit, fitting=None)
    await user.tell(Current(session, user.app.client.revision))
    await user.show()


async def test_a_small_screen_shows_a_warning_with_its_fix_as_the_form_takes_it(opened):
    risk = Risk(Estimate(0.2, 0.1, 0.3), 13, 5, math.inf)
    fit = dataclasses.replace(FIT, warnings=('Choose one, as in --where "site=ash".',), risk=risk)
    async with opened("census", size=(80, 24)) as user:
        await begin(user)
        await end(user, fit)
        assert "! Choose one, as in where site=ash." in user.screen
        assert user.screen.index("! Choose") < user.screen.index("13 to 5 ever: 20%")


async def test_the_worker_is_given_the_fit_and_its_band_is_drawn_until_it_ends(opened):
    async with opened("logistic", size=(120, 36)) as user:
        await begin(user)
        assert user.worker.heard(Change)[-1].session.fitting.observations.count == 4
        bands = {"N": np.outer([6, 9, 12], TIMES)}
        fit = dataclasses.replace(FIT, loss_kind="likelihood", bands=bands)
        await user.show(fit=dataclasses.replace(fit, stage="search", progress=0.25), fits=True)
        for words in ("fitting 50%", "search 25%", "N observed", "5% to 95%", "likelihood -9.00"):
            assert words in user.screen
        known = {"r": Estimate(1.5, 1.4, 1.6)}
        await end(user, dataclasses.replace(fit, parameters=known, p_gone=Estimate(0.2, 0.1, 0.3)))
        for words in ("r 1.5 (1.4 to 1.6)", "extinct by then 20%", "The fit has ended"):
            assert words in user.screen


async def test_a_nudge_does_not_disturb_a_fit_and_escape_cancels_it(opened):
    async with opened("logistic") as user:
        before = user.session
        fitting = await begin(user)
        await user.press("right")
        assert user.session is fitting and "A fit is under way" in user.screen
        await user.press("escape")
        assert user.worker.heard(Change)[-1].session.fitting is None
        # It ended just as it was cancelled, and the worker has yet to hear of that.
        await user.show()
        ended = dataclasses.replace(before.changed({"r": 3}), fit=FIT)
        await user.tell(Current(ended, user.app.client.revision - 1))
        assert user.session.model is before.model


async def test_a_detach_waits_until_the_worker_has_the_fit(opened):
    async with opened("logistic") as user:
        await user.show(fits=True, path="s.toml")
        await user.press("f", *"counts.csv", "enter", "d")
        assert user.app.return_value is None
        user.analyses[-1].send(Answer(Fitting(DATA, "squares", (Free("r"),))))
        await user.settle()
        await user.tell(Saved("s.toml"))
        assert user.worker.heard(Change)[-1].session.fitting
        assert "The fit goes on" in user.app.return_value.text


async def test_a_released_worker_is_replaced_before_it_is_asked_to_fit(opened):
    async with opened("logistic") as user:
        await user.show()
        old = user.worker
        await begin(user)
        assert old.heard(Stop) and not old.heard(Change)
        old.die()
        await user.settle()
        assert user.worker is not old and user.session.fitting


async def fit_a_census(user):
    sheet = frame_sheet({"year": list(range(2000, 2008)), "N": [60, 66, 58, 71, 64, 55, 59, 48]})
    fit = fit_table(user.session.model, FitRequest(seed=1), sheet=sheet)
    await user.tell(Current(fitted_session(user.session, fit, {}), user.app.client.revision))
    await user.press("9")
    await user.show()


async def test_the_fit_tab_and_the_log_follow_a_threshold_and_mark_a_changed_value(opened):
    async with opened("census", size=(160, 48)) as user:
        await fit_a_census(user)
        await user.press("t", "ctrl+u", *"5", "enter")
        await user.show()
        risk = risk_now(user.session)
        figure = wording.estimate(risk.probability, wording.percent)
        assert f"from 48 to 5 by 2057: {figure}" in user.screen
        assert re.search(r"extinct by 2057 +60%.*Monte Carlo", user.screen)
        assert f"range over the doubt  {figure.partition('(')[2][:-1]}" in user.screen

        user.app.client.change(user.session.changed({"mu": 0.1}))
        await user.show()
        assert "! Out of date: mu changed since the fit. Risk of falling" in user.screen
        assert "No range: mu changed since the fit. D fits again" in user.screen
        await user.press("D")
        assert (user.session.fitting.loss, user.session.fitting.given) == ("growth", ("doubt",))


async def test_the_log_explains_a_horizon_that_looks_like_a_year(opened):
    async with opened("census", size=(160, 48)) as user:
        await fit_a_census(user)
        user.app.client.change(user.session.changed(settings={"until": 2050}))
        await user.show()
        assert "! until is a length of time: 2,050 years after 2007" in user.screen


async def test_the_form_takes_a_threshold_and_a_horizon_on_a_small_screen(opened):
    async with opened("census", size=(80, 24)) as user:
        await user.press("f", *"a.csv", *["down"] * 7, *"35", "down", *"soon", "enter")
        assert "horizon: " in user.screen
        assert user.session.model.fixed["threshold"] == 20
        await user.press(*["backspace"] * 4, *"12", "enter")
        user.analyses[-1].send(Answer(Fitting(DATA, "growth", ())))
        await user.settle()
        session = user.session
        assert (session.model.fixed["threshold"], session.settings.until) == (35, 12)
        assert session.fitting.given == ("until",)
