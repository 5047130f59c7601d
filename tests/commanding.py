"""Short ways for tests to give commands: in this process, or in one of their own."""

import contextlib
import io
import json
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from endling.tui.commands import invoke

ENDLING = [sys.executable, "-P", "-m", "endling"]

QUICK = "theta-logistic --until 20 --seed 1"


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def _text_stream():
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)


def endling(line, status=0):
    out, err = _text_stream(), _text_stream()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = invoke(shlex.split(line))
    outcome = Outcome(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert code == status, outcome
    return outcome


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def report(line):
    return json.loads(endling(f"{line} --json").out, parse_constant=_refuse)


def times(line):
    endling(f"{line} --times times.csv")
    return Path("times.csv").read_bytes()


@contextlib.contextmanager
def started(line, program=ENDLING, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*program, *shlex.split(line)], text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition, patience=180):
    """Patience only ends a test that has hung."""
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found
