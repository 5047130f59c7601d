"""From a table on disk to a fitted model. JAX is imported only once a fit starts."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from endling.engine.backends.default import default_backend
from endling.engine.backends.protocol import Backend
from endling.engine.common.numbers import Arrays
from endling.engine.common.text import Table
from endling.engine.fitting.results import Fit
from endling.engine.fitting.unknowns import read_unknowns, with_elements
from endling.engine.model.definition import Model
from endling.engine.model.editing import changed
from endling.engine.model.inference import read_defaults
from endling.engine.planning.settings import Settings, default_settings
from endling.errors import EndlingError, InputError
from endling.sessions.analyses.fitted_figures import fit_calendar
from endling.sessions.analyses.forecast import as_fitted, fitted_session, whole_starts
from endling.sessions.data.observations import Reading, read_observations
from endling.sessions.data.sheet import Sheet, read_sheet
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.request import FitRequest, Request
from endling.sessions.session import Fitting, Session
from endling.sessions.storage.store import save_new
from endling.sessions.storage.targets import Opening

# Given the best fit so far, and what a later sitting could go on from. It may raise, to cancel.
Report = Callable[[Fit, Arrays | None], None]


@contextlib.contextmanager
def _beside(warnings: Sequence[str]) -> Iterator[None]:
    """A doubt about the table may be the very reason that the fit failed."""
    try:
        yield
    except EndlingError as error:
        error.args = ("\nwarning: ".join([str(error), *warnings]),)
        raise


def read_fitting(model: Model, request: FitRequest, sheet: Sheet | None = None) -> Fitting:
    """From the request's table, or from a `sheet` that is already in memory."""
    if not (sheet or request.data):
        raise InputError("there is no table to fit. Give the path of a CSV file.")
    sheet = sheet or read_sheet(Path(request.data).expanduser())
    from endling.engine.fitting import growth
    from endling.engine.fitting.kalman.form import has_form

    _check_loss(model, request)
    free, likelihood = request.free, request.loss == "likelihood"
    model = with_elements(as_fitted(model), free)
    by_growth = not request.splines and growth.applies(model, free)
    labels = [each.label for each in read_unknowns(model, free)] if likelihood else []
    unit = read_defaults(model).unit or ("years" if by_growth else "days")
    reading = read_observations(sheet, model, request, unit, likelihood=likelihood, free=labels)
    loss = "growth" if by_growth and not likelihood else request.loss
    with _beside(reading.warnings):
        if loss in ("growth", "log"):
            _check_positive(reading, by_growth)
        elif likelihood and has_form(model):
            _check_positive(reading, by_growth=True)
    return Fitting(
        reading.observations, loss, free, request.splines, reading.warnings, reading.notes
    )


def _check_loss(model: Model, request: FitRequest) -> None:
    counted = next(iter(model.variables))
    example = f'an [observations] table, with a line such as count = "poisson({counted})"'
    if request.loss == "likelihood":
        if not model.observations:
            other = "" if model.step else " Or fit its ODE with --loss squares."
            raise InputError(
                f"{model.origin}: does not say how its data arise, as a likelihood needs. "
                f"Add {example} for each column that was observed.{other}"
            )
        if request.splines:
            raise InputError(
                "--spline: only least squares makes splines. Write the spline in the model, and "
                "give its name to --free."
            )
    elif model.step:
        more = "" if model.observations else f", once the model has {example}"
        raise InputError(
            f"{model.origin}: moves by [step], so it has no ODE to fit by least squares. "
            f"Use --loss likelihood{more}."
        )


def blank_fit(fitting: Fitting, seed: int) -> Fit:
    """The data, before anything is known of the values."""
    data, warnings = fitting.observations, fitting.warnings
    return Fit({}, {}, math.inf, fitting.loss, data, np.zeros(0), {}, warnings, "start", 0.0, seed)


def carry_out(
    session: Session,
    report: Report | None = None,
    backend: Backend | None = None,
    saved: Arrays | None = None,
) -> Fit:
    """Compute the session's fit in this thread, from the start or from what was `saved`."""
    fitting = session.fitting
    assert fitting

    def with_warnings(best: Fit, arrays: Arrays | None = None) -> None:
        if report:
            report(dataclasses.replace(best, warnings=fitting.warnings + best.warnings), arrays)

    model, settings = with_elements(as_fitted(session.model), fitting.free), session.settings
    data, free, seed = fitting.observations, fitting.free, settings.seed or 0
    with _beside(fitting.warnings):
        if fitting.loss == "likelihood":
            fit = _infer(model, settings, fitting, with_warnings, backend, saved)
        elif fitting.loss == "growth":
            from endling.engine.fitting.growth import fit_growth

            fit = fit_growth(model, data, free, settings.until, seed)
        else:
            from endling.engine.fitting.least_squares import fit_ode

            show = with_warnings if report else None
            doubt = "doubt" in fitting.given and settings.doubt
            fit = fit_ode(model, data, free, fitting.splines, fitting.loss, seed, show, doubt)
    notes = [*fitting.notes, *fit.notes]
    for label, count in whole_starts(changed(model, fit.values)).items():
        notes.append(f"An ensemble starts from the whole count {label} = {count}.")
    warnings, order = fitting.warnings + fit.warnings, session.fit_order
    asked: dict[str, tuple[float, ...]] = {each.name: each.bounds or () for each in free}
    asked |= {label: () for label in fitting.splines if label not in asked}
    return dataclasses.replace(
        fit,
        warnings=warnings,
        notes=tuple(notes),
        order=order,
        free=asked,
        table_warnings=len(fitting.warnings),
    )


