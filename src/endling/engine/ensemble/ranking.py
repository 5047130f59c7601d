"""Who is most at risk, and how many remain."""

import math

import numpy as np

from endling.engine.common.estimates import student
from endling.engine.common.numbers import Floats, Ints
from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.summary import Summary
from endling.engine.model.definition import REMAINING


def ranked(losses: Losses) -> Ints:
    """The likeliest to be lost first, and of two that are as likely, the sooner lost."""
    return np.lexsort((losses.log10_median_time[:, 0], -losses.p_lost[:, 0]))


def order_caveat(summary: Summary) -> list[str]:
    """For beside a ranking that rests on a sample."""
    sampled = summary.paths > 1 and summary.losses and len(summary.losses.names) > 1
    return ["Where intervals overlap, the order may be chance."] if sampled else []


def mean_remaining(summary: Summary) -> Floats:
    """[grid time, (value, low, high)]. NaN where too few paths have ended to give an interval."""
    if not summary.losses or REMAINING not in summary.outputs:
        return np.full((len(summary.grid), 3), np.nan)
    row, count = summary.outputs.index(REMAINING), summary.counted
    mean, sd = summary.mean[row], summary.sd[row]
    # A single path has a spread only if it is deterministic, and then that is 0.
    half = sd * (student(count - 1) / math.sqrt(count) if count > 1 else 1 if count else math.nan)
    return np.column_stack([mean, mean - half, mean + half]).clip(0, len(summary.losses.names))
