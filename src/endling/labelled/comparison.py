"""What `endling.compare` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from endling.engine.common.estimates import Estimate
from endling.engine.common.numbers import Floats
from endling.engine.fitting.results import RiskDoubt
from endling.labelled.frames import library
from endling.sessions.analyses.comparison import Comparison, Scenario
from endling.sessions.analyses.differences import MEASURES, risk_curve
from endling.sessions.export.scenario_tables import scenarios_table


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    name: str
    changes: tuple[str, ...]
    paths: int
    p_extinct: Estimate | None
    log10_p_extinct: Estimate | None
    log10_median_time: Estimate | None
    log10_mean_time: Estimate | None
    final_size: Estimate | None
    median_size: Estimate | None
    survivors_size: Estimate | None
    remaining: Estimate | None
    difference: dict[str, Estimate]
    doubt: RiskDoubt | None
    difference_range: Estimate | None
    grid: Floats
    risk: Floats


def _result(row: Scenario) -> ScenarioResult:
    return ScenarioResult(
        name=row.name,
        changes=row.changes,
        paths=row.pin.paths,
        difference={key: each.change for key, each in row.differences.items()},
        doubt=row.doubt,
        difference_range=row.difference_range,
        grid=row.pin.grid,
        risk=risk_curve(row.pin),
        **{key: row.estimates.get(key) for key in MEASURES},
    )


class ComparisonResult:
    """What `endling.compare` returns, as `compared` in its example and in these.

    It has the `status`, the name of the `baseline`, `notes` and `warnings`, and `scenarios` by
    name. Each of those has the [figures of the JSON](scenarios.md#results), as estimates or None:

    - `p_extinct`, `log10_median_time`, `final_size` and the rest; `difference` by such names.
    - `changes` and `paths`. After a fit: `doubt`, whose `p_extinct` is the range of the risk, and
      `difference_range`.
    - `risk`: a row of (value, low, high) for each time in `grid`.

    >>> list(compared.scenarios), compared.scenarios["roomy"].changes
    (['original', 'roomy'], ('K = 20',))
    """

    def __init__(self, comparison: Comparison, warnings: Sequence[str]) -> None:
        self._comparison = comparison
        self.status = "finished" if comparison.finished else "paused"
        self.baseline, self.notes = comparison.baseline.name, comparison.notes
        self.warnings = list(dict.fromkeys([*comparison.cautions, *warnings]))
        self.scenarios = {each.name: _result(each) for each in comparison.scenarios}

    def json(self) -> dict[str, Any]:
        """What `endling compare --json` prints.

        >>> compared.json()["baseline"]
        'original'
        """
        return self._comparison.json() | {"warnings": self.warnings}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each scenario, and the columns of `--summary`.

        >>> gains = compared.to_pandas().set_index("scenario").risk_difference
        """
        return library("pandas").DataFrame(scenarios_table(self._comparison))

    def __repr__(self) -> str:
        return f"ComparisonResult({list(self.scenarios)}, {self.status})"
