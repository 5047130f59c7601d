"""One way to write each kind of number, shared by the app and the commands."""

import math
from collections.abc import Callable

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.step_error import Doubt, Figure
from endling.engine.ensemble.summary import Rare, Summary
from endling.engine.planning import cautions, missing_rule
from endling.engine.planning.plan import Plan
from endling.engine.planning.rare import why_not
from endling.sessions.time_axis import MODEL_TIME, TimeAxis

UNKNOWN = "–"
_FEW_DEATHS = 10
_TINY = 1e-6  # a share that reads badly as a percentage


def number(value: float, digits: int = 4) -> str:
    """Whole numbers in full up to a billion, and others to a few significant figures."""
    if math.isnan(value):
        return UNKNOWN
    if 10 ** (digits - 1) <= abs(value) < 1e6 or (abs(value) < 1e9 and value == int(value)):
        return f"{value + 0:,.0f}"
    mantissa, _, exponent = f"{value:,.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def percent(share: float, digits: int = 3) -> str:
    """Never rounded to 0% or 100% unless it is exactly so. A tiny share is one in so many."""
    if 0 < share < _TINY:
        return f"1 in {_many(-math.log10(share), digits)}"
    if 1 - _TINY < share < 1:
        return f">{percent(1 - _TINY)}"
    while share < 1 and float(f"{share * 100:.{digits}g}") >= 100:
        digits += 1
    return f"{share * 100:.{max(digits, 3) if share >= 0.995 else digits}g}%"


def _many(log10_count: float, digits: int) -> str:
    rounded = duration(log10_count, digits)
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if size <= float(rounded.replace(",", "")) < 1000 * size:
            return f"{number(float(rounded.replace(',', '')) / size, digits)} {word}"
    return rounded


def duration(log10_time: float, digits: int = 4) -> str:
    """A time given as its log10, which may be far beyond any float."""
    if not math.isfinite(log10_time):
        return {math.inf: "inf", -math.inf: "0"}.get(log10_time, UNKNOWN)
    if abs(log10_time) < 6:
        return number(float(f"{10**log10_time:.12g}"), digits)
    exponent = math.floor(log10_time)
    mantissa = float(f"{10 ** (log10_time - exponent):.{digits}g}")
    return f"1e{exponent + 1}" if mantissa == 10 else f"{mantissa:g}e{exponent}"


def estimate(value: Estimate | None, show: Callable[..., str] = number) -> str:
    """The value and its 95% interval, with enough figures to tell them apart."""
    if value is None:
        return UNKNOWN
    if value.low == value.high:
        return show(value.value)
    ends = (value.value, value.low, value.high)
    bounds = _bounds(value) if show is percent else {}
    free, digits = set(ends) - bounds.keys(), 3
    while digits < 10 and len({show(end, digits) for end in free}) < len(free):
        digits += 1
    middle, low, high = (bounds.get(end) or show(end, digits) for end in ends)
    if low[0] == ">":  # and so is all above it
        return low if middle == low else f"{middle} ({low})"
    return f"{middle} ({low} to {high})"


def _bounds(risk: Estimate) -> dict[float, str]:
    """The words for each of its figures whose many zeros or nines would tell nothing."""
    found = {k: percent(k) for k in (risk.value, risk.low, risk.high) if 1 - _TINY < k < 1}
    if 0 < risk.low < _TINY <= risk.high and risk.low < risk.value:
        found[risk.low] = f"<{percent(_TINY)}"
    if risk.low < 0.999 and risk.value < 0.9999 < risk.high < 1:
        found[risk.high] = ">99.99%"
    return found


def chance(log10_share: float, digits: int = 3) -> str:
    """A probability from its log10, as a plain number, since it may be very small."""
    return duration(log10_share, digits)


def risk(value: Estimate | None) -> str:
    """With one per cent sign, for where room is short."""
    text = estimate(value, percent)
    return text if " in " in text else text.replace("% to ", " to ").replace("%)", ")")


def signed(change: Estimate) -> str:
    return estimate(change, lambda value, digits=3: "+" * (value > 0) + number(value, digits))


def points(change: Estimate) -> str:
    """A change in a risk, in percentage points and with its sign."""
    return estimate(change, lambda share, digits=3: "+" * (share > 0) + number(100 * share, digits))


