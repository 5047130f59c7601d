"""Running the scenarios that have further to go, and taking down what a comparison needs."""

import dataclasses
import math
import time
import weakref
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate, known
from endling.engine.common.numbers import Floats
from endling.engine.ensemble.ranking import mean_remaining
from endling.engine.ensemble.risk_range import FEWEST_SETS
from endling.engine.kernel.lanes import Status
from endling.engine.model.definition import Model
from endling.engine.model.doubt import row_of
from endling.engine.model.expression import show
from endling.engine.model.rule_text import rule_text
from endling.sessions.analyses import scenarios
from endling.sessions.analyses.comparison import Comparison
from endling.sessions.analyses.differences import TIMES, batch_edges
from endling.sessions.fitted_risk import fitted_risk
from endling.sessions.pins import Outcome
from endling.sessions.running.results import Result
from endling.sessions.running.runs import Run
from endling.sessions.session import Session

_REFRESH_SECONDS = 2.0
_FEWEST_PATHS_A_SET, _MOST_PATHS = 20, 2**22

_taken: weakref.WeakKeyDictionary[Result, Outcome] = weakref.WeakKeyDictionary()


def _written(text: str) -> str:
    """A sum over a large family is too long to spell out."""
    return text if len(text) <= 40 else "the population"


def _mean(values: Floats, exact: bool) -> Estimate | None:
    found = Estimate.around(values[0], 0) if exact and len(values) else estimates.mean(values)
    return dataclasses.replace(found, low=0.0) if found and found.low < 0 <= values.min() else found


def _median(values: Floats) -> Estimate | None:
    ranks = estimates.median_ranks(len(values), len(values))
    return estimates.median_at(values, ranks) if ranks else None


def _is_skewed(values: Floats) -> bool:
    """Strongly, by some very large values, and beyond Cochran's rule for a mean's interval."""
    with np.errstate(all="ignore"):
        scores = (values - values.mean()) / values.std()
        skewness = abs(np.mean(scores * scores * scores))
    large = abs(values).max() > 10 * np.median(abs(values))
    return bool(large and skewness > 3 and 25 * skewness**2 > len(values))


def _by_set(model: Model, died: NDArray[np.bool_]) -> Floats | None:
    doubt, died = model.doubt, died[:_MOST_PATHS]
    if not (doubt and doubt.sets >= FEWEST_SETS and len(died) >= _FEWEST_PATHS_A_SET * doubt.sets):
        return None
    rows = row_of(np, np.arange(len(died), dtype=float), doubt.sets * doubt.states)
    sets = rows.astype(np.int64) % doubt.sets
    paths = np.bincount(sets, minlength=doubt.sets)
    return np.bincount(sets, died, doubt.sets) / paths if paths.all() else None


def outcome_of(session: Session, run: Run) -> Outcome:
    result = run.result()
    if result not in _taken:
        _taken[result] = _outcome(session, run, result)
    return _taken[result]


def _outcome(session: Session, run: Run, result: Result) -> Outcome:
    plan, summary = result.plan, result.summary
    record, exact = result.record[: summary.counted], plan.deterministic
    died, finals = record["outcome"] == Status.EXTINCT.value, record["final"].copy()
    found: dict[str, Estimate | None] = {"remaining": known(mean_remaining(summary)[-1])}
    paired, skewed = dict[str, Floats](), False
    if plan.model.extinct:
        found |= {key: getattr(summary, key) for key in ("log10_p_extinct", *TIMES)}
        paired["p_extinct"] = died
    if summary.final_sizes and plan.settings.until < math.inf:
        found["final_size"], paired["final_size"] = _mean(finals, exact), finals
        found["median_size"] = _median(finals)
        found["survivors_size"] = _mean(finals[~died], exact) if plan.model.extinct else None
        skewed = result.finished and not (exact or died.all()) and _is_skewed(finals[~died])
    starts = batch_edges(len(record))[:-1]
    doubt = fitted_risk(session, summary)
    return Outcome(
        finished=result.finished,
        method=plan.method,
        version=run.version,
        deterministic=exact,
        rule=rule_text(plan.model),
        population=_written(show(plan.model.population)),
        estimates={key: each for key, each in found.items() if each and estimates.strict(each)},
        exploded=summary.exploded,
        skewed=skewed,
        by_set=_by_set(plan.model, died) if doubt and result.finished else None,
        batches={
            key: np.add.reduceat(values, starts, dtype=float)
            for key, values in paired.items()
            if len(record) > 1
        },
        log10_risks=summary.rare.log10_risks if summary.rare else None,
        doubt=doubt and doubt.plain,
        doubts=doubt.by_time if doubt else None,
        warnings=(*run.cautions, *result.warnings),
    )


@dataclasses.dataclass
class _Pending:
    session: Session  # at the scenario's values
    run: Run
    noted: bool = False  # its whole result is in the session


class ScenarioRuns:
    """Scenarios with the same paths share a run, which may be the session's own."""

    def __init__(self, session: Session, main: Run, make: Callable[[Session], Run]) -> None:
        self._session, self._main = session, main
        self._pending: dict[int, _Pending] = {}
        self._due = 0.0
        runs = {session.run: main}
        otherwise_busy = session.fitting or (session.sweep and session.sweep.alone)
        for k, pin in enumerate(() if otherwise_busy else session.pins):
            if pin.pending:
                own = scenarios.restored(session, pin)
                if own.run not in runs:
                    runs[own.run] = make(own)
                self._pending[k] = _Pending(own, runs[own.run])
        self.runs = list(runs.values())[1:]

    @property
    def finished(self) -> bool:
        return all(each.noted for each in self._pending.values())

    def active(self) -> list[Run]:
        """The one that has had least time leads, so that a pause finds a figure for each."""
        return sorted((run for run in self.runs if not run.finished), key=lambda run: run.seconds)

    def progress(self, own: float) -> float:
        """Of these and of the session's `own` work."""
        done = sum(run.progress for run in self.runs if run.started)
        return (own + done) / (1 + len(self.runs))

    def where(self, run: Run) -> str:
        place = next(k for k, each in self._pending.items() if each.run is run)
        return f"in the scenario '{self._session.pins[place].label}'"

    def noted(self, now: bool = False) -> Session:
        """The session with the results so far: at once where one is whole, else now and then."""
        due = now or time.monotonic() >= self._due
        pins = list(self._session.pins)
        for k, each in self._pending.items():
            if each.run.started and not each.noted and (due or each.run.finished):
                summary, each.noted = each.run.result().summary, each.run.finished
                if each.noted or summary.sample > pins[k].paths:
                    pins[k] = pins[k].with_result(summary, outcome_of(each.session, each.run))
                    self._session = scenarios.with_pins(self._session, pins)
        if due:
            self._due = time.monotonic() + _REFRESH_SECONDS
        return self._session

    def comparison(self) -> Comparison:
        session, main = self.noted(now=True), self._main
        present = session.as_pin.with_result(main.result().summary, outcome_of(session, main))
        return Comparison.of(session, present)
