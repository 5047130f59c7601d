import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from endling.tui.formatting.short_names import shortened

ALIKE = st.lists(st.sampled_from(["lambda", "a", "_", "_1", "_12", "θ", "種", " "]), max_size=8)
NAMES = st.lists(ALIKE.map("".join) | st.text(max_size=20), max_size=30, unique=True)


@given(NAMES, st.integers(0, 30))
def test_any_names_fit_and_stay_distinct(names, width):
    shown = shortened(names, width)
    assert all(cell_len(each) <= width and each.isprintable() for each in shown.values())
    assert all(shown[k] == k for k in names if k.isprintable() and cell_len(k) <= width)
    assert width < 3 or len(set(shown.values())) == len(names)


@given(st.lists(ALIKE.map("".join), max_size=30), st.integers(1, 30))
def test_a_short_name_is_the_name_with_each_gap_marked(names, width):
    for name, shown in shortened(names, width).items():
        assert "#" in shown or re.fullmatch(re.escape(shown).replace("…", ".+"), name)


@given(st.sets(st.tuples(st.integers(1, 30), st.integers(1, 30)), min_size=2), st.integers(7, 14))
def test_the_members_of_a_family_keep_every_index_whole(places, width):
    shown = shortened([f"interaction_{i}_{j}" for i, j in places], width)
    for i, j in places:
        assert re.findall(r"\d+", shown[f"interaction_{i}_{j}"]) == [str(i), str(j)]


@pytest.mark.parametrize(
    "wanted",
    [
        {"lambda_1_1": "lambd…1_1", "lambda_1_2": "lambd…1_2", "lambda_2_1": "lambd…2_1"},
        {"small_stays": "small_st…", "small_grows": "small_gr…", "egg_survives": "egg_surv…"},
        {"adult_survival_north": "adu…north", "adult_survival_south": "adu…south"},
        {"mortality_male_adult": "mor…male…", "mortality_female_adult": "mor…fema…"},
    ],
)
def test_the_part_that_differs_is_kept(wanted):
    assert shortened(wanted, 9) == wanted
