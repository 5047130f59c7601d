"""What the extinction log has to show: its figures, and the entries of its list."""

import math

import numpy as np

from endling.engine.common.estimates import Estimate, student
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.ranking import ranked
from endling.engine.ensemble.series import final_rows
from endling.engine.ensemble.summary import RECENT, Summary
from endling.engine.fitting.results import RiskDoubt
from endling.engine.model.definition import Model
from endling.engine.theory.answers import Exact
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.session import Session
from endling.sessions.time_axis import TimeAxis, horizon_cautions, time_axis
from endling.sessions.workers.messages import Snapshot
from endling.tui.app.client.state import SessionState
from endling.tui.formatting import doubt_text, loss_text, time_text, wording
from endling.tui.formatting.short_names import shortened
from endling.tui.plots.picture import Frame, Line, Picture, flowed, length, paragraph, table

NAME_WIDTH = 16
_MOST_OUTPUTS = 60
_MEAN_WIDTH = 32  # of a mean with its interval


def _narrow_mark(line: Line, width: int, averaged: bool) -> list[Line]:
    """So that the brackets of a fitted model's risk are not taken for the whole of its doubt."""
    marks = [doubt_text.NARROW, "Monte Carlo", "MC"]
    marks = [f"mean; {each}" for each in marks] * averaged + marks
    return [[(mark, "dim")] for mark in marks if length(line) + 2 + len(mark) <= width][:1]


def _range_lines(found: RiskDoubt, left: int, width: int) -> Picture:
    title = doubt_text.LABEL.ljust(left) if left else f"{doubt_text.LABEL}: "
    if found.p_extinct is None:
        words = f"No range: {found.why_not}. {doubt_text.cure(found, in_app=True)}"
        return paragraph(words.strip(), width, "warning")
    parts = [[(title, "dim"), (doubt_text.ends(found, found.p_extinct), "strong")]]
    return flowed(parts + [[(f"! {found.caveat}", "warning")]] * bool(found.caveat), width, 2)


def _estimate_lines(state: SessionState, summary: Summary, frame: Frame, most: int = 3) -> Picture:
    exact, until = state.exact or Exact(), state.session.settings.until
    found, axis = fitted_risk(state.session, summary), time_axis(state.session)
    risk = wording.risk(summary.p_extinct)
    mean = wording.mean_time(summary) if exact.mean_is_finite else "infinite"
    if summary.paths == 1 and summary.p_extinct and not summary.p_extinct.high:
        risk = "no"
    rows = [
        (wording.risk_label(until, axis), risk, exact.p_extinct, wording.percent),
        (
            "median time",
            wording.median_time(summary, until),
            exact.log10_median_time,
            wording.duration,
        ),
        ("mean time", mean, exact.log10_mean_time, wording.duration),
    ]
    wide = frame.width > 68
    left = max(len(row[0]) for row in rows) + 2 if wide else 0
    left = max(left, len(doubt_text.LABEL) + 2) if wide and found else left
    room = frame.width - max(left, len("median time: "))
    rows[1:] = [(row[0], time_text.lasting(row[1], axis, room), *row[2:]) for row in rows[1:]]
    middle = max(26, *(len(row[1]) for row in rows)) if wide else 0
    lines: Picture = []
    for label, figure, truth, show in rows[:most]:
        label = label if frame.width > 62 else label.replace("t = ", "")
        label = label.ljust(left) if wide else label + (" " if ":" in figure else ": ")
        padded = figure if truth is None else figure.ljust(middle)
        line: Line = [(label, "dim"), (padded, "strong" * figure[0].isdigit())]
        beside = (
            []
            if truth is None
            else [[(f"exact {show(truth, 4 if wide or len(figure) < 24 else 3)}", "good")]]
        )
        if found and show is wording.percent:
            averaged = state.session.plan.model.doubt is not None
            narrow = _narrow_mark(line, frame.width, averaged) * ("(" in figure)
            lines += flowed([line, *narrow, *beside], frame.width, 2)
            lines += _range_lines(found, left, frame.width)
        else:
            lines += flowed([line, *beside], frame.width, 2)
    if summary.exploded:
        lines += paragraph(
            f"{summary.exploded:,} paths exploded past the ceiling", frame.width, "warning"
        )
    return lines


def _rare_lines(state: SessionState, summary: Summary, frame: Frame) -> Picture:
    exact, until = state.exact or Exact(), state.session.settings.until
    found, axis = fitted_risk(state.session, summary), time_axis(state.session)
    endless, figure = until == math.inf, wording.split_figure(summary, until)
    figure = "infinite" if endless and not exact.mean_is_finite else figure
    figure = time_text.lasting(figure, axis, frame.width - 11) if endless else figure
    label = "mean time" if endless else wording.risk_label(until, axis)
    truth = exact.log10_mean_time if endless else exact.log10_p_extinct
    parts: list[Line] = [[(f"{label}: ", "dim"), (figure, "strong" * figure[0].isdigit())]]
    if truth is not None:
        parts.append([(f"exact {wording.duration(truth)}", "good")])
    below = _range_lines(found, 0, frame.width) if found and not endless else []
    return flowed(parts, frame.width, 2) + below


