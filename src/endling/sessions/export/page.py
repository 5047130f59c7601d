"""A plate laid out for a journal, with its letters, legends and caption, and written to a file."""

import functools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path

from endling.engine.common.text import printable
from endling.sessions.export.panels import COLOURS, Plate, letter
from endling.sessions.export.phrases import NO_BREAK
from endling.sessions.export.ticks import finish_ticks
from endling.sessions.storage.atomic import write_output

# In inches. The widths are 89 mm and 183 mm.
_COLUMN, _PAGE, _MARGIN = 3.5, 7.2, 0.06
_HEIGHTS = (1.75, 1.75, 1.6)  # within a panel's axes, by the number of rows
_TEXT, _SMALL, _LEADING = 8, 7, 9.2  # points
_GAP = 0.3  # between rows
_DOTS = 300
_STYLE = {
    "axes.formatter.limits": (-9, 9),
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": _TEXT,
    "hatch.linewidth": 0.4,
    "legend.borderaxespad": 0.6,
    "legend.borderpad": 0,
    "legend.columnspacing": 1,
    "legend.fontsize": _SMALL,
    "legend.frameon": False,
    "legend.handlelength": 2.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "endling",  # or else its ids differ each time
    "text.hinting": "none",  # so that text is as wide in a PNG as in a PDF
    "text.parse_math": False,  # a name may hold a dollar sign
    "xtick.labelsize": _SMALL,
    "ytick.labelsize": _SMALL,
}
# The keys of a file's description, and of the date that would make two exports differ.
_KEYS = {
    "png": ("Description", "Creation Time"),
    "svg": ("Description", "Date"),
    "pdf": ("Subject", "CreationDate"),
}