def factor(change: Estimate) -> str:
    return f"×{estimate(change, duration)}"


def meaning_of_V(size: str | None) -> str:
    return f"the mean time grows like exp(V·{size or 'size'})"


def rate(per_second: float, unit: str) -> str:
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if per_second >= size:
            return f"{number(per_second / size, 3)} {prefix} {unit}/s"
    return f"{per_second:.0f} {unit}/s"


def wait(seconds: float) -> str:
    """A stretch of the user's own time."""
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{number(round(seconds / size))} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def risk_label(until: float, axis: TimeAxis = MODEL_TIME) -> str:
    return "ever extinct" if until == math.inf else f"extinct by {axis.text(until)}"


def no_rule(plan: Plan, in_app: bool = False) -> str:
    """What stands in place of the risk, with a rule to try where one is natural."""
    rule = cautions.no_rule(plan.model, plan.abilities) and missing_rule.suggested(plan.model)
    if in_app:
        return "No extinct rule. " + (
            f"t sets one, such as {rule}." if rule else "t sets a threshold."
        )
    return "No extinct rule, so no risk is estimated." + f' Try --extinct "{rule}".' * bool(rule)


def median_time(summary: Summary, until: float) -> str:
    risk = summary.p_extinct
    if summary.log10_median_time or risk is None:
        return estimate(summary.log10_median_time, duration)
    if risk.high < 0.5 and not summary.exploded:
        return "never: under half die" if until == math.inf else f"more than {number(until, 6)}"
    if risk.value < 0.5:
        return "unknown: under half have died"
    return "0" if summary.log10_times is None else "unknown: too few have died for an interval"


def mean_time(summary: Summary) -> str:
    risk = summary.p_extinct
    if summary.log10_mean_time or risk is None:
        return estimate(summary.log10_mean_time, duration)
    if risk.value < 1 or summary.survived or summary.exploded:
        return "unknown: not every path died"
    if summary.log10_times is None:
        return "0"
    if summary.counted < summary.paths:
        return "unknown: too few paths so far"
    return "unknown: one path gives no interval" if summary.counted < 2 else "infinite"


def step_mark(doubt: Doubt | None, figure: Figure, name: str = "") -> str:
    """What stands beside a figure whose step error is beyond its interval."""
    bias = doubt and doubt.of(figure, name)
    return f"! step {bias.amount}" if bias else ""


def gist(warning: str) -> str:
    """Its first sentence, for beside the figures. The cure is in the warning itself."""
    return f"! {warning.partition('. ')[0].rstrip('.')}."


def preparing(summary: Summary) -> str:
    """What is under way before anything that counts."""
    return "pilot runs" if summary.rare else "choosing the step"


def split_figure(summary: Summary, until: float) -> str:
    """The risk that splitting gives, or with no horizon the mean time."""
    assert summary.rare
    known, rough = summary.log10_mean_time or summary.log10_p_extinct, summary.rare.log10_rough
    show = duration if until == math.inf else chance
    if known or rough is None:
        return estimate(known, show) if known or not summary.rare.withheld else "unknown"
    return f"roughly {show(rough, 1)}, with no interval"


def splitting(rare: Rare) -> str:
    """How the estimate was made."""
    if rare.interval is None:
        return "Pilot runs are setting the bins and the effort."
    if not rare.replicates:
        return "" if rare.withheld else "The first replicates are under way."
    words = (
        f"Walkers are resampled every {number(rare.interval, 2)}, {rare.walkers:,} in each "
        f"replicate. Progress is {rare.guide}."
    )
    gain = rare.log10_gain or 0
    return words + f" Plain paths would cost {duration(gain, 1)} times as much." * (gain > 1)


def few_deaths(summary: Summary, plan: Plan) -> str:
    """For a run that splitting would serve better, and else nothing."""
    if summary.rare or not summary.finished or summary.extinct >= _FEW_DEATHS or plan.logarithmic:
        return ""
    if why_not(plan.model, plan.method, plan.settings) or summary.extinct == summary.paths:
        return ""
    count = summary.extinct
    return f"Only {count} path{'s' * (count > 1)} died out." if count else "No path died out."
