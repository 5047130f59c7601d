"""The tabs about when paths die out: Survival with its pins, and Times."""

import math
from collections.abc import Sequence

import numpy as np

from endling.engine.ensemble.death_times import death_times, spans_decades
from endling.sessions.analyses import scenarios
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.time_axis import time_axis
from endling.tui.app.client.state import Need
from endling.tui.app.views.scenarios import pin_lines
from endling.tui.app.views.view import View
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import wording
from endling.tui.plots.extinction import (
    rare_risk_picture,
    survival_picture,
    times_picture,
)
from endling.tui.plots.picture import (
    Frame,
    Picture,
    notice,
)

ONLY_A_MEAN = "With no horizon, splitting gives the mean time alone. Give until a value for a risk."


class SurvivalView(View):
    title = "Survival"
    needs_rule = True

    @property
    def log(self) -> bool:
        endless = self.state.session.settings.until == math.inf
        return endless if self.logarithmic is None else self.logarithmic

    def hints(self) -> Sequence[Hint]:
        scale = [self.log_hint] * (not self.state.session.settings.rare)
        return [*scale, ("p", "pin"), *[("C", "table")] * bool(self.state.session.pins)]

    def needs(self) -> Sequence[Need]:
        return self.state.exact_needs

    def picture(self, frame: Frame) -> Picture:
        session, summary = self.state.session, self.state.summary
        if summary and summary.rare and session.settings.until == math.inf:
            return notice(ONLY_A_MEAN, frame)
        known = summary and (not summary.rare or np.isfinite(summary.rare.log10_risks).any())
        if summary is None or not (known and self.state.has_results):
            return self.waiting(frame)
        below = pin_lines(self.state, frame.width)
        room = frame.less(min(len(below), frame.height // 3))
        exact, fitted, time = self.state.exact, fitted_risk(session, summary), time_axis(session)
        if summary.rare:
            return rare_risk_picture(summary, exact, fitted, time, room) + below
        pins = scenarios.named(session)
        return survival_picture(summary, exact, fitted, pins, time, room, log_time=self.log) + below


class TimesView(View):
    title = "Times"
    needs_rule = True

    @property
    def log(self) -> bool:
        summary = self.state.summary
        if summary and summary.log10_times and (self.logarithmic is None or not summary.times):
            return spans_decades(summary)
        return bool(self.logarithmic)

    def hints(self) -> Sequence[Hint]:
        return [self.log_hint] * (not self.state.session.settings.rare)

    def picture(self, frame: Frame) -> Picture:
        session, summary = self.state.session, self.state.summary
        if summary and summary.rare:
            return notice("Splitting gives no sample of times. S goes back to plain paths.", frame)
        if summary is None or not summary.counted:
            return self.waiting(frame)
        time, until = time_axis(session), session.settings.until
        if (times := death_times(summary, self.log, frame.width - 7)) is None:
            risk = summary.p_extinct.value if summary.p_extinct else 0
            if not risk:
                return notice(f"None of {summary.counted:,} paths has died out.", frame)
            some = f"{wording.percent(risk)} of paths start extinct, and no other has died out."
            return notice("Every path is extinct from the start." if risk == 1 else some, frame)
        fate = "never died" if until == math.inf else f"did not die by {time.text(until)}"
        notes = [
            f"{wording.percent(times.spared)} {fate}" * (times.spared > 0),
            f"{summary.exploded:,} exploded" * (summary.exploded > 0),
            f"{wording.percent(times.at_start)} start extinct" * (times.at_start > 0),
            "too long for linear bins" * (self.logarithmic is False and times.log),
        ]
        return times_picture(times, time, frame, notes)
