"""The Trajectories tab: the ensemble against time, or one path again."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.framing import Framing, ensemble_framing, framing, threshold_of
from endling.engine.ensemble.series import Plotted, series_of
from endling.engine.ensemble.single_paths import largest_gaps
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.measured import by_output
from endling.engine.fitting.results import Observations
from endling.engine.model.definition import REMAINING, Model
from endling.engine.model.folding import folded, large_families
from endling.sessions.time_axis import time_axis
from endling.tui.app.client.state import Need
from endling.tui.app.views.view import View
from endling.tui.app.widgets.dialogs import Dialog
from endling.tui.app.widgets.pickers import checklist
from endling.tui.app.widgets.pictures import Hint
from endling.tui.formatting import wording
from endling.tui.plots.picture import SERIES, Frame, Picture, notice
from endling.tui.plots.trajectories import deaths_picture, ensemble_picture, path_picture

_SAMPLES, _ODE = Need("samples"), Need("ode")
_DETAILS = {"output": "", "total": "their total", "spread": "the spread of the members"}
_AT_FIRST = 4  # variables that are plotted until others are chosen


def main_outputs(model: Model) -> list[str]:
    """The variables. Where they are indexed, the totals that the model defines from them."""
    indexed = any(each.family for each in model.variables.values())
    totals = [each for each in model.outputs if each in model.defines and each[-1].isdigit()]
    if indexed and totals and len(model.variables) > 3:
        return totals[:4]
    return list(model.variables)[:4]


@functools.lru_cache(maxsize=1)
def _plottable(model: Model, counts_losses: bool) -> dict[str, Plotted]:
    return series_of(model, (*model.outputs, *[REMAINING] * counts_losses))


def _wholes(model: Model) -> list[str]:
    """The variables, with each large family as one."""
    return [Plotted.of(each).label for each in folded(model, model.variables)]


def _main_series(model: Model) -> list[str]:
    """A large family comes whole, unless the model defines a few totals of its own."""
    main = main_outputs(model)
    if main[0] in model.defines and main[0] not in large_families(model):
        return main
    return _wholes(model)[:_AT_FIRST]


def _gap(summary: Summary, shown: Sequence[Plotted], ode: Mapping[str, Floats]) -> str:
    gaps = {
        each.label: np.fmax.reduce(
            largest_gaps(each.rows(summary)[2], each.along(ode).middle), initial=-1
        )
        for each in shown
        if each.kind != "spread" and each.members[0] in ode
    }
    if not gaps:
        return ""
    label = max(gaps, key=gaps.__getitem__)
    where = f" in {label}" * (len(shown) > 1)
    return f"largest gap to ODE {wording.number(gaps[label], 3)}{where}" * bool(gaps[label] >= 0)


class TrajectoriesView(View):
    title = "Trajectories"
    _chosen: Sequence[str] = ()

    @property
    def _every(self) -> dict[str, Plotted]:
        return _plottable(self.state.session.model, bool(self.state.session.plan.losses))

    @property
    def outputs(self) -> list[str]:
        model, data = self.state.session.model, self._data
        wanted = [self._chosen, data.values if data else (), _main_series(model)]
        every = self._every
        known = ([each for each in names if each in every] for names in wanted)
        return next(filter(None, known))[:SERIES]

    @property
    def shown(self) -> list[Plotted]:
        return [self._every[each] for each in self.outputs]

    @property
    def _data(self) -> Observations | None:
        session = self.state.session
        return by_output(session.model, session.fit.observations) if session.fit else None

    def _framing(self, summary: Summary) -> Framing:
        model, data = self.state.session.model, self._data.values if self._data else {}
        return ensemble_framing(model, summary, self.shown, data, self.logarithmic)

    @property
    def log(self) -> bool:
        summary = self.state.summary
        drawn = summary and not summary.rare and all(each.is_in(summary) for each in self.shown)
        return self._framing(summary).log if summary and drawn and self._data else super().log

    def hints(self) -> Sequence[Hint]:
        model, shown = self.state.session.model, self.outputs
        wholes = _wholes(model)
        unseen = len(wholes) - len(shown) if not self._chosen and shown == wholes[:_AT_FIRST] else 0
        back = [("esc", "ensemble")] * bool(self.state.replay)
        return [
            *back,
            self.log_hint,
            ("v", f"variables ({unseen} more)" if unseen else "variables"),
        ]

    def choose(self) -> Dialog:
        def done(names: list[str]) -> None:
            self._chosen = names

        names = {label: _DETAILS[each.kind] for label, each in self._every.items()}
        return checklist("Plot against time", names, self.outputs, range(1, SERIES + 1), done)

    def needs(self) -> Sequence[Need]:
        session = self.state.session
        if session.plan.logarithmic:
            return [_SAMPLES]
        has_limit = not (session.model.step or session.plan.deterministic or session.settings.rare)
        has_limit &= any(each.kind != "spread" for each in self.shown)
        return [*self.members(self.outputs), *[_ODE] * (has_limit and self.state.has_results)]

    def picture(self, frame: Frame) -> Picture:
        state, outputs = self.state, self.shown
        summary, session = state.summary, state.session
        time, levels = time_axis(session), [threshold_of(session.model, each) for each in outputs]
        if replay := state.replay:
            fate = "extinct at" if replay.extinct else "until"
            note = f"path {replay.path:,}, {fate} {time.text(replay.times[-1])}"
            times, values = replay.times, replay.values
            return path_picture(
                times, values, outputs, frame, log=self.log, note=note, time=time, thresholds=levels
            )
        if session.plan.logarithmic:
            answer = state.answer(_SAMPLES)
            if answer is None or answer.error:
                waiting = "The ladder draws times without paths. Running a few by ssa…"
                return notice((answer and answer.error) or waiting, frame)
            label = "ssa paths, apart from the ladder's times"
            paths = [each.across(answer.value).thin for each in outputs]
            view = framing(middles=paths, thresholds=levels, log=self.log)
            return ensemble_picture(answer.value, outputs, frame, view, time=time, only_paths=label)
        if summary and summary.rare and summary.rare.traces:
            endless = session.settings.until == np.inf
            return deaths_picture(summary, outputs, frame, log=self.log, endless=endless, time=time)
        if summary is None or summary.rare or not state.has_results:
            return self.waiting(frame)
        if not all(each.is_in(summary) for each in outputs):
            return notice("Fetching it from the run…", frame)
        answer = state.answer(_ODE)
        ode = answer.value if answer else None
        note = _gap(summary, outputs, ode) if ode else f"no ODE: {answer.error}" if answer else ""
        view, data = self._framing(summary), self._data
        return ensemble_picture(
            summary, outputs, frame, view, time=time, ode=ode, observations=data, note=note
        )
