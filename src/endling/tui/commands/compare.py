"""`endling compare`: scenarios of one model, side by side."""

import shlex
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict, get_type_hints

import typer

from endling.errors import RunError
from endling.sessions.options import Help, Options
from endling.tui.commands import output
from endling.tui.commands.export import Caption, Panels
from endling.tui.commands.options import Ascii, Json, Target, Texts, check_seconds

if TYPE_CHECKING:
    from endling.sessions.analyses.comparison import Comparison

_SHARED = get_type_hints(Options, include_extras=True)
CompareOptions = TypedDict(  # type: ignore[misc]
    "CompareOptions", {key: hint for key, hint in _SHARED.items() if key != "preset"}
)
_SCENARIO = (
    "A scenario of your own. It may change values, settings, extinct and preset, and K*=2 or "
    "r+=0.1 moves a value. Repeatable."
)


def compare(
    target: Target,
    preset: Annotated[Texts, Help("NAME", "A preset to compare. Repeatable.")] = None,
    scenario: Annotated[Texts, Help('"NAME: KEY=VALUE, ..."', _SCENARIO)] = None,
    baseline: Annotated[
        str | None, Help("NAME", "The scenario that others are set against. The first by default.")
    ] = None,
    *,
    options: CompareOptions,
    ascii: Ascii = False,
    summary: Annotated[Path | None, Help("FILE.csv", "Write the table.")] = None,
    plot: Annotated[Path | None, Help("FILE.png", "Draw a figure: .png, .svg or .pdf.")] = None,
    panel: Panels = None,
    caption: Caption = None,
    json: Json = False,
) -> None:
    """Compare scenarios with the target's own values: by default, all its presets.

    All share one seed, and the other options hold for each. Intervals are 95%, for Monte Carlo
    error. After a fit, each risk also has its range over the doubt about the parameters. A saved
    comparison carries on, and opens in the app.

    \b
    endling compare eradication --preset max-effort --preset trapping
    endling compare theta-logistic --scenario "roomy: K=40" --plot scenarios.png
    """
    from endling.sessions.analyses.scenario_requests import ComparisonRequest
    from endling.sessions.export.figure_files import FigureFiles
    from endling.sessions.export.scenario_files import ScenarioFiles
    from endling.sessions.request import Request
    from endling.sessions.storage.listing import short_name
    from endling.sessions.workers.compare_start import compare_start
    from endling.tui.commands.headless import serve_here

    request = Request.of(target, options)
    check_seconds(request.seconds)
    asked = ComparisonRequest.of(scenario, preset, baseline)
    outputs = ScenarioFiles(summary, FigureFiles(plot, caption, ",".join(panel or ())))
    cautions: list[str] = []
    start, wanted = compare_start(request, asked, outputs, cautions.append), outputs.wanted
    for text in cautions:
        output.warn(text)
    worker, interrupted = serve_here(start)
    if worker.failure:
        raise worker.failure
    comparison, autosaver = worker.computation.scenarios.comparison(), worker.autosaver
    path = None if autosaver.error else autosaver.path
    if json:
        report = comparison.json()
        warnings = list(dict.fromkeys([*report["warnings"], *cautions, *worker.warnings]))
        output.say_json(report | {"warnings": warnings, "session": path and str(path)})
    else:
        output.say(*comparison_lines(comparison, shutil.get_terminal_size().columns))
    outputs.write(comparison, output.warn)
    if not json and (wanted or (path and comparison.finished)):
        kept = [f"Session: {short_name(path)}"] if path and comparison.finished else []
        output.say("", *(f"Wrote {each}" for each in wanted), *kept)
    if autosaver.error and (start.opening.save or start.opening.source or not comparison.finished):
        raise RunError(autosaver.error)
    if path and not comparison.finished:
        name = shlex.quote(short_name(path))
        output.remark(f"Paused and saved. Carry on with: endling compare {name}")
    if interrupted:
        raise typer.Exit(output.INTERRUPTED)


def comparison_lines(comparison: "Comparison", width: int) -> list[str]:
    from endling.tui.formatting import scenario_text

    lines = [scenario_text.heading(comparison), ""]
    for band in scenario_text.bands(comparison, width):
        lines += [*output.aligned(row.cells for row in band), ""]
    for text in (*scenario_text.cautions(comparison, in_app=False), " ".join(comparison.notes)):
        lines += textwrap.wrap(text, min(width, 100), break_on_hyphens=False)
    return lines
