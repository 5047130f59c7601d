"""A model and its settings, resolved into exactly what will be computed. No JAX is needed."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.dynamics import timescale
from endling.engine.dynamics.motion import bad_rate
from endling.engine.methods.table import METHODS, Kernel, Method, Trait, faithful_method
from endling.engine.model import doubt, extinct_rule, skeleton
from endling.engine.model.definition import REMAINING, Model
from endling.engine.model.distributions import is_whole
from endling.engine.model.entries import Entry
from endling.engine.model.reading import read_model
from endling.engine.planning import cautions, horizon, misreadings, rare
from endling.engine.planning.settings import Settings
from endling.errors import InputError, RunError

MAX_GRID_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Make one with `make_plan`."""

    model: Model
    settings: Settings
    method: str
    refined: float | None = None  # the step that measuring chose, in place of the first guess
    paired: bool = False  # each path is run at a finer step too
    backend: str = "auto"  # as asked for. Back ends give the same paths, but for rounding
    stage: float | None = None  # a time at which lanes stop, as if it were the horizon
    scale: float = 1.0  # of every limit on the step
    tile: int | None = None  # lanes that XLA moves together on a CPU. Another width may round apart

    @property
    def abilities(self) -> Method:
        return METHODS[self.method]

    @cached_property
    def integrated(self) -> Model:
        model = self.model
        if model.losses and not self.losses:
            model = dataclasses.replace(model, losses={})
        return self.abilities.limit(model)

    @cached_property
    def split(self) -> tuple[Model, NDArray[np.float64]]:
        return skeleton.split(self.integrated)

    @cached_property
    def kernel(self) -> Kernel:
        variants = self.abilities.variants
        return next(map(variants.get, filter(self._has, variants)), None) or self.abilities.kernel

    def _has(self, trait: Trait) -> bool:
        match trait:
            case "timed":
                return self.model.timed or bool(self.model.triggered)
            case "stiff":
                return timescale.is_stiff(self.model, self.settings.span, self.settings.until)
            case "endless":
                return self.settings.until == math.inf
            case "graded":
                return self.graded_step is not None

    @cached_property
    def motion(self) -> timescale.Motion:
        return timescale.probe(self.model, self.settings.span)

    @property
    def graded_step(self) -> float | None:
        """The long step of a run that shortens its own where the state moves fast."""
        chosen_here = "graded" in self.abilities.variants and not self.settings.dt
        return self.motion.graded_step(self.settings.span) if chosen_here else None

    @cached_property
    def dt(self) -> float | None:
        """The longest step, for the methods that have one."""
        if not self.abilities.order:
            return None
        given, guess = self.settings.dt or self.refined, self.abilities.first_step
        if given or not guess:
            return given
        return self.graded_step or guess(self.motion, self.settings.span)

    @property
    def share(self) -> float:
        """The most that a step may change a variable by, where the method shortens its own."""
        if graded := self.graded_step:
            return timescale.GRADED_SHARE * (self.refined or graded) / graded
        return timescale.TURNOVER

    @property
    def deterministic(self) -> bool:
        return self.abilities.mean_field and not self.model.drawn

    @property
    def paths(self) -> int:
        if (sample := self.model.doubt) and self.only_doubt:
            return min(self.settings.paths, sample.sets * doubt.states_read(self.model))
        return 1 if self.deterministic else self.settings.paths

    @cached_property
    def only_doubt(self) -> bool:
        """Whether a path's row of [doubt] decides all of it, so that more paths would repeat."""
        if self.model.doubt is None or any(each.draws for each in self.model.formulas.values()):
            return False
        return self.abilities.mean_field or not horizon.is_random(self.model)

    @property
    def logarithmic(self) -> bool:
        """Whether times are kept as natural logarithms. Such a method yields no states."""
        return self.abilities.logarithmic

    @property
    def outputs(self) -> tuple[str, ...]:
        return () if self.logarithmic else self.model.outputs + (REMAINING,) * bool(self.losses)

    @cached_property
    def losses(self) -> tuple[str, ...]:
        """The names of those that its paths record."""
        return () if self.logarithmic or self.settings.rare else tuple(self.model.losses)

    def stepped(self, **changes: Any) -> "Plan":
        """With another step, or as pairs. What has been worked out from the model is kept."""
        new = dataclasses.replace(self, **changes)
        kept = vars(self).keys() & {"integrated", "split", "motion"}
        vars(new).update({key: vars(self)[key] for key in kept})
        return new

    def on(self, backend: str) -> "Plan":
        """Asking for this back end."""
        return self if backend == self.backend else self.stepped(backend=backend)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """What the run does that the user may not expect, as far as is known before it starts."""
        found = list(misreadings.cautions(Entry(self.model.table, self.model.origin)))
        found += cautions.before(self.model, self.abilities)
        found += filter(None, [cautions.no_rule(self.model, self.abilities)])
        if self.abilities.counts_each_event and not self.settings.rare:
            found += filter(None, [horizon.why_too_long(self.model, self.settings)])
        return tuple(found)

    def but(self, **changes: object) -> "Plan":
        return make_plan(self.model, self.settings.changed(changes)).on(self.backend)


