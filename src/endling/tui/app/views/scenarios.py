"""The Scenarios tab, and the lines under Survival that set the present run beside each one."""

import dataclasses
import math
from collections.abc import Sequence

from endling.sessions.analyses import scenarios
from endling.sessions.analyses.comparison import Comparison, Scenario
from endling.sessions.analyses.differences import differences
from endling.sessions.pins import Pin
from endling.tui.app.client.state import SessionState
from endling.tui.app.views.view import View
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import doubt_text, scenario_text
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.extinction import pin_ink
from endling.tui.plots.picture import Frame, Line, Picture, flowed, notice, paragraph, table
from endling.tui.plots.scenarios import scenarios_picture

NO_SCENARIOS = "There are no scenarios yet. p pins the present values as one."

_NOW = "now"
_FEWEST_ROWS = 9  # for a chart


def present_pin(state: SessionState) -> Pin:
    """The present values, with their result so far."""
    pin, snapshot = state.session.as_pin, state.snapshot
    return pin.with_result(snapshot.summary, snapshot.outcome) if snapshot else pin


def comparison_of(state: SessionState) -> Comparison:
    """A scenario that is the present run has its latest figures."""
    now = present_pin(state)
    pins = (
        dataclasses.replace(now, label=pin.label, baseline=pin.baseline)
        if pin.pending and pin.run == now.run and now.paths >= pin.paths
        else pin
        for pin in scenarios.named(state.session)
    )
    present = None if state.session.fitting else dataclasses.replace(now, label=_NOW)
    return Comparison.of(scenarios.with_pins(state.session, pins), present)


def _ink(row: Scenario, place: int) -> str:
    return pin_ink(place + 1) if row.pinned else "line0"


def pin_lines(state: SessionState, width: int) -> Picture:
    """Each scenario's risk or mean time, and how far the present one is from it."""
    if not state.session.pins:
        return []
    found, now, lines = comparison_of(state), present_pin(state), Picture()
    rows = [each for each in found.scenarios if each.pinned]
    names = shortened((each.name for each in rows), max(width // 3, 16))
    timed = scenario_text.always_die(found)
    label, measure = ("mean time", "log10_mean_time") if timed else ("risk", found.risk)
    for k, row in enumerate(rows):
        gap = differences(now, row.pin).get(measure)
        change = "the same run" if row.present else "waiting…" if now.pending else "not comparable"
        if gap and not row.present:
            change = f"now {scenario_text.change(found, gap, measure, units=True)}"
        own = f"  {label} {scenario_text.figure(found, row, measure)}"
        items: list[Line] = [[(names[row.name], f"{_ink(row, k)} strong"), (own, "dim")]]
        items += [[(f"range {doubt_text.cell(row.doubt)}", "dim")]] if row.doubt else []
        lines += flowed([*items, [(change, "strong")]], width, 2)
    return lines


class ScenariosView(View):
    title = "Scenarios"

    @property
    def applies(self) -> bool:
        return bool(self.state.session.pins)

    @property
    def tall(self) -> bool:
        session = self.state.session
        runs = [pin.run for pin in session.pins]
        rows = len(runs) + (not session.fitting and session.run not in runs)
        more_columns = session.fit or session.plan.losses or session.settings.until == math.inf
        return rows > (1 if more_columns else 2)

    def hints(self) -> Sequence[Hint]:
        return [("p", "pin"), *[("P", "manage"), ("x", "export")] * self.applies]

    def picture(self, frame: Frame) -> Picture:
        if not self.applies:
            return notice(NO_SCENARIOS, frame)
        found = comparison_of(self.state)
        rows, lines = found.scenarios, Picture()
        bands = scenario_text.bands(found, frame.width - 1)
        cautions = [
            line
            for text in scenario_text.cautions(found, in_app=True)
            for line in paragraph(text, frame.width, "warning")
        ]
        roomy = sum(len(band) + 1 for band in bands) + len(cautions) <= frame.height
        for k, band in enumerate(bands):
            cells = table([self._cells(rows, row) for row in band], scenario_text.GAP)
            for row, line in zip(band, cells, strict=True):
                own = rows[row.scenario] if row.scenario is not None and row.cells[0] else None
                mark = ("▸" if own and own.present else " ", "strong")
                if own and k and not roomy and any(found.cautions_of(own)):  # out of sight below
                    mark = ("!", "warning")
                lines.append([mark, *line])
            lines += [[]] * roomy
        lines += cautions
        notes = ["▸ marks the present values."] * any(each.present for each in rows)
        lines += paragraph(" ".join(notes + found.notes), frame.width, "dim")
        room = frame.less(len(lines) + 1)
        if room.height < _FEWEST_ROWS or not found.has("p_extinct"):
            return lines
        inks = [_ink(row, k) for k, row in enumerate(rows)]
        return [*lines, [], *scenarios_picture(found, inks, room)]

    def _cells(self, rows: Sequence[Scenario], row: scenario_text.TableRow) -> Line:
        if row.scenario is None:
            return [(cell, "dim") for cell in row.cells]
        name, *cells = row.cells
        ink = _ink(rows[row.scenario], row.scenario)
        return [(name, f"{ink} strong"), *((cell, "") for cell in cells)]
