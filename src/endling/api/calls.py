"""What every public function does: read its options, warn its caller, and run a worker."""

import inspect
import math
import os
import signal
import warnings
from collections.abc import Iterable
from pathlib import Path

from endling.errors import InputError, RunError, suggest
from endling.sessions.options import HELP, Options
from endling.sessions.request import Request
from endling.sessions.workers.messages import Start
from endling.sessions.workers.worker import Worker, run_in_process

Target = str | os.PathLike[str]


def warn(text: str) -> None:
    """As from the caller's own line."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def warn_of_unused(options: Options, keys: Iterable[str], why: str) -> None:
    for key in filter(options.get, keys):
        warn(f"{key} has no effect here: {why}.")


def request_for(target: Target, options: Options) -> Request:
    for key in options.keys() - HELP:
        raise InputError(
            f"there is no option '{key}'. {suggest(key, HELP)} "
            f"A model's own values go in set={{'{key}': ...}}."
        )
    return Request.of(os.fspath(target), options)


def compute(start: Start, options: Options) -> Worker:
    if start.opening.session.settings.until < math.inf and not start.only_fit:
        warn_of_unused(options, ["window"], "the grid ends at a finite horizon")
    worker, interrupted = run_in_process(start, warn, own_process=False)
    worker.computation.hardware.close()
    if interrupted:
        signal.raise_signal(interrupted)  # it was put off only until the session was saved
    # With nowhere to keep it, a forecast that cannot be run is no fault of the fit.
    unkept = start.only_fit and worker.fitted and not (start.opening.save or start.opening.source)
    if worker.failure and not unkept:
        raise worker.failure
    if worker.autosaver.error:
        raise RunError(worker.autosaver.error)
    return worker
