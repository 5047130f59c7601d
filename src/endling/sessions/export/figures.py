"""The figures of a run and of a fit: which panels they have, and what is said of them all."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from endling.engine.ensemble.death_times import death_times
from endling.engine.ensemble.series import Plotted, series_of
from endling.engine.fitting.measured import by_output
from endling.engine.fitting.results import Fit
from endling.engine.model.definition import REMAINING, Model
from endling.engine.model.expression import names_in
from endling.engine.model.folding import Family, folded
from endling.sessions.export import captions, community_figures, path_panels, risk_panels
from endling.sessions.export.drawn_run import DrawnRun
from endling.sessions.export.panels import LINE_STYLES, MOST_SERIES, Offered, Panel, Plate, plate_of
from endling.sessions.export.phrases import counted, figure, from_log10, interval, whole
from endling.sessions.running.results import Result
from endling.sessions.session import Session


def _watched(model: Model) -> list[str]:
    """The one output that the extinct rule names, such as a total, if there is just one."""
    named = [each for each in names_in(*filter(None, [model.extinct])) if each in model.outputs]
    return named if len(named) == 1 else []


def _path_panels(run: DrawnRun, brief: bool = False) -> Offered:
    """What was observed and what the rule watches come first. If `brief`, those are enough."""
    model, summary = run.plan.model, run.summary
    if not summary.outputs:
        return
    observed = [each for each in (run.data.values if run.data else ()) if each in model.outputs]
    wholes = folded(model, model.variables)
    first = list(map(Plotted.of, dict.fromkeys([*observed, *_watched(model)])))
    others = list(map(Plotted.of, wholes))
    others += [Plotted.total(each) for each in wholes if isinstance(each, Family)]
    usual = list(dict.fromkeys([*first, *others]))
    plain = [each for each in wholes if isinstance(each, str)]
    together = 1 < len(plain) <= len(LINE_STYLES) and not summary.rare
    crowded = len(usual) > MOST_SERIES and together and len(plain) == len(wholes)
    usual = (first or usual[:1] if brief or crowded else usual)[:MOST_SERIES]
    draw = path_panels.draw_deaths if summary.rare else path_panels.draw_paths
    for each in dict.fromkeys([*usual, *series_of(model, model.outputs).values()]):
        yield Panel(f"paths-{each.label}", partial(draw, run, each)), each in usual
    if together:
        yield Panel("means", partial(path_panels.draw_means, run, plain)), crowded and not brief


def _loss_panels(run: DrawnRun) -> Offered:
    if (losses := run.summary.losses) and REMAINING in run.summary.outputs:
        yield Panel("remaining", partial(community_figures.draw_remaining, run, losses)), True
        known = run.summary.counted > 0
        yield Panel("losses", partial(community_figures.draw_ranking, run, losses)), known
        many = known and len(losses.names) > community_figures.MOST_NAMED
        yield Panel("ranks", partial(community_figures.draw_every_risk, run, losses)), many


def _risk_panels(run: DrawnRun, endings: bool) -> Offered:
    """One deterministic path, or a curve that is flat, would say nothing."""
    summary, random = run.summary, not run.plan.deterministic
    if summary.rare:
        if np.isfinite(run.plan.settings.until):
            yield Panel("risk", partial(risk_panels.draw_rare_risk, run)), True
        return
    if mortal := run.plan.model.extinct is not None:
        yield Panel("risk", partial(risk_panels.draw_risk, run, False)), random
        yield Panel("survival", partial(risk_panels.draw_risk, run, True)), False
    if curve := summary.by_threshold:
        telling = random and mortal and len(np.unique(curve.risks[:, 0])) > 2
        yield Panel("threshold", partial(risk_panels.draw_threshold, run, curve)), telling
    if times := death_times(summary, most=risk_panels.bins_for(summary.extinct)):
        yield Panel("times", partial(risk_panels.draw_times, run, times)), random and endings
    if sizes := summary.final_sizes:
        telling = random and endings and summary.survived > 0 and (sizes.counts > 0).sum() > 1
        yield Panel("sizes", partial(risk_panels.draw_sizes, run, sizes)), bool(telling)


def _run_sentences(run: DrawnRun) -> Iterator[str]:
    summary, plan = run.summary, run.plan
    rule, horizon, *others = captions.model_sentences(run.session, [plan.model])
    yield from (rule, horizon, captions.paths_sentence(plan, summary))
    if summary.followed > summary.counted and not (summary.rare or plan.deterministic):
        yield f"Curves rest on the first {summary.followed:,}, as far as all of those have got."
    if plan.deterministic and plan.model.extinct and summary.survived:
        yield "It does not go extinct by the horizon."
    if summary.finished and not run.result.finished:
        yield "The error of the step has yet to be measured."
    if summary.exploded and not summary.rare:
        ceiling = figure(plan.settings.ceiling)
        yield (
            f"{counted(summary.exploded, 'path')} passed the ceiling of {ceiling} and stopped, "
            "as not extinct. From the first of those on, there is no mean or band."
        )
    if run.cut and not plan.deterministic:
        yield f"Every path is extinct by {whole(run.time.text(run.cut))}."
    if mean := summary.log10_mean_time:
        time = run.time.lasting(interval(mean, from_log10))
        yield f"The {'mean ' * (not plan.deterministic)}time to extinction is {time}."
    elif summary.rare and summary.rare.withheld and np.isinf(plan.settings.until):
        yield f"The mean time has no estimate yet: {summary.rare.withheld.rstrip('.')}."
    if summary.losses:
        yield captions.losses_sentence(plan.model)
        yield from summary.losses.notes
    yield from others


def _absent(run: DrawnRun) -> dict[str, str]:
    why = {"threshold": " ".join(run.result.threshold_notes)}
    if run.plan.model.extinct is None:
        return why | dict.fromkeys(
            ("risk", "survival", "times"), captions.rule_sentence(run.plan.model)
        )
    return why | ({} if run.summary.rare else {"times": "No path has died out after the start."})


def _draw_compared(compared: Plate, axes: Axes) -> str:
    """The first panel of a comparison, with all that its own caption would say."""
    words = compared.caption([compared.panels[0].draw(axes)])
    return " ".join(["Scenarios.", *words[1:]])


def run_plate(
    session: Session, result: Result, warnings: Sequence[str], compared: Plate | None = None
) -> Plate:
    """`compared` is the figure of the session's scenarios, if any differs from this run."""
    run = DrawnRun(session, result)
    offered = [*_path_panels(run), *_loss_panels(run), *_risk_panels(run, True)]
    if compared:
        offered.append((Panel("scenarios", partial(_draw_compared, compared)), True))
    own = session.fit.warnings if session.fit else ()
    return plate_of(
        session.model.name, offered, list(_run_sentences(run)), [*warnings, *own], **_absent(run)
    )


