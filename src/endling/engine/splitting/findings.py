"""What a run by splitting has found so far, and all that must be said beside it."""

import math

import numpy as np

from endling.engine.common.estimates import Estimate, complement
from endling.engine.common.numbers import round_down
from endling.engine.ensemble.losses import unobserved
from endling.engine.ensemble.summary import BAND, Rare, Summary, Trace
from endling.engine.kernel import remarks as path_remarks
from endling.engine.model import extinct_rule
from endling.engine.splitting import pooling
from endling.engine.splitting.ledger import Sum
from endling.engine.splitting.pooling import LN10, Figure
from endling.engine.splitting.route import MOST_STAGES
from endling.engine.splitting.setup import Obstacle
from endling.engine.splitting.splitting import Splitting


def _obstacle(run: Splitting) -> str:
    found = run.setup.found
    match found.obstacle:
        case Obstacle.UNSETTLED:
            return (
                "No mean time is given, because the survivors never settled into one state. It "
                "may be infinite. Give a finite until."
            )
        case Obstacle.SAFER_STATE:
            return (
                f"No mean time is given, because paths that get {found.refuge:.3g} above the rule "
                "do not come back. However few they are, they may make it far longer, or "
                "infinite. Give a finite until, or start from there."
            )
        case Obstacle.TOO_LONG:
            return (
                f"No risk is given, because the horizon is over {MOST_STAGES:,} times the "
                f"{found.interval:.3g} between resamplings. Use a shorter one, or until = inf for "
                "the mean time."
            )
    return ""


def _withheld(run: Splitting, figure: Figure | None) -> str:
    """Why there is no interval, if that is more than a matter of waiting."""
    if figure is None or (figure.replicates < pooling.FEWEST and not run.finished):
        return _obstacle(run)
    table, what = run.pool.table, "mean time" if run.endless else "risk"
    if run.endless and table[:, Sum.EXPLODED].any():
        return "No mean time is given, because some walkers exploded, which makes it infinite."
    if figure.log == math.inf or (figure.log == -math.inf and not run.endless):
        return (
            "No walker died out. Extinction may be impossible or out of reach, or come in one "
            "leap that nothing leads up to."
        )
    if figure.log == -math.inf:
        return "Every path is extinct from the start."
    if figure.replicates < pooling.FEWEST:
        return f"No interval is given, because it takes {pooling.FEWEST} replicates. Allow more."
    if not figure.trusted:
        return (
            f"No interval is given, because about {figure.effective:.0f} of {figure.replicates:,} "
            f"replicates carry all the weight. The rough {what} is probably too "
            f"{'long' if run.endless else 'low'}. More time may cure that."
        )
    if leap := run.unmet(figure):
        return (
            f"No interval is given, because the walkers have hardly met {leap.label}, so the rough "
            f"{what} leaves it out. It comes at a rate of {leap.rate:.2g}, and may matter more."
        )
    if why := run.route.filling and figure.steady > 1e-6 and _unsteady(run):
        fix = "a finite until" if run.endless else "a shorter until"
        return (
            f"No {what} is given, because the rate of extinction is not steady: {why}. Use {fix}."
        )
    return ""


def _unsteady(run: Splitting) -> str:
    if (change := pooling.drift(run.pool.table)) is not None:
        return f"it changed by {math.expm1(change):+.0%} while it was measured"
    felt = pooling.drifting(run.pool.table)
    return "" if felt is None else f"{run.ground.gauge.felt[felt]} keeps on changing"


def _step_error(run: Splitting, figure: Figure | None) -> Estimate | None:
    twins, order = run.figure(twins=True), run.setup.order
    return pooling.step_error(figure, twins, order) if figure and twins and order else None


def step(run: Splitting) -> float | None:
    """The longest that the replicates take."""
    dt = run.setup.plan.dt
    return dt and float(f"{dt * run.setup.found.scale:.12g}")


def remarks(run: Splitting) -> list[str]:
    figure, plan = run.figure(), run.plan
    marks = np.array([run.pool.remarks], np.uint32)
    found = [_withheld(run, figure), *path_remarks.explain(plan.model, marks, plan.integrated)]
    if figure is None or not math.isfinite(figure.log):
        return list(filter(None, found))
    error, dt = _step_error(run, figure), step(run)
    if error and dt and abs(error.value) > max(figure.half_width, error.half_width):
        cure = dt * (figure.half_width / 3 / abs(error.value)) ** (1 / (run.setup.order or 1))
        found.append(
            f"The step changes the {'mean time' if run.endless else 'risk'} by about "
            f"{math.expm1(error.value):+.1%}, which is more than its interval. "
            f"Use --dt {round_down(cure):g}."
        )
    return list(filter(None, found))


