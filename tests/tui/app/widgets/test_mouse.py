from endling.sessions.workers.messages import FindReplay


async def test_a_slider_nudges_and_a_second_click_on_a_row_edits_it(opened):
    async with opened(size=(120, 36)) as user:
        await user.click("K         20", right=28)
        assert user.session.model.fixed["K"] == 22
        await user.click("alpha")
        assert "enter set" not in user.screen
        await user.click("alpha")
        await user.press("2", "enter")
        assert user.session.model.fixed["alpha"] == 2
        await user.press("enter", "7")
        await user.click("Extinction log")
        assert "enter set" not in user.screen and user.session.model.fixed["alpha"] == 2


async def test_the_wheel_scrolls_the_log_and_the_help_and_a_click_replays_a_path(opened):
    async with opened() as user:
        await user.show()
        await user.wheel("path 28", 3)
        await user.show()
        assert "path 28" not in user.screen
        await user.click("path 14")
        assert user.worker.heard(FindReplay) == [FindReplay(14)]
        await user.press("?")
        await user.wheel("Pause or go on", 40)
        assert "Pause or go on" not in user.screen and "Extinct when" in user.screen
        await user.click("esc close")
        assert "Extinction log" in user.screen


async def test_the_wheel_and_the_page_keys_scroll_a_long_tab_and_the_parameters(opened):
    async with opened(size=(80, 16)) as user:
        await user.show()
        await user.wheel("alpha", 9)
        assert "ceiling" in user.screen and "alpha" not in user.screen
        await user.press("7")
        await user.wheel("risk by time", 1)
        assert "risk by time" not in user.screen
        await user.press("pageup")
        assert "risk by time" in user.screen


async def test_a_click_ticks_a_name_picks_an_item_and_moves_in_a_form(opened):
    async with opened("sir") as user:
        await user.press("v", "n")
        await user.click("[ ] R")
        await user.click("[ ] S")
        assert "[1] R" in user.screen and "▸[2] S" in user.screen
        await user.click("enter done")
        assert user.app.main.plot.view.outputs == ["R", "S"]
        await user.press(":")
        await user.click("Sweep 1 or 2")
        await user.click("none")
        await user.press(*"gamma=1,2", "enter")
        assert [axis.name for axis in user.session.sweep.axes] == ["beta", "gamma"]


async def test_text_that_is_dragged_over_is_copied(opened):
    async with opened() as user:
        await user.show()
        await user.drag("316 (282 to 355)")
        assert user.app.clipboard.strip() == "316 (282 to 355)"


async def test_the_mouse_picks_a_row_a_tab_and_a_key(opened):
    async with opened(size=(120, 36)) as user:
        await user.click("alpha")
        assert "▸alpha" in user.screen
        await user.click("Times")
        assert "Times]" in user.screen
        await user.click("help")
        assert "Quit: save and stop" in user.screen
