"""Scenarios in the app: the table, what can be done with one, and which model they stay with."""

import dataclasses
from pathlib import Path

from endling.sessions.workers.messages import Change, Current

RELEASED = Path(__file__).parents[3] / "released"


def names(user):
    return [pin.label for pin in user.session.pins]


async def two_scenarios(user):
    await user.show(risk=0.6)
    await user.press("p", "down", "down", "right")
    await user.show(risk=0.5)
    await user.press("p")


async def test_the_table_fits_a_small_terminal_with_newcombes_interval(opened):
    async with opened() as user:
        await two_scenarios(user)
        assert names(user) == ["original", "K = 22"]
        assert len(user.worker.heard(Change)[-1].session.pins) == 2
        assert "original  K = 20" in user.screen
        # 500 against 600 of 1,000: Wilson's ends are 46.91, 53.09 and 56.93, 62.99 per cent.
        assert "▸K = 22    50% (46.9 to 53.1)  -10 (-14.3 to -5.64)" in user.screen
        await user.press("p")
        assert "This is the scenario 'K = 22' already" in user.screen


async def test_a_scenario_is_renamed_made_the_baseline_gone_back_to_and_removed(opened):
    async with opened(size=(140, 36)) as user:
        await two_scenarios(user)
        await user.press("P", "down", "enter", "enter", *"Original", "enter")
        assert "There is a scenario called 'Original' already" in user.screen
        await user.press("ctrl+u", *"fenced", "enter")
        await user.press("P", "down", "enter", *"base", "enter")
        assert "+10 (+5.64 to +14.3)" in user.screen
        await user.press("P", "enter", *"back", "enter")
        assert user.session.model.fixed["K"] == 20
        assert names(user) == ["original", "fenced"]
        await user.press("u", "enter")
        assert [pin.label for pin in user.worker.heard(Change)[-1].session.pins] == ["fenced"]


async def test_risks_with_different_horizons_are_compared_at_the_earlier(opened):
    async with opened(size=(140, 36)) as user:
        await user.show(risk=0.75)
        await user.press("p")
        user.app.client.change(user.session.changed(settings={"until": 500}))
        await user.show(risk=0.5)
        assert "0 (-4.37 to +4.37) by 500" in user.screen
        assert "Its horizon is not the baseline's" in user.screen


async def test_scenarios_stay_through_a_preset_and_wait_with_their_model(opened):
    async with opened() as user:
        await two_scenarios(user)
        await user.press("m", *"theta-logistic: gompertz", "enter")
        assert len(names(user)) == 2
        await user.press("m", *"eradication", "enter")
        assert not user.worker.heard(Change)[-1].session.pins
        await user.press("p", "m", *"eradication: max", "enter", "p")
        assert names(user) == ["original", "max-effort"]
        await user.press("[", "[")
        assert names(user) == ["original", "K = 22"]
        await user.press("m", *"eradication", "enter")
        assert names(user) == ["original", "max-effort"]


async def test_an_edit_keeps_the_scenarios_unless_it_makes_another_model(opened, tmp_path):
    text = 'name = "m"\nextinct = "N <= 0"\n[parameters]\nd = 1\n[variables]\nN = 5\n'
    text += '[events.death]\nrate = "d * N"\nchange = { N = -1 }\n'
    (file := tmp_path / "m.toml").write_text(text)
    async with opened(str(file)) as user:
        await user.press("p")
        file.write_text(text.replace("d * N", "d * N * N"))
        user.app.editor.check()
        await user.press("p")
        assert names(user) == ["original", "other events"]
        file.write_text(text.replace("N", "cats"))
        user.app.editor.check()
        assert not names(user)
        await user.press("[")
        assert len(names(user)) == 2


async def test_news_of_a_scenario_leaves_the_present_run_on_the_screen(opened):
    async with opened() as user:
        await two_scenarios(user)
        first, second = user.session.pins
        further = dataclasses.replace(
            user.session, pins=(dataclasses.replace(first, paths=7), second)
        )
        await user.tell(Current(further, user.app.client.revision))
        assert user.session.pins[0].paths == 7
        assert user.app.client.snapshot


async def test_a_released_pin_opens_as_a_scenario_that_can_be_gone_back_to(opened):
    async with opened(str(RELEASED / "pinned.toml"), size=(140, 36)) as user:
        assert "pin 1     K = 10" in user.screen
        await user.press("P", "down", "enter", *"back", "enter")
        assert user.session.model.fixed["K"] == 15
        await user.show()
        await user.press("p")
        assert names(user) == ["pin 1", "K = 15"]
        assert user.session.pins[1].table


async def test_three_scenarios_are_seen_whole_at_80_by_24_until_the_log_takes_the_keys(opened):
    async with opened() as user:
        await two_scenarios(user)
        await user.press("right")
        await user.show(risk=0.4)
        assert "mean time" not in user.screen and "extinct by 1,000: 40%" in user.screen
        assert user.app.screen.plot.size.height == 16
        await user.press("b")
        assert "mean time" in user.screen


async def test_a_preset_replaces_the_last_unless_a_value_was_changed_since(opened):
    async with opened("loggerhead") as user:
        await user.press("p", "m", "enter", "p", "m", "down", "enter", "p")
        assert names(user) == ["original", "nests", "excluders"]
        assert user.session.model.fixed["egg_survives"] == 0.675
        await user.press("right", "m", "enter")
        assert user.session.model.fixed["spared"] > 0.333
        assert "changes only its own values" in user.screen
        await user.press("m", *"eradication", "enter")
        assert "[Trajectories]" in user.screen


async def test_survival_says_what_the_figure_of_each_scenario_is(opened):
    async with opened() as user:
        await two_scenarios(user)
        await user.press("2")
        assert "original  risk 60%" in user.screen


async def test_turning_splitting_off_brings_back_the_paths(opened):
    async with opened(paths=1234) as user:
        await user.press("S", "right", "S")
        assert (user.session.settings.paths, user.session.settings.precision) == (1234, None)


async def test_splitting_does_not_name_the_first_scenario(opened):
    async with opened() as user:
        await user.press("S", "p")
        assert names(user) == ["original"]
