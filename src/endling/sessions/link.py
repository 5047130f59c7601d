"""The app's end of a worker: starting one, or attaching to one that is already running."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import IO

from endling.errors import InputError, RunError
from endling.sessions import locations
from endling.sessions.lock import Holder, holder_of
from endling.sessions.messages import Saved, Start, Stop
from endling.sessions.wire import Channel, Closed

_LOG_LIMIT = 1_000_000


def log_path() -> Path:
    """Where background processes write anything unforeseen."""
    return locations.cache_folder() / "worker.log"


def spawn(module: str) -> tuple[Channel, subprocess.Popen[bytes]]:
    """Run a module in a process that has no tie to the terminal, with a channel to it."""
    ours, theirs = socket.socketpair()
    with theirs, contextlib.ExitStack() as stack:
        log: IO[bytes] | int = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            grown = log_path().exists() and log_path().stat().st_size > _LOG_LIMIT
            log = stack.enter_context(log_path().open("wb" if grown else "ab"))
        process = subprocess.Popen(
            # -P keeps the current folder off the import path.
            [sys.executable, "-P", "-m", module, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    return Channel(ours), process


def inherited_channel() -> Channel:
    """The spawned process's end."""
    return Channel(socket.socket(fileno=int(sys.argv[1])))


def connect(session: Path, holder: Holder) -> Channel:
    if holder.host and not holder.is_here:
        raise InputError(f"{session}: is being run on {holder.host}. Log in there to reach it.")
    connection = socket.socket(socket.AF_UNIX)
    try:
        if not holder.channel or Path(holder.channel).stat().st_uid != os.getuid():
            raise PermissionError
        connection.connect(holder.channel)
    except OSError:
        connection.close()
        raise InputError(
            f"{session}: is being run by process {holder.pid}, which cannot be reached. "
            "It may be another user's. To go on by yourself, copy the .toml and .npz files."
        ) from None
    return Channel(connection)


class Link:
    """Closing the channel detaches: the worker then finishes, saves and exits by itself."""

    def __init__(self, start: Start) -> None:
        opening = start.opening
        source = Path(opening.source) if opening.source else None
        holder = source and holder_of(source)
        self.process: subprocess.Popen[bytes] | None = None
        if source and holder and not (opening.save or opening.changed):
            self.channel = connect(source, holder)
        else:
            self.channel, self.process = spawn("endling.sessions.worker_process")
            self.channel.send(start)

    @property
    def attached(self) -> bool:
        """Whether the run was going already. If so, its `Current` session is the true one."""
        return self.process is None

    def close(self) -> None:
        self.channel.flush(patience=2)
        self.channel.close()


def stop(session: Path, patience: float = 120) -> bool:
    """Have a running session saved and stopped. False if it was not running."""
    holder = holder_of(session)
    if holder is None:
        return False
    channel = connect(session, holder)
    channel.send(Stop())
    deadline = time.monotonic() + patience
    with contextlib.suppress(Closed), contextlib.closing(channel):
        while time.monotonic() < deadline:
            for reply in channel.wait(1):
                if isinstance(reply, Saved) and reply.error:
                    raise RunError(reply.error)
    while holder_of(session) == holder:
        if time.monotonic() > deadline:
            raise RunError(
                f"{session}: process {holder.pid} has not stopped. Try: kill {holder.pid}"
            )
        time.sleep(0.05)
    return True
