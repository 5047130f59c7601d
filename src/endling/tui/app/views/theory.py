"""The Theory tab: what can be said without sampling."""

import dataclasses
from collections.abc import Sequence

from endling.engine.text import printable
from endling.engine.theory.answers import Theory
from endling.engine.theory.groups import parse_groups
from endling.errors import InputError
from endling.tui.app.box import Hint
from endling.tui.app.dialogs import Dialog
from endling.tui.app.forms import Blank, Form
from endling.tui.app.themes import spelled_out
from endling.tui.app.views.view import View
from endling.tui.plots.extinction import qsd_picture
from endling.tui.plots.picture import Frame, Picture, notice, side_by_side
from endling.tui.theory_text import HEADINGS, theory_lines

_TEXT_WIDTH = 64


class Theories(View):
    title = "Theory"
    _groups: Sequence[str] = ()

    @property
    def hints(self) -> Sequence[Hint]:
        return [("g", "exponent of a group")]

    def form(self) -> Dialog:
        def submit(values: dict[str, str]) -> None:
            groups = [each.strip() for each in values["group"].split(";") if each.strip()]
            parse_groups(groups, model)
            self._groups = groups

        model = self.sitting.session.model
        about = (
            "The variables whose total is followed, such as X+Y or prey=X,Y. Put ; between groups. "
            f"Variables: {', '.join(list(model.variables)[:12])}."
        )
        text = "; ".join(self._valid_groups()) or next(iter(model.variables))
        return Form("Lyapunov exponent", [Blank("group", about, text)], "measure", submit)

    def _valid_groups(self) -> Sequence[str]:
        try:
            parse_groups(self._groups, self.sitting.session.model)
        except InputError:  # they were for another model
            self._groups = ()
        return self._groups

    def _with_exponents(self, theory: Theory) -> Theory:
        groups = self._valid_groups()
        if not (groups or self.sitting.session.model.groups):
            return theory
        answer = self.sitting.ask("exponents", *groups)
        if answer is None or answer.error:
            note = (answer and answer.error) or "The exponents are being measured…"
            return dataclasses.replace(theory, notes=(note, *theory.notes))
        found, notes = answer.value.groups, answer.value.notes
        return dataclasses.replace(theory, exponents=found, notes=(*notes, *theory.notes))

    def picture(self, frame: Frame) -> Picture:
        answer = self.sitting.ask("theory")
        if answer is None:
            return notice("Working it out…", frame)
        theory = self._with_exponents(answer.value or Theory(notes=(str(answer.error),)))
        levels, chances = theory.qsd_levels, theory.qsd
        width = frame.width if levels is None else min(frame.width, _TEXT_WIDTH)
        lines: Picture = [
            [(printable(spelled_out(line) if frame.ascii else line), "key" * (line in HEADINGS))]
            for line in theory_lines(theory, width - 4 * frame.ascii)
        ]
        if levels is None or chances is None:
            return lines
        label = next(iter(self.sitting.session.model.variables))
        return side_by_side(lines, lambda room: qsd_picture(levels, chances, label, room), frame)
