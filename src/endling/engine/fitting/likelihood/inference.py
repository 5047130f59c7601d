"""A likelihood fit as work that can be watched, paused and resumed."""

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from endling.engine.backends.protocol import Backend
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Arrays, Floats
from endling.engine.common.text import listed
from endling.engine.fitting.likelihood import checks, noise, present
from endling.engine.fitting.likelihood.domains import within_laws
from endling.engine.fitting.likelihood.estimation import Estimation
from endling.engine.fitting.likelihood.filter import Filter, Filtered
from endling.engine.fitting.likelihood.journal import Journal, Scores, Work
from endling.engine.fitting.likelihood.rows import assumed, on_the_clock
from endling.engine.fitting.likelihood.space import FreeSpace
from endling.engine.fitting.results import Fit, Observations
from endling.engine.fitting.scales import natural_sizes
from endling.engine.fitting.unknowns import Free, as_changes, read_unknowns
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.planning.settings import Settings
from endling.errors import EndlingError, InputError, RunError

MOST_FREE = 30
_SETS = 512  # in the sample
_MOST_KEPT = 20_000  # particles in a run whose states are kept
_APART = 2**40  # runs that the journal does not keep are numbered from here
_PIECE_SECONDS = 0.2
_STEPS_A_ROW = 12  # events or steps that cost as much as weighing a particle at a row
_SKETCH = 500  # particles for a picture of the best so far


