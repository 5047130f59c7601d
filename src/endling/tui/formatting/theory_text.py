"""A model's theory as lines of text, for the `theory` command and the Theory tab alike."""

import functools
import math
import textwrap
from collections.abc import Callable, Iterator

from endling.engine.common.estimates import Estimate
from endling.engine.theory.answers import Equilibrium, Exponent, Growth, Theory
from endling.sessions.time_axis import MODEL_TIME, TimeAxis
from endling.tui.formatting import growth_text, time_text, wording

GROWTH = "Growth when rare"
HEADINGS = (
    *("Exact extinction", "Diffusion limit", "Equilibria", "Infection"),
    *(GROWTH, "Exponents", "Notes"),
)

_DIGITS = 6
_GLUE = "\N{NO-BREAK SPACE}"  # keeps `X = 1` on one line while wrapping
_MOST_SHOWN = 12  # variables and eigenvalues of one equilibrium
_MOST_ROWS = 40  # of stages, and of elasticities
_SHAPES = {1: "curve", 2: "surface"}

Labelled = tuple[str, str]


def theory_lines(
    theory: Theory, width: int = 76, size: str | None = None, axis: TimeAxis = MODEL_TIME
) -> list[str]:
    """Plain text with no markup. A heading starts at the margin, and all else is indented."""
    parts = sections(theory, width, size=size, axis=axis).values()
    return [line for part in parts for line in ("", *part)][1:]


def sections(
    theory: Theory,
    width: int,
    tables: bool = True,
    spell: Callable[[str], str] = str,
    size: str | None = None,
    axis: TimeAxis = MODEL_TIME,
) -> dict[str, list[str]]:
    """By heading, each with its heading. Growth leads if there are stages, with its `tables`.

    `size` names the parameter that V refers to.
    """
    growth = theory.growth
    rates = _table([(spell(k), v) for k, v in growth_text.rates(growth)], width) if growth else []
    bodies = (
        _with_V(list(_extinction(theory, axis)), width, size),
        _with_V(list(_diffusion(theory, axis)), width, size),
        _table([row for each in theory.equilibria or () for row in _equilibrium(each)], width),
        _table(list(_infection(theory)), width),
        [*rates, *(_growth_tables(growth, width) if growth and tables else ())],
        _table([(group, _exponent(each)) for group, each in theory.exponents.items()], width),
        [line for note in theory.notes for line in _wrapped("  - ", note, width)],
    )
    found = {k: [k, *body] for k, body in zip(HEADINGS, bodies, strict=True) if body}
    return {GROWTH: found[GROWTH]} | found if growth and growth_text.by_stage(growth) else found


def _with_V(rows: list[Labelled], width: int, size: str | None) -> list[str]:
    """The table, and under it what V is, if it has one."""
    meaning = _wrapped("    ", wording.meaning_of_V(size), width)
    return _table(rows, width) + meaning * ("V" in dict(rows))


def _growth_tables(growth: Growth, width: int) -> Iterator[str]:
    if tables := growth_text.by_stage(growth):
        shows = {growth_text.STAGES: growth_text.share, growth_text.VALUES: wording.number}
        titles = {growth_text.STAGES: "stable share", growth_text.VALUES: "reproductive value"}
        rows = [("stage", "  ".join(titles[k] for k in tables))]
        for stage in next(iter(tables.values())):
            cells = [shows[k](table[stage]).ljust(len(titles[k])) for k, table in tables.items()]
            rows.append((stage, "  ".join(cells).rstrip()))
        yield from ("", *_cut_short(rows, width))
    if ranked := growth_text.ranked(growth):
        rows = [("parameter", "elasticity of λ")]
        rows += [(label, wording.number(value)) for label, value in ranked.items()]
        yield from ("", *_cut_short(rows, width))
        if zeros := growth_text.unmoving(growth):
            yield from _wrapped("  ", f"0 for {_listed(zeros)}", width)


def _cut_short(rows: list[Labelled], width: int) -> list[str]:
    """A table under its titles, with a count in place of the rows beyond the most."""
    more = len(rows) - 1 - _MOST_ROWS
    shown = [(label, text.replace(" ", _GLUE)) for label, text in rows[: _MOST_ROWS + 1]]
    return [*_table(shown, width), *[f"  and {more:,} more, in --json"] * (more > 0)]


