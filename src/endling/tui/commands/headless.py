"""Carrying a session through with no screen, and reporting on it, for `run` and `sweep`."""

import shlex
import signal
from pathlib import Path

import typer

from endling.engine.common.estimates import strict
from endling.engine.methods.table import METHODS
from endling.errors import RunError
from endling.sessions.analyses.fitting import fit_report
from endling.sessions.analyses.ode_gap import check_has_gaps, ode_gaps
from endling.sessions.export.files import check_outputs
from endling.sessions.export.path_files import PathFiles
from endling.sessions.session import Session
from endling.sessions.storage.listing import short_name
from endling.sessions.workers.messages import Snapshot, Start
from endling.sessions.workers.worker import Worker, run_in_process
from endling.tui.commands import output, summaries
from endling.tui.commands.fit_summary import fit_lines
from endling.tui.commands.progress import progress
from endling.tui.commands.sweep_summary import sweep_lines
from endling.tui.formatting import fit_text, wording
from endling.tui.formatting.time_left_text import time_left


def _words(snapshot: Snapshot) -> str:
    if snapshot.state != "running":
        return snapshot.state
    if snapshot.fit:
        return fit_text.stage(snapshot.fit)
    if snapshot.choosing:
        return wording.preparing(snapshot.summary)
    rate = [wording.rate(snapshot.rate, METHODS[snapshot.method].unit)] * (snapshot.rate > 0)
    return " · ".join([snapshot.device, snapshot.backend, *rate, *time_left(snapshot)])


def serve_here(start: Start) -> tuple[Worker, int | None]:
    """As `run_in_process`, with progress on stderr. It goes on if the terminal goes."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with progress() as report:
        return run_in_process(
            start, output.warn, lambda snapshot: report(snapshot.progress, _words(snapshot))
        )


def tell_of_paused_fit(session: Session, path: Path, command: str) -> None:
    resumes = session.fitting and session.fitting.loss == "likelihood"
    how = "Carry on with" if resumes else "A fit of this kind starts again, with"
    output.remark(f"Paused and saved. {how}: endling {command} {shlex.quote(short_name(path))}")


def run_headless(start: Start, tables: PathFiles, json: bool, ode: bool = False) -> None:
    opening = start.opening
    if ode:
        check_has_gaps(opening.session.plan)
    if tables.wanted:
        tables.check(opening.session.plan)
    inputs = [Path(each) for each in (opening.source, opening.save, opening.model_file) if each]
    check_outputs(tables.wanted, inputs)
    worker, interrupted = serve_here(start)
    if worker.fitted and not json:
        made = worker.computation.session
        output.say(*fit_lines(made.model.name, worker.fitted, made), "")
    if worker.failure:
        raise worker.failure
    try:
        if tables.wanted and worker.computation.fit_run:
            output.warn("The fit has yet to end, so there are no paths to write.")
        elif tables.wanted:
            tables.write(worker.computation.results(), output.warn)
    finally:
        _report(worker, json, ode and not interrupted)
    autosaver = worker.autosaver
    if autosaver.error and (opening.save or opening.source or not worker.computation.finished):
        raise RunError(autosaver.error)
    if autosaver.path and not autosaver.error and worker.computation.fit_run:
        tell_of_paused_fit(worker.computation.session, autosaver.path, "run")
    elif autosaver.path and not autosaver.error and not worker.computation.finished:
        command = "sweep" if worker.computation.sweep_alone else "run"
        name = shlex.quote(short_name(autosaver.path))
        output.remark(f"Paused and saved. Carry on with: endling {command} {name}")
    if interrupted:
        raise typer.Exit(output.INTERRUPTED)


def _report(worker: Worker, json: bool, ode: bool) -> None:
    computation, path = worker.computation, worker.autosaver.path
    sweep, name = computation.sweep_run, computation.session.model.name
    if computation.fit_run:
        best = computation.fit_run.best
        if json:
            paused = {"model": name, "status": "paused", "fit": fit_report(best)}
            output.say_json(paused | {"warnings": worker.warnings, "session": path and str(path)})
        else:
            output.say(*fit_lines(name, best))
        return
    gaps = ode_gaps(computation.main.checked.ensemble) if ode else None
    if json:
        if sweep and computation.sweep_alone:
            report = sweep.json()
        else:
            report = computation.main.json() | ({"sweep": sweep.json()} if sweep else {})
        report |= {"ode_gap": strict(gaps)} if gaps is not None else {}
        report |= {"fit": fit_report(worker.fitted)} if worker.fitted else {}
        output.say_json(report | {"warnings": worker.warnings, "session": path and str(path)})
        return
    if not computation.sweep_alone:
        main = computation.main
        output.say(*summaries.run_lines(main.result(), main.exact, gaps, computation.session))
    if sweep:
        backends = [run.backend for run in sweep.runs if run.started] or [computation.backend]
        plans = [run.plan for run in sweep.runs]
        output.say(*sweep_lines(sweep.result(), plans, backends, computation.session))
    if any(run.outdated for run in computation.wanted):
        output.say(
            "An earlier version of the method gave these figures. --again computes them anew."
        )
    if path and computation.finished:
        output.say("", f"Session: {short_name(path)}")
