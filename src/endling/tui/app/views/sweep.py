"""The Sweep tab: a chart of one measure, above the table of its points."""

from collections.abc import Sequence

from endling.engine.model.definition import REMAINING
from endling.sessions.sweeps import MEASURES, RANGE, SweepResult
from endling.tui.app.views.view import View
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import doubt_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Line, Picture, flowed, length, notice, paragraph, table
from endling.tui.plots.sweep import measure_title, shown_as, sweep_picture

_SHORTEST = 8  # of a name above a column


class SweepView(View):
    title = "Sweep"
    _measure = ""

    def hints(self) -> Sequence[Hint]:
        return [("w", "set up"), *[("v", "measure")] * bool(self.state.session.sweep)]

    @property
    def _result(self) -> SweepResult | None:
        return self.state.snapshot.sweep if self.state.snapshot else None

    def choose(self) -> Dialog | None:
        def option(measure: str) -> PickerItem:
            return PickerItem(measure_title(measure), lambda: setattr(self, "_measure", measure))

        result = self._result
        return Picker("Plot", list(map(option, self._measures(result)))) if result else None

    def _measures(self, result: SweepResult) -> list[str]:
        """With no rule, there is no risk and no time to plot."""
        mortal = self.state.session.model.extinct
        return [each for each in result.measures() if mortal or each not in MEASURES]

    def _shown(self, result: SweepResult) -> str:
        measures, session = self._measures(result), self.state.session
        if self._measure in measures:
            return self._measure
        exponents = [each for each in measures if each.startswith("exponent_")]
        finals = [
            each for each in measures if each.startswith("final_") and not session.model.extinct
        ]
        remaining = [each for each in finals if each == f"final_{REMAINING}"]
        return [*exponents, *remaining, *finals, result.main_measure()][0]

    def picture(self, frame: Frame) -> Picture:
        result = self._result
        if self.state.session.sweep is None:
            return notice(
                "A sweep runs the model over a range of one or two values.\nw sets one up.", frame
            )
        if result is None:
            return self.waiting(frame)
        items: list[Line] = []
        if not result.finished:
            done = sum(point.finished for point in result.points)
            items.append([(f"{done} of {len(result.points)} points", "warning")])
        if result.V:
            items.append([("V ", "dim"), (wording.estimate(result.V), "strong")])
        if result.exact_V is not None:
            items.append([(f"exact V {wording.number(result.exact_V, 5)}", "good")])
        if result.V or result.exact_V is not None:
            items.append([(wording.meaning_of_V(self.state.session.model.size), "dim")])
        below = flowed(items, frame.width)
        measure, notes = self._shown(result), list(result.notes)
        if _has_doubt(result, measure):
            notes += doubt_text.footnotes((p.fitted_risk for p in result.points), in_app=True)
            if len(result.axes) == 2 and RANGE in result.measures():
                notes.append(f"v shows the {doubt_text.LABEL}.")
        below += paragraph(" ".join(notes), frame.width, "dim") if notes else []
        chart = sweep_picture(result, frame.less(min(len(below), frame.height // 4)), measure)
        chart += [[]] * (frame.height - len(below) - len(chart))
        return [*chart, *below, [], *_figures(result, measure, frame.width)]


def _has_doubt(result: SweepResult, measure: str) -> bool:
    return measure.endswith("p_extinct") and any(point.fitted_risk for point in result.points)


def _figures(result: SweepResult, measure: str, width: int) -> Picture:
    """Names give way to the figures, where both will not fit."""
    rows, doubted = Picture(), _has_doubt(result, measure)
    for point, found in zip(result.points, result.measures()[measure], strict=True):
        exact = getattr(point, f"exact_{measure}", None)
        row = [(wording.number(value, 6), "dim") for value in point.set.values()]
        row.append((wording.estimate(found, shown_as(measure)), ""))
        row += [(doubt_text.cell(point.fitted_risk), "")] * doubted
        rows.append(
            row if exact is None else [*row, (f"exact {shown_as(measure)(exact, 4)}", "good")]
        )
    varied = len(result.axes)
    room = width - max(length(line) for line in table([row[varied:] for row in rows]))
    names = shortened((axis.name for axis in result.axes), max(room // varied - 2, _SHORTEST))
    heads = [*names.values(), measure_title(measure), *[doubt_text.LABEL] * doubted]
    return table([[(head, "strong") for head in heads], *rows])
