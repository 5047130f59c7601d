import dataclasses
import re

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.step_error import Bias, Doubt
from endling.sessions.workers.messages import FindReplay, Saved
from endling.sessions.workers.questions import ExportOrder


async def test_the_tab_is_offered_only_for_a_model_with_losses(opened):
    async with opened("sir") as user:
        assert "Losses" not in user.screen
        await user.press("tab", "left")
        assert "[Fit]" in user.screen
        await user.press("0")
        assert "no [losses]" in user.screen


async def test_the_ranking_scrolls_past_a_chart_that_stays_and_a_name_is_found(opened, patches):
    async with opened(patches(100), size=(160, 48), points=5) as user:
        await user.show()
        await user.press("0")
        # 900 of 1,000 are lost, at a median of 10^0.1.
        first = "1 patch_100 90% (88 to 91.7) 1.26 (1 to 1.58)"
        assert first in " ".join(user.screen.split())
        await user.press(*["pagedown"] * 4)
        text = " ".join(user.screen.split())
        assert "patch_1 0% (0 to 0.383) more than 20" in text
        assert "99 patch_2 " in text and "100 patch_1 " not in text  # one never lost has no rank
        assert "95% interval" in user.screen and "patch_50 " not in user.screen
        await user.press("v", *"patch[50]", "enter")
        assert "51 patch_50 " in user.screen


async def test_a_narrow_ranking_keeps_its_intervals_and_marks_the_steps_error(opened, patches):
    doubt = Doubt((Bias("p_lost", "patch_99", Estimate(0.03, 0.02, 0.05), 0.5, 0, 0, True),), 0.1)
    async with opened(patches(100), points=5) as user:
        await user.show()
        await user.press("0")
        assert "90% (88 to 91.7)" in user.screen and "1.26 (1" in user.screen
        await user.show(doubt=doubt)
        assert "! step +3 points" in user.screen


async def test_the_log_names_who_was_lost_with_no_extinct_rule(opened, patches):
    async with opened(patches(10)) as user:
        await user.show()
        # The sd is 0.6 over 1,000 paths, so the half-width is 0.037.
        assert "remaining at t = 20: 3 (2.96 to 3.04) of 10" in user.screen
        assert "most at risk: patch_10 90% (88 to 91.7)" in user.screen
        assert "t = 10      lost patch_9, 8 left" in user.screen
        await user.press("b", "enter")
        assert user.worker.heard(FindReplay) == [FindReplay(7)]


async def test_losses_and_extinctions_share_the_log_in_the_order_of_their_paths(opened, patches):
    async with opened(patches(3, 'extinct = "N_1 <= 1"'), size=(160, 48)) as user:
        await user.show()
        summary = user.app.client.summary
        recent = summary.recent[3:5] + np.array([[0, 0, 0], [-1, 1, 0]])
        await user.show(summary=dataclasses.replace(summary, recent=recent))
        listed = re.findall(r" path (\d+) +t = \S+ +(\w+)", user.screen)
        assert listed == [("7", "extinct"), ("7", "lost"), ("7", "lost"), ("6", "extinct")]


async def test_the_export_form_offers_the_tables_of_losses(opened, patches):
    async with opened(patches(3)) as user:
        await user.press("x", "enter")
        await user.tell(Saved("s.toml"))
        (order,) = user.analyses[-1].heard(ExportOrder)
        assert order.files["losses"].endswith("patches-losses.csv")
        assert order.files["loss_times"].endswith("patches-loss-times.csv")
