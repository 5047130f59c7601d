import pytest

KEYS = "space pause ←→ nudge enter edit m model o open s save d detach ? help q quit"


@pytest.mark.parametrize(("width", "way"), [(80, ": …"), (84, ": more"), (90, ": commands")])
async def test_the_footer_has_the_fixed_keys_and_the_way_to_the_rest(opened, width, way):
    async with opened(size=(width, 24)) as user:
        assert user.screen.splitlines()[-1].strip() == f"{KEYS} {way}"


async def test_the_status_line_says_how_sure_the_time_left_is(opened):
    async with opened() as user:
        await user.show(guessed=True)
        assert "212 M events/s · perhaps 12 s left" in user.screen
        await user.show(seconds_left=None, runaway=True)
        assert "running 50% · growing without bound" in user.screen
