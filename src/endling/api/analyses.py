"""The public functions that work out a model's theory, and fit it."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from endling.api.calls import Target, compute, request_for, warn, warn_of_unused
from endling.engine.model.catalogue import DEFAULT_MODEL
from endling.engine.theory.answers import Theory
from endling.labelled import FitResult
from endling.sessions.analyses.fitted_figures import LEFT_OUT, risks_at
from endling.sessions.data.frames import frame_sheet
from endling.sessions.hardware.placement import Placement
from endling.sessions.options import Options
from endling.sessions.request import FitRequest
from endling.sessions.storage.store import save_new
from endling.sessions.theory import analyse_fully, read_groups
from endling.sessions.time_axis import year_cautions
from endling.sessions.workers.fit_start import fit_start


def theory(
    target: Target = DEFAULT_MODEL,
    at: float | Iterable[float] = (),
    *,
    groups: Mapping[str, Iterable[str]] | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Theory:
    """Work out exact answers, equilibria, R0 and exponents for the `target`.

    - `at`: a time, or several, by which to give the chance of extinction.
    - `groups`: more groups to find exponents of, as {"prey": ["X", "Y"]} or ["prey=X,Y"].
    - `save`: writes the model and its settings as a session that has yet to be run.

    Returns a `Theory`, with `json()`. What does not apply is None or empty, and `notes` says why.

    - `solved`: whether extinction is solved exactly, as the next three lines need.
    - `log10_mean_time`, `log10_median_time`, `p_ever`; `p_extinct` and `log10_p_extinct`, by `at`.
    - `qsd`, the quasi-stationary chance of each of `qsd_levels`; `qsd_mean`; `log10_decay_rate`.
    - From the master equation: `cut`, and for several counts `qsd_means` and `qsd_joint`.
    - `chain`: whether the model is one count that moves by ±1, as the next line needs.
    - `V`; `p_early`, before reaching `stable_level`; `diffusion`, with that limit's mean and V.
    - `equilibria`, each with its `state`, `eigenvalues` and whether it is `stable`; and `R0`.
    - `growth`, of a rare population: `lambda_`, `log_lambda` and the estimate `log_lambda_s`;
      `stable_stages` and `reproductive_values` by stage; `elasticities` by parameter.
    - `exponents`, by group, each with an `estimate` and a `verdict`.

    >>> round(endling.theory("theta-logistic", at=100, set={"K": 1000}).log10_mean_time, 2)
    162.02
    """
    request = request_for(target, options)
    opening = request.open(runnable=False)
    opening.session.check_fitted()
    chosen = read_groups(() if groups is None else groups, opening.session.model)
    warn_of_unused(options, ("seconds", "again"), "theory has no run to pause or to repeat")
    if not (chosen or opening.session.model.groups) and options.get("device") != "cpu":
        warn_of_unused(options, ("device", "batch", "scheduler"), "only exponents are simulated")
    if not (chosen or opening.session.model.groups) and options.get("backend") != "auto":
        warn_of_unused(options, ["backend"], "only exponents are simulated")
    if opening.save:
        save_new(opening.session, Path(opening.save), opening.force)
    times = list(map(float, at)) if isinstance(at, Iterable) else [float(at)]
    dated = (text for time in times for text in year_cautions(opening.session.fit, time, "at"))
    for text in (*request.cautions(opening.session), *dated):
        warn(text)
    if risks_at(opening.session, times or [opening.session.settings.until]):
        warn(LEFT_OUT)
    return analyse_fully(opening.session, times, chosen, request.placement, warn, own_process=False)


def fit(
    target: Target,
    data: Any = None,
    free: Mapping[str, tuple[float, float] | None] | Sequence[str] | None = None,
    *,
    time: str | None = None,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    inputs: Mapping[str, str] | Sequence[str] | None = None,
    where: Mapping[str, object] | Sequence[str] | None = None,
    loss: str = "squares",
    splines: Mapping[str, int] | Sequence[str] | None = None,
    first: str | float | None = None,
    last: str | float | None = None,
    unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    **options: Unpack[Options],
) -> FitResult:
    """Fit the `target` to a table, with no starting guess.

    - `data`: a file's path, a DataFrame or a dict of columns. With none, a session's own fit is
      finished, or returned as it stands.
    - `free`: the names to fit, as a list, or with bounds, as {"r": (0, 5), "K": None}.
    - `splines`: parameters to fit as splines of time, each with its number of coefficients.
    - `observe`: each variable's column, as {"I": "cases"}. By default they are matched by name.
    - `inputs`: for a likelihood, the parameters that columns give, as {"effort": "nights"}.
    - `where`: the rows to use, as {"site": "north"}.
    - `loss`: "squares" or "log", for least squares on the values or their logs; or "likelihood".
    - `time`, `first`, `last`: the column of times, and the earliest and latest to use.
    - `unit`: the model's unit of time, such as "days", where the table has dates.
    - `dates`, `decimal`: "dmy", "mdy" or "ymd", and "point" or "comma", where a table leaves doubt.
    - `save`: writes a session with the fitted values and the data, ready to run. A fit that is
      interrupted, or paused by `seconds`, is kept there, and the same call carries it on.
    - `doubt`: whether each path of that session draws its own values. On after a likelihood.
      With no `data`, it fits the session's own rows again.

    Returns a `FitResult`. Unlike a run's, its intervals cover doubt about the parameters.

    - `parameters`: an estimate for each name, or None where the data cannot determine it.
    - `best`, `loss`, `loss_kind`: the values that fit best, and their sum of squared residuals or
      minus their log-likelihood.
    - `observations`, with `times` and `values`; and `curves`, the fitted ones, at `curve_times`.
    - `risk`: for a census, the `probability` of falling from `start` to `threshold` by `horizon`.
    - For a likelihood: the estimate `log_likelihood`; `aic`; any `candidates` that were compared;
      `bands` (5%, 50% and 95%) by name; `present`, each variable at the last row; and `p_gone`.
    - `sample`: equally likely `parameters` and present `states`, by name. It is None in a saved
      fit, whose forecast has taken it.
    - `calendar`: turns the model's times into the table's own years or dates, by `text(time)` and
      `shown(times)`.
    - `seed`, `warnings` and `notes`; and `done`, which is False if the fit was paused.

    >>> counts = [60, 66, 58, 71, 64, 55, 59, 48, 52, 47, 40]
    >>> numpy.savetxt("bears.csv", list(enumerate(counts)), header="year N")
    >>> fitted = endling.fit("census", "bears.csv", ["mu", "sigma2"], until=50, seed=1)
    >>> round(fitted.parameters["mu"].value, 3)
    -0.041
    """
    request = request_for(target, options)
    is_file = isinstance(data, str | os.PathLike)
    sheet = None if is_file or data is None else frame_sheet(data)
    asked = FitRequest.of(
        Path(data) if is_file else "",
        free,
        splines=splines,
        observe=observe,
        inputs=inputs,
        where=where,
        loss=loss,
        time=time,
        first=None if first is None else str(first),
        last=None if last is None else str(last),
        unit=unit,
        dates=dates,
        decimal=decimal,
    )
    warn_of_unused(options, ["again"], "force=True computes a saved fit anew")
    start = fit_start(request, asked, sheet)
    fitting, found = start.opening.session.fitting, start.opening.session.fit
    if fitting and fitting.loss != "likelihood":
        places = ["device"] * (options.get("device") not in ("cpu", "auto"))
        why = "this fit runs on this machine's CPU. Give it when you run the session"
        warn_of_unused(options, [*places, "batch", "scheduler"], why)
        backend = ["backend"] * (options.get("backend") != "auto")
        warn_of_unused(
            options, backend, "this fit draws no paths. Give it when you run the session"
        )
        on_cpu = "cpu" in (os.environ.get("JAX_PLATFORMS") or "cpu")
        start = dataclasses.replace(start, placement=Placement("cpu" if on_cpu else None))
    if fitting:
        worker = compute(start, options)
        paused = worker.computation.fit_run
        found = worker.fitted or (paused.best if paused else None)
    assert found
    for text in found.warnings:
        warn(text)
    if not found.done:
        warn(f"The fit is paused at {int(100 * found.progress)}%, and has no estimates yet.")
    return FitResult(**vars(found))