def forecasts(session: Session) -> bool:
    """Whether the fitted model's run looks beyond the data."""
    assert session.fit
    last = session.fit.observations.times[-1]
    return bool(last <= 0 or (session.model.extinct and session.settings.until > last))


def _fitted_panels(session: Session, fit: Fit, elsewhere: Sequence[str]) -> Offered:
    """Those that are drawn `elsewhere`, before their forecast, are only offered."""
    data = fit.observations
    alike = by_output(session.model, data).values
    covered = [k for k, v in data.values.items() if any(alike.get(e) is v for e in elsewhere)]
    hidden = [each for each in fit.bands if each in session.model.variables and each not in alike]
    labels = list(dict.fromkeys([*data.values, *hidden]))
    usual = [each for each in labels if each not in (*covered, *elsewhere)][: 2 * MOST_SERIES]
    for label in labels:
        yield Panel(f"fit-{label}", partial(path_panels.draw_fitted, fit, label)), label in usual


def fit_plate(
    session: Session, result: Result | None = None, warnings: Sequence[str] = ()
) -> Plate:
    """With the `result` of its forecast, if it makes one."""
    fit = session.fit
    assert fit
    title, warnings = f"{session.model.name}, fitted", [*warnings, *fit.warnings]
    if result is None:
        setting = [*captions.fit_sentences(fit), captions.rule_sentence(session.model)]
        setting.append(f"No forecast is drawn; the fit had {whole(f'seed {fit.seed}')}.")
        return plate_of(title, _fitted_panels(session, fit, ()), setting, warnings)
    run = DrawnRun(session, result)
    paths = list(_path_panels(run, brief=True))
    ahead = run.ahead and not run.summary.rare
    drawn = [each.name.removeprefix("paths-") for each, usual in paths if usual and ahead]
    fitted = list(_fitted_panels(session, fit, drawn))
    offered = [*(paths + fitted if ahead else fitted + paths), *_risk_panels(run, False)]
    return plate_of(
        f"{title} and forecast", offered, list(_run_sentences(run)), warnings, **_absent(run)
    )
