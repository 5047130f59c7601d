"""`endling.run`, `sweep`, `compare`, `theory`, `fit`, `export` and `new` do as those commands do.

A `target` is a built-in model's name, or the path of a model, SBML or session file. The `options`
are the keywords of `Options`. Nothing is written unless you give `save`, or run a session.

Bad input raises `endling.InputError`, and a failed run `endling.RunError`. Warnings are Python
warnings, and so is an option that has no effect, such as `scheduler` in a fit.
"""

import dataclasses
import inspect
import math
import os
import signal
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from endling.compared import ComparisonResult
from endling.engine.model.catalogue import DEFAULT_MODEL
from endling.engine.theory.answers import Theory
from endling.errors import InputError, RunError, suggest
from endling.labelled import FitResult, RunResult, SweepResults
from endling.sessions.analyses.fitted_figures import LEFT_OUT, risks_at
from endling.sessions.analyses.scenario_requests import ComparisonRequest
from endling.sessions.arguments import members
from endling.sessions.data.frames import frame_sheet
from endling.sessions.data.life_cycle import MatrixRequest
from endling.sessions.data.matrices import several
from endling.sessions.export import files
from endling.sessions.export.figure_files import FigureFiles
from endling.sessions.export.scenario_files import ScenarioFiles
from endling.sessions.hardware.placement import Placement
from endling.sessions.options import HELP
from endling.sessions.options import Options as Options
from endling.sessions.request import FitRequest, Request
from endling.sessions.storage.new_model import NewModel, write_new
from endling.sessions.storage.store import save_new
from endling.sessions.storage.targets import locate_session
from endling.sessions.theory import analyse_fully, read_groups
from endling.sessions.time_axis import year_cautions
from endling.sessions.workers.compare_start import compare_start
from endling.sessions.workers.fit_start import fit_start
from endling.sessions.workers.messages import Start
from endling.sessions.workers.worker import Worker, run_in_process

Target = str | os.PathLike[str]


