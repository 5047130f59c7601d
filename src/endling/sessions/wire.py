"""Messages on a Unix socket: length-prefixed JSON of plain data. Nothing is ever unpickled."""

import base64
import dataclasses
import importlib
import json
import select
import socket
import struct
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from endling.engine.model.definition import Model
from endling.engine.model.reading import read_model

_HEADER = struct.Struct("!Q")

# Only dataclasses of these modules are ever built from a message.
_MODULES = frozenset(
    f"endling.{module}"
    for module in (
        *("engine.estimates", "engine.settings", "engine.summary"),
        *("engine.fitting.results", "engine.theory.answers"),
        *("sessions.messages", "sessions.session", "sessions.sweeps"),
        *("sessions.fitting", "sessions.questions"),
    )
)


class Closed(Exception):
    """The other end has gone."""


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        data = base64.b64encode(np.asarray(value, "<f8").tobytes()).decode()
        return {"array": data, "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Model):
        return {"model": json.dumps(value.table), "origin": value.origin}
    if dataclasses.is_dataclass(value):
        fields = {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"class": [type(value).__module__, type(value).__name__], "fields": fields}
    if isinstance(value, Mapping):
        return {"map": {key: _plain(each) for key, each in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    return list(map(_plain, value)) if isinstance(value, list) else value


def _built(value: Any) -> Any:
    match value:
        case {"array": data, "shape": shape}:
            return np.frombuffer(base64.b64decode(data), "<f8").reshape(shape)
        case {"model": table, "origin": origin}:
            return read_model(json.loads(table), origin)
        case {"class": [module, label], "fields": fields}:
            kind = getattr(importlib.import_module(module), label) if module in _MODULES else None
            if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
                raise ValueError(f"{module}.{label} is not a message")
            return kind(**{key: _built(each) for key, each in fields.items()})
        case {"map": entries}:
            return {key: _built(each) for key, each in entries.items()}
        case {"tuple": members}:
            return tuple(map(_built, members))
        case {"complex": parts}:
            return complex(*parts)
        case list():
            return list(map(_built, value))
    return value


def encode(message: object) -> bytes:
    return json.dumps(_plain(message)).encode()


def decode(data: bytes) -> Any:
    return _built(json.loads(data))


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
        data = message if isinstance(message, bytes) else encode(message)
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
        messages: list[Any] = []
        while len(self._inbox) >= _HEADER.size and len(messages) != most:
            end = _HEADER.size + _HEADER.unpack_from(self._inbox)[0]
            if len(self._inbox) < end:
                break
            try:
                messages.append(decode(bytes(self._inbox[_HEADER.size : end])))
            except (ValueError, TypeError, AttributeError) as error:
                raise Closed(f"the other end runs another version of Endling ({error})") from None
            del self._inbox[:end]
        if self._ended and not messages:
            raise Closed
        return messages

    def wait(self, seconds: float | None, most: int | None = None) -> list[Any]:
        """As `receive`, but wait up to this long for something to read."""
        if not self._ended:
            select.select([self], [self] if self._outbox else [], [], seconds)
        self.flush()
        return self.receive(most)

    def close(self) -> None:
        self._ended = True
        self._socket.close()