def _final_lines(model: Model, summary: Summary, axis: TimeAxis, width: int) -> Picture:
    """Each output at the horizon, for a model in which nothing dies out."""
    rows: list[Line] = []
    shown = final_rows(model, summary, model.outputs)[:_MOST_OUTPUTS]
    room = width - _MEAN_WIDTH - len(axis.at_time(summary.grid[-1]))
    short = shortened((summary.outputs[k] for k, _ in shown), max(room, 10))
    for k, why in shown:
        mean, sd, label = summary.mean[k, -1], summary.sd[k, -1], short[summary.outputs[k]]
        when = f" {axis.at_time(summary.grid[-1])}" * (not why or width > 68)
        row = [(f"{label}{when}" + f", {why}" * bool(why), "dim")]
        if summary.paths == 1 or summary.counted < 2:
            rows.append([*row, (wording.number(mean, 6), "strong")])
        else:
            error = student(summary.counted - 1) * sd / math.sqrt(summary.counted)
            figure = f"mean {wording.estimate(Estimate.around(mean, error))}"
            rows.append([*row, (figure, "strong"), (f"sd {wording.number(sd, 3)}", "")])
    return [line[:2] if length(line) > width else line for line in table(rows)]


def _loss_lines(summary: Summary, session: Session, frame: Frame, brief: bool) -> Picture:
    """The number remaining and, unless room is short, the one that is most at risk."""
    if not (losses := summary.losses) or not summary.counted:
        return []
    figure = loss_text.remaining(summary)
    label = loss_text.remaining_label(session.settings, summary.extinct > 0, time_axis(session))
    label = "mean " * (summary.paths > 1 and frame.width > 62) + label
    lines: Picture = [[(f"{label}: ", "dim"), (figure, "strong")]]
    worst = int(ranked(losses)[0])
    if not brief and losses.p_lost[worst, 0] > 0:
        name = shortened(losses.names, NAME_WIDTH)[losses.names[worst]]
        figure = f"{name} {loss_text.risk(losses, worst)}"
        lines.append([("most at risk: ", "dim"), (figure, "strong")])
    return lines


def _doubt_lines(snapshot: Snapshot | None, width: int) -> Picture:
    """They come first, so that no figure is on the screen without them."""
    if snapshot is None:
        return []
    texts = ["! From an earlier method, so may be wrong. A runs it again."] * snapshot.outdated
    if doubt := snapshot.doubt:
        bias = doubt.of("p_extinct") or doubt.biases[0]
        texts.append(f"! The step adds {bias.amount} to {bias.label}. Use dt {doubt.cure:g}.")
    texts += map(wording.gist, snapshot.remarks)
    if losses := snapshot.summary.losses:
        texts += (wording.gist(each.partition(", because")[0]) for each in losses.warnings)
    return [line for text in texts for line in paragraph(text, width, "warning")]


def figure_lines(state: SessionState, frame: Frame) -> Picture:
    summary, lines = state.summary, _doubt_lines(state.snapshot, frame.width)
    axis = time_axis(state.session)
    for caution in horizon_cautions(state.session):
        lines += paragraph(f"! {caution}", frame.width, "warning")
    if state.session.fitting:
        lines += paragraph(
            "These figures are for the values before the fit.", frame.width, "warning"
        )
    if state.session.model.extinct is None and state.session.plan.losses:
        lines += _loss_lines(summary, state.session, frame, brief=False) if summary else []
        lines += [[]] * (frame.height > 7)
        if summary and state.has_results and not len(entries_of(summary)):
            why = "Nothing was lost." if summary.finished else "No losses yet."
            lines += paragraph(why, frame.width, "dim")
    elif state.session.model.extinct is None:
        lines += paragraph(wording.no_rule(state.session.plan, in_app=True), frame.width, "dim")
        if summary and summary.counted:
            lines += _final_lines(state.session.model, summary, axis, frame.width)
    elif summary and summary.rare:
        lines += _rare_lines(state, summary, frame)
        lines += [[]] * (frame.height > 7)
        lines += paragraph(wording.splitting(summary.rare), frame.width, "dim")
    elif summary and state.session.plan.losses and not summary.extinct:
        # Times of extinction would say nothing, and would crowd out the losses.
        lines += _estimate_lines(state, summary, frame, 1)
        lines += _loss_lines(summary, state.session, frame, brief=False) + [[]] * (frame.height > 7)
    elif summary:
        few = wording.few_deaths(summary, state.session.plan)
        few *= not state.exact or state.exact.p_extinct != 0
        if few and frame.height > 2:
            lines += paragraph(f"{few} S estimates a rare risk.", frame.width, "key")
        lines += _estimate_lines(state, summary, frame)
        if state.session.plan.losses:
            lines += _loss_lines(summary, state.session, frame, brief=frame.height < 9)
        lines += [[]] * (frame.height > 7)
        if state.has_results and not len(entries_of(summary)):
            why = "No path died out." if summary.finished else "No extinctions yet."
            notes = state.exact.notes if state.exact else ()
            lines += paragraph(" ".join([*[why] * (not few), *notes]), frame.width, "dim")
    return lines


def entries_of(summary: Summary | None) -> Floats:
    """[entry, (path, log10 of the time, peak, loss, how many remained)], the newest first.

    An extinction's loss is NaN.
    """
    if summary is None:
        return np.empty((0, 5))
    entries = np.pad(summary.recent, ((0, 0), (0, 2)), constant_values=np.nan)
    if summary.losses and len(lost := summary.losses.recent):
        entries = np.r_[np.c_[lost[:, [0, 2]], lost[:, 0] * np.nan, lost[:, [1, 3]]], entries]
        entries = entries[np.argsort(entries[:, 0], kind="stable")]  # an extinction ends its path
    return entries[::-1][:RECENT]
