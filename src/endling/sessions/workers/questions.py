"""What the app asks the analysis process, and the answers. They need neither JAX nor SciPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from endling.engine.common.numbers import Floats
from endling.engine.model.definition import Model
from endling.engine.planning.settings import Settings
from endling.sessions.request import FitRequest

Topic = Literal[
    "exact", "ode", "samples", "theory", "master_equation", "exponents", "phase", "drift"
]


@dataclass(frozen=True)
class Question:
    topic: Topic
    model: Model
    settings: Settings
    # A portrait's outputs, the two ends of a drift, or the name and members of each further group.
    details: tuple[Any, ...] = ()
    backend: str = "auto"  # for the paths behind the answer


@dataclass(frozen=True)
class FitOrder:
    """Only to read the table. The answer is a `Fitting`, for the worker to carry out."""

    model: Model
    request: FitRequest


@dataclass(frozen=True)
class ExportOrder:
    session: str
    files: Mapping[str, str]  # by the keyword of `export`
    what: str
    panel: str = ""  # those of the figure to draw, if not all


@dataclass(frozen=True)
class Answer:
    value: Any = None
    error: str | None = None


@dataclass(frozen=True)
class Portrait:
    """Paths from several starts, the model's own first."""

    method: str
    paths: tuple[Mapping[str, Floats], ...]


@dataclass(frozen=True)
class Drift:
    """The mean motion of a single variable, against its value."""

    levels: Floats
    change: Floats
