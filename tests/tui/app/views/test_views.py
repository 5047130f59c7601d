from endling.sessions.workers.messages import Change, FindSensitivity
from endling.sessions.workers.questions import Question


async def test_sensitivity_is_asked_for_once_for_each_set_of_values(opened):
    async with opened() as user:
        await user.show()
        assert not user.worker.heard(FindSensitivity)
        await user.press("8")
        await user.show()
        await user.press("right")
        await user.show()
        assert len(user.worker.heard(FindSensitivity)) == 2


async def test_a_sweep_is_checked_in_its_form_and_can_be_ended(opened):
    async with opened() as user:
        await user.press("w", *"Q=1,2", "enter")
        assert "no parameter or variable 'Q'" in user.screen
        await user.press("ctrl+u", *"K=10,20", "down", *"alpha=0:1:3", "enter")
        assert len(user.worker.heard(Change)[0].session.sweep.points) == 6
        await user.press("w", "backspace", "down", "backspace", "enter")
        assert user.session.sweep is None


async def test_variables_are_chosen_and_a_third_makes_the_phase_view_turn(opened):
    async with opened("sir") as user:
        await user.show()
        await user.press("v", "n", "down", "space", "enter")
        assert user.screen.splitlines()[2].split("│")[1].startswith("I ")
        await user.press("r")
        await user.answer()
        heard = [each for analysis in user.analyses for each in analysis.heard(Question)]
        asked = [each for each in heard if each.topic == "phase"]
        assert asked[-1].details == ("S", "I", "R")


async def test_the_death_of_the_analysis_process_is_said_where_its_answer_would_be(opened):
    async with opened("sir", size=(160, 40)) as user:
        await user.press("6")
        await user.show()
        user.analyses[0].die()
        await user.settle()
        assert "has died" in user.screen
