"""The things that a chart is made of, and the cells that they are drawn on."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from endling.engine.common.numbers import Floats
from endling.engine.common.text import printable
from endling.tui.plots.picture import Frame, Line, Picture, fitted, length, series
from endling.tui.plots.scales import Scale
from endling.tui.plots.tracing import trace

Extent = tuple[list[ArrayLike], list[ArrayLike]]

TAG_WIDTH = 16
_BRAILLE = 0x28
# A marker for plotext, and a sample for the legend.
_PENS = {"fine": ("braille", "⠤⠒"), "bold": ("hd", "▄▀"), "dashed": ("braille", "⠒ ⠒")}
_ASCII_PENS = {"fine": (".", ".."), "bold": ("*", "**"), "dashed": ("-", "--")}
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ASCII_EIGHTHS = " __..==##"
_ARROWS = {1: "↑^", -1: "↓v"}
_ARROW_EVERY = 8  # columns


class Cells:
    def __init__(self, frame: Frame, x: Scale, y: Scale) -> None:
        self.frame, self.x, self.y = frame, x, y
        shape = (frame.height, frame.width)
        self.glyphs = np.full(shape, " ")
        self.inks, self.shades = np.full(shape, "", object), np.full(shape, "", object)
        self._written = np.zeros(shape, bool)
        self.arrows: dict[tuple[int, int], str] = {}  # the ink, by side and column

    def columns(self, shares: Floats) -> NDArray[np.int64]:
        return np.floor(0.5 + shares * (self.frame.width - 1)).astype(np.int64)

    def rows(self, shares: Floats) -> NDArray[np.int64]:
        top = self.frame.height - 1
        return top - np.floor(0.499 + shares * top).astype(np.int64)

    def write(self, text: str, row: int, last: int, ink: str) -> None:
        """Words that end at a column, on the nearest row where no others stand.

        They keep off other curves if they can, lest they seem to name one of those.
        """
        text = "".join(c if length([(c, "")]) == 1 else "?" for c in text)[: self.frame.width]
        first = max(last + 1 - len(text), 0)
        span, apart = (
            slice(first, first + len(text)),
            slice(max(first - 1, 0), first + len(text) + 1),
        )
        drawn = self.glyphs[:, span].view(np.uint32) >> 8 == _BRAILLE
        others = (drawn & (self.inks[:, span] != ink.split()[0])).any(axis=1)
        beside = [each for each in (row - 1, row + 1, row) if 0 <= each < self.frame.height]
        for near in (*sorted(beside, key=others.__getitem__), row - 2, row + 2, row - 3, row + 3):
            if 0 <= near < self.frame.height and not self._written[near, apart].any():
                self.glyphs[near, span], self.inks[near, span] = list(text), ink
                self._written[near, span] = True
                return

    def mark_cuts(self, x: Floats, beyond: Floats, ink: str) -> None:
        """Arrows along the edge, from where something leaves the scale for as long as it is out."""
        for side in _ARROWS:
            for column in self.columns(x[(beyond == side) & np.isfinite(x)]).tolist():
                near = range(column - _ARROW_EVERY + 1, column + _ARROW_EVERY)
                if not any((side, each) in self.arrows for each in near):
                    self.arrows[side, column] = ink

    def cuts_key(self) -> Line:
        sides = dict.fromkeys(_ARROWS[side][self.frame.ascii] for side, _ in self.arrows)
        return _key("".join(sides), "", "off scale" * bool(sides))

    def painted(self, layers: Sequence["Layer"]) -> Picture:
        """Later layers are drawn over earlier ones, and the tags of curves over them all."""
        for layer in layers:
            layer.draw(self)
        for (side, column), ink in self.arrows.items():
            cell = 0 if side > 0 else -1, column
            self.glyphs[cell], self.inks[cell] = _ARROWS[side][self.frame.ascii], ink
        for layer in layers:
            if isinstance(layer, Curve):
                layer.draw_tag(self)
        return [
            _merged(*row) for row in zip(self.glyphs.tolist(), self.inks, self.shades, strict=True)
        ]


def _merged(glyphs: list[str], inks: NDArray[np.object_], shades: NDArray[np.object_]) -> Line:
    # A blank takes its neighbour's ink, which spares a slow link many changes of colour.
    carried = inks[np.maximum.accumulate(np.arange(len(inks)) * (inks != ""))]
    cells = zip(glyphs, carried, shades, strict=True)
    runs = itertools.groupby(cells, lambda cell: f"{cell[1]} {cell[2]}".strip())
    return [("".join(cell[0] for cell in run), ink) for ink, run in runs]


class Layer(Protocol):
    def extent(self) -> Extent:
        """The x and y values that the axes must reach."""

    def draw(self, cells: Cells) -> None: ...

    def key(self, frame: Frame) -> Line:
        """Its entry in the legend, if it has one."""


def _key(sample: str, ink: str, label: str) -> Line:
    return [(sample, ink), (f" {printable(label)}", "dim")] if label else []


@dataclass(frozen=True)
class Curve:
    x: Floats
    y: Floats
    ink: str
    pen: Literal["fine", "bold", "dashed"] = "bold"
    label: str = ""  # in the legend
    tag: str = ""  # beside the curve, so that colour is not all that tells curves apart
    tag_at: float = 1.0
    leads: bool = True  # the axes stretch to hold it

    def extent(self) -> Extent:
        return ([self.x], [self.y]) if self.leads else ([], [])

    def _marker(self, frame: Frame) -> tuple[str, str]:
        plain = frame.ascii or (self.pen == "dashed" and not frame.tints)
        return (_ASCII_PENS if plain else _PENS)[self.pen]

    def _places(self, cells: Cells) -> tuple[Floats, Floats]:
        """A curve that is cut off is drawn to the edge, and not along it, as if it were level."""
        x, y = cells.x.shares(self.x, clip=False), cells.y.shares(self.y, clip=self.leads)
        beyond = np.pad(cells.y.beyond(self.y), 1, "edge") if len(y) else np.zeros(2)
        return x, np.where(abs(beyond[:-2] + beyond[1:-1] + beyond[2:]) == 3, np.nan, y)

    def draw(self, cells: Cells) -> None:
        frame, (x, y) = cells.frame, self._places(cells)
        cells.mark_cuts(x, cells.y.beyond(self.y) * self.leads, self.ink)
        glyphs = trace(x, y, self._marker(frame)[0], frame.width, frame.height)
        drawn = (glyphs != " ") & (glyphs != "⠀")
        if self.pen == "dashed":
            drawn &= np.cumsum(drawn.T).reshape(drawn.T.shape).T % 4 < 2
        new, old = glyphs.view(np.uint32), cells.glyphs.view(np.uint32)
        shared = (new >> 8 == _BRAILLE) & (old >> 8 == _BRAILLE)  # both curves keep their dots
        old[drawn], cells.inks[drawn] = np.where(shared, new | old, new)[drawn], self.ink

    def draw_tag(self, cells: Cells) -> None:
        x, y = self._places(cells)
        known = np.flatnonzero(np.isfinite(x + y))
        if self.tag and known.size:
            at = known[[round(self.tag_at * (known.size - 1))]]
            text = fitted(self.tag, TAG_WIDTH).rstrip()
            cells.write(text, cells.rows(y[at])[0], cells.columns(x[at])[0], f"{self.ink} strong")

    def key(self, frame: Frame) -> Line:
        return _key(self._marker(frame)[1], self.ink, self.label)


@dataclass(frozen=True)
class Band:
    x: Floats
    low: Floats
    high: Floats
    position: int = 0  # among the series, for its colour
    label: str = ""

    def extent(self) -> Extent:
        return [self.x], [self.low, self.high]

    def draw(self, cells: Cells) -> None:
        x, frame = cells.x.shares(self.x, clip=False), cells.frame
        shown = np.isfinite(x)
        if not shown.any():
            return
        for edge in (self.low, self.high):
            cells.mark_cuts(x, cells.y.beyond(edge), series("line", self.position))
        along = np.linspace(0, 1, frame.width)
        low, high = (
            np.interp(along, x[shown], cells.y.shares(edge)[shown], np.nan, np.nan)
            for edge in (self.low, self.high)
        )
        levels = np.linspace(1, 0, frame.height)[:, None]
        inside = (low <= levels) & (levels <= high) & (high - low > 0.5 / frame.height)
        if frame.tints:
            overlap = cells.shades[inside] != ""
            cells.shades[inside] = np.where(overlap, "bands", series("band", self.position))
        else:
            cells.glyphs[inside] = ":" if frame.ascii else "░"
            cells.inks[inside] = series("faint", self.position)

    def key(self, frame: Frame) -> Line:
        if frame.tints:
            return _key("  ", series("band", self.position), self.label)
        return _key("::" if frame.ascii else "░░", series("faint", self.position), self.label)


@dataclass(frozen=True)
class Marks:
    x: Floats
    y: Floats
    ink: str
    glyphs: str = "●o"  # the second is for ASCII
    label: str = ""
    interval: tuple[Floats, Floats] | None = None
    leads: bool = True

    def extent(self) -> Extent:
        return ([self.x], [self.y, *(self.interval or ())]) if self.leads else ([], [])

    def draw(self, cells: Cells) -> None:
        x, y = cells.x.shares(self.x, clip=False), cells.y.shares(self.y, clip=self.leads)
        known = np.isfinite(x + y)
        columns, rows = cells.columns(x[known]), cells.rows(y[known])
        if self.interval:
            ends = (cells.y.shares(end) for end in self.interval)
            lows, highs = (cells.rows(np.where(np.isnan(end), y, end)[known]) for end in ends)
            for column, low, high in zip(columns, lows, highs, strict=True):
                cells.glyphs[high : low + 1, column] = "|" if cells.frame.ascii else "│"
                cells.inks[high : low + 1, column] = self.ink
        cells.glyphs[rows, columns] = self.glyphs[cells.frame.ascii]
        cells.inks[rows, columns] = self.ink

    def key(self, frame: Frame) -> Line:
        return _key(self.glyphs[frame.ascii], self.ink, self.label)


@dataclass(frozen=True)
class Bars:
    edges: Floats
    heights: Floats
    ink: str = "line0"
    label: str = ""

    def extent(self) -> Extent:
        return [self.edges], [self.heights]

    def draw(self, cells: Cells) -> None:
        frame, edges = cells.frame, cells.x.shares(self.edges)
        tops = cells.y.shares(self.heights) * (frame.height - 1)
        tops += np.minimum(tops, 1) / 2  # ticks are at the middles of rows, but bars start below
        eighths = np.where(self.heights > 0, np.maximum(np.round(8 * np.nan_to_num(tops)), 1), 0)
        bins = np.searchsorted(edges[1:-1], along := np.linspace(0, 1, frame.width), side="right")
        tall = np.where((edges[0] <= along) & (along <= edges[-1]), eighths[bins], 0)
        # A bar that is narrower than a column must not be lost.
        np.maximum.at(tall, cells.columns((edges[:-1] + edges[1:]) / 2), eighths)
        filled = np.clip(tall - 8 * np.arange(frame.height)[::-1, None], 0, 8).astype(int)
        glyphs = np.array(list(_ASCII_EIGHTHS if frame.ascii else _EIGHTHS))[filled]
        cells.glyphs[filled > 0], cells.inks[filled > 0] = glyphs[filled > 0], self.ink

    def key(self, frame: Frame) -> Line:
        return _key("#" if frame.ascii else "▇", self.ink, self.label)
