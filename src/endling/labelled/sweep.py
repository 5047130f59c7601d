"""What `endling.sweep` returns."""

from collections.abc import Sequence
from typing import Any

from endling.labelled.frames import apart, library
from endling.labelled.run import RunResult
from endling.sessions.export import tidy
from endling.sessions.running.sweep_run import SweepRun


class SweepResults:
    """What `endling.sweep` returns, as `swept` in its example and in these.

    - `values` and `points`: each point's values and `RunResult`. The last name changes fastest.
    - `exponents` and `verdicts`: for each point, by group, or None if they were not found.
    - `V` and `exact_V`, if the model's size was varied; `notes` and `warnings`.

    >>> risks = [point.p_extinct.value for point in swept.points]
    """

    def __init__(self, sweep_run: SweepRun, warnings: Sequence[str] = ()) -> None:
        self.warnings = list(warnings)
        self._sweep_run, self._result = sweep_run, sweep_run.result()
        self.values = sweep_run.values
        self.points = list(map(RunResult, sweep_run.runs))
        self.exponents = [run.exponents for run in sweep_run.runs]
        self.verdicts = [run.verdicts for run in sweep_run.runs]
        self.V, self.exact_V, self.notes = self._result.V, self._result.exact_V, self._result.notes

    def json(self) -> dict[str, Any]:
        """A dictionary of what `endling sweep --json` prints, without `session`.

        >>> first = swept.json()["points"][0]
        """
        return self._sweep_run.json() | {"warnings": self.warnings}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each measure at each point.

        >>> risks = swept.to_pandas().query("measure == 'p_extinct'")
        """
        return library("pandas").DataFrame(tidy.sweep_table(self._result))

    def to_xarray(self) -> Any:
        """A Dataset of each measure, over the varied names and `bound`.

        >>> lowest = swept.to_xarray().p_extinct.sel(K=10, bound="low")
        """
        coordinates: dict[str, Any] = {axis.name: list(axis.values) for axis in self._result.axes}
        coordinates[apart("bound", list(coordinates))] = list(tidy.BOUNDS)
        names, shape = list(coordinates), list(map(len, coordinates.values()))
        variables = {
            apart(measure, names): (names, tidy.bounds(each).reshape(shape))
            for measure, each in self._result.measures().items()
        }
        return library("xarray").Dataset(variables, coordinates)

    def __repr__(self) -> str:
        varied = [axis.name for axis in self._result.axes]
        return f"SweepResults(vary={varied}, points={len(self.points)}, V={self.V})"
