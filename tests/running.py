"""Short ways for tests to make and run a plan."""

import dataclasses
import functools
import os

from endling.engine.backends.devices import Devices
from endling.engine.ensemble.ensemble import Ensemble
from endling.engine.ensemble.step_control import CheckedEnsemble
from endling.engine.model.catalogue import builtin, model_from_text
from endling.engine.model.editing import changed
from endling.engine.planning.plan import make_plan
from endling.engine.planning.settings import default_settings

BACKEND = os.environ.get("ENDLING_TEST_BACKEND", "auto")  # `make xla` gives the other one

hardware = functools.cache(Devices)


def model_of(source, values=None, **edits):
    """From a built-in's name, or from the text of a model file."""
    model = model_from_text(source) if "\n" in source else builtin(source)
    return changed(model, values, **edits)


def plan_of(source, values=None, *, preset=None, extinct=None, **settings):
    model = model_of(source, values, preset=preset, extinct=extinct)
    plan = make_plan(model, default_settings(model).changed({"seed": 1} | settings))
    return plan.stepped(backend=BACKEND)


def ensemble_of(source, values=None, **options):
    return Ensemble(plan_of(source, values, **options), hardware()).run()


def summary_of(source, values=None, **options):
    return ensemble_of(source, values, **options).summary()


def checked_of(source, values=None, **options):
    """With its step chosen and measured, as a command's run is."""
    return CheckedEnsemble(plan_of(source, values, **options), hardware()).run()


def pinned(session, summary, label, outcome=None):
    pin = dataclasses.replace(session.as_pin.with_result(summary, outcome), label=label)
    return dataclasses.replace(session, pins=(*session.pins, pin))
