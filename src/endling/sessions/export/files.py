"""Writing a saved session's results out. The session itself is only read."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from endling.errors import InputError, RunError, suggest
from endling.sessions.export import tidy
from endling.sessions.export.figure_files import FigureFiles
from endling.sessions.export.path_files import PathFiles
from endling.sessions.export.scenario_tables import scenarios_table
from endling.sessions.hardware.placement import Placement
from endling.sessions.hardware.selection import open_hardware
from endling.sessions.running.backend_choice import BackendChoice
from endling.sessions.running.computation import Computation
from endling.sessions.session import Session
from endling.sessions.storage.atomic import check_writable
from endling.sessions.storage.locations import checkpoint_path
from endling.sessions.storage.stored import StoredSession, read_stored

if TYPE_CHECKING:
    from endling.sessions.export.panels import Plate


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, ...]
    panels: tuple[str, ...]  # the names of the figure's, in the order of their letters


def check_outputs(outputs: list[Path], sessions: list[Path]) -> None:
    """Each must be writable, and none may land on another, or on a session."""
    used = {each.resolve() for path in sessions for each in (path, checkpoint_path(path))}
    for path in outputs:
        check_writable(path)
        if path.resolve() in used:
            raise InputError(f"{path}: is in use for something else here. Choose another name.")
        used.add(path.resolve())


def _subject(stored: StoredSession, what: str | None, paths: bool) -> str:
    session = stored.session
    held = ["run", *["sweep"] * bool(session.sweep), *["fit"] * bool(session.fit)]
    held += ["scenarios"] * bool(session.pins)
    if what is None:
        if session.sweep or paths:
            return "sweep" if session.sweep else "run"
        if any(each.compared for each in session.pins):
            return "scenarios"
        return "fit" if session.fit and not any(each.seconds for each in stored.runs) else "run"
    if what not in held:
        raise InputError(f"what: this session holds no '{what}'. {suggest(what, held)}")
    if what in ("fit", "scenarios") and paths:
        raise InputError(
            f"what: '{what}' has only a summary and a plot. Leave out --what, for the run's tables."
        )
    return what


def _warnings(computation: Computation) -> list[str]:
    return [*computation.cautions(), *computation.warnings()]


def _compute(stored: StoredSession, subject: str, warn: Callable[[str], object]) -> Computation:
    sweep = stored.session.sweep and dataclasses.replace(stored.session.sweep, alone=True)
    session = dataclasses.replace(
        stored.session,
        sweep=sweep if subject == "sweep" else None,
        pins=() if subject == "forecast" else stored.session.pins,
    )
    lost = stored.problem or not any(each.seconds for each in stored.runs)
    hardware = open_hardware(Placement(None if lost else "cpu"), warn)
    with contextlib.closing(hardware):
        computation = Computation(
            session,
            hardware,
            stored.runs,
            "finished" if lost else "any",
            BackendChoice.of(None, stored),
        )
        if lost and not computation.finished:
            other = ", with a newer method that draws other paths" * stored.outdated
            why = stored.problem or "It has not been run yet"
            curves = subject == "forecast" and session.fit and session.fit.loss_kind != "growth"
            spare = " --panel fit draws the fit alone, at once." if curves else ""
            warn(f"{why}. Computing from the TOML{other}.{spare}")
            while not computation.finished:
                computation.advance(0.5)
                if reason := computation.hopeless():
                    raise RunError(reason)
            for text in computation.backend_warnings():
                warn(text)
    alone, name = subject == "run", "comparison" if subject == "scenarios" else subject
    if not (computation.main if alone else computation).finished:
        done = int(100 * (computation.main.progress if alone else computation.progress()))
        warn(f"The {name} is {done}% done. This is what it has so far.")
    compared = subject == "scenarios"
    for text in computation.scenarios.comparison().cautions if compared else _warnings(computation):
        warn(text)
    return computation


def _forecast(stored: StoredSession, warn: Callable[[str], object]) -> Computation | None:
    """The run of a fit that looks beyond its data. One that fails is no fault of the fit."""
    try:
        return _compute(stored, "forecast", warn)
    except (InputError, RunError) as error:
        warn(f"The figure has no forecast, as that could not be run: {error}")
        return None


def _plate(
    stored: StoredSession,
    subject: str,
    computation: Computation | None,
    panel: str,
    warn: Callable[[str], object],
) -> "Plate":
    from endling.sessions.export import figures, scenario_figures, sweep_figures

    session = stored.session
    if computation is None:
        # Panels of the data alone need not wait for a run.
        needed = not all(each.strip().partition("-")[0] == "fit" for each in panel.split(","))
        run = _forecast(stored, warn) if needed and figures.forecasts(session) else None
        if run is None:
            return figures.fit_plate(session)
        return figures.fit_plate(session, run.main.result(), _warnings(run))
    if computation.sweep_run:
        sweep, results = computation.sweep_run.result(), [e for _, e in computation.results()]
        return sweep_figures.sweep_plate(session, sweep, results, _warnings(computation))
    comparison = computation.scenarios.comparison() if session.pins else None
    compared = scenario_figures.scenarios_plate(comparison) if comparison else None
    if compared and subject == "scenarios":
        return compared
    others = compared if comparison and len(comparison.scenarios) > 1 else None
    return figures.run_plate(session, computation.main.result(), _warnings(computation), others)


def _summary(session: Session, subject: str, computation: Computation | None) -> tidy.Columns:
    if computation is None:
        assert session.fit
        return tidy.fit_table(session.fit)
    if subject == "scenarios":
        return scenarios_table(computation.scenarios.comparison())
    if computation.sweep_run:
        return tidy.sweep_table(computation.sweep_run.result())
    return tidy.grid_table(computation.main.result(), session)


def _thresholds(session: Session, computation: Computation) -> tidy.Columns:
    """A sweep's rows begin with the values of their point."""
    rows: list[dict[str, object]] = []
    for values, result in computation.results():
        if values and not result.summary.by_threshold:  # the sweep is said to be unfinished
            continue
        own = dataclasses.replace(session, model=result.plan.model) if values else session
        table = tidy.threshold_table(result, own)
        lead = {name + "_" * (name in table): value for name, value in values.items()}
        rows += [
            lead | dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
        ]
    if not rows:
        raise InputError("thresholds: no path is counted yet. Carry the sweep on first.")
    return {key: [row.get(key, math.nan) for row in rows] for key in max(rows, key=len)}


