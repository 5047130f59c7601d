import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from endling.engine.common.estimates import Estimate
from endling.tui.formatting import wording

SHARES = st.floats(0, 1) | st.floats(0, 1e-5) | st.floats(1 - 1e-5, 1)
WORDS = {"": 1, " million": 1e6, " billion": 1e9, " trillion": 1e12}


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (4.61e-11, "1 in 21.7 billion"),
        (1.0001e-9, "1 in 1 billion"),
        (9.9999e-7, "1 in 1 million"),
        (2e-31, "1 in 5e30"),
        (1e-6, "0.0001%"),
        (0.99996, "99.996%"),
        (0.9999999, ">99.9999%"),
        (1, "100%"),
    ],
)
def test_a_risk_reads_well_at_both_extremes(share, text):
    assert wording.percent(share) == text


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((0.00185, 4.61e-11, 0.268), "0.185% (<0.0001% to 26.8%)"),
        ((0.965, 0.0839, 0.9999999), "96.5% (8.39% to >99.99%)"),
        ((1, 0.9999616, 1), "100% (99.996% to 100%)"),
        ((1, 0.9999999, 1), "100% (>99.9999%)"),
        ((1 - 1e-8, 1 - 1e-7, 1 - 1e-9), ">99.9999%"),
        ((1e-9, 1e-20, 0.02), "1 in 1 billion (<0.0001% to 2%)"),
        ((0, 0, 4e-7), "0% (0% to 1 in 2.5 million)"),
    ],
)
def test_an_interval_gives_a_far_end_as_a_bound(ends, text):
    assert wording.estimate(Estimate(*ends), wording.percent) == text


@given(st.lists(SHARES.filter(lambda share: not 0 < share < 1e-300), min_size=3, max_size=3))
def test_every_figure_of_a_risk_is_true_as_it_is_written(shares):
    low, value, high = sorted(shares)
    texts = re.split(r" \(| to ", wording.estimate(Estimate(value, low, high), wording.percent))
    for share, text in zip((value, low, high), texts, strict=False):
        if odds := re.fullmatch(r"1 in ([\d.,e]+)( \w+|)\)?", text):
            assert float(odds[1].replace(",", "")) * WORDS[odds[2]] * share == pytest.approx(
                1, 0.01
            )
        else:
            written = float(text.strip("<>%)")) / 100
            holds = {"<": share <= written + 1e-15, ">": share >= written - 1e-15}
            assert holds.get(text[0], share == pytest.approx(written, 0.01)), text
            assert "e" not in text
