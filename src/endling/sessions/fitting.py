"""From a table on disk to a fitted model. JAX is imported only once a fit starts."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from endling.engine.fitting.results import Fit
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed


@dataclass(frozen=True)
class FitRequest:
    """The options of `endling fit`, as they are typed. Empty text leaves the choice open."""

    data: Path | str = ""
    free: tuple[str, ...] = ()  # NAME or NAME=LOW:HIGH
    time: str | None = None  # a column
    observe: tuple[str, ...] = ()  # VARIABLE=COLUMN
    where: tuple[str, ...] = ()  # COLUMN=VALUE
    loss: str = "squares"  # or "log"
    seed: int | None = None
    splines: tuple[str, ...] = ()  # NAME=COEFFICIENTS: make a parameter a spline, and free it
    first: str | None = None  # the earliest time or date to use
    last: str | None = None  # the latest
    unit: str | None = None  # of the model's time, for dates: "days", "weeks", "years", ...
    dates: str | None = None  # the order in a date: "dmy", "mdy" or "ymd"
    decimal: str | None = None  # the decimal mark: "point" or "comma"


def fit_table(
    model: Model,
    request: FitRequest,
    on_progress: Callable[[Fit], None] | None = None,
    until: float | None = None,
) -> Fit:
    """Fit the model to a table. `until` is the horizon of the risk that a census gives.

    `on_progress` is called in this thread, and an exception that it raises cancels the fit.
    """
    raise NotImplementedError


def fitted_model(model: Model, fit: Fit) -> Model:
    """The model with the fitted values, ready to run as an ensemble."""
    return changed(model, fit.values)
