from endling.sessions.workers.messages import Change, Notice

TO_K = ("down", "down")


async def test_the_first_frame_needs_no_worker_and_has_the_fixed_titles_and_keys(opened):
    async with opened() as user:
        for words in ("Parameters", "Trajectories", "Extinction log", "▸theta", "starting"):
            assert words in user.screen
        keys = "space pause ←→ nudge enter edit m model o open s save d detach ? help q quit : …"
        assert user.screen.splitlines()[-1].split() == keys.split()
        assert ": commands" in user.screen.splitlines()[-2]


async def test_a_nudge_restarts_the_run_and_a_nudge_back_returns_to_the_value(opened):
    async with opened() as user:
        await user.press(*TO_K, "right", "right", "left", "left")
        changes = user.worker.heard(Change)
        assert [each.session.model.fixed["K"] for each in changes] == [22, 24, 22, 20]
        assert [each.revision for each in changes] == [1, 2, 3, 4]


async def test_keys_that_arrive_together_are_taken_in_order(opened):
    async with opened() as user:
        await user.press(*TO_K, "enter", "5", "9", "backspace", "0", "enter", "2")
        assert user.session.model.fixed["K"] == 50
        assert "[Survival]" in user.screen


async def test_a_bad_value_is_explained_in_place_and_the_run_goes_on(opened):
    async with opened(size=(160, 40)) as user:
        await user.show()
        await user.press(*TO_K, "enter", "-", "3", "enter")
        assert "K" in user.screen and "-3" in user.screen and "range" in user.screen
        assert "running 50%" in user.screen
        await user.press("escape")
        assert not user.worker.heard(Change)
        assert "range" not in user.screen


async def test_precision_and_threshold_have_keys_of_their_own(opened):
    async with opened() as user:
        await user.press("a", *"0.5%", "enter", "t", "3", "enter")
        assert user.session.settings.precision == 0.005
        assert user.session.model.table["extinct"] == "N <= 3"


async def test_a_failed_run_shows_its_error_and_can_be_changed(opened):
    async with opened() as user:
        await user.show("failed", error="birth has the rate -2")
        assert "birth has the rate -2" in user.screen
        await user.press("right")
        await user.show()
        assert "rate -2" not in user.screen and "running" in user.screen


async def test_a_notice_stays_until_the_next_key(opened):
    async with opened() as user:
        await user.tell(Notice("The checkpoint is damaged."))
        await user.show()
        assert "! The checkpoint is damaged." in user.screen
        await user.press("down")
        assert "damaged" not in user.screen


async def test_an_unused_parameter_has_no_slider_and_says_which_presets_use_it(opened):
    async with opened("eradication", size=(160, 40)) as user:
        await user.press("down", "down", "down")
        (row,) = (line[:44] for line in user.screen.splitlines() if "▸effort" in line)
        assert "no effect" in row and "●" not in row
        await user.press("right")
        assert "no equation uses it. The presets effort and trapping use it." in user.screen
        assert user.session.model.fixed["effort"] > 6000


async def test_a_narrow_pane_keeps_indices_and_gives_a_cut_name_in_full_below(opened):
    async with opened("islands") as user:
        await user.press("slash", *"lambda_1_2", "enter")
        assert "▸lambd…1_2" in user.screen and " lambd…2_1" in user.screen
        assert "lambda_1_2: effect" in user.screen


async def test_t_offers_a_rule_to_a_model_that_has_none(opened):
    async with opened("sir") as user:
        await user.press("t", *"never", "enter")
        assert user.session.model.extinct is None
        await user.press("t", "enter")
        assert user.session.model.table["extinct"] == "I <= 0"
