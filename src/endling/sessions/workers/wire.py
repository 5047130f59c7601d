"""Messages on a Unix socket: length-prefixed JSON of plain data."""

import dataclasses
import select
import socket
import struct
import time
from inspect import getmodule
from types import ModuleType
from typing import Any

from endling.engine.common import estimates
from endling.engine.ensemble import losses, risk_range, step_error, summary
from endling.engine.ensemble.histograms import Histogram
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.engine.fitting import results
from endling.engine.fitting.unknowns import Free
from endling.engine.planning.settings import Settings
from endling.engine.theory import answers
from endling.sessions import pins, session, sweeps
from endling.sessions.codec import Codec
from endling.sessions.hardware.placement import Placement
from endling.sessions.request import FitRequest
from endling.sessions.running import effects
from endling.sessions.storage.targets import Opening
from endling.sessions.workers import messages, questions

_HEADER = struct.Struct("!Q")


def _dataclasses(*modules: ModuleType) -> list[type]:
    own = (k for m in modules for k in vars(m).values() if getmodule(k) is m)
    return [kind for kind in own if isinstance(kind, type) and dataclasses.is_dataclass(kind)]


# The labels never change, so the app can attach to a run that an earlier release started.
CODEC = Codec(
    {
        "endling.engine.estimates": _dataclasses(estimates),
        "endling.engine.settings": [Settings],
        "endling.engine.summary": [
            *_dataclasses(summary, losses, risk_range),
            Histogram,
            ThresholdRisk,
        ],
        "endling.engine.step_error": _dataclasses(step_error),
        "endling.engine.fitting.results": _dataclasses(results),
        "endling.engine.theory.answers": _dataclasses(answers),
        "endling.sessions.messages": [*_dataclasses(messages, effects), Opening, Placement],
        "endling.sessions.session": _dataclasses(session, pins),
        "endling.sessions.sweeps": _dataclasses(sweeps),
        "endling.sessions.questions": [*_dataclasses(questions), FitRequest, Free],
    },
    lean=[results.Fit, results.Observations, session.Session, pins.Pin, sweeps.Axis],
)


class Closed(Exception):
    """The other end has gone."""


class Channel:
    """Sending never waits, so a viewer that has frozen cannot hold up a run."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._socket = connection
        self._inbox, self._outbox = bytearray(), bytearray()
        self._ended = False

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def backlog(self) -> int:
        return len(self._outbox)

    def send(self, message: object) -> None:
        data = message if isinstance(message, bytes) else CODEC.encode(message)
        self._outbox += _HEADER.pack(len(data)) + data
        self.flush()

    def flush(self, patience: float = 0.0) -> None:
        deadline = time.monotonic() + patience
        while self._outbox:
            try:
                del self._outbox[: self._socket.send(self._outbox)]
            except BlockingIOError:
                left = deadline - time.monotonic()
                if left <= 0:
                    return
                select.select([], [self], [], left)
            except OSError:
                self._outbox.clear()  # `receive` reports the loss, after what is still to be read

    def receive(self, most: int | None = None) -> list[Any]:
        """The whole messages that have arrived. Raises Closed once there will be no more."""
        while not self._ended:
            try:
                data = self._socket.recv(1 << 20)
            except BlockingIOError:
                break
            except OSError:
                data = b""
            self._inbox += data
            self._ended = not data
        arrived: list[Any] = []
        while len(self._inbox) >= _HEADER.size and len(arrived) != most:
            end = _HEADER.size + _HEADER.unpack_from(self._inbox)[0]
            if len(self._inbox) < end:
                break
            try:
                arrived.append(CODEC.decode(bytes(self._inbox[_HEADER.size : end])))
            except (ValueError, TypeError, AttributeError) as error:
                raise Closed(f"the other end runs another version of Endling ({error})") from None
            del self._inbox[:end]
        if self._ended and not arrived:
            raise Closed
        return arrived

    def wait(self, seconds: float | None, most: int | None = None) -> list[Any]:
        """As `receive`, but wait up to this long for something to read."""
        if not self._ended:
            select.select([self], [self] if self._outbox else [], [], seconds)
        self.flush()
        return self.receive(most)

    def close(self) -> None:
        self._ended = True
        self._socket.close()
