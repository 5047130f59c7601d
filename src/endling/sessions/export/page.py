"""A plate laid out for a journal, with its letters, legends and caption, and written to a file."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path

from endling.engine.common.text import printable
from endling.sessions.export.captions import NO_BREAK
from endling.sessions.export.panels import COLOURS, Plate, letter
from endling.sessions.storage.atomic import write_output

_COLUMN, _PAGE, _ROW = 3.5, 7.2, 2.5  # inches: 89 mm and 183 mm wide
_MARGIN, _SPACING, _DOTS = 0.06, 1.35, 300
_TEXT, _SMALL = 8, 7  # points
_STYLE = {
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": _TEXT,
    "legend.borderaxespad": 0.3,
    "legend.borderpad": 0,
    "legend.columnspacing": 1,
    "legend.fontsize": _SMALL,
    "legend.frameon": False,
    "legend.handlelength": 2.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "endling",
    "text.parse_math": False,  # a name may hold a dollar sign
    "xtick.labelsize": _SMALL,
    "ytick.labelsize": _SMALL,
}


def wrapped(text: str, inches: float, size: float, weight: str = "normal") -> list[str]:
    """In lines no wider than this. Only a word that fills a line is broken."""
    font = FontProperties(size=size, weight=weight)

    def fits(line: str) -> bool:
        return text_to_path.get_text_width_height_descent(line, font, False)[0] <= 70 * inches

    def pieces(word: str) -> Iterator[str]:
        for part in [word] if fits(word) else word.split(NO_BREAK):
            while not fits(part):
                end = next(k for k in range(2, len(part) + 1) if not fits(part[:k])) - 1
                yield part[:end]
                part = part[end:]
            yield part

    lines: list[str] = []
    for word in text.split(" "):
        for piece in pieces(printable(word.replace(NO_BREAK, " ")).replace(" ", NO_BREAK)):
            if lines and fits(longer := f"{lines[-1]} {piece}"):
                lines[-1] = longer
            else:
                lines.append(piece)
    return [line.replace(NO_BREAK, " ") for line in lines]


def write_plate(path: Path, plate: Plate) -> str:
    """Returns the caption."""
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        count = len(plate.panels)
        columns = min(count, 2)
        rows, width = -(-count // columns), _COLUMN if columns == 1 else _PAGE
        figure = Figure()
        every = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        caption = plate.caption(
            [each.draw(axes) for each, axes in zip(plate.panels, every, strict=True)]
        )
        for k, axes in enumerate(every):
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
            axes.set_title(letter(k) * (count > 1), loc="left", x=-0.15, weight="bold")
        lines = wrapped(caption, width - 2 * _MARGIN, _SMALL)
        foot = 2 * _MARGIN + len(lines) * _SMALL * _SPACING / 72
        height = rows * _ROW + foot
        figure.set_size_inches(width, height)
        figure.set_layout_engine(
            ConstrainedLayoutEngine(rect=(0, foot / height, 1, 1 - foot / height))
        )
        figure.text(_MARGIN / width, _MARGIN / height, "\n".join(lines), size=_SMALL, va="bottom")
        write_output(path, lambda file: figure.savefig(file, format=path.suffix[1:], dpi=_DOTS))
    return caption
