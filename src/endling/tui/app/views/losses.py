"""The Losses tab: the number remaining over time, and who is most at risk."""

import dataclasses
import functools
from collections.abc import Sequence

from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.ranking import order_caveat, ranked
from endling.engine.model.definition import REMAINING
from endling.sessions.time_axis import time_axis
from endling.tui.app.views.view import View
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.pickers import Picker, PickerItem
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import loss_text
from endling.tui.plots.losses import ranking_lines, remaining_picture
from endling.tui.plots.picture import Frame, Picture, beside, length, notice, paragraph

_NONE = 'This model has no [losses]. e edits it: add a test such as "N[i] <= 0" for each.'
_CHART_WIDTH = 40  # the least, beside the ranking
_FEW = 8  # which need no search


class LossesView(View):
    title = "Losses"
    follows_scroll = True
    _sought, _is_shown = "", True
    _written: tuple[Losses, list[int], list[loss_text.Row], dict[Frame, Picture]] | None = None

    @property
    def applies(self) -> bool:
        return bool(self.state.session.model.losses)

    def hints(self) -> Sequence[Hint]:
        return [("v", "find")] * (len(self.state.session.model.losses) > _FEW)

    def choose(self) -> Dialog | None:
        def seek(name: str) -> None:
            self._sought, self._is_shown = name, False

        names = self.state.session.model.losses
        items = [PickerItem(name, functools.partial(seek, name)) for name in names]
        return Picker("Find in the ranking", items) if len(names) > _FEW else None

    def _ranking(self, losses: Losses, frame: Frame, above: int) -> Picture:
        """A snapshot's rows are written once, however they are scrolled."""
        if not self._written or self._written[0] is not losses:
            order, until = ranked(losses).tolist(), self.state.session.settings.until
            doubt = self.state.snapshot.doubt if self.state.snapshot else None
            words = loss_text.ranking(losses, order, until, doubt, time_axis(self.state.session))
            self._written = losses, order, words, {}
        _, order, words, drawn = self._written
        if frame not in drawn:
            drawn[frame] = ranking_lines(losses, order, words, frame)
        lines = list(drawn[frame])
        if self._sought in losses.names:
            row = 1 + order.index(losses.names.index(self._sought))
            lines[row] = [(text, f"{ink} key") for text, ink in lines[row]]
            if not self._is_shown:
                self.wanted_top, self._is_shown = above + row - 1, True
        return lines

    def picture(self, frame: Frame) -> Picture:
        summary = self.state.summary
        if not self.applies:
            return notice(_NONE, frame)
        losses = summary.losses if summary else None
        if summary and losses and REMAINING not in summary.outputs:
            return notice(" ".join(losses.warnings), frame)
        if not (summary and losses and summary.counted):
            return self.waiting(frame)
        wide = frame.width >= _CHART_WIDTH + 66
        room = dataclasses.replace(frame, width=frame.width - (_CHART_WIDTH + 3) * wide, height=0)
        warnings = " ".join(losses.warnings)
        above = paragraph(warnings, room.width, "warning") * bool(warnings)
        notes = [*losses.notes]
        if notes and len(losses.names) > frame.height:  # they would never be seen below
            above, notes = above + paragraph(" ".join(notes), room.width, "dim"), []
        axis = time_axis(self.state.session)
        if not wide:
            rows = min(len(losses.names) + 1, max(frame.height // 3, 3))
            above = remaining_picture(summary, frame.less(rows), axis) + above
        lines = above + self._ranking(losses, room, len(above))
        width = max(48, *map(length, lines)) if wide else frame.width
        notes += order_caveat(summary)
        lines += [[], *paragraph(" ".join(notes), width, "dim")] * bool(notes)
        if not wide:
            return lines
        left = frame.width - width - 3
        chart = remaining_picture(summary, dataclasses.replace(frame, width=left), axis)
        # The chart stays where it is while the ranking scrolls past.
        top = max(min(self.top, len(lines) - frame.height), 0)
        end = top + frame.height
        seen = beside(chart, lines[top:end], left + 3)
        return [*[[]] * top, *seen, *[[]] * (len(lines) - end)]