def export(
    session_path: Path,
    what: str | None,
    warn: Callable[[str], object],
    *,
    times: Path | None = None,
    summary: Path | None = None,
    thresholds: Path | None = None,
    plot: Path | None = None,
    caption: Path | None = None,
    losses: Path | None = None,
    loss_times: Path | None = None,
    panel: str | None = None,
) -> Exported:
    """`what` is "run", "sweep", "fit" or "scenarios"."""
    tables, figure = PathFiles(times, losses, loss_times), FigureFiles(plot, caption, panel)
    outputs = [e for e in (times, summary, thresholds, plot, caption, losses, loss_times) if e]
    figure.check()
    if not outputs:
        raise InputError(
            "there is nothing to write. Give --times, --summary, --thresholds, --plot, --losses "
            "or --loss-times."
        )
    check_outputs(outputs, [session_path])
    stored = read_stored(session_path)
    stored.session.check_fitted()
    session, subject = stored.session, _subject(stored, what, bool(tables.wanted or thresholds))
    if tables.wanted:
        tables.check(session.plan)
    if thresholds:
        tidy.check_has_thresholds(session.plan)
    computation = None if subject == "fit" else _compute(stored, subject, warn)
    plate = figure.chosen(_plate(stored, subject, computation, panel or "", warn)) if plot else None
    if thresholds and computation:
        tidy.write_table(thresholds, _thresholds(session, computation))
    if tables.wanted and computation:
        tables.write(computation.results(), warn)
    if summary:
        tidy.write_table(summary, _summary(session, subject, computation))
    if plate:
        figure.write(plate, warn)
    return Exported(tuple(outputs), tuple(each.name for each in plate.panels) if plate else ())
