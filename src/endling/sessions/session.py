"""A session: everything that a person has set up, without the results being computed."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from endling.engine.fitting.results import Fit, Observations
from endling.engine.fitting.unknowns import Free
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.expression import show
from endling.engine.model.keys import split_key
from endling.engine.planning.plan import Plan, make_plan
from endling.engine.planning.settings import Settings, default_settings
from endling.errors import InputError
from endling.sessions.arguments import Named
from endling.sessions.data.model_files import given_files
from endling.sessions.fingerprints import fingerprint
from endling.sessions.pins import Pin
from endling.sessions.sweeps import Sweep


@dataclass(frozen=True, eq=False)
class Fitting:
    """A fit that has been asked for and has yet to end. It needs no file but the session's."""

    observations: Observations
    loss: str  # as `Fit.loss_kind`
    free: tuple[Free, ...]
    splines: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # about the table
    notes: tuple[str, ...] = ()
    given: tuple[str, ...] = ()  # the settings that the user chose for the forecast


def _hashed(*parts: object) -> str:
    text = json.dumps(parts, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Session:
    model: Model
    settings: Settings  # with its seed
    sweep: Sweep | None = None
    pins: tuple[Pin, ...] = ()
    fit: Fit | None = None
    fitting: Fitting | None = None  # while there is one, it is all that is computed

    @classmethod
    def of(cls, model: Model) -> "Session":
        return cls(model, default_settings(model).seeded())

    @cached_property
    def plan(self) -> Plan:
        try:
            return make_plan(self.model, self.settings)
        except InputError:
            if not self.fitting:
                raise
        # It need run only once it is fitted, which makes its counts whole. This draws no path.
        method = "auto" if self.model.step else "ode"
        return make_plan(self.model, Settings(method, seed=self.settings.seed))

    @cached_property
    def fit_key(self) -> str | None:
        """A hash of all that decides the estimates of the fit that is under way."""
        if not (asked := self.fitting):
            return None
        model, settings, data = self.model, self.settings, asked.observations
        table = {k: v for k, v in model.table.items() if k not in ("run", "name", "presets")}
        for key in ("parameters", "variables", "define"):  # as a session's file may spell them
            entries = table.get(key, {}).items()
            table[key] = [(k, v if isinstance(v, dict) else {"value": v}) for k, v in entries]
        return _hashed(
            (table, list(model.step), list(model.table.get("events", ()))),
            (settings.seed, settings.method, settings.dt, float(settings.ceiling)),
            (data.times, list(data.values.items()), data.inputs),
            [(each.name, list(map(float, each.bounds or ()))) for each in asked.free],
            (asked.loss, list(asked.splines.items())),
        )

    @property
    def fit_order(self) -> str:
        """As `fit_key`, with what is asked of the forecast. It becomes `Fit.order`."""
        assert self.fitting
        return _hashed(self.fit_key, self.settings.table(), "doubt" in self.fitting.given)

    @cached_property
    def sweep_plans(self) -> list[Plan]:
        models = self.sweep.models(self.model) if self.sweep else []
        return [make_plan(model, self.settings) for model in models]

    def changed(
        self,
        values: Mapping[str, object] | None = None,
        settings: Mapping[str, object] | None = None,
        *,
        preset: str | None = None,
        extinct: str | None = None,
        runnable: bool = True,
    ) -> "Session":
        """With new values and settings. Raises InputError if it must be `runnable` and is not."""
        model = changed(self.model, given_files(values), preset=preset, extinct=extinct)
        new = self.settings
        if preset is not None and "run" not in model.formulas:
            new = new.changed(model.table["presets"][preset].get("run", {}))
        session = dataclasses.replace(self, model=model, settings=new.changed(settings or {}))
        if self.fitting and settings:
            given = tuple(dict.fromkeys([*self.fitting.given, *settings]))
            session = session.to_fit(dataclasses.replace(self.fitting, given=given))
        if runnable:
            session.plan  # noqa: B018
        return session

    def to_fit(self, fitting: Fitting | None) -> "Session":
        """With this fit under way, or with none."""
        return dataclasses.replace(self, fitting=fitting, sweep=None)

    def check_fitted(self) -> None:
        """For what would take the model's values for the fitted ones."""
        if self.fitting:
            raise InputError(
                f"{self.model.origin}: its fit has yet to end, so it has no fitted values. "
                "Finish it first, with `endling fit` and this session's name."
            )

    def swept(self, vary: Named, exponents: bool | None = None) -> "Session":
        """As a sweep and nothing else. With nothing to vary, the sweep that it has goes on."""
        self.check_fitted()
        asked = Sweep.of(vary, self.model, exponents=bool(self.model.groups), alone=True)
        sweep = asked or self.sweep
        if sweep is None:
            raise InputError(
                "vary: there is nothing to vary. Give, for example, --vary K=10,20,50."
            )
        if exponents and not self.model.groups:
            raise InputError(f"{self.model.origin}: has no [groups] to find exponents of. Add one.")
        if exponents is not None:
            sweep = dataclasses.replace(sweep, exponents=exponents)
        session = dataclasses.replace(self, sweep=sweep)
        session.sweep_plans  # noqa: B018
        return session

    def described(self) -> dict[str, str]:
        """Every parameter, starting value and setting, as text.

        Where the model has a `dt` or a `seed` of its own, the setting is `run.dt` or `run.seed`.
        """
        quantities = {**self.model.parameters, **self.model.variables}
        values = {label: show(each.expr) for label, each in quantities.items()}
        values |= {label: each.text for label, each in self.model.arrays.items()}
        settings = self.settings.table() | {"extinct": self.model.table.get("extinct", "")}
        return {"run." * (k in values) + k: str(each) for k, each in settings.items()} | values

    @cached_property
    def run(self) -> object:
        """As `Pin.run`."""
        return fingerprint(self.plan), self.settings.paths, self.settings.precision

    @cached_property
    def fit_mark(self) -> str:
        """As `Pin.fit`."""
        fit = self.fit
        return _hashed([float(each) for each in (fit.loss, *fit.best.values())]) if fit else ""

    @cached_property
    def as_pin(self) -> Pin:
        """Its values and settings as a scenario that has no name, and has yet to be run."""
        settings = self.settings
        return Pin(
            label="",
            values=self.described(),
            until=settings.until,
            paths=0,
            p_extinct=None,
            grid=settings.grid,
            survival=np.full((settings.points, 3), np.nan),
            log10_survival=np.empty((0, 4)),
            model=self.model.name,
            table=json.dumps({"name": self.model.name, **self.model.table}),
            settings=settings,
            fingerprint=fingerprint(self.plan),
            fit=self.fit_mark,
        )

    def includes(self, earlier: "Session") -> bool:
        """Whether every result of the earlier session is a part of this one's."""
        if self.fitting or earlier.fitting:
            return self.fit_key == earlier.fit_key
        same_sweep = earlier.sweep is None or (self.sweep and self.sweep.axes == earlier.sweep.axes)
        return (
            bool(same_sweep)
            and fingerprint(self.plan) == fingerprint(earlier.plan)
            and extends(self.settings, earlier.settings.paths, earlier.settings.precision)
        )

    def same_model(self, other: "Session") -> bool:
        """Whether the two have versions of one model, so that scenarios of either belong to both.

        Those have one name and the same variables, and most parameters of one are in the other.
        """
        models = self.model, other.model
        mine, its = (_written(each, "parameters") for each in models)
        alike = 2 * len(mine & its) > min(len(mine), len(its)) or not (mine and its)
        first, second = ((each.name, _written(each, "variables")) for each in models)
        return alike and first == second

    def keeps_work_of(self, other: "Session") -> bool:
        """Whether it has any fit of the other's, and a model to which its scenarios belong."""
        mine, its = ("" if each.fitting else each.fit_mark for each in (self, other))
        return its in ("", mine) and (not other.pins or self.same_model(other))

    def continues(self, earlier: "Session") -> bool:
        """Whether it may take the earlier one's place: no value differs, even an idle one.

        It may have more idle ones, as a built-in model gains them from one release to the next.
        """

        def values(session: Session) -> object:
            formulas = list(map(session.model.formulas.get, earlier.model.formulas))
            return formulas, session.settings.seed, session.settings.dt

        return values(self) == values(earlier) and self.includes(earlier)


def _written(model: Model, section: str) -> set[str]:
    """The names in a section, with each family as one."""
    quantities = {**model.parameters, **model.variables}
    labels = (split_key(key)[0] for key in model.table.get(section, ()))
    return {(quantities[k].family if k in quantities else "") or k for k in labels}


def extends(settings: Settings, paths: int, precision: float | None) -> bool:
    """Whether a run with these settings passes through one that had these limits."""
    finer = settings.precision is None or settings.precision <= (precision or 0)
    return settings.paths >= paths and finer
