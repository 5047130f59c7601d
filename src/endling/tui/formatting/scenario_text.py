"""The table of scenarios, for the app and the commands alike."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from endling.sessions.analyses.comparison import Comparison, Scenario
from endling.sessions.analyses.differences import Difference
from endling.tui.formatting import doubt_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.formatting.wording import UNKNOWN, duration, estimate, number

GAP = 2

_SHORTEST_NAME, _MOST_CHANGES = 10, 8
_TITLES = {
    "log10_median_time": "median time",
    "log10_mean_time": "mean time",
    "final_size": "final size",
    "median_size": "median final size",
    "remaining": "remaining",
}

Column = list[str]  # its heading, and then a cell for each scenario


@dataclass(frozen=True)
class TableRow:
    scenario: int | None  # its place, or None for a heading
    cells: list[str]  # the first is the name


def _risk(comparison: Comparison, row: Scenario) -> str:
    log10, plain = (row.estimates.get(key) for key in ("log10_p_extinct", "p_extinct"))
    if comparison.split:
        return estimate(log10, wording.chance) if log10 else estimate(plain)
    return wording.risk(plain)


def figure(comparison: Comparison, row: Scenario, measure: str) -> str:
    found, until = row.estimates.get(measure), row.pin.until
    if not row.pin.paths and row.pin.pending:
        return "waiting…"
    if measure == comparison.risk:
        own = comparison.until is None and "p_extinct" in row.estimates
        by = " ever" if until == math.inf else f" by {comparison.axis.bare(until)}"
        return _risk(comparison, row) + by * own
    if measure == "log10_median_time" and found is None and row.median_beyond:
        return "never" if until == math.inf else f"more than {number(until, 6)}"
    return estimate(found, duration if measure.startswith("log10") else number)


def change(comparison: Comparison, gap: Difference, measure: str, units: bool = False) -> str:
    """A factor for a logarithm, and percentage points for a risk."""
    by = f" by {comparison.axis.bare(gap.by)}" if gap.by else ""
    if measure.startswith("log10"):
        return wording.factor(gap.change) + by
    if measure == "p_extinct":
        return wording.points(gap.change) + " points" * units + by
    return wording.signed(gap.change)


def _gap(comparison: Comparison, row: Scenario, measure: str) -> str:
    gap = row.differences.get(measure)
    return change(comparison, gap, measure) if gap else "baseline" if row.baseline else UNKNOWN


def always_die(comparison: Comparison) -> bool:
    """With no horizon and no survivor, it is the times that tell the scenarios apart."""
    risks = [each.estimates.get("p_extinct") for each in comparison.scenarios]
    return comparison.until == math.inf and all(each.value == 1 for each in risks if each)


def _groups(comparison: Comparison) -> list[list[Column]]:
    """The columns that belong side by side."""
    rows, until, groups = comparison.scenarios, comparison.until, []
    for measure in comparison.measures:
        title = _TITLES.get(measure, "risk")
        if measure == comparison.risk and until:
            title = (
                "ever extinct" if until == math.inf else f"risk by {comparison.axis.text(until)}"
            )
        elif measure.endswith("time") and comparison.axis.unit:
            title += f", {comparison.axis.unit}"
        group = [[title, *(figure(comparison, each, measure) for each in rows)]]
        certain = measure == comparison.risk and always_die(comparison)
        if any(measure in each.differences for each in rows) and not certain:
            kind = "ratio" if measure.startswith("log10") else "difference"
            kind += ", points" * (measure == "p_extinct")
            group.append([kind, *(_gap(comparison, each, measure) for each in rows)])
        groups.append(group)
        if measure == comparison.risk and any(each.doubt for each in rows):
            groups.append([[doubt_text.LABEL, *(doubt_text.cell(each.doubt) for each in rows)]])
            if any(each.difference_range for each in rows):
                groups[-1].append(["of the difference", *map(_difference_range, rows)])
    return groups


def _difference_range(row: Scenario) -> str:
    if (ends := row.difference_range) is None:
        return "baseline" if row.baseline else UNKNOWN
    low, high = ("+" * (end > 0) + number(100 * end, 2) for end in (ends.low, ends.high))
    return f"{low} to {high}"


def changes(row: Scenario) -> str:
    beyond = len(row.changes) - _MOST_CHANGES
    listed = ", ".join(row.changes[:_MOST_CHANGES]) + f" and {beyond:,} more" * (beyond > 0)
    return listed or (UNKNOWN if row.baseline else "the same values")


def _width(columns: Sequence[Column]) -> int:
    return sum(GAP + max(map(cell_len, column)) for column in columns)


def _widest(groups: Sequence[Sequence[Column]]) -> int:
    return max((_width(group) for group in groups), default=0)


def _tight(cell: str) -> str:
    """So that a figure and its difference may yet stand side by side."""
    return cell.replace(" to ", ", ") if "(" in cell else cell


def _apart(first: Column, *others: Column) -> list[list[Column]]:
    """A difference that does not stand beside its figure says what it is of."""
    named = ([f"{first[0]}: {title}", *cells] for title, *cells in others)
    return [[column] for column in (first, *named)]


def _band(names: Sequence[str], columns: Sequence[Column], width: int) -> list[TableRow]:
    """A last column that is too wide goes on below."""
    room = max(width - _width([list(names), *columns[:-1]]), _SHORTEST_NAME)
    rows = []
    for k, (name, *cells, last) in enumerate(zip(names, *columns, strict=True)):
        first, *more = textwrap.wrap(last, room, break_on_hyphens=False) or [""]
        place = k - 1 if k else None
        rows.append(TableRow(place, [name, *cells, first]))
        rows += [TableRow(place, [""] * len(columns) + [each]) for each in more]
    return rows


def bands(comparison: Comparison, width: int) -> list[list[TableRow]]:
    """The table, folded to this width. Each band has the names again, and all the rows."""
    names = [each.name for each in comparison.scenarios]
    # A name that only repeats its changes gives way, if that saves rows.
    cut = shortened(names, _SHORTEST_NAME + 2)
    brief = [
        cut[each.name] if each.name.startswith(each.changes[:1]) else each.name
        for each in comparison.scenarios
    ]
    folded = (_folded(comparison, each, width) for each in (names, brief))
    return min(folded, key=lambda each: sum(map(len, each)))


def _folded(comparison: Comparison, names: Sequence[str], width: int) -> list[list[TableRow]]:
    groups = _groups(comparison)
    needed = min(max(map(cell_len, names)), _SHORTEST_NAME)
    if _widest(groups) + needed > width:
        groups = [[list(map(_tight, column)) for column in group] for group in groups]
    least = min(needed, _SHORTEST_NAME - 2)
    groups = [
        part
        for group in groups
        for part in ([group] if _width(group) + least <= width else _apart(*group))
    ]
    short = shortened(names, max(width - _widest(groups), least))
    heads = ["", *(short[each] for each in names)]
    whole = shortened(names, max(width // 2, _SHORTEST_NAME))
    first = ["scenario", *(whole[each] for each in names)]
    packed = [(first, [["changed values", *map(changes, comparison.scenarios)]])]
    for group in groups:
        lead, columns = packed[-1]
        if _width([lead, *columns, *group]) - GAP <= width:
            columns.extend(group)
        else:
            packed.append((heads, list(group)))
    return [_band(*each, width) for each in packed]


def heading(comparison: Comparison) -> str:
    """The model, with what all its scenarios share."""
    reports = [each.json() for each in comparison.scenarios]
    unit = "replicate" if comparison.split else "path"
    facts = [
        {each["method"] for each in reports},
        {f"{each['paths']:,} {unit}{'s' * (each['paths'] != 1)} each" for each in reports},
        {each["seed"] is not None and f"seed {each['seed']}" for each in reports},
    ]
    facts = facts[:1] if comparison.deterministic else facts
    shared = (fact.pop() for fact in facts if len(fact) == 1)
    return " · ".join([comparison.session.model.name, *filter(None, shared)])


def cautions(comparison: Comparison, in_app: bool) -> list[str]:
    doubts = (each.doubt for each in comparison.scenarios if each.doubt and each.doubt.why_not)
    cures = dict.fromkeys(doubt_text.cure(each, in_app) for each in doubts if each.cure)
    return [*(f"! {each}" for each in (*comparison.cautions, *comparison.caveats)), *cures]
