"""A comparison of scenarios as a table: a row for each scenario, and columns for each figure."""

import math

from endling.engine.common.estimates import Estimate
from endling.engine.fitting.results import RiskDoubt
from endling.sessions.analyses.comparison import Comparison, Scenario
from endling.sessions.analyses.differences import MEASURES
from endling.sessions.export.tidy import LARGEST_LOG10, Columns, ends_of

# The columns of each measure and of its difference. A log10 is also given as a plain number.
_NAMES = {
    "p_extinct": ("risk", "risk_difference"),
    "log10_p_extinct": ("log10_risk", "log10_risk_ratio"),
    "log10_median_time": ("log10_median_time", "log10_median_time_ratio"),
    "log10_mean_time": ("log10_mean_time", "log10_mean_time_ratio"),
    "final_size": ("final_size", "final_size_difference"),
    "median_size": ("median_size", "median_size_difference"),
    "survivors_size": ("survivors_size", "survivors_size_difference"),
    "remaining": ("remaining", "remaining_difference"),
}
_ALWAYS = ("p_extinct", "log10_median_time", "final_size")


def _figures(name: str, estimate: Estimate | None) -> dict[str, float]:
    found = dict(zip((name, f"{name}_low", f"{name}_high"), ends_of(estimate), strict=True))
    if not name.startswith("log10_") or name == "log10_risk":  # which has `risk` already
        return found
    plain = {
        key.removeprefix("log10_"): float(f"{10**each:.12g}") if each < LARGEST_LOG10 else math.nan
        for key, each in found.items()
    }
    return plain | found


def _row(comparison: Comparison, scenario: Scenario) -> dict[str, object]:
    pin, axis, report = scenario.pin, comparison.axis, scenario.json()
    row: dict[str, object] = {
        "scenario": scenario.name,
        "baseline": scenario.baseline,
        "changes": "; ".join(scenario.changes),
    }
    for measure in MEASURES:
        wanted = comparison.split if measure == "log10_p_extinct" else comparison.has(measure)
        if wanted or measure in _ALWAYS:
            gap, (name, gap_name) = scenario.differences.get(measure), _NAMES[measure]
            row |= _figures(name, scenario.estimates.get(measure))
            row |= _figures(gap_name, gap.change if gap else None)
    if any(each.doubt for each in comparison.scenarios):
        doubt = scenario.doubt or RiskDoubt()
        _, low, high = ends_of(doubt.p_extinct)
        note = doubt.why_not or doubt.caveat
        row |= {"risk_range_low": low, "risk_range_high": high, "risk_range_note": note}
        _, low, high = ends_of(scenario.difference_range)
        row |= {"risk_difference_range_low": low, "risk_difference_range_high": high}
    risk = scenario.differences.get("p_extinct")
    return row | {
        **{key: report[key] for key in ("median_beyond_horizon", "skewed")},
        "risk_compared_by": (risk.by or pin.until) if risk else math.nan,
        "paired": any(gap.paired for gap in scenario.differences.values()),
        "until": pin.until,
        **({f"until_{axis.label}": axis.cell(pin.until)} if axis.own else {}),
        **{key: report[key] for key in ("extinct_rule", "paths", "method", "seed", "status")},
        "warnings": " ".join(comparison.cautions_of(scenario)),
    }


def scenarios_table(comparison: Comparison) -> Columns:
    rows = [_row(comparison, each) for each in comparison.scenarios]
    return {key: [row[key] for row in rows] for key in rows[0]}
