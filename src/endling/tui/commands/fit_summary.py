"""A fit, as lines to read."""

import textwrap

from endling.engine.fitting.results import Candidate, Fit
from endling.sessions.session import Session
from endling.tui.commands.output import aligned
from endling.tui.formatting import fit_text
from endling.tui.formatting.wording import estimate, number

_MOST_VARIABLES = 12
_LOSS_NAMES = {
    "squares": "sum of squared residuals",
    "log": "sum of squared residuals of logs",
    "growth": "sum of squared residuals of log growth",
}


def fit_lines(model: str, found: Fit, made: Session | None = None) -> list[str]:
    """`made` is the session that the fit left."""
    seen = found.observations
    heading = f"{model} · {seen.source} · {seen.count:,} observations · seed {found.seed}"
    if not found.done:
        where = f"{int(100 * found.progress)}% ({fit_text.stage(found)})"
        return [heading, f"paused at {where}, with no estimates yet"]
    rows = [(label, fit_text.parameter(found, label)) for label in found.parameters]
    if found.loss_kind == "likelihood":
        rows += [fit_text.score(found), ("AIC", fit_text.aic(found.aic))]
    else:
        rows.append(("loss", f"{number(found.loss, 6)}, the {_LOSS_NAMES[found.loss_kind]}"))
    blocks = [
        [heading],
        aligned(rows),
        aligned(fit_text.candidates(found)),
        [line for each in found.candidates for line in _other(each, found)],
        _present(found),
        _risk(found, made),
        [*_brackets(found), *found.notes],
    ]
    return [line for block in blocks if block for line in ("", *block)][1:]


def _risk(found: Fit, made: Session | None) -> list[str]:
    if not found.risk:
        return []
    meaning = textwrap.wrap(fit_text.risk_meaning(found, made), 79) if made else []
    return [fit_text.risk(found.risk, found), *meaning]


def _other(candidate: Candidate, found: Fit) -> list[str]:
    """The estimates of a candidate that was not chosen."""
    if candidate.aic == found.aic:
        return []
    rows = [(k, estimate(e) if e else "undetermined") for k, e in candidate.parameters.items()]
    return [f"{candidate.name}:", *(f"  {line}" for line in aligned(rows))]


def _present(found: Fit) -> list[str]:
    rows, left_out = fit_text.present(found), len(found.present) - _MOST_VARIABLES
    if left_out > 0:
        rows[_MOST_VARIABLES : len(found.present)] = [(f"and {left_out:,} more", "in --json")]
    return aligned(rows + fit_text.gone(found))


def _brackets(found: Fit) -> list[str]:
    if found.loss_kind != "likelihood":
        return ["Brackets are 95% intervals for doubt about the parameters."]
    figures = {"the log-likelihood": found.log_likelihood, "extinct by then": found.p_gone}
    sampled = [name for name, each in figures.items() if each and each.low < each.high]
    words = "Brackets are 95% intervals for what the data leave in doubt"
    words += f", but for Monte Carlo error beside {' and '.join(sampled)}" * bool(sampled)
    return textwrap.wrap(f"{words}.", 79)
