"""How a command or a script takes up a fit: afresh, where it stopped, or from its saved answer."""

import contextlib
import dataclasses
from pathlib import Path

from endling.engine.fitting.results import Fit
from endling.engine.planning.settings import default_settings
from endling.errors import InputError
from endling.sessions.analyses.fitting import lacks_doubt, read_fitting, refitting
from endling.sessions.analyses.forecast import as_fitted
from endling.sessions.data.sheet import Sheet
from endling.sessions.request import FitRequest, Request
from endling.sessions.session import Session
from endling.sessions.storage.store import check_free
from endling.sessions.storage.stored import read_stored
from endling.sessions.storage.targets import Opening, load_target
from endling.sessions.workers.messages import Start


def fit_start(request: Request, asked: FitRequest, sheet: Sheet | None = None) -> Start:
    """Its session has no `fitting` if there is nothing left to compute, and then it has the fit."""
    if asked.data or sheet:
        opening = _with_table(request, asked, sheet)
    else:
        opening = _as_saved(request, asked)
    return Start(opening, request.placement, request.seconds, only_fit=True)


def _as_saved(request: Request, asked: FitRequest) -> Opening:
    opening = request.open(runnable=False)
    session = opening.session
    if not (session.fitting or session.fit):
        raise InputError("there is no table to fit. Give the path of a CSV file.")
    if request.settings.get("doubt") and asked == FitRequest() and lacks_doubt(session):
        again = refitting(session).changed(settings=request.settings)
        return dataclasses.replace(opening, session=again, source=None, changed=False)
    more = not session.fitting and (opening.changed or opening.save)
    if more or asked != FitRequest():
        raise InputError(
            f"{request.target}: with no table, its own fit is taken as it stands. "
            "To fit it in another way, give the table too."
        )
    return opening


def _with_table(request: Request, asked: FitRequest, sheet: Sheet | None) -> Opening:
    found = load_target(request.target)
    plain = dataclasses.replace(found.session, model=as_fitted(found.session.model), fit=None)
    opening = request.applied(dataclasses.replace(found, session=plain), runnable=False)
    save, earlier = Path(opening.save) if opening.save else None, None
    if save and not (earlier := _earlier_fit(save)):
        check_free(save, opening.session, opening.force)  # before the table is read
    fitting = read_fitting(opening.session.model, asked, sheet)
    session = opening.session.to_fit(dataclasses.replace(fitting, given=tuple(request.settings)))
    if earlier:
        # A seed that was drawn is no part of what was asked.
        drawn = "seed" not in request.settings and default_settings(session.model).seed is None
        seed = {"seed": earlier.settings.seed} if drawn else {}
        same = dataclasses.replace(session, settings=session.settings.changed(seed))
        if same.continues(earlier):
            session = same
        elif earlier.fit and _answers(earlier.fit, same) and not opening.force:
            return dataclasses.replace(opening, session=earlier.to_fit(None))
    return dataclasses.replace(opening, session=session, source=None, changed=False)


def _answers(fit: Fit, asked: Session) -> bool:
    """The same counts in other years have the same estimates, but are not the same fit."""
    assert asked.fitting
    return (fit.order, fit.observations.calendar) == (
        asked.fit_order,
        asked.fitting.observations.calendar,
    )


def _earlier_fit(path: Path) -> Session | None:
    with contextlib.suppress(InputError):
        if (session := read_stored(path).session).fitting or session.fit:
            return session
    return None