def _wrapped(lead: str, text: str, width: int) -> list[str]:
    room = max(width, len(lead) + 8)
    lines = textwrap.wrap(
        text, room, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
    return [line.replace(_GLUE, " ") for line in lines]


def _table(rows: list[Labelled], width: int) -> list[str]:
    """A label that is too long for its column gets a line of its own."""
    column = min(max((len(label) for label, _ in rows), default=0), width // 2)
    lines = []
    for label, text in rows:
        if len(label) > column:
            lines += _wrapped("  ", label, width)
            label = ""
        lines += _wrapped(f"  {label:<{column}}  ", text, width)
    return lines


def _number(value: float) -> str:
    return wording.number(value, _DIGITS)


def _time(log10_time: float) -> str:
    if log10_time == math.inf:
        return "infinite"
    text = wording.duration(log10_time, _DIGITS)
    return f"{text}  (log10 {log10_time:.6f})" if abs(log10_time) >= 6 else text


def _chance(share: float | None) -> str:
    if share is None:
        return wording.UNKNOWN
    return (wording.number if 0 < share < 1e-5 else wording.percent)(share, _DIGITS)


def _known(label: str, value: float | None, show: Callable[[float], str]) -> list[Labelled]:
    return [] if value is None else [(label, show(value))]


def _length(axis: TimeAxis, log10_time: float) -> str:
    figure, gap, log = _time(log10_time).partition("  ")
    return time_text.lasting(figure, axis) + gap + log


def _extinction(theory: Theory, axis: TimeAxis) -> Iterator[Labelled]:
    length = functools.partial(_length, axis)
    yield from _known("mean time", theory.log10_mean_time, length)
    yield from _known("median time", theory.log10_median_time, length)
    if theory.solved:
        logs = theory.log10_p_extinct or (None,) * len(theory.at)
        for time, chance, log in zip(theory.at, theory.p_extinct, logs, strict=True):
            tiny = log is not None and -math.inf < log < -300  # for a float
            yield wording.risk_label(time, axis), _time(log) if log and tiny else _chance(chance)
    if theory.p_ever is not None and math.inf not in theory.at:
        yield wording.risk_label(math.inf), _chance(theory.p_ever)
    if theory.p_early is not None and theory.stable_level is not None:
        yield f"extinct before reaching {_number(theory.stable_level)}", _chance(theory.p_early)
    yield from _known("quasi-stationary mean", theory.qsd_mean, _number)
    if len(theory.qsd_means) > 1:
        means = [f"{label} = {_number(mean)}" for label, mean in theory.qsd_means.items()]
        yield "quasi-stationary mean" * (theory.qsd_mean is None), _listed(means)
    yield from _known("quasi-stationary decay rate", theory.log10_decay_rate, _time)
    yield from _known("V", theory.V, _number)
    if cut := theory.cut:
        bounds = [f"{label} {low:,} to {high:,}" for label, (low, high) in cut.bounds.items()]
        yield "states", f"{cut.states:,}: {_listed(bounds)}"
        change = f"moves these by under {wording.number(max(1.06 * cut.change, 1e-12), 2)} of each"
        yield "cutting off the rest", "no others can be reached" if cut.closed else change


def _diffusion(theory: Theory, axis: TimeAxis) -> Iterator[Labelled]:
    if not (diffusion := theory.diffusion):
        return
    if (log10_time := diffusion.log10_mean_time) is not None:
        yield "mean time", _length(axis, log10_time)
        if theory.log10_mean_time is not None:
            yield "over the exact one", wording.duration(log10_time - theory.log10_mean_time)
    yield from _known("V", diffusion.V, _number)


def _listed(items: list[str], keep_last: bool = False) -> str:
    """With spaces only between the items, and with a count in place of those beyond the most."""
    if (extra := len(items) - _MOST_SHOWN) > 1:
        more = f"({extra} more)"
        items = [more, *items[-_MOST_SHOWN:]] if keep_last else [*items[:_MOST_SHOWN], more]
    return ", ".join(item.replace(" ", _GLUE) for item in items)


def _equilibrium(each: Equilibrium) -> Iterator[Labelled]:
    state = [f"{label} = {_number(value)}" for label, value in each.state.items()]
    present = [text for text, value in zip(state, each.state.values(), strict=True) if value]
    if len(state) > _MOST_SHOWN and len(present) < len(state):
        yield each.verdict, f"{_listed(present)}, and the rest 0" if present else "all 0"
    else:
        yield each.verdict, _listed(state)
    # Complex eigenvalues come in pairs, so each pair is written once.
    values = [
        f"{wording.number(real)} ± {wording.number(turn)}i" if turn else wording.number(real)
        for real, turn in each.eigenvalues
        if turn >= 0
    ]
    kind = "multipliers" if each.multipliers else "eigenvalues"
    yield "", f"{kind} {_listed(values, keep_last=True)}" if values else "a slope is infinite here"
    if each.on_curve:
        shape = _SHAPES.get(each.freedom, f"{each.freedom}-dimensional set")
        edge = 1 if each.multipliers else 0
        sizes = [math.hypot(*pair) if each.multipliers else pair[0] for pair in each.eigenvalues]
        inward = sum(size < edge - 1e-12 for size in sizes)
        across = ", stable across it" if 0 < inward == len(sizes) - each.freedom else ""
        yield "", f"on a {shape} of equilibria: neutral along it{across}"


def _infection(theory: Theory) -> Iterator[Labelled]:
    if theory.R0 is not None:
        fate = "can spread" if theory.R0 > 1 else "cannot spread"
        yield "R0", f"{_number(theory.R0)}: a rare infection {fate}"


def _exponent(each: Exponent) -> str:
    text = each.verdict
    if each.estimate:
        # Rounding error is not worth its digits: 0 (-1e-9 to 1e-9) says all there is.
        value = each.estimate
        if abs(value.value) < 1e-3 * value.half_width:
            value = Estimate(0.0, value.low, value.high)
        text += f", {wording.estimate(value)}"
    return f"{text}. {each.note}" if each.note else text
