"""`endling new`, `endling convert` and `endling theory`: for a model, with no run."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from endling.sessions.options import Help, ModelOptions, PlaceOptions, RunOptions
from endling.tui.commands import output
from endling.tui.commands.options import Ascii, Force, Json, Target, Texts

_ENTRY = "ROW[,COLUMN]"


def _say_written(path: Path) -> None:
    output.say(f"Wrote {path}. Open it with: endling {shlex.quote(str(path))}")


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The file to write.")] = Path(
        "model.toml"
    ),
    copy: Annotated[str | None, Help("MODEL", "Copy this built-in model.", flag="from")] = None,
    matrix: Annotated[
        list[Path] | None,
        Help("FILE.csv", "A projection matrix. Repeat it for years that are drawn at random."),
    ] = None,
    start: Annotated[str | None, Help("30,20", "How many begin in each stage.")] = None,
    births: Annotated[
        Texts,
        Help(_ENTRY, "These are births too; or give a table of the births. Repeatable."),
    ] = None,
    survival: Annotated[
        Texts,
        Help(_ENTRY, "These are survival; 1,1=0.2 says that only so much is. Repeatable."),
    ] = None,
    transpose: Annotated[
        bool, Help(None, "The table's rows are the stages that are left.")
    ] = False,
    decimal: Annotated[
        str | None, Help("MARK", "point or comma, if the table leaves doubt.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented starter model, a copy of a built-in, or the model of a projection matrix.

    `endling new sir` copies the built-in of that name to sir.toml.

    In a matrix, each column is what one individual of that stage contributes to each row a step
    later. The first row and any entry over 1 are taken as births, and the rest as survival.

    \b
    endling new owls.toml --matrix owls.csv --start 30,20
    endling new herb.toml --matrix wet.csv --matrix dry.csv --survival 1,1 --births 2,4
    """
    from endling.sessions.data.life_cycle import MatrixRequest
    from endling.sessions.storage.new_model import write_new

    asked = MatrixRequest(matrix or (), start, births or (), survival or (), transpose, decimal)
    written = write_new(file, copy, asked, force)
    if written.summary:
        output.say(*written.summary)
    for text in written.warnings:
        output.warn(text)
    _say_written(written.path)


def convert(
    target: Target,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.toml]", help="By default it is printed.")
    ] = None,
    force: Force = False,
) -> None:
    """Write an SBML file, or the model in a session, as a model file."""
    from endling.sessions.storage.new_model import write_model
    from endling.sessions.storage.session_file import render_model
    from endling.sessions.storage.targets import load_target

    text = render_model(load_target(target).session.model)
    if file:
        _say_written(write_model(file, text, force))
    else:
        output.say(text.rstrip())


def theory(
    target: Target,
    model: ModelOptions,
    run: RunOptions,
    place: PlaceOptions,
    at: Annotated[
        list[float] | None, Help("T", "Give P(extinct by this time). Repeatable.")
    ] = None,
    group: Annotated[
        Texts, Help("NAME=X,Y", "Also find this group's exponent. Repeatable.")
    ] = None,
    json: Json = False,
    ascii: Ascii = False,
) -> None:
    """Give growth rates, exact extinction times, equilibria, R0 and exponents, where they apply.

    Only the Lyapunov exponents depend on the seed, the step and the device.

    \b
    endling theory theta-logistic --set K=1000 --at 100
    endling theory islands --preset reversal
    """
    from endling.sessions.analyses.fitted_figures import theory_figures
    from endling.sessions.request import Request
    from endling.sessions.theory import analyse_fully, read_groups
    from endling.sessions.time_axis import time_axis, year_cautions
    from endling.tui.formatting.doubt_text import beside_theory
    from endling.tui.formatting.theory_text import theory_lines

    request = Request.of(target, {**model, **run, **place})
    session = request.open(runnable=False).session
    session.check_fitted()
    for text in request.cautions(session):
        output.warn(text)
    times = at or ([] if json and not run["until"] else [session.settings.until])
    for time in times:
        for text in year_cautions(session.fit, time, "--at" if at else "until"):
            output.warn(text)
    groups = read_groups(group or (), session.model)
    answers = analyse_fully(session, times, groups, request.placement, output.warn)
    if json:
        fitted = theory_figures(session, times)
        output.say_json({"model": session.model.name, **answers.json(), **fitted})
    else:
        width = min(max(shutil.get_terminal_size().columns, 60), 100) - 1
        lines = theory_lines(answers, width, session.model.size, time_axis(session))
        fitted_lines = beside_theory(session, times, in_app=False)
        output.say(session.model.name, "", *fitted_lines, *[""] * bool(fitted_lines), *lines)
