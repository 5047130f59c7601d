"""Carrying out a fit with no screen, and reporting on it, for `fit` and `markets`."""

import dataclasses
import shlex
import sys
from pathlib import Path

import typer

from endling.engine.common.text import Table
from endling.engine.fitting.results import Fit
from endling.errors import InputError, RunError
from endling.sessions.analyses.fitting import fit_report, save_fit
from endling.sessions.analyses.markets import Contagion, fit_contagion
from endling.sessions.hardware.local import prepare_jax
from endling.sessions.hardware.placement import Placement
from endling.sessions.request import FitRequest, Request
from endling.sessions.session import Session
from endling.sessions.storage.atomic import check_writable, write_output
from endling.sessions.storage.listing import short_name
from endling.sessions.storage.store import check_free
from endling.sessions.time_axis import horizon_cautions
from endling.sessions.workers.fit_start import fit_start
from endling.tui.commands import output
from endling.tui.commands.fit_summary import fit_lines
from endling.tui.commands.headless import serve_here, tell_of_paused_fit
from endling.tui.commands.progress import progress
from endling.tui.formatting import fit_text
from endling.tui.formatting.wording import number

_MANY_STEPS = 1e6
_MARKET_PATHS = 1000  # enough to draw a band, and a path through years of prices has many steps


def _warn_of_place(request: Request) -> None:
    """For a fit that draws no paths."""
    place = request.placement
    if (place.device or "auto") not in ("auto", "cpu"):
        output.warn("This fit runs on the CPU. Give --device when you run the session.")
    given = {"backend": place.backend not in (None, "auto")}
    for key, used in (given | {"batch": place.batch, "scheduler": place.scheduler}).items():
        if used:
            output.warn(f"This fit draws no paths. Give --{key} when you run the session.")


def _tell_of_saved(before: Session, session: Session, path: Path) -> None:
    if session.plan.dt and (steps := session.settings.span / session.plan.dt) > _MANY_STEPS:
        output.warn(
            f"At the fitted rates a path takes {steps:,.0f} steps, so the ensemble will be "
            "slow. Fit with bounds, or run it with a longer --dt."
        )
    name = shlex.quote(short_name(path))
    ahead = session.fit and session.fit.observations.times[-1] <= 0
    what = "the forecast" if ahead else "the ensemble over the data"
    output.remark(f"Saved.{fit_text.ended(before, session)} See {what} with: endling {name}")


def _report(session: Session, found: Fit, json: bool, more: Table) -> None:
    """The session is the forecast, once the fit has ended."""
    more = more | {"warnings": [*found.warnings, *horizon_cautions(session)]}
    if not json:
        output.say(*fit_lines(session.model.name, found, session))
    for text in found.warnings:
        output.warn(text)
    if json:
        output.say_json({"model": session.model.name, **fit_report(found), **more})


def fit_to_table(request: Request, asked: FitRequest, json: bool) -> None:
    start = fit_start(request, asked)
    opening, session = start.opening, start.opening.session
    if not session.fitting:
        assert session.fit
        for text in horizon_cautions(session):
            output.warn(text)
        _report(session, session.fit, json, {})
        if opening.save:
            name = shlex.quote(short_name(Path(opening.save)))
            output.remark(f"{name} holds this very fit already. --force computes it again.")
        return
    if session.fitting.loss != "likelihood":
        _warn_of_place(request)
        start = dataclasses.replace(start, placement=Placement("cpu"))
    worker, interrupted = serve_here(start)
    path, run = worker.autosaver.path, worker.computation.fit_run
    if found := worker.fitted:
        _report(worker.computation.session, found, json, {})
    elif run and not worker.failure:
        _report(session, run.best, json, {"session": path and str(path)})
    # With nowhere to keep it, a forecast that cannot be run is no fault of the fit.
    if worker.failure and (not found or opening.save or opening.source):
        raise worker.failure
    if worker.autosaver.error and (opening.save or opening.source or not found):
        raise RunError(worker.autosaver.error)
    if path and not found:
        tell_of_paused_fit(session, path, "fit")
    elif path and not (worker.failure or worker.autosaver.error):
        _tell_of_saved(session, worker.computation.session, path)
    if interrupted:
        raise typer.Exit(output.INTERRUPTED)


def fit_to_prices(request: Request, contagion: Contagion, coefficients: int, json: bool) -> Table:
    settings, values = dict(request.settings), {**contagion.start, **request.values}
    if not (settings.get("paths") or settings.get("precision")):
        settings["paths"] = _MARKET_PATHS
    request = dataclasses.replace(request, values=values, settings=settings)
    opening = request.open(runnable=False)
    _warn_of_place(request)
    if opening.save:
        check_free(Path(opening.save), opening.session, opening.force)
    prepare_jax(cpu_only="jax" not in sys.modules)
    with progress() as show:

        def watch(fit: Fit) -> None:
            show(fit.progress, fit_text.stage(fit))

        show(0, "starting")
        model, seed = opening.session.model, opening.session.settings.seed
        level = fit_contagion(model, contagion, None, seed, watch)
        curved = fit_contagion(model, contagion, coefficients, seed, watch)
    if not json:
        comparison = f"With a and gamma_I constant, the least loss is {number(level.loss, 6)}."
        output.say(*fit_lines(model.name, curved), comparison)
    for text in curved.warnings:
        if text not in contagion.warnings:
            output.warn(text)
    if session := save_fit(opening, request, curved):
        _tell_of_saved(opening.session, session, Path(str(opening.save)))
    return {"model": model.name, **fit_report(curved), "constant": fit_report(level)}


def write_counts(path: Path, prices: Path, contagion: Contagion, force: bool) -> None:
    path, data = path.expanduser(), contagion.csv().encode()
    check_writable(path)
    if path.is_file() and path.samefile(prices.expanduser()):
        raise InputError(f"{path}: holds the prices themselves. Give --out another name.")
    if path.is_file() and not force:
        with path.open("rb") as file:
            if file.readline(100) not in (b"", data[: data.index(b"\n") + 1]):
                raise InputError(
                    f"{path}: holds other work. Choose another name, or replace it with --force."
                )
    write_output(path, lambda file: file.write(data))
    output.remark(f"Wrote {path}: {len(contagion.dates):,} days.")
