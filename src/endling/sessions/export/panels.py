"""What a figure is made of: named panels, each with its part of the caption."""

import dataclasses
import itertools
import re
import string
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.errors import InputError
from endling.sessions.export.phrases import whole

Style = dict[str, Any]

# Okabe and Ito's, which the colour-blind can tell apart. In grey, the line styles do it.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
MOST_SERIES = 4

_SHADE: Style = {"color": COLOURS[0], "alpha": 0.3, "linewidth": 0}
_MOST_LISTED = 12
_MOST_PANELS = 6  # that fit a page
_LEAST_NEEDED = ("sizes", "ranks", "times", "means", "threshold")  # and so the first to go

# A last sentence on which option to give, which is nothing to a paper's reader.
_ADVICE = re.compile(r"(?<=\.) (?:(?!\. ).)* --[a-z](?:(?!\. ).)*$")


def letter(position: int) -> str:
    return string.ascii_lowercase[position]


@dataclass(frozen=True)
class Panel:
    name: str  # by which it is chosen: a kind such as `risk`, or a kind and a name, as `paths-N`
    draw: Callable[[Axes], str]  # returns its sentences of the caption


@dataclass(frozen=True)
class Plate:
    """A whole figure."""

    title: str
    panels: Sequence[Panel]
    setting: Sequence[str]  # sentences that hold for every panel: the rule, horizon and paths
    warnings: Sequence[str] = ()
    spare: Sequence[Panel] = ()  # drawn only if they are asked for
    absent: Mapping[str, str] = field(default_factory=dict)  # why there is none of some name

    @property
    def contents(self) -> str:
        lettered = ", ".join(f"{letter(k)} {each.name}" for k, each in enumerate(self.panels))
        names = [each.name for each in self.spare]
        names[_MOST_LISTED:] = ["..."] * (len(names) > _MOST_LISTED)
        return printable(lettered + f"; on request, {', '.join(names)}" * bool(names))

    def chosen(self, wanted: str) -> "Plate":
        """With only the panels of these letters or names, which commas part."""
        words = [wanted] if self._matching(wanted) else wanted.split(",")
        found = list(dict.fromkeys(each for word in words for each in self._find(word.strip())))
        if len(found) > (most := len(string.ascii_lowercase)):
            raise InputError(
                f"panel: '{wanted:.40}' is {len(found):,} panels. Choose up to {most}."
            )
        return dataclasses.replace(self, panels=found)

    def _matching(self, word: str) -> list[Panel]:
        """By letter, or else by name, or else by either part of that; and then in any case."""
        every = [*self.panels, *self.spare]
        keys = (
            [(letter(k), each) for k, each in enumerate(self.panels)],
            [(each.name, each) for each in every],
            [(each.name.partition("-")[0], each) for each in self.panels],
            [(part, each) for each in every for part in each.name.split("-", 1)],
        )
        for read in (str, str.casefold):
            for pairs in keys:
                if found := [each for key, each in pairs if read(key) == read(word)]:
                    return found
        return []

    def _find(self, word: str) -> list[Panel]:
        if found := self._matching(word):
            return found
        lack = f"this figure has no '{printable(word):.40}'. " * (word != "?")
        why = f"{self.absent[word]} " if word in self.absent else ""
        raise InputError(f"panel: {lack}{why}Give a letter or a name: {self.contents}.")

    def caption(self, described: Sequence[str]) -> list[str]:
        """Its paragraphs, from the title on. `described` is what each panel said when drawn."""
        parts, last = [], len(described) - 1
        for text, alike in itertools.groupby(range(last + 1), described.__getitem__):
            parts.append(whole(f"({', '.join(map(letter, alike))}) ") * bool(last) + text)
        warnings = [f"Warning: {each}" for each in dict.fromkeys(self.warnings)]
        paragraphs = [f"{self.title}."], self.setting, parts, warnings
        texts = ((_ADVICE.sub("", text) for text in each if text) for each in paragraphs if each)
        return list(map(" ".join, texts))


Offered = Iterator[tuple[Panel, bool]]  # each with whether it is drawn unasked


def plate_of(
    title: str,
    offered: Iterable[tuple[Panel, bool]],
    setting: Sequence[str],
    warnings: Sequence[str],
    **absent: str,
) -> Plate:
    panels = list(offered)
    shown = [each for each, usual in panels if usual] or [each for each, _ in panels[:1]]
    for name in _LEAST_NEEDED:
        shown = [each for each in shown if len(shown) <= _MOST_PANELS or each.name != name]
    spare = [each for each, _ in panels if each not in shown]
    return Plate(title, shown, setting, warnings, spare, absent)


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)


def say_empty(axes: Axes, why: str) -> None:
    """In place of what a panel has yet to show."""
    axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center", va="center", color="0.3")
    axes.set_yticks([])


def shade(axes: Axes, x: Floats, ends: Floats, label: str, **style: Any) -> None:
    """`ends` are the low and the high curve."""
    axes.fill_between(x, ends[0], ends[1], label=label, **(_SHADE | style))


def with_band(
    axes: Axes, x: Floats, rows: Floats, label: str, band: str = "", steps: bool = False
) -> None:
    """`rows` are of (value, low, high), and `band` is the band's own label."""
    (line,) = axes.plot(x, rows[:, 0], label=label, drawstyle="steps-post" if steps else "default")
    shade(axes, x, rows[:, 1:].T, band, color=line.get_color(), step="post" if steps else None)


def error_lengths(rows: Floats) -> Floats:
    """For error bars, from rows of (value, low, high)."""
    value, low, high = rows.T
    return np.asarray(np.maximum([value - low, high - value], 0))
