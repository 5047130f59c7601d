"""What passes between the app and the processes that compute for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from endling.engine.common.numbers import Floats
from endling.engine.ensemble.step_error import Doubt
from endling.engine.ensemble.summary import Summary
from endling.engine.fitting.results import Fit
from endling.sessions.arguments import Named
from endling.sessions.hardware.placement import Placement
from endling.sessions.pins import Outcome
from endling.sessions.request import Request
from endling.sessions.running.effects import Sensitivity
from endling.sessions.session import Session
from endling.sessions.storage.targets import Opening
from endling.sessions.sweeps import SweepResult

State = Literal["compiling", "running", "paused", "finished", "failed"]


@dataclass(frozen=True)
class Start:
    """The first message to a new worker."""

    opening: Opening
    placement: Placement
    seconds: float | None = None  # of simulating, then pause
    revision: int = 0
    again: bool = False  # compute anew what an older version of its method gave
    fills: bool = False  # splitting goes on for all of `seconds`, as no other limit was given
    only_fit: bool = False  # stop once the session's fit has ended, before any path of its forecast
    cautions: tuple[str, ...] = ()  # about the request itself

    @classmethod
    def of(cls, request: Request) -> "Start":
        fills = request.seconds is not None and not request.has_limit
        opening, asked = request.open(), (request.placement, request.seconds)
        cautions = request.cautions(opening.session)
        return cls(opening, *asked, again=request.again, fills=fills, cautions=cautions)

    def swept(self, vary: Named, exponents: bool | None) -> "Start":
        session = self.opening.session.swept(vary, exponents)
        return replace(self, opening=replace(self.opening, session=session))


@dataclass(frozen=True)
class Change:
    """Work on this instead. Snapshots of it carry the same revision."""

    session: Session
    revision: int


@dataclass(frozen=True)
class Again:
    """As `Start.again`."""


@dataclass(frozen=True)
class Pause:
    paused: bool


@dataclass(frozen=True)
class Save:
    """Save now: where it is kept already, or under a new name. The reply is `Saved`."""

    path: str | None = None
    force: bool = False


@dataclass(frozen=True)
class Stop:
    """Save and exit. The reply is `Saved`, and then the channel closes."""


@dataclass(frozen=True)
class FindSensitivity:
    """Results come in later snapshots, until the session changes."""


@dataclass(frozen=True)
class FindMembers:
    """Later snapshots have these members of large families. Only for one that left them out."""

    labels: tuple[str, ...]


@dataclass(frozen=True)
class FindReplay:
    """The reply is a `Replay` or a `Notice`."""

    path: int


@dataclass(frozen=True)
class Current:
    """The session that the worker has: sent on attaching, and when another viewer changes it."""

    session: Session
    revision: int


@dataclass(frozen=True)
class Notice:
    text: str
    severity: Literal["information", "warning", "error"] = "warning"


@dataclass(frozen=True)
class Saved:
    path: str | None
    error: str | None = None
    taken: bool = False  # the error is that the name holds other work, which `force` replaces


@dataclass(frozen=True)
class Replay:
    revision: int
    path: int
    times: Floats
    values: Mapping[str, Floats]
    extinct: bool


@dataclass(frozen=True)
class Snapshot:
    revision: int
    state: State
    error: str | None
    path: str | None  # the session file, once there is one
    device: str
    method: str
    dt: float | None
    progress: float
    rate: float  # events a second, lately
    seconds_left: float | None
    summary: Summary
    sweep: SweepResult | None
    sensitivity: Sensitivity | None
    headless: bool  # the worker is someone's `endling run`, and takes no `Change`
    doubt: Doubt | None = None
    remarks: tuple[str, ...] = ()
    outdated: bool = False  # an older version of the method gave it
    choosing: bool = False  # the step is being chosen, and no path has started
    backend: str = "xla"  # what advances the lanes. A worker that names none has no other
    fit: Fit | None = None  # the best so far, while the session is being fitted
    fits: bool = False  # the worker can take a session that is to be fitted
    guessed: bool = False  # `seconds_left` may be far out
    runaway: bool = False  # the population grows without bound
    outcome: Outcome | None = None  # once the run has finished, or while there are scenarios
    compares: bool = False  # the worker can take scenarios
