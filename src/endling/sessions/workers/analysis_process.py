"""The process that answers the app's side questions, so that the screen never computes.

It keeps to the CPU, and imports JAX or SciPy only for a question that needs them.
"""

import contextlib
import functools
import os
import select
import threading
import traceback
from pathlib import Path
from typing import Any

from endling.engine.backends.default import default_backend
from endling.engine.backends.protocol import Backend
from endling.engine.ensemble.single_paths import ode_path
from endling.engine.planning.plan import make_plan
from endling.errors import EndlingError
from endling.sessions import theory
from endling.sessions.analyses import previews
from endling.sessions.analyses.fitting import read_fitting
from endling.sessions.hardware.local import prepare_jax
from endling.sessions.workers import questions
from endling.sessions.workers.processes import inherited_channel
from endling.sessions.workers.questions import Answer, ExportOrder, FitOrder, Question
from endling.sessions.workers.wire import Channel, Closed


@functools.cache
def _hardware() -> Backend:
    return default_backend(threads=1)


def _evaluate(question: Question) -> Any:
    plan, details = (
        make_plan(question.model, question.settings).on(question.backend),
        question.details,
    )
    match question.topic:
        case "exact":
            return theory.exact(plan, allowance=theory.in_background())
        case "theory":
            quick = not theory.needs_master_equation(plan.model)
            return theory.analyse(plan.model, [plan.settings.until], extinction=quick)
        case "master_equation":
            return theory.analyse(plan.model, [plan.settings.until])
        case "exponents":
            return theory.exponents(plan, dict(details), _hardware())
        case "ode":
            return ode_path(plan, _hardware())
        case "samples":
            return previews.samples(plan, _hardware())
        case "phase":
            paths = previews.phase_paths(plan, _hardware(), details)
            return questions.Portrait("steps" if plan.model.step else "ODE", paths)
        case "drift":
            return questions.Drift(*previews.drift_curve(plan, *details))


def _export(order: ExportOrder) -> list[str]:
    """Returns any warnings."""
    from endling.sessions.export.files import export

    files = {kind: Path(name) for kind, name in order.files.items()}
    warnings: list[str] = []
    export(Path(order.session), order.what, warnings.append, panel=order.panel, **files)
    return warnings


def answer(request: Question | FitOrder | ExportOrder) -> Answer:
    try:
        match request:
            case Question():
                return Answer(_evaluate(request))
            case FitOrder():
                return Answer(read_fitting(request.model, request.request))
            case ExportOrder():
                return Answer(_export(request))
    except EndlingError as error:
        return Answer(error=str(error))
    except Exception as error:
        traceback.print_exc()
        return Answer(error=f"This met an unforeseen fault: {error!r:.300}")


def _leave_with_the_app(channel: Channel) -> None:
    """Even in the middle of a long computation."""
    poll = select.poll()
    poll.register(channel, select.POLLHUP)
    poll.poll()
    os._exit(0)


def main() -> None:
    prepare_jax(cpu_only=True)
    channel = inherited_channel()
    threading.Thread(target=_leave_with_the_app, args=[channel], daemon=True).start()
    with contextlib.suppress(Closed):
        while True:
            for request in channel.wait(None):
                channel.send(answer(request))
    os._exit(0)


if __name__ == "__main__":
    main()
