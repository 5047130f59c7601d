"""Models from before arrays, and checkpoints from before methods had versions of their own.

Those runs were named by a hash of Python's text for the model. That text is spelled out here, so
that it stays the same whatever becomes of the classes. Their lanes had no row of remarks.
"""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from endling.engine.common.estimates import proportion
from endling.engine.dynamics import timescale
from endling.engine.model.definition import PENDING, Model
from endling.engine.model.expression import Expr, show
from endling.engine.model.floors import watched_below_zero
from endling.engine.model.reading import read_model
from endling.engine.planning.plan import Plan
from endling.sessions.fingerprints import fingerprint
from endling.sessions.storage.checkpoint import SavedRun
from endling.sessions.sweeps import Sweep

MISREAD = 0  # in place of a version: the model itself was read otherwise than it is now


def from_before_arrays(model: Model, sweep: Sweep | None) -> Model:
    """Read as it was then, a large model keeps its paths and its lanes."""
    if any(map(timescale.is_large, [model, *(sweep.models(model) if sweep else ())])):
        return read_model(model.table | {"spell_out": True}, model.origin)
    return model


def upgraded(runs: Iterable[SavedRun], plans: Iterable[Plan]) -> list[SavedRun]:
    """The runs, with each unversioned one that is of one of these plans brought up to date."""
    runs = list(runs)
    if all(saved.version is not None for saved in runs):
        return runs
    plain = (plan for plan in plans if not plan.settings.rare)
    owners = {name: (plan, version) for plan in plain for name, version in _old_names(plan)}
    return [
        _upgrade(saved, *owners[saved.fingerprint])
        if saved.version is None and saved.fingerprint in owners
        else saved
        for saved in runs
    ]


def unversioned(model: Model) -> int:
    """The version to assume for a result that records none."""
    at_once = any(label.startswith(PENDING) for label in model.step)
    return MISREAD if at_once or _lifted_since(model) else 1


def _lifted_since(model: Model) -> frozenset[str]:
    """The variables that may have had a floor then, and have none now."""
    if not model.signed:
        return frozenset()
    return model.signed & watched_below_zero(dataclasses.replace(model, signed=frozenset()))


def _old_names(plan: Plan) -> Iterator[tuple[str, int]]:
    model, settings = plan.model, plan.settings

    def text(expr: Expr | None) -> str:
        return show(expr) if expr else "None"

    def table(exprs: Mapping[str, Expr]) -> str:
        return "{" + ", ".join(f"{label!r}: {show(expr)}" for label, expr in exprs.items()) + "}"

    def group(texts: Iterable[str]) -> str:
        listed = list(texts)
        return "(" + ", ".join(listed) + "," * (len(listed) == 1) + ")"

    # An indexed line changed its variables one by one.
    step = {
        k.removeprefix(PENDING): e for k, e in model.step.items() if PENDING + k not in model.step
    }
    events = group(
        f"Event(name={e.name!r}, rate={text(e.rate)}, when={text(e.when)}, "
        f"change={table(e.change)}, set={table(e.set)}, at_start={e.at_start})"
        for e in model.events
    )
    noise = "{" + ", ".join(f"{k!r}: {table(terms)}" for k, terms in model.noise.items()) + "}"
    run = 1, plan.method, settings.seed, settings.until, settings.span, settings.points
    motion = group([table(model.formulas), events, table(model.flows), noise, table(step)])
    rules = group([text(model.extinct), text(model.population)])
    lifted = _lifted_since(model)
    singles = [frozenset([variable]) for variable in lifted]
    for floored in {frozenset(), lifted, *singles, *(lifted - each for each in singles)}:
        limits = settings.dt, settings.ceiling, sorted(model.signed - floored), model.outputs
        whole = group([str(run), str(limits), motion, rules])
        version = MISREAD if floored or step != model.step else 1
        yield hashlib.sha256(whole.encode()).hexdigest()[:24], version


def _upgrade(saved: SavedRun, plan: Plan, version: int) -> SavedRun:
    arrays = dict(saved.arrays)
    arrays["lanes"] = np.pad(arrays["lanes"], ((0, 1), (0, 0)))
    method, span = plan.abilities, plan.settings.span
    dt = plan.settings.dt if method.order else None
    if not dt and method.first_step:
        motion = timescale.probe(plan.model, span, roots=())
        graded = "graded" in method.variants and motion.graded_step(span)
        dt = graded or method.first_step(motion, span)
    counted = len(arrays["record"])
    finished = not arrays["lanes"].size and (
        counted == (1 if plan.deterministic else saved.paths) or _stopped(saved, counted)
    )
    new = {"fingerprint": fingerprint(plan), "version": version, "dt": dt, "finished": finished}
    return dataclasses.replace(saved, arrays=arrays, **new)  # type: ignore[arg-type]


def _stopped(saved: SavedRun, counted: int) -> bool:
    """Whether it had reached its precision."""
    count, alive = saved.arrays["sums.-1"][:2, -1].astype(int).tolist()
    risk = proportion(alive, count)
    return bool(
        saved.precision and count == counted and risk and risk.half_width <= saved.precision
    )
