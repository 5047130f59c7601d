"""An ensemble's statistics at one moment: small, plain data that any pane or file can take."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats, Ints
from endling.engine.ensemble import digests, histograms, thresholds
from endling.engine.ensemble.digests import Digest, log10_times
from endling.engine.ensemble.histograms import Histogram
from endling.engine.ensemble.losses import Losses, summarise_losses
from endling.engine.ensemble.risk_range import RiskRange, risk_range
from endling.engine.ensemble.tally import Tally
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.engine.kernel.lanes import Status

BAND = (0.05, 0.5, 0.95)
SAMPLE_PATHS = 6
RECENT = 200


@dataclass(frozen=True)
class Trace:
    """A path that died out, as far back as it was kept."""

    times: Floats
    values: Floats  # [output, time]


@dataclass(frozen=True)
class Rare:
    """What splitting adds to a summary. Its *figure* is the risk, or with no horizon the mean."""

    replicates: int
    effective: float  # how many replicates of equal weight they are worth
    log10_p_extinct: Estimate | None
    log10_rough: float | None  # the figure, even if it has no interval
    withheld: str  # why the figure has no interval
    log10_risks: Floats  # [grid time, (value, low, high)]
    traces: tuple[Trace, ...]
    log10_step_error: Estimate | None  # in the figure
    log10_gain: float | None  # the events that plain paths would need, over those spent
    interval: float | None  # between resamplings
    walkers: int  # in a replicate
    guide: str  # what progress is measured by


@dataclass(frozen=True)
class Summary:
    """NaN and None mark what the paths so far cannot tell without bias."""

    paths: int
    extinct: int
    survived: int
    exploded: int
    counted: int  # the leading paths, all finished, from which the estimates come
    events: int
    progress: float
    p_extinct: Estimate | None
    log10_mean_time: Estimate | None  # only if every counted path died
    log10_median_time: Estimate | None
    expected_minimum: Estimate | None
    grid: Floats
    survival: Floats  # [grid time, (value, low, high)]
    outputs: tuple[str, ...]
    mean: Floats  # [output, grid time]
    sd: Floats
    band: Floats  # [quantile, output, grid time]
    samples: Floats  # [output, path, grid time]
    log10_times: Histogram | None
    log10_survival: Floats  # [point, (log10 of the time, value, low, high)]
    final_sizes: Histogram | None
    recent: Floats  # [extinction, (path, log10 of the time, peak)]
    rare: Rare | None = (
        None  # the paths are then walkers, and their counts take no account of weight
    )
    losses: Losses | None = None
    risk_range: RiskRange | None = None  # over the sets of [doubt]
    times: Histogram | None = None  # as `log10_times`, in linear bins, if floats can hold them
    by_threshold: ThresholdRisk | None = None  # or else see `thresholds.why_no_curve`
    followed: int = 0  # the leading paths behind the curves: `counted`, unless none is yet
    usual_sizes: Histogram | None = None  # to draw, where outliers would flatten `final_sizes`

    @property
    def unfinished(self) -> int:
        return self.paths - self.extinct - self.survived - self.exploded

    @property
    def finished(self) -> bool:
        return self.progress == 1 if self.rare else self.unfinished == 0

    @property
    def sample(self) -> int:
        """How many independent paths or replicates the estimates rest on."""
        return self.rare.replicates if self.rare else self.counted

    @property
    def risks(self) -> Floats:
        """As `survival`, for having died by each time. Splitting's keep their digits."""
        risks = 10**self.rare.log10_risks if self.rare else estimates.complement(self.survival)
        if self.followed:  # or rounding could put the last above `p_extinct`
            risks[:, 0] = np.rint(risks[:, 0] * self.followed) / self.followed
        return risks

    @property
    def log10_p_extinct(self) -> Estimate | None:
        if self.rare:
            return self.rare.log10_p_extinct
        risk = self.p_extinct
        return Estimate(*map(math.log10, vars(risk).values())) if risk and risk.low > 0 else None


