"""What a likelihood fit is of, once the model's [inference] has filled in what was not asked."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from endling.engine.common.text import listed
from endling.engine.fitting.kalman import fitting as kalman
from endling.engine.fitting.results import Fit, Observations
from endling.engine.fitting.unknowns import Free, ancestors, with_elements
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.expression import name
from endling.engine.model.inference import read_defaults
from endling.sessions.arguments import read_free


@dataclass(frozen=True, eq=False)
class Settled:
    model: Model
    changes: dict[str, object]  # that make it from the model that was asked for
    free: tuple[Free, ...]
    exact: bool  # whether the Kalman filter gives its likelihood
    rivals: tuple[kalman.Rival, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def completed(self, fit: Fit) -> Fit:
        """As a fit of the model that was asked for."""
        return dataclasses.replace(
            fit,
            values=self.changes | fit.values,
            warnings=self.warnings + fit.warnings,
            notes=self.notes + fit.notes,
        )


def settled(model: Model, asked: Sequence[Free], data: Observations) -> Settled:
    inputs, notes, changes = list(data.inputs), [], dict[str, object]()
    if preset := _needed_preset(model, asked, inputs):
        # Its plain numbers are only defaults, and the user may have set others.
        changes = {k: v for k, v in _entries(model, preset).items() if isinstance(v, str | dict)}
        model = changed(model, changes)
        notes.append(f"Used the preset {preset}, as the model needs it for what was given.")
    defaults = read_defaults(model)
    free = tuple(asked) or tuple(e for e in read_free(defaults.free) if e.name not in inputs)
    if free and not asked:
        names = listed([each.name for each in free])
        notes.append(f"Freed {names}, as the model suggests. --free chooses others.")
    model = with_elements(model, free)
    exact, rivals = not inputs and kalman.applies(model, free), []
    for preset in () if asked else defaults.compare:
        other = changed(model, preset=preset)
        rival = kalman.Rival(_entries(model, preset), read_free(read_defaults(other).free))
        if exact and kalman.applies(other, rival.free):
            rivals.append(rival)
        else:
            notes.append(f"To compare with it by AIC, fit again with --preset {preset}.")
    if defaults.unknown_start and not exact:
        named = {each.name for each in free}
        free += tuple(Free(variable) for variable in model.variables if variable not in named)
    warnings = [_idle_warning(model, label) for label in _idle(model, free, inputs)]
    return Settled(model, changes, free, exact, tuple(rivals), tuple(warnings), tuple(notes))


def _entries(model: Model, preset: str) -> dict[str, object]:
    entries = model.table["presets"][preset].items()
    return {key: each for key, each in entries if key != "about" or key in model.formulas}


def _needed_preset(model: Model, asked: Sequence[Free], inputs: Collection[str]) -> str | None:
    """The one that gives a part to free parameters, or else to inputs, that have none yet."""
    names = [each.name for each in asked if each.name in model.parameters]
    preset = read_defaults(model).with_inputs if _idle(model, asked, inputs) else None
    if _idle(model, asked, names):
        uses = [p for p in model.presets if not _idle(changed(model, preset=p), asked, names)]
        preset = uses[0] if len(uses) == 1 else None
    entries = _entries(model, preset).items() if preset else ()
    # It may replace a draw, but a value that the user has set or freed is theirs.
    replaced = {key for key, each in entries if isinstance(each, str) and key in model.formulas}
    return preset if replaced <= model.drawn - {*names} else None


def _idle(model: Model, free: Sequence[Free], labels: Collection[str]) -> list[str]:
    """Those of these parameters that have no part in the model."""
    exprs = [*model.coefficients, *model.rates, *model.tests, *model.step.values()]
    exprs += [each for event in model.events for each in {**event.change, **event.set}.values()]
    exprs += [*model.observations.values(), *map(name, model.variables)]
    read = [name(label) for label in model.reads(*exprs) if label in model.formulas]
    used = ancestors(model, read, [*labels, *(each.name for each in free)])
    return [label for label in labels if label not in used]


def _idle_warning(model: Model, label: str) -> str:
    uses = [p for p in model.presets if not _idle(changed(model, preset=p), (), [label])]
    fix = " or ".join(f"--preset {each}" for each in uses)
    return f"The table gives {label}, but the model as it is set makes no use of it." + (
        f" To use it, try {fix}." * bool(uses)
    )