def _traces(run: Splitting) -> tuple[Trace, ...]:
    """With no horizon, time is counted from the moment of extinction."""
    return tuple(
        Trace(times - times[-1] * run.endless, run.ground.gauge.outputs(np.array(states), times))
        for times, *states in run.pool.traces
    )


def _gain(run: Splitting, figure: Figure) -> float | None:
    """Plain paths give a relative variance of 1 for each that dies, less the risk itself."""
    cost = run.pool.table[:, Sum.COST].mean()
    if not (cost and figure.error and run.steps) or (not run.endless and figure.log > -1e-9):
        return None
    per_death = figure.log  # the time that plain paths live for each death
    if not run.endless:
        per_death = math.log(-math.expm1(figure.log) * run.plan.settings.until) - figure.log
    cost /= run.route.ends[-1]
    return (per_death + math.log(cost / figure.error**2 / run.steps)) / LN10


def _median(run: Splitting, mean: Estimate) -> Estimate | None:
    """Where most paths outlive the settling by far, and so die at the steady rate."""
    settled = float(np.exp(run.pool.table[:, Sum.SETTLED]).mean())
    if settled < 0.9999 or mean.low < math.log10(1000 * run.route.ends[run.route.settling]):
        return None
    return Estimate(*(each + math.log10(math.log(2)) for each in vars(mean).values()))


def _guide(run: Splitting) -> str:
    learned = run.setup.learned
    if run.choosing or not learned:
        return "" if run.choosing else "the distance to the rule"
    weights = dict(zip(run.ground.gauge.felt, abs(learned.cells.weights).tolist(), strict=True))
    if len(watched := extinct_rule.watched(run.plan.model)) == 1:  # that is the distance itself
        weights.pop(watched[0], None)
    others = [label for label, each in weights.items() if each > 0.2 * max(weights.values())]
    names = ", ".join(others[:3]) + " and others" * (len(others) > 3)
    return "a chance learned from the distance to the rule" + f" and {names}" * bool(others)


def summarise(run: Splitting) -> Summary:
    plan, table, figure = run.plan, run.pool.table, run.figure()
    grid, withheld = plan.settings.grid, _withheld(run, figure)
    known = figure if figure and figure.trusted and not withheld else None
    log10 = known.log10(run.endless, run.setup.leaps) if known else None
    log10_risk, log10_mean = (None, log10) if run.endless else (log10, None)
    risks = np.full((len(grid), 3), np.nan)
    if len(table) and not run.endless and not (withheld and figure and figure.trusted):
        risks = run.pool.log10_risks(run.route.walkers, run.setup.leaps)
    error = _step_error(run, figure)
    rough = (
        figure and math.isfinite(figure.log) and (known or not figure.trusted or run.unmet(figure))
    )
    rare = Rare(
        replicates=len(table),
        effective=figure.effective if figure else 0.0,
        log10_p_extinct=log10_risk,
        log10_rough=figure.log / LN10 if figure and rough else None,
        withheld=withheld,
        log10_risks=risks,
        traces=_traces(run),
        log10_step_error=error and Estimate(*(each / LN10 for each in vars(error).values())),
        log10_gain=_gain(run, known) if known else None,
        interval=None if run.choosing else run.setup.found.interval,
        walkers=run.route.walkers if len(table) else 0,
        guide=_guide(run),
    )
    died, survived, exploded = (
        int(table[:, k].sum()) for k in (Sum.DIED, Sum.SURVIVED, Sum.EXPLODED)
    )
    unknown = np.full((len(plan.outputs), len(grid)), np.nan)
    return Summary(
        paths=died + survived + exploded,
        extinct=died,
        survived=survived,
        exploded=exploded,
        counted=0,
        events=int(run.events),
        progress=run.progress(),
        p_extinct=log10_risk and Estimate(*(10**each for each in vars(log10_risk).values())),
        log10_mean_time=log10_mean,
        log10_median_time=log10_mean and _median(run, log10_mean),
        expected_minimum=None,
        grid=grid,
        survival=complement(10**risks),
        outputs=plan.outputs,
        mean=unknown,
        sd=unknown,
        band=np.array([unknown] * len(BAND)),
        samples=np.zeros((len(plan.outputs), 0, len(grid))),
        log10_times=None,
        log10_survival=np.empty((0, 4)),
        final_sizes=None,
        recent=np.empty((0, 3)),
        rare=rare,
        losses=unobserved(plan),
    )