def make_plan(model: Model, settings: Settings) -> Plan:
    """Choose the method and a seed where they are open, and refuse what cannot be run."""
    if model.doubt and not settings.doubt:
        model = at_best(model)
    faithful = faithful_method(model, settings.span if settings.rare else settings.until)
    method = faithful if settings.method == "auto" else settings.method
    if settings.rare and METHODS[method].logarithmic:  # it has no states to split
        method = faithful
    if objection := METHODS[method].objection(model):
        raise InputError(
            f"{model.origin}: the {method} method cannot run this model, because {objection}. "
            f"Use the method {faithful}."
        )
    if settings.points * len(model.outputs) > MAX_GRID_VALUES:
        raise InputError(
            f"points: {settings.points:,} points of {len(model.outputs)} quantities are too many. "
            f"Use at most {MAX_GRID_VALUES // len(model.outputs):,}."
        )
    plan = Plan(model, settings.seeded(), method)
    for label in filter(plan.integrated.counts.__contains__, model.fixed):
        if not _is_count(model.fixed[label]):
            raise InputError(
                f"{model.origin}: variables.{label}: {label} starts at {model.fixed[label]:.12g}, "
                f"but {method} needs a whole count. Round it, as in round(...)."
            )
    refusal = rare.why_not if settings.rare else horizon.why_endless
    if reason := refusal(model, method, settings):
        raise InputError(f"{model.origin}: {reason}")
    return plan


@lru_cache(maxsize=8)
def at_best(model: Model) -> Model:
    """With each column of its [doubt] as a plain parameter, at its best value."""
    assert model.doubt
    return read_model(doubt.table_at_best(model), model.origin)


def _is_count(value: float) -> bool:
    """An amount such as 1e-18 moles is within rounding of zero, but is not meant as none."""
    return bool(is_whole(np, value)) and not 0 < value < 0.5


def check_start(plan: Plan) -> None:
    """Fail where a run could not get going. This takes too long to be part of `make_plan`."""
    if plan.abilities.clips(plan.model):
        _check_rates(plan.model)
    if plan.dt and plan.dt < 1e-12 * min(plan.settings.span, 1):
        raise RunError(
            f"{plan.model.origin}: {plan.method} would never finish in steps of {plan.dt:g}. "
            "Give a longer dt, or slower rates."
        )


def _check_rates(model: Model) -> None:
    """A continuous limit would only clip a bad rate at a whole-number start."""
    if model.drawn or not all(_is_count(model.fixed[label]) for label in model.counts):
        return
    state = {k: round(v) if k in model.counts else v for k, v in model.fixed.items()}
    state = {label: state[label] for label in model.variables} | {"t": 0.0}
    if not extinct_rule.holds(model, state) and (problem := bad_rate(model, state)):
        raise RunError(f"{model.origin}: {problem}")
