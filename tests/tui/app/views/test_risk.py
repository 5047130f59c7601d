import dataclasses

import numpy as np
from forecasts import dying

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.risk_range import RiskRange
from endling.sessions.running.effects import Effect, Sensitivity
from endling.sessions.storage.store import save_new


async def test_both_curves_fit_the_smallest_screen_with_the_figures_below(opened):
    async with opened() as user:
        await user.show()
        await user.press("7")
        assert "risk by time" in user.screen and "risk by threshold" in user.screen
        assert "N falls to threshold by t = 1,000" in user.screen
        seen = ""
        for _ in range(3):
            await user.press("pagedown")
            seen += user.screen
        for text in ("60% (56.9 to 63)", "expected minimum", "lower levels are", "final size"):
            assert text in seen


async def test_a_forecast_has_its_range_beside_each_time_and_each_level(opened, tmp_path):
    save_new(dying(), tmp_path / "x.toml", False)
    async with opened("x.toml", size=(160, 48)) as user:
        await user.show()
        summary = user.app.client.summary
        by_time, by_level = (
            np.outer(each[:, 0], [1, 0.5, 1])
            for each in (summary.risks, summary.by_threshold.risks)
        )
        found = RiskRange(400, 1, 100, Estimate(0.6, 0.3, 0.6), by_time, 0.01, "", 0, by_level)
        await user.show(summary=dataclasses.replace(summary, risk_range=found))
        await user.press("7")
        rows = [" ".join(line.split()) for line in user.screen.splitlines()]
        assert any("by t = 4 60% (56.9 to 63) 30% to 60%" in row for row in rows)
        assert any("<= 0 60% (56.9 to 63) 30% to 60%" in row for row in rows)
        assert any("range over the doubt 95% interval" in row for row in rows)


async def test_a_run_with_no_curve_by_threshold_says_why(opened):
    async with opened(size=(160, 48), until=np.inf) as user:
        await user.show()
        await user.show(summary=dataclasses.replace(user.app.client.summary, by_threshold=None))
        await user.press("7")
        assert "The ladder draws only times" in user.screen


async def test_a_sensitivity_in_which_nothing_moved_says_that_it_ranks_nothing(opened):
    async with opened() as user:
        await user.press("8")
        for change, warned in ((0, True), (0.01, False)):
            effect = Effect("K", "19", "21", Estimate.around(change, 0.006))
            await user.show(sensitivity=Sensitivity("p_extinct", (effect,), 0, ()))
            assert ("No change moved" in user.screen) == warned


async def test_the_status_counts_down_a_sensitivity_once_the_run_is_done(opened):
    async with opened() as user:
        await user.show(progress=1.0, sensitivity=Sensitivity("p_extinct", (), 3, ()))
        assert "sensitivity, 3 to go" in user.screen and "100%" not in user.screen


async def test_l_switches_the_bins_of_the_times_and_each_kind_says_what_its_heights_are(opened):
    async with opened() as user:
        await user.show()
        await user.press("3")
        assert "die in each 50 units of time" in user.screen
        assert "40% did not die by t = 1,000" in user.screen
        await user.press("l")
        assert "die in each ×1.58 of time" in user.screen and "[Times]" in user.screen