def _warn(text: str) -> None:
    """As from the caller's own line."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def _unused(options: Options, keys: Iterable[str], why: str) -> None:
    for key in filter(options.get, keys):
        _warn(f"{key} has no effect here: {why}.")


def _request(target: Target, options: Options) -> Request:
    for key in options.keys() - HELP:
        raise InputError(
            f"there is no option '{key}'. {suggest(key, HELP)} "
            f"A model's own values go in set={{'{key}': ...}}."
        )
    return Request.of(os.fspath(target), options)


def _compute(start: Start, options: Options) -> Worker:
    if start.opening.session.settings.until < math.inf and not start.only_fit:
        _unused(options, ["window"], "the grid ends at a finite horizon")
    worker, interrupted = run_in_process(start, _warn, own_process=False)
    worker.computation.hardware.close()
    if interrupted:
        signal.raise_signal(interrupted)  # it was put off only until the session was saved
    # With nowhere to keep it, a forecast that cannot be run is no fault of the fit.
    unkept = start.only_fit and worker.fitted and not (start.opening.save or start.opening.source)
    if worker.failure and not unkept:
        raise worker.failure
    if worker.autosaver.error:
        raise RunError(worker.autosaver.error)
    return worker


def run(target: Target = DEFAULT_MODEL, **options: Unpack[Options]) -> RunResult:
    """Run an ensemble of the `target` with the `options`, and return a `RunResult`.

    A session carries on where it stopped, and is saved where it is. Each estimate has a `value`,
    and the `low` and `high` ends of its 95% interval. It is None where the paths cannot give one.

    >>> result = endling.run("theta-logistic", set={"K": 10}, until=50, paths=2000, seed=1)
    >>> result.p_extinct.low > 0.9
    True
    """
    start = Start.of(_request(target, options))
    if start.opening.session.sweep and start.opening.session.sweep.alone:
        raise InputError(f"{target}: is a sweep. Open it with endling.sweep(...).")
    worker = _compute(start, options)
    if fit_run := worker.computation.fit_run:
        raise RunError(
            f"{target}: its fit is paused at {int(100 * fit_run.best.progress)}%, so there are no "
            "paths yet. Run it again, or with more seconds."
        )
    return RunResult(worker.computation.main, worker.warnings)


def sweep(
    target: Target = DEFAULT_MODEL,
    vary: Mapping[str, Iterable[float] | str] | Sequence[str] | None = None,
    *,
    exponents: bool | None = None,
    **options: Unpack[Options],
) -> SweepResults:
    """Run the `target` at each value of one parameter or two, and return `SweepResults`.

    - `vary`: each name's values, as numbers or as text such as "0:1:11". A saved sweep needs none.
    - `exponents`: whether to find Lyapunov exponents too. By default, if the model has [groups].

    >>> swept = endling.sweep("theta-logistic", {"K": [5, 10]}, until=50, paths=500, seed=1)
    >>> swept.values
    [{'K': 5.0}, {'K': 10.0}]
    """
    worker = _compute(Start.of(_request(target, options)).swept(vary, exponents), options)
    assert worker.computation.sweep_run
    return SweepResults(worker.computation.sweep_run, worker.warnings)


def compare(
    target: Target = DEFAULT_MODEL,
    scenarios: Mapping[str, Mapping[str, object] | str] | Sequence[str] | None = None,
    *,
    presets: Iterable[str] | None = None,
    baseline: str | None = None,
    summary: Target | None = None,
    plot: Target | None = None,
    panel: str | Iterable[str] = (),
    caption: Target | None = None,
    **options: Unpack[Options],
) -> ComparisonResult:
    """Set [scenarios](scenarios.md) beside the `target`'s own values: by default, all its presets.

    - `scenarios`: each one's changes, as {"fenced": {"K": 80}} or ["fenced: K=80, r*=1.1"].
    - `presets`: those to compare. `preset` adds one more.
    - `baseline`: the name of the scenario that the others are set against. By default, the first.
    - `summary`, `plot`, `panel`, `caption`: the table and the figure, as in `export`.

    The other `options` hold for every scenario. Returns a `ComparisonResult`.

    >>> compared = endling.compare(
    ...     "theta-logistic", {"roomy": {"K": 20}}, set={"K": 10}, until=50, paths=2000, seed=1
    ... )
    >>> compared.scenarios["roomy"].difference["p_extinct"].high < -0.4
    True
    """
    chosen = [each for given in (presets, options.pop("preset", None)) for each in members(given)]
    table, figure, words = (Path(each) if each else None for each in (summary, plot, caption))
    outputs = ScenarioFiles(table, FigureFiles(figure, words, ",".join(members(panel))))
    asked = ComparisonRequest.of(scenarios, filter(None, chosen), baseline)
    start = compare_start(_request(target, options), asked, outputs, _warn)
    worker = _compute(start, options)
    comparison = worker.computation.scenarios.comparison()
    for text in comparison.cautions:
        _warn(text)
    outputs.write(comparison, _warn)
    return ComparisonResult(comparison, worker.warnings)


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
    request = _request(target, options)
    opening = request.open(runnable=False)
    opening.session.check_fitted()
    chosen = read_groups(() if groups is None else groups, opening.session.model)
    _unused(options, ("seconds", "again"), "theory has no run to pause or to repeat")
    if not (chosen or opening.session.model.groups) and options.get("device") != "cpu":
        _unused(options, ("device", "batch", "scheduler"), "only exponents are simulated")
    if not (chosen or opening.session.model.groups) and options.get("backend") != "auto":
        _unused(options, ["backend"], "only exponents are simulated")
    if opening.save:
        save_new(opening.session, Path(opening.save), opening.force)
    times = list(map(float, at)) if isinstance(at, Iterable) else [float(at)]
    dated = (text for time in times for text in year_cautions(opening.session.fit, time, "at"))
    for text in (*request.cautions(opening.session), *dated):
        _warn(text)
    if risks_at(opening.session, times or [opening.session.settings.until]):
        _warn(LEFT_OUT)
    return analyse_fully(
        opening.session, times, chosen, request.placement, _warn, own_process=False
    )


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
    request = _request(target, options)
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
    _unused(options, ["again"], "force=True computes a saved fit anew")
    start = fit_start(request, asked, sheet)
    fitting, found = start.opening.session.fitting, start.opening.session.fit
    if fitting and fitting.loss != "likelihood":
        places = ["device"] * (options.get("device") not in ("cpu", "auto"))
        why = "this fit runs on this machine's CPU. Give it when you run the session"
        _unused(options, [*places, "batch", "scheduler"], why)
        backend = ["backend"] * (options.get("backend") != "auto")
        _unused(options, backend, "this fit draws no paths. Give it when you run the session")
        on_cpu = "cpu" in (os.environ.get("JAX_PLATFORMS") or "cpu")
        start = dataclasses.replace(start, placement=Placement("cpu" if on_cpu else None))
    if fitting:
        worker = _compute(start, options)
        paused = worker.computation.fit_run
        found = worker.fitted or (paused.best if paused else None)
    assert found
    for text in found.warnings:
        _warn(text)
    if not found.done:
        _warn(f"The fit is paused at {int(100 * found.progress)}%, and has no estimates yet.")
    return FitResult(**vars(found))


def export(
    session: Target,
    *,
    plot: Target | None = None,
    panel: str | Iterable[str] = (),
    caption: Target | None = None,
    summary: Target | None = None,
    thresholds: Target | None = None,
    times: Target | None = None,
    losses: Target | None = None,
    loss_times: Target | None = None,
    what: str | None = None,
) -> files.Exported:
    """Write a saved `session`'s [figure](figures.md) or tables, each to the file that is named.

    - `plot`: a .png, .svg or .pdf. `panel` draws only the panels of these letters or names.
    - `caption`: a text file for the figure's caption, which is then left out of it.
    - `summary`, `thresholds`, `times`, `losses`, `loss_times`: the CSV tables of `endling export`.
    - `what`: "run", "sweep", "fit" or "scenarios", where the session has several.

    The result has the `files` that were written, and the names of the figure's `panels`.

    >>> _ = endling.run("theta-logistic", set={"K": 10}, until=50, paths=2000, seed=1, save="small")
    >>> endling.export("small", thresholds="thresholds.csv").files[0].name
    'thresholds.csv'
    """
    named = {"plot": plot, "caption": caption, "summary": summary, "thresholds": thresholds}
    named |= {"times": times, "losses": losses, "loss_times": loss_times}
    paths = {key: Path(each) for key, each in named.items() if each}
    chosen = ",".join(members(panel))
    return files.export(locate_session(os.fspath(session)), what, _warn, panel=chosen, **paths)


def new(
    file: Target = "model.toml",
    matrix: Any = None,
    start: Iterable[float] | str | None = None,
    *,
    births: Target | Iterable[Target] = (),
    survival: str | Iterable[str] = (),
    transpose: bool = False,
    decimal: str | None = None,
    copy: str | None = None,
    force: bool = False,
) -> NewModel:
    """Write a model to `file`: that of a projection `matrix`, a `copy` of a built-in, or a starter.

    - `matrix`: a table's path, a square array or a DataFrame; or a list of them, for random years.
    - `start`: how many begin in each stage.
    - `births`, `survival`: entries to [take as such](stages.md#births-or-survival), as in "2,4".
    - `transpose`: whether the rows are the stages that are left, and not the columns.
    - `decimal`: "point" or "comma", where a table leaves doubt.
    - `force`: whether to replace a file that exists.

    The result serves as a target. It has the `path`, the `stages`, the `start`, the entries that
    were taken as `births`, each as (row, column), a `summary` in words, and any `warnings`.

    >>> owls = endling.new("owls.toml", [[0, 1.8], [0.4, 0.6]], start=[3, 2])
    >>> owls.births
    (('stage_1', 'stage_2'),)
    >>> endling.run(owls, until=20, paths=2000, seed=1).p_extinct.high < 0.2
    True
    """
    entries = (
        [os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)]
        for given in (births, survival)
    )
    counts = start if start is None or isinstance(start, str) else ",".join(map(str, start))
    asked = MatrixRequest(several(matrix), counts, next(entries), next(entries), transpose, decimal)
    written = write_new(Path(file), copy, asked, force)
    for text in written.warnings:
        _warn(text)
    return written