def _wrapped(text: str, inches: float, size: float, weight: str = "normal") -> list[str]:
    """In lines no wider than this. Only a word that fills a line is broken."""
    font = FontProperties(size=size, weight=weight)

    @functools.cache
    def width(word: str) -> float:
        """With the space before it."""
        measure = text_to_path.get_text_width_height_descent
        return (measure(f"| {word}|", font, False)[0] - measure("||", font, False)[0]) / 72

    def pieces(word: str) -> Iterator[str]:
        for part in [word] if width(word) <= inches else word.split(" "):
            while width(part) > inches:
                end = next(k for k in range(2, len(part) + 1) if width(part[:k]) > inches) - 1
                end = part.rfind("_", end // 2, end) + 1 or end
                yield part[:end]
                part = part[end:]
            yield part

    lines, room = list[str](), 0.0
    for word in filter(None, re.split("[ \n]", text)):
        for piece in pieces(printable(word.replace(NO_BREAK, " "))):
            if width(piece) <= room:
                lines[-1] += f" {piece}"
            else:
                lines.append(piece)
                room = inches
            room -= width(piece)
    return lines


def _add_axes(figure: Figure, count: int) -> list[Axes]:
    """In two columns. Of an odd number, the first takes both."""
    cells = figure.add_gridspec(-(-count // 2), min(count, 2))
    first = [cells[0, :]] * (count % 2)
    rest = [cells[k] for k in range(2 * len(first), count + len(first))]
    return [figure.add_subplot(each) for each in (*first, *rest)]


def _fit_labels(axis: Axis, inches: float) -> None:
    finish_ticks(axis, inches)
    axis.label.set_text("\n".join(_wrapped(axis.label.get_text(), inches + 0.1, _TEXT)))


def _add_legend(axes: Axes, dots: float) -> None:
    """Above the axes, where it covers nothing, in as few rows as fit."""
    handles, labels = axes.get_legend_handles_labels()
    room = axes.bbox.width / dots - 0.1
    labels = ["\n".join(_wrapped(each, room - 0.3, _SMALL)) for each in labels]
    for rows in range(1, len(labels) + 1):
        columns = -(-len(labels) // rows)
        legend = axes.legend(handles, labels, loc=3, bbox_to_anchor=(0, 1), ncols=columns)
        if legend.get_window_extent().width <= room * dots:
            break


def _add_letters(figure: Figure, every: Sequence[Axes]) -> None:
    """At the left of each one's labels, level with the top of its row."""
    places = [each.get_subplotspec() for each in every]
    boxes = [each.get_tightbbox() for each in every]
    cells = [(p.rowspan[0], p.colspan[0], b) for p, b in zip(places, boxes, strict=True) if p and b]
    for k, (row, column, _) in enumerate(cells):
        left = min(box.x0 for _, other, box in cells if other == column)
        top = max(box.y1 for other, _, box in cells if other == row)
        x, y = figure.transFigure.inverted().transform((left, top + 0.1 * figure.dpi))
        figure.text(x, y, letter(k), size=_TEXT + 2, weight="bold", va="top")


def _lay_out(figure: Figure, every: Sequence[Axes], width: float, foot: float) -> None:
    """As tall as the panels need, once their labels and legends have had their room."""
    rows, head = -(-len(every) // 2), 0.1 if len(every) > 1 else 0.03
    tall = _HEIGHTS[min(rows, len(_HEIGHTS)) - 1]
    engine = ConstrainedLayoutEngine(w_pad=_MARGIN, h_pad=_MARGIN, wspace=0.04, hspace=0)

    def arrange(height: float) -> None:
        whole = foot + height + head
        figure.set_size_inches(width, whole)
        engine.set(rect=(0, foot / whole, 1, height / whole), hspace=_GAP * rows / height)
        engine.execute(figure)

    for axes in every:
        for part in (axes, *axes.child_axes):  # such as a colour bar
            _fit_labels(part.yaxis, tall)
    arrange(rows * (tall + 0.6))
    for axes in every:
        _fit_labels(axes.xaxis, axes.bbox.width / figure.dpi)
        _add_legend(axes, figure.dpi)
    legends = [each.get_window_extent().height for axes in every if (each := axes.get_legend())]
    height = rows * (tall + 0.6) + sum(legends) / figure.dpi
    for _ in range(2):
        arrange(height)
        height += rows * (tall - every[0].bbox.height / figure.dpi)
    if len(every) > 1:
        _add_letters(figure, every)


def _draw(plate: Plate, captioned: bool) -> tuple[Figure, str]:
    """And its caption, which stands beneath it if it is `captioned`."""
    figure, width = Figure(dpi=_DOTS), _COLUMN if len(plate.panels) == 1 else _PAGE
    every = _add_axes(figure, len(plate.panels))
    words = plate.caption([each.draw(axes) for each, axes in zip(plate.panels, every, strict=True)])
    parts = zip(words * captioned, ("bold", *["normal"] * len(words)), strict=False)
    room = width - 2 * _MARGIN
    lines = [(line, how) for text, how in parts for line in _wrapped(text, room, _SMALL, how)]
    _lay_out(figure, every, width, (2 * _MARGIN + len(lines) * _LEADING / 72) * captioned)
    for k, (line, weight) in enumerate(lines, 1):
        y = _MARGIN + ((len(lines) - k) * _LEADING + 2) / 72
        figure.text(_MARGIN, y, line, size=_SMALL, weight=weight, transform=figure.dpi_scale_trans)
    return figure, printable("\n".join(words).replace(NO_BREAK, " "))


def write_plate(
    path: Path,
    plate: Plate,
    warn: Callable[[str], object],
    caption: Path | None = None,
) -> None:
    """With a file for the `caption`, the figure has none."""
    kind = path.suffix[1:].lower()
    # A user's own style, which may ask for TeX or crop the page, is set aside.
    with style.context(_STYLE, after_reset=True), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure, words = _draw(plate, caption is None)
        about = dict(zip(_KEYS[kind], (words, None), strict=True))
        write_output(path, lambda file: figure.savefig(file, format=kind, metadata=about))
    if caption:
        write_output(caption, lambda file: file.write(f"{words}\n".encode()))
    lacking = {
        chr(int(k)) for each in caught for k in re.findall(r"^Glyph (\d+)", str(each.message))
    }
    if lacking and kind != "svg":
        warn(
            f"The figure's font lacks {' '.join(sorted(lacking)[:8])}, so boxes stand there. "
            "Export it as .svg, whose viewer supplies the fonts."
        )
