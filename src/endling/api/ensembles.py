"""The public functions that run ensembles."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Unpack

from endling.api.calls import Target, compute, request_for, warn
from endling.engine.model.catalogue import DEFAULT_MODEL
from endling.errors import InputError, RunError
from endling.labelled import ComparisonResult, RunResult, SweepResults
from endling.sessions.analyses.scenario_requests import ComparisonRequest
from endling.sessions.arguments import members
from endling.sessions.export.figure_files import FigureFiles
from endling.sessions.export.scenario_files import ScenarioFiles
from endling.sessions.options import Options
from endling.sessions.workers.compare_start import compare_start
from endling.sessions.workers.messages import Start


def run(target: Target = DEFAULT_MODEL, **options: Unpack[Options]) -> RunResult:
    """Run an ensemble of the `target` with the `options`, and return a `RunResult`.

    A session carries on where it stopped, and is saved where it is. Each estimate has a `value`,
    and the `low` and `high` ends of its 95% interval. It is None where the paths cannot give one.

    >>> result = endling.run("theta-logistic", set={"K": 10}, until=50, paths=2000, seed=1)
    >>> result.p_extinct.low > 0.9
    True
    """
    start = Start.of(request_for(target, options))
    if start.opening.session.sweep and start.opening.session.sweep.alone:
        raise InputError(f"{target}: is a sweep. Open it with endling.sweep(...).")
    worker = compute(start, options)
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
    worker = compute(Start.of(request_for(target, options)).swept(vary, exponents), options)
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
    start = compare_start(request_for(target, options), asked, outputs, warn)
    worker = compute(start, options)
    comparison = worker.computation.scenarios.comparison()
    for text in comparison.cautions:
        warn(text)
    outputs.write(comparison, warn)
    return ComparisonResult(comparison, worker.warnings)
