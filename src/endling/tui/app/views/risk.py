"""The Risk tab."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

from endling.engine.common.text import printable
from endling.engine.ensemble.summary import Summary
from endling.engine.ensemble.thresholds import NO_SIZES, bearing, why_no_curve
from endling.sessions.fitted_risk import FittedRisk, fitted_risk
from endling.sessions.time_axis import time_axis
from endling.tui.app.client.state import Need
from endling.tui.app.views import risk_tables
from endling.tui.app.views.extinction import ONLY_A_MEAN
from endling.tui.app.views.view import View
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import doubt_text, wording
from endling.tui.plots.extinction import (
    rare_risk_picture,
    sizes_picture,
)
from endling.tui.plots.picture import (
    Frame,
    Line,
    Picture,
    length,
    notice,
    paragraph,
    side_by_side,
)
from endling.tui.plots.risk import risk_picture, threshold_chart, time_chart


class RiskView(View):
    """The outputs of a population viability analysis: two curves, and below them the figures."""

    title = "Risk"

    def hints(self) -> Sequence[Hint]:
        scale = [self.log_hint] * (not self.state.session.settings.rare)
        return [("t", "threshold"), ("a", "precision"), *scale]

    def needs(self) -> Sequence[Need]:
        return self.state.exact_needs

    def picture(self, frame: Frame) -> Picture:
        session, summary = self.state.session, self.state.summary
        if summary and summary.rare and session.settings.until == math.inf:
            return notice(ONLY_A_MEAN, frame)
        if summary is None or not (summary.counted or summary.p_extinct):
            return self.waiting(frame)
        fitted = fitted_risk(session, summary)
        lines = self._figures(summary, fitted, frame.width, 10 if frame.height > 44 else 5)
        # The curves take the first screen, unless it can hold the figures too.
        room = frame.less(len(lines) + 1) if frame.height - len(lines) > 12 else frame
        curves = self._curves(
            summary, fitted, dataclasses.replace(room, height=min(room.height, 24))
        )

        def sizes(room: Frame) -> Picture:
            if finals := summary.usual_sizes or summary.final_sizes:
                return sizes_picture(finals, summary.counted, bearing(session.model).quantity, room)
            why = "some paths exploded" if summary.exploded else "the ladder draws only times"
            return paragraph(f"There are no final sizes, because {why}.", room.width, "dim")

        if summary.paths > 1 and not summary.rare:
            height = max(frame.height - len(curves) - 1, len(lines), 10)
            lines = side_by_side(
                lines, sizes, dataclasses.replace(frame, height=min(height, frame.height))
            )
        return [*curves, *[[]] * bool(curves), *lines]

    def _curves(self, summary: Summary, fitted: FittedRisk | None, frame: Frame) -> Picture:
        session, exact = self.state.session, self.state.exact
        time, until = time_axis(session), session.settings.until
        if summary.rare:
            return rare_risk_picture(summary, exact, fitted, time, frame)
        charts, notes = [], list[Line]()
        if session.model.extinct:
            charts.append(
                time_chart(summary, exact, fitted, time, frame, log_time=until == math.inf)
            )
        if curve := summary.by_threshold:
            one_path = session.plan.deterministic
            charts.append(threshold_chart(curve, fitted, frame, one_path=one_path))
            notes += paragraph(risk_tables.event(curve, until, time), frame.width, "dim")
            if curve.bounded and curve.levels[0]:
                side, level = "above" if curve.rising else "below", curve.levels[0]
                notes.append([(f"unknown {side} {wording.number(level, 6)}", "dim")])
        elif session.model.extinct:
            notes.append([("no curve by threshold: see below", "dim")])
        if fitted and (fitted.caveat or fitted.by_time is None):
            words = f"{doubt_text.LABEL}: {doubt_text.at_the_horizon(fitted)}"
            notes += paragraph(words, frame.width, "warning")
        elif curve and fitted and fitted.by_threshold is None:
            notes.append([(f"no {doubt_text.LABEL} by threshold", "warning")])
        elif (session.fit or session.model.doubt) and not session.model.extinct:
            notes.append([(f"a {doubt_text.LABEL} needs an extinct rule", "warning")])
        return risk_picture(charts, frame, notes, log=self.log)

    def _figures(
        self, summary: Summary, fitted: FittedRisk | None, width: int, count: int
    ) -> Picture:
        session = self.state.session
        plan, time, until = session.plan, time_axis(session), session.settings.until
        rule = " ".join(str(session.model.table["extinct"]).split()) if plan.model.extinct else ""
        rows = risk_tables.heading(fitted, bool(plan.model.doubt))
        if rule:
            rows += risk_tables.time_rows(summary, until, self.state.exact, fitted, time, count)
        times = len(rows)
        if curve := summary.by_threshold:
            rows += risk_tables.threshold_rows(curve, fitted, count)
        parts = risk_tables.aligned(rows, width)
        lines: Picture = [
            [("extinct when  ", "dim"), (printable(rule) or "never: t sets a threshold", "strong")],
            *itertools.chain(*parts[:times]),
        ]
        if curve:
            lines += paragraph(risk_tables.event(curve, until, time), width, "strong")
            lines += itertools.chain(*parts[times:])
        if minimum := summary.expected_minimum:
            lines.append([("expected minimum  ", "dim"), (wording.estimate(minimum), "")])
        notes = [*curve.notes(plan)] if curve else [why_no_curve(plan) or NO_SIZES]
        notes += [
            *doubt_text.notes(summary, plan, time),
            doubt_text.cure(fitted, True) if fitted else "",
        ]
        wide = min(max(*map(length, lines), 50), width)
        return lines + paragraph(
            " ".join(filter(None, notes)).replace("Use --paths", "Set paths to"), wide, "dim"
        )
