"""The files that a comparison is written to, by the command and the API alike."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from endling.sessions.analyses.comparison import Comparison
from endling.sessions.export import tidy
from endling.sessions.export.figure_files import FigureFiles
from endling.sessions.export.files import check_outputs
from endling.sessions.export.scenario_tables import scenarios_table


@dataclass(frozen=True)
class ScenarioFiles:
    summary: Path | None
    figure: FigureFiles

    @property
    def wanted(self) -> list[Path]:
        return [each for each in (self.summary, self.figure.plot, self.figure.caption) if each]

    def check(self, inputs: list[Path]) -> None:
        """Before anything is run."""
        self.figure.check()
        check_outputs(self.wanted, inputs)

    def write(self, comparison: Comparison, warn: Callable[[str], object]) -> None:
        if self.figure.plot:
            from endling.sessions.export.scenario_figures import scenarios_plate

            self.figure.write(self.figure.chosen(scenarios_plate(comparison)), warn)
        if self.summary:
            tidy.write_table(self.summary, scenarios_table(comparison))
