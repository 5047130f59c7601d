"""The Fit tab: the curve or the filtered band closing in on the data, then the estimates."""

import math
from collections.abc import Sequence
from pathlib import Path

from endling.engine.fitting.results import Fit, Risk
from endling.sessions.fitted_risk import risk_now, still_holds
from endling.tui.app.client.state import SessionState
from endling.tui.app.views.view import View, for_form
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import fit_text
from endling.tui.plots.picture import Frame, Line, Picture, flowed, notice, paragraph, table
from endling.tui.plots.trajectories import fit_picture


def _risk_lines(state: SessionState, fit: Fit, width: int) -> Picture:
    """For the present values. One that cannot be found again is marked, above the run's own."""
    now = risk_now(state.session)
    if isinstance(now, Risk):
        words = f"{fit_text.risk(now, fit)}. {fit_text.risk_meaning(fit, state.session)}"
        return paragraph(words, width, "strong")
    if not fit.risk:
        return []
    lines = paragraph(f"! Out of date: {now}. {fit_text.risk(fit.risk, fit)}.", width, "warning")
    return lines + paragraph("The log has the present risk.", width, "dim")


def _figures(state: SessionState, fit: Fit, width: int) -> Picture:
    ended = fit is state.session.fit
    then = "When fitted: " * (ended and not still_holds(state.session, fit))
    items: list[Line] = (
        [] if fit.done else [[(f"{fit.stage} {int(100 * fit.progress)}%", "warning")]]
    )
    scores = [fit_text.score(fit)] * math.isfinite(fit.loss)
    scores += [("AIC", fit_text.aic(fit.aic))] * (fit.done and fit.aic is not None)
    found = [(label, fit_text.parameter(fit, label)) for label in fit.parameters]
    if fit.done:
        found += fit_text.present(fit)
        found += fit_text.gone(fit, ", when fitted" * bool(then))
    items += [[(f"{label} ", "dim"), (text, "")] for label, text in scores]
    items += [[(f"{label} ", "dim"), (text, "strong")] for label, text in found]
    lines: Picture = []
    for warning in fit.warnings:  # first, since a small pane shows only a few of these lines
        lines += paragraph(
            f"! {then * ('threshold' in warning)}{for_form(warning)}", width, "warning"
        )
    lines += _risk_lines(state, fit, width) if ended else []
    lines += flowed(items, width)
    if rows := fit_text.candidates(fit):
        cells = [[(row[k], "" if n else "dim") for k in (0, 2)] for n, row in enumerate(rows)]
        lines += table(cells)
    return lines + (paragraph(for_form(" ".join(fit.notes)), width, "dim") if fit.notes else [])


class FitView(View):
    title = "Fit"

    def hints(self) -> Sequence[Hint]:
        session = self.state.session
        if self.state.fitting or not session.fit:
            return [("f", "fit to a table"), *[("esc", "cancel")] * self.state.fitting]
        return [("f", "fit"), *[("D", "doubt")] * (not session.plan.model.doubt), ("x", "export")]

    def picture(self, frame: Frame) -> Picture:
        state, fit = self.state, self.state.fit
        if problem := for_form(state.fit_problem):
            return notice(f"{problem}\n\nf opens the form again.", frame, "error")
        if state.reading:
            return notice(f"Reading {Path(state.reading).name}…", frame)
        if fit is None and state.fitting:
            return self.waiting(frame)
        if fit is None:
            words = "A fit finds the values that best match a table of counts.\nf starts one."
            return notice(words, frame)
        below = [] if state.fit_failure else _figures(state, fit, frame.width)
        return fit_picture(fit, frame.less(min(len(below), frame.height // 3))) + below
