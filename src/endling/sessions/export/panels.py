"""What a figure is made of: named panels, each with its part of the caption."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.errors import InputError

# Okabe and Ito's, which the colour-blind can tell apart. In grey, the line styles do it.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))


def letter(position: int) -> str:
    return chr(ord("a") + position)


@dataclass(frozen=True)
class Panel:
    name: str  # one word, by which it can be chosen
    draw: Callable[[Axes], str]  # returns its sentences of the caption


@dataclass(frozen=True)
class Plate:
    """A whole figure."""

    title: str
    panels: Sequence[Panel]
    setting: Sequence[str]  # sentences that hold for every panel: the rule, horizon and paths
    warnings: Sequence[str] = ()

    @property
    def contents(self) -> str:
        return ", ".join(f"{letter(k)} {each.name}" for k, each in enumerate(self.panels))

    def chosen(self, wanted: str) -> "Plate":
        """With only the panels of these letters or names, which commas part."""
        found = [self._find(word.strip()) for word in wanted.split(",")]
        return dataclasses.replace(self, panels=list(dict.fromkeys(found)))

    def _find(self, word: str) -> Panel:
        letters = {letter(k): each for k, each in enumerate(self.panels)}
        known = {each.name: each for each in self.panels} | letters
        loosely = {key.casefold(): each for key, each in known.items()}
        if panel := known.get(word) or loosely.get(word.casefold()):
            return panel
        raise InputError(
            f"panel: this figure has no '{word:.40}'. Give a letter or a name: {self.contents}."
        )

    def caption(self, described: Sequence[str]) -> str:
        """`described` is what each panel said as it was drawn."""
        if len(described) > 1:
            described = [f"({letter(k)})\u00a0{text}" for k, text in enumerate(described)]
        warnings = [f"Warning: {each}" for each in dict.fromkeys(self.warnings)]
        return " ".join([f"{self.title}.", *described, *self.setting, *warnings])


def add_panels(figure: Figure, count: int, title: str) -> list[Axes]:
    columns = 1 if count == 1 else 2
    rows = -(-count // columns)
    figure.set_size_inches(6 if count == 1 else 9, 4 if count == 1 else 0.4 + 3 * rows)
    figure.suptitle(printable(title))
    return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=printable(x), ylabel=printable(y))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)


def log_ticks(axes: Axes, x: Floats) -> None:
    """A logarithmic x axis, marked at up to eight of these values."""
    marked = x[:: -(-len(x) // 8)]
    axes.set_xscale("log")
    axes.set_xticks(marked, [f"{each:.4g}" for each in marked])
    axes.set_xticks([], minor=True)


def with_band(axes: Axes, x: Floats, rows: Floats, label: str, style: str = "-") -> None:
    """`rows` are of (value, low, high)."""
    (line,) = axes.plot(x, rows[:, 0], style, label=printable(label))
    axes.fill_between(x, rows[:, 1], rows[:, 2], color=line.get_color(), alpha=0.25, linewidth=0)