def _infer(
    model: Model,
    settings: Settings,
    fitting: Fitting,
    report: Report,
    backend: Backend | None,
    saved: Arrays | None,
) -> Fit:
    from endling.engine.fitting.kalman import fitting as kalman
    from endling.sessions.analyses.likelihood import settled

    data = fitting.observations
    problem = settled(model, fitting.free, data)
    model, free = problem.model, problem.free
    if problem.exact:
        seed = settings.seed or 0
        return problem.completed(
            kalman.fit(model, data, free, settings.until, seed, problem.rivals)
        )
    from endling.engine.fitting.likelihood.inference import Inference

    with contextlib.ExitStack() as stack:
        backend = backend or stack.enter_context(contextlib.closing(default_backend()))
        inference = Inference(model, settings, data, free, backend, saved)
        while not inference.finished:
            inference.advance()
            report(problem.completed(inference.fit()), inference.save())
        return problem.completed(inference.fit())


def fit_table(
    model: Model,
    request: FitRequest,
    on_progress: Callable[[Fit], None] | None = None,
    until: float | None = None,
    sheet: Sheet | None = None,
) -> Fit:
    """Read and fit at one go, with no worker and no file.

    `until` is the horizon of the risk that a census gives. `on_progress` is called in this thread,
    and an exception that it raises cancels the fit.
    """
    settings = default_settings(model).changed({"until": until, "seed": request.seed}).seeded()
    session = Session(model, settings, fitting=read_fitting(model, request, sheet))
    return carry_out(session, (lambda best, _: on_progress(best)) if on_progress else None)


def with_range(session: Session) -> Session:
    """The session that gives the range which this one lacks. It may have to be fitted first."""
    session.check_fitted()
    found = fitted_risk(session, None)
    if found and found.cure in ("doubt", "plain"):
        return session.changed(settings={"doubt": True, "rare": False})
    if not session.fit:
        raise InputError("Nothing has been fitted, so there is no doubt to draw from.")
    return refitting(session)


def lacks_doubt(session: Session) -> bool:
    """Whether it was fitted, and only another fit would give it a sample to draw from."""
    return bool(session.fit and not session.fitting and not session.model.doubt)


def refitting(session: Session) -> Session:
    """About to fit the data that it holds again, as before, for a forecast with its doubt."""
    from endling.engine.fitting import growth

    fit, model = session.fit, as_fitted(session.model)
    assert fit
    data, free = fit.observations, fit.freed
    lost = [
        k for k in (*data.values, *data.inputs) if k not in {**model.formulas, **model.observations}
    ]
    if lost or (fit.loss_kind == "growth" and not growth.applies(model, free)):
        raise InputError(
            f"{model.origin}: is no longer the kind of model that was fitted. Fit it to its table."
        )
    read_unknowns(with_elements(model, free), free)
    label = data.calendar.label if data.calendar else data.time_label
    data = dataclasses.replace(data, times=data.times - data.times[0], time_label=label)
    note = f"Fitted again to the rows of {data.source or 'the table'} that the session holds."
    fitting = Fitting(data, fit.loss_kind, free, {}, fit.warnings[: fit.table_warnings], (note,))
    return (
        dataclasses.replace(session, model=model).to_fit(fitting).changed(settings={"doubt": True})
    )


def forecast_of(session: Session, fit: Fit) -> Session:
    """What a session that was being fitted becomes."""
    assert session.fitting
    given = {key: getattr(session.settings, key) for key in session.fitting.given}
    return fitted_session(session.to_fit(None), fit, given)


def _check_positive(reading: Reading, by_growth: bool) -> None:
    data, sheet = reading.observations, reading.sheet
    for label, values in data.values.items():
        for row in np.flatnonzero(values <= 0)[:1]:
            other = (
                "end the series before it with --to, which leaves that fall out of the risk"
                if by_growth
                else "use --loss squares"
            )
            raise sheet.error(
                sheet.rows[row],
                reading.columns[label],
                f"means that {label} is {values[row]:g} at {data.times[row]:g} "
                f"({data.time_label}), which has no logarithm. If no count was made, write NA. "
                f"Otherwise {other}.",
            )


def save_fit(opening: Opening, request: Request, fit: Fit) -> Session | None:
    """Write the fitted session, if the request asks for one, and return it."""
    if not opening.save:
        return None
    session = fitted_session(opening.session, fit, request.settings)
    save_new(session, Path(opening.save), opening.force)
    return session


def fit_report(fit: Fit) -> Table:
    """What `endling fit --json` prints."""
    data, status = fit.observations, "finished" if fit.done else "paused"
    report = fit.json() | {"data": data.source, "time": data.time_label, "status": status}
    report |= fit_calendar(fit)
    return report if fit.done else report | {"stage": fit.stage, "progress": fit.progress}
