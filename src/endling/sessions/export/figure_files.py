"""What is asked of a figure. Only writing one needs matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from endling.errors import InputError, missing_extra

if TYPE_CHECKING:
    from endling.sessions.export.panels import Plate

FIGURE_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class FigureFiles:
    """Where to write a figure, if one is wanted, and which of its panels."""

    plot: Path | None = None
    caption: Path | None = None
    panel: str | None = None

    def check(self) -> None:
        if not self.plot:
            for key in filter(vars(self).get, ("panel", "caption")):
                raise InputError(f"{key}: is for a figure. Name its file too, with --plot.")
        elif self.plot.suffix.lower() not in FIGURE_FORMATS:
            raise InputError(f"plot: {self.plot} must end in one of {', '.join(FIGURE_FORMATS)}.")
        elif not find_spec("matplotlib"):
            raise missing_extra("plots", "A figure")

    def chosen(self, plate: "Plate") -> "Plate":
        return plate.chosen(self.panel) if self.panel else plate

    def write(self, plate: "Plate", warn: Callable[[str], object]) -> None:
        from endling.sessions.export.page import write_plate

        assert self.plot
        write_plate(self.plot, plate, warn, self.caption)
