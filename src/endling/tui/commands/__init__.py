"""The `endling` command. Each subcommand imports what is heavy only once it is chosen."""

import contextlib
import difflib
import importlib.metadata
import io
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from endling.errors import EndlingError, InputError
from endling.sessions.options import HELP
from endling.tui.commands import (
    app,
    bench,
    compare,
    doctor,
    export,
    fit,
    models,
    output,
    run,
    sessions,
)
from endling.tui.commands.options import flattened

COMMANDS: dict[str, Callable[..., None]] = {
    "app": app.app,
    "run": run.run,
    "theory": models.theory,
    "sweep": run.sweep,
    "compare": compare.compare,
    "fit": fit.fit,
    "markets": fit.markets,
    "export": export.export,
    "list": sessions.list_,
    "stop": sessions.stop,
    "rename": sessions.rename,
    "delete": sessions.delete,
    "new": models.new,
    "convert": models.convert,
    "doctor": doctor.doctor,
    "bench": bench.bench,
}
_ONCE_TARGETS = ("compare", "rename", "delete")  # before they were commands, each opened its file
_OWN_FLAGS = ("-h", "--help", "--version", "--install-completion", "--show-completion")


def _show_version(asked: bool) -> None:
    if asked:
        output.say(f"endling {importlib.metadata.version('endling')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """When does this population die out?

    With no command, `endling [TARGET] [options]` opens the app: see `endling app --help`.
    TARGET names a built-in model (see `endling list`), or a model, SBML or session file.

    Intervals are 95%, for Monte Carlo error. A forecast gives doubt about parameters apart.

    It exits with 0 when finished or paused, 1 if the run fails, 2 for bad input, and 130 once
    it has saved after an interrupt.
    """


def build() -> typer.Typer:
    program = typer.Typer(
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    program.callback()(_root)
    for name, function in COMMANDS.items():
        program.command(name)(flattened(function))
    return program


def _names_a_file(arguments: Sequence[str]) -> bool:
    """Whether the first word is such a file's name, and every other is an option or its value."""
    pairs = itertools.pairwise(arguments)
    valued = {f"--{about.flag or key}" for key, about in HELP.items() if about.metavar}
    alone = all(word.startswith("-") or before in valued for before, word in pairs)
    asks_help = {"-h", "--help"}.intersection(arguments)
    return alone and not asks_help and Path(f"{arguments[0]}.toml").is_file()


def _with_command(arguments: Sequence[str]) -> list[str]:
    first = arguments[0] if arguments else ""
    if first in _ONCE_TARGETS and _names_a_file(arguments):
        return ["app", *arguments]
    if first in COMMANDS or first in _OWN_FLAGS or "_ENDLING_COMPLETE" in os.environ:
        return list(arguments)
    near = difflib.get_close_matches(first[:40], COMMANDS, n=1, cutoff=0.65)
    if near and first.isalpha() and not any(Path().glob(f"{first}*")):
        raise InputError(f"there is no command or model '{first}'. Did you mean '{near[0]}'?")
    return ["app", *arguments]


def invoke(arguments: Sequence[str]) -> int:
    """Carry out a command line, and return its exit status."""
    output.use_ascii("--ascii" in arguments)
    try:
        build()(_with_command(arguments), prog_name="endling")
    except SystemExit as stop:
        return int(stop.code or 0)
    except EndlingError as error:
        output.remark(f"endling: {error}")
        return error.exit_status
    except KeyboardInterrupt:
        return output.INTERRUPTED
    except MemoryError:
        output.remark("endling: this machine is out of memory. Use fewer --paths or --points.")
        return 1
    return 0


def main() -> None:
    # Our matrices are small, and BLAS threads spin on cores that the ensemble needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # libraries' notes to programmers
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    status = invoke(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    # All is saved. An ordinary exit would wait for any compile that is under way.
    os._exit(status)
