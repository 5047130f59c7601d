"""The Sensitivity tab."""

from collections.abc import Sequence

from endling.tui.app.client.state import SENSITIVITY, Need
from endling.tui.app.views.view import View
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import wording
from endling.tui.plots.effects import effects_picture
from endling.tui.plots.picture import (
    Frame,
    Picture,
    notice,
    paragraph,
)

_BY_MINIMUM = "Too few die to rank by risk. Change in the expected minimum size"
_NO_CHANGE = (
    "No change moved the number of deaths, so the bars rank nothing. If few paths die, lengthen "
    "until, raise the threshold with t, or press S."
)


class SensitivityView(View):
    title = "Sensitivity"
    needs_rule = True

    def hints(self) -> Sequence[Hint]:
        return [("t", "threshold"), ("S", "splitting")]

    def needs(self) -> Sequence[Need]:
        state = self.state
        known = state.snapshot and state.snapshot.sensitivity
        possible = state.session.model.extinct and not (state.headless or state.paused)
        return [SENSITIVITY] if possible and not known else []

    def picture(self, frame: Frame) -> Picture:
        state = self.state
        if state.headless:
            return notice(
                "This run belongs to a command elsewhere, which studies nothing else.", frame
            )
        study = state.snapshot.sensitivity if state.snapshot else None
        if study is None:
            if state.paused:
                return notice("Paused. space goes on.", frame)
            return notice("Moving each value down and up…", frame)
        if study.measure == "p_extinct":
            heading, show = "Change in the risk, in percentage points", wording.points
        elif study.measure == "expected_minimum":
            heading, show = _BY_MINIMUM, wording.signed
        elif state.session.settings.rare:
            what = "risk" if study.measure == "log10_p_extinct" else "mean time"
            heading, show = f"The {what} is multiplied by", wording.factor
        else:
            heading, show = "Every path dies. The mean time is multiplied by", wording.factor
        lines = paragraph(heading, frame.width, "strong") + [[]] * (frame.height > 14)
        still = study.effects and not any(each.change.value for each in study.effects)
        if study.measure == "p_extinct" and still and not study.pending:
            lines += paragraph(_NO_CHANGE, frame.width, "warning")
        lines += effects_picture(study.effects, frame, show)
        lines += paragraph(f"{study.pending} more to come…", frame.width, "warning") * bool(
            study.pending
        )
        return [*lines, [], *paragraph(" ".join(study.notes), frame.width, "dim")]
