"""Writing a comparison out, for the command and the API alike."""

from collections.abc import Callable
from pathlib import Path

from endling.sessions.analyses.comparison import Comparison
from endling.sessions.export import tidy
from endling.sessions.export.scenario_tables import scenarios_table


def write_comparison(
    comparison: Comparison,
    summary: Path | None,
    plot: Path | None,
    panel: str | None,
    warn: Callable[[str], object],
) -> None:
    if summary:
        tidy.write_table(summary, scenarios_table(comparison))
    if plot:
        from endling.sessions.export.page import write_plate
        from endling.sessions.export.scenario_figures import scenarios_plate

        plate = scenarios_plate(comparison)
        write_plate(plot, plate.chosen(panel) if panel else plate)
