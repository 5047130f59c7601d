import pytest

from endling.engine.common.estimates import Estimate
from endling.sessions.running.effects import Effect
from endling.tui.formatting import wording
from endling.tui.plots.effects import effects_picture
from endling.tui.plots.picture import Frame, length


@pytest.mark.parametrize("width", [44, 54, 78, 116])
def test_long_names_keep_their_ends_and_every_figure_stays_whole(width):
    change = Estimate(-0.0025, -0.00489, -0.000102)
    names = [f"survival_of_the_young_in_a_dry_year_{k}" for k in ("north", "south")]
    effects = [Effect(name, "0.4275", "0.4725", change) for name in names]
    picture = effects_picture(effects, Frame(width, 12), wording.points)
    text = "\n".join("".join(part for part, _ in line) for line in picture)
    assert max(map(length, picture)) <= width and "north" in text and "south" in text
    assert text.count("0.4275 to 0.4725") == text.count(wording.points(change)) == 2