class Inference:
    """It is a pure function of its arguments and the seed, wherever it is paused."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        data: Observations,
        free: Sequence[Free],
        backend: Backend,
        saved: Arrays | None = None,
    ) -> None:
        self._model, self._settings, self._backend = model, settings.seeded(), backend
        self._data, self._given = on_the_clock(model, data), data
        data = self._data
        unknowns = within_laws(model, read_unknowns(model, free))
        if len(unknowns) > MOST_FREE:
            raise InputError(
                f"--free: {len(unknowns)} values are too many for a likelihood. "
                f"Free {MOST_FREE} at most."
            )
        labels = [each.label for each in unknowns]
        self._filter = Filter(model, self._settings, data, labels, backend)
        whole = [label in self._filter.trip.whole for label in labels]
        self._space = FreeSpace(
            unknowns, natural_sizes(model, unknowns, data, with_noise=True), whole
        )
        self._journal = Journal(self._scores, len(data.times), saved)
        seed = self._settings.seed or 0
        particles = noise.FEWEST if self._filter.random else 1
        rng = np.random.default_rng(seed)
        self._state = Estimation(self._space, self._journal, rng, particles)
        self._fit = Fit({}, {}, math.inf, "likelihood", data, data.times, {}, seed=seed)
        self._work, self._redraw = self._course(), 0.0
        self.finished = False

    def advance(self) -> None:
        """Work for a few tenths of a second."""
        due = time.monotonic() + _PIECE_SECONDS
        with np.errstate(all="ignore"):
            for _ in self._work:
                if time.monotonic() > due:
                    break
            if not self.finished and time.monotonic() >= self._redraw:
                began = time.monotonic()
                self._draw(self._kept(self._state.best[None], _SKETCH))
                # A picture costs a run, and must not take more than a tenth of the time.
                self._redraw = began + 10 * (time.monotonic() - began)

    def fit(self) -> Fit:
        if self.finished:
            return self._fit
        state, best = self._state, self._best()
        return dataclasses.replace(
            self._fit,
            parameters=dict.fromkeys(best),
            values=dict(best),
            best=best,
            loss=-state.height,
            stage=state.stage,
            progress=state.progress,
        )

    def save(self) -> Arrays:
        return self._journal.save()

    def _best(self) -> dict[str, float]:
        values = self._space.rounded(self._state.best)
        return dict(zip(self._space.labels, values.tolist(), strict=True))

    def _scores(self, values: Floats, particles: int, number: int, share: float) -> Scores:
        found = self._filter.run(self._space.rounded(values), particles, number, scale=share)
        reached, lanes = np.isfinite(found.terms), particles if self._filter.random else 1
        return Scores(
            np.where(reached, found.terms, 0).sum(axis=1),
            np.where(found.unexplained < 0, 0.0, len(self._data.times) - found.unexplained),
            np.where(reached, 1 / found.ess - 1 / particles, 0).sum(axis=1),
            len(self._data.times) + found.steps / lanes / _STEPS_A_ROW,
        )

    def _kept(self, values: Floats, particles: int, number: int = 0) -> Filtered:
        return self._filter.run(self._space.rounded(values), particles, _APART + number, keep=True)

    def _draw(self, found: Filtered) -> None:
        if found.unexplained[0] < 0:
            bands = {label: band[0] for label, band in found.bands.items()}
            curves = {label: bands[label][1] for label in self._data.values}
            self._fit = dataclasses.replace(self._fit, bands=bands, curves=curves)

    def _course(self) -> Work[None]:
        state, space = self._state, self._space
        sets = np.zeros((_SETS, 0))
        if len(space):
            if not (found := (yield from state.search())):
                raise self._failure()
            self._suit_the_step()
            prior, chains = yield from state.sample(found)
            yield from state.conclude(found, prior, chains)
            sets = chains.thinned(_SETS)
            state.warnings += checks.left_out(
                self._filter, space, sets, state.particles, _APART - 2
            )
        height, particles = yield from self._height()
        state.stage = "polish"
        if (plan := self._filter.plan).abilities.order:
            tried = (sets[:96], state.particles) if len(space) else (sets[:12], particles)
            state.warnings += yield from checks.step_error(
                plan, space.labels, self._journal, *tried
            )
        state.warnings += checks.exact_start(self._filter, space, state.best, _APART - 1)
        state.progress = 0.96
        now = yield from present.gather(
            self._kept,
            self._journal,
            space.labels,
            space.rounded(sets if len(space) else sets[:1]),
            state.particles if len(space) else min(particles, _MOST_KEPT),
            float(self._data.times[-1]),
            state.rng,
        )
        picture = self._kept(state.best[None], max(particles, 2000))
        self._fit = dataclasses.replace(self._fit, bands={}, curves={})
        self._draw(picture)
        best = self._best()
        self._fit = dataclasses.replace(
            self._fit,
            parameters=state.parameters,
            values=as_changes(self._model, best, ()),
            best=best,
            loss=-height.value,
            log_likelihood=height,
            aic=2 * (len(space) - height.value),
            warnings=(*state.warnings, *checks.surprises(self._data, picture), *now.warnings),
            notes=(*state.notes, *self._assumptions()),
            present=now.values,
            p_gone=now.p_gone if self._model.extinct else None,
            sample=now.sample,
        )
        self.finished = True

    def _suit_the_step(self) -> None:
        """The first step was chosen for the model's own values, which may be far from these."""
        try:
            fitted = changed(self._model, self._best())
            self._filter = Filter(
                fitted, self._settings, self._data, self._space.labels, self._backend
            )
        except EndlingError:  # such as a count that only the filter makes whole
            pass

    def _failure(self) -> RunError:
        found = self._kept(self._state.best[None], max(self._state.particles, 1000))
        why = found.why() or (
            f"{self._data.source or 'data'}: hardly any particle can explain these rows. Allow for "
            "more error in [observations]."
        )
        if best := self._best():
            nearest = listed([f"{label} = {value:.4g}" for label, value in best.items()])
            why += f" No values that were tried got further than {nearest}."
        return RunError(why)

    def _height(self) -> Work[tuple[Estimate, int]]:
        """The log-likelihood at the best set, from runs that had no part in choosing it."""
        state = self._state
        if not self._filter.random:
            runs, particles = (
                (yield from self._journal.scores(state.best[None], 1)).log_likelihood,
                1,
            )
        else:
            aim = (0.05, 1e7) if len(self._space) else (0.02, 6e7)
            first = max(4 * state.particles, 500)
            runs, particles = yield from noise.measured(self._journal, state.best, first, *aim)
        if not np.isfinite(runs).any():
            raise self._failure()
        varies = not np.allclose(runs, runs[0], rtol=1e-13, atol=0)  # by more than rounding
        height = noise.with_error(runs) if varies else Estimate.around(runs[0], 0)
        state.height = height.value
        if height.half_width > 0.5:
            state.warnings.append(
                f"The likelihood is too noisy at these values, even with {particles:,} particles: "
                "the log-likelihood may be further off than its interval says, and so may the AIC."
            )
        return height, particles

    def _assumptions(self) -> list[str]:
        model, labels = self._model, self._space.labels
        fixed = [v for v in model.variables if v in self._filter.trip.declared.fixed]
        notes = assumed(model, self._given)
        if held := [f"{v} = {model.fixed[v]:.6g}" for v in fixed]:
            notes.append(
                f"Starting values were held at {listed(held)}. Use --set or --free on them."
            )
        if drawn := [k for k in model.parameters if model.formulas[k].draws and k not in labels]:
            notes.append(f"The likelihood averages over the draws of {listed(drawn)}.")
        return notes
