"""The Theory tab: what can be said without sampling."""

import dataclasses
from collections.abc import Callable, Sequence

from endling.engine.common.text import printable
from endling.engine.theory.answers import Theory
from endling.errors import InputError
from endling.sessions.theory import read_groups
from endling.sessions.time_axis import time_axis
from endling.tui.app.client.state import MASTER_EQUATION, THEORY, Need
from endling.tui.app.terminal.ascii import spelled_out
from endling.tui.app.views.view import View
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.forms import Form, FormLine
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting.doubt_text import beside_theory
from endling.tui.formatting.theory_text import GROWTH, HEADINGS, sections, theory_lines
from endling.tui.plots.extinction import qsd_picture
from endling.tui.plots.growth import growth_bars
from endling.tui.plots.joint_law import joint_picture
from endling.tui.plots.picture import Frame, Line, Picture, notice, paragraph, side_by_side

_TEXT_WIDTH = 64


class TheoryView(View):
    title = "Theory"
    _groups: Sequence[str] = ()

    def hints(self) -> Sequence[Hint]:
        return [("g", "exponent of a group")]

    def form(self, done: Callable[[], object]) -> Dialog:
        def submit(values: dict[str, str]) -> None:
            groups = [each.strip() for each in values["group"].split(";") if each.strip()]
            read_groups(groups, model)
            self._groups = groups
            done()

        model = self.state.session.model
        about = (
            "The variables whose total is followed, such as X+Y or prey=X,Y. Put ; between groups. "
            f"Variables: {', '.join(list(model.variables)[:12])}."
        )
        text = "; ".join(self._valid_groups()) or next(iter(model.variables))
        return Form("Lyapunov exponent", [FormLine("group", about, text)], "measure", submit)

    def _valid_groups(self) -> Sequence[str]:
        try:
            read_groups(self._groups, self.state.session.model)
        except InputError:  # they were for another model
            return ()
        return self._groups

    def _exponents_need(self) -> Need | None:
        model = self.state.session.model
        groups = tuple(read_groups(self._valid_groups(), model).items())
        return Need("exponents", groups) if groups or model.groups else None

    def needs(self) -> Sequence[Need]:
        later = [MASTER_EQUATION] * self.state.needs_master_equation
        return [THEORY, *later, *filter(None, [self._exponents_need()])]

    def _exponents(self) -> Theory:
        if not (need := self._exponents_need()):
            return Theory()
        answer = self.state.answer(need)
        if answer is None or answer.error:
            return Theory(notes=(str(answer.error) if answer else "Measuring the exponents…",))
        return Theory(exponents=answer.value.groups, notes=answer.value.notes)

    def picture(self, frame: Frame) -> Picture:
        whole = self.state.answer(MASTER_EQUATION if self.state.needs_master_equation else THEORY)
        if (answer := whole or self.state.answer(THEORY)) is None:
            return notice("Working it out…", frame)
        theory = answer.value or Theory(notes=(str(answer.error),))
        plotted = theory.qsd_levels is not None or theory.qsd_joint
        width = min(frame.width, _TEXT_WIDTH) if plotted else frame.width
        width -= 4 * frame.ascii  # for signs that are spelled out
        # Exponents go first, where a short pane shows them without scrolling.
        first = theory_lines(self._exponents(), width)
        first = [*["Solving the master equation…"] * (whole is None), *first]
        spell = spelled_out if frame.ascii else str

        def inked(text: list[str]) -> Picture:
            return [[(printable(spell(line)), "key" * (line in HEADINGS))] for line in text]

        session = self.state.session
        said = " ".join(beside_theory(session, [session.settings.until], in_app=True))
        blocks = [paragraph(said, width, "warning")] if said else []
        blocks += [inked(first)] * bool(first)
        above: list[Picture] = []
        parts = sections(
            theory,
            width,
            tables=False,
            spell=spell,
            size=session.model.size,
            axis=time_axis(session),
        )
        for place, (heading, text) in enumerate(parts.items()):
            blocks.append(inked(text))
            if heading == GROWTH and theory.growth:
                # Stages lead the page, and then their bars have its whole width.
                room = frame if place == 0 else dataclasses.replace(frame, width=width)
                blocks += filter(None, [growth_bars(theory.growth, room, spell)])
                if place == 0:
                    above, blocks = blocks, []
        lines = [line for block in blocks for line in (Line(), *block)][1:]
        top = [line for block in above for line in (*block, Line())]
        return [*top, *self._with_survivors(lines, theory, frame)]

    def _with_survivors(self, lines: Picture, theory: Theory, frame: Frame) -> Picture:
        levels, chances = theory.qsd_levels, theory.qsd
        if joint := theory.qsd_joint:
            return side_by_side(lines, lambda room: joint_picture(joint, room), frame)
        if levels is None or chances is None:
            return lines
        label = theory.qsd_variable or next(iter(self.state.session.model.variables))
        return side_by_side(lines, lambda room: qsd_picture(levels, chances, label, room), frame)