def summarise(tally: Tally) -> Summary:
    plan = tally.plan
    sums, kept = tally.settled()
    record, counted = tally.record[: tally.issued], int(sums.count[-1])
    sample, later = tally.digests(counted), record["outcome"][counted:].copy()
    logs = [each.logs for each in sample]
    died, exploded = sum(map(len, logs)), sum(each.exploded for each in sample)
    risk = estimates.proportion(died, counted)
    mean_time, median_time = digests.log10_mean_time(sample), digests.log10_median_time(sample)
    # A few paths may all die before the horizon by luck, and their mean is then far too short.
    few = counted < min(tally.cohort, tally.paths) and plan.settings.until < math.inf
    if few or _count(later, Status.SURVIVED) or _count(later, Status.EXPLODED):
        mean_time = None
    minimum = None if plan.logarithmic else digests.mean_low(sample)
    count = sums.count[:-1]
    survival = estimates.wilson(sums.alive[:-1], count)
    with np.errstate(all="ignore"):
        mean = np.where(count > 0, sums.mean, np.nan)
        sd = np.where(count > 1, np.sqrt(sums.squares / (count - 1)), np.nan)
    if plan.deterministic:  # one path is the whole answer, with no Monte Carlo error
        survival[:, 1:], sd = survival[:, :1], 0 * mean
        risk = Estimate.around(died, 0) if counted else None
        minimum = Estimate.around(record["low"][0], 0) if counted else None
        known = died and np.isfinite(logs[0][0])
        mean_time = median_time = Estimate.around(logs[0][0], 0) if known else None
    # Those that die first are no fair sample, so the log keeps to the counted paths once it can.
    listed = _latest_deaths(record, sample) if counted else _deaths(later)[-RECENT:]
    times, in_logs = histograms.of_times(sample, plan.settings.until)
    levels = thresholds.levels_for(plan, sample)
    return Summary(
        paths=tally.paths,
        extinct=died + _count(later, Status.EXTINCT),
        survived=counted - died - exploded + _count(later, Status.SURVIVED),
        exploded=exploded + _count(later, Status.EXPLODED),
        counted=counted,
        events=tally.total_events(),
        progress=tally.progress(),
        p_extinct=risk,
        log10_mean_time=mean_time,
        log10_median_time=median_time,
        expected_minimum=minimum,
        grid=tally.grid,
        survival=survival,
        outputs=plan.outputs,
        mean=mean,
        sd=sd,
        band=_band(kept, count),
        samples=kept[:, :SAMPLE_PATHS].copy(),
        log10_times=in_logs,
        log10_survival=_log_survival(died, counted, in_logs),
        final_sizes=None if plan.logarithmic or exploded else histograms.of_final_sizes(sample),
        usual_sizes=None if plan.logarithmic or exploded else histograms.of_usual_sizes(sample),
        recent=np.c_[
            listed, log10_times(record["time"][listed], plan.logarithmic), record["peak"][listed]
        ],
        losses=summarise_losses(tally, counted),
        risk_range=risk_range(tally, counted, thresholds.bearing(plan.model).sign, levels),
        times=times,
        by_threshold=thresholds.risk_at(plan, sample, levels) if len(levels) else None,
        followed=int(count[0]),
    )


def _count(outcomes: NDArray[np.uint8], outcome: Status) -> int:
    return int(np.count_nonzero(outcomes == outcome.value))


def _deaths(outcomes: NDArray[np.uint8]) -> Ints:
    return np.flatnonzero(outcomes == Status.EXTINCT.value)


def _latest_deaths(record: NDArray[Any], sample: Sequence[Digest]) -> Ints:
    found, end = np.zeros(0, np.int64), sum(each.paths for each in sample)
    for each in reversed(sample):
        first = end - each.paths
        if len(each.logs) and len(found) < RECENT:
            found = np.r_[first + _deaths(record["outcome"][first:end]), found]
        end = first
    return found[-RECENT:]


def _band(kept: Floats, count: Floats) -> Floats:
    band = np.full((len(BAND), len(kept), len(count)), np.nan)
    usable: NDArray[np.int64] = np.minimum(count, kept.shape[1]).astype(np.int64)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for paths in set(usable.tolist()) - {0}:
            times = usable == paths
            # Sorted along the last axis first, which is several times as quick.
            values = np.ascontiguousarray(kept[:, :paths].swapaxes(1, 2)[:, times])
            values.sort()
            band[:, :, times] = np.quantile(values, BAND, axis=-1, overwrite_input=True)
    return band


def _log_survival(died: int, counted: int, times: Histogram | None) -> Floats:
    if times is None:
        return np.empty((0, 4))
    dead = (died - times.counts.sum()) + np.r_[0, np.cumsum(times.counts)]
    return np.column_stack([times.edges, estimates.wilson(counted - dead, counted)])
