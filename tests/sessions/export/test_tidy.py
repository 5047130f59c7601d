from pathlib import Path

import numpy as np
import pytest
from commanding import QUICK, report

import endling
from endling.errors import InputError


@pytest.mark.usefixtures("folder")
def test_the_json_the_api_and_the_table_have_one_risk_by_threshold():
    pytest.importorskip("pandas")
    found = report(f"run {QUICK} --set N=10 --paths 500")
    result = endling.run(until=20, seed=1, set={"N": 10}, paths=500)
    curve, table = found["risk_by_threshold"], result.to_pandas("thresholds")
    assert curve["risk"][0] == found["p_extinct"] == pytest.approx(found["risk"][-1])
    assert curve["levels"] == result.risk_by_threshold.levels.tolist() == list(table.level)
    assert curve["risk"] == table[["value", "low", "high"]].to_dict("records")
    assert table.rule[4] == "N <= 4"
    assert found["threshold_notes"] == ["Paths stop at 0, so lower levels are unknown."]


def test_the_ladder_has_no_table_by_threshold():
    result = endling.run(until=np.inf, seed=1, paths=10)
    assert result.json()["risk_by_threshold"] is None
    with pytest.raises(InputError, match="ladder"):
        result.to_pandas("thresholds")


@pytest.mark.usefixtures("folder")
def test_after_a_fit_the_tables_have_the_range_over_the_doubt_and_the_datas_years():
    pytest.importorskip("pandas")
    pytest.importorskip("xarray")
    counts = [60, 55, 63, 51, 49, 56, 47, 50, 44, 46]
    Path("c.csv").write_text(
        "year,N\n" + "".join(f"{2010 + k},{n}\n" for k, n in enumerate(counts))
    )
    fitted = report("fit census c.csv --until 10 --seed 1 --save c.toml")["p_extinct"]
    result = endling.run("c.toml", paths=500)
    last = result.to_pandas("summary").query("quantity == 'risk_range'").iloc[-1]
    assert (last.time, last.year) == (10, 2029)
    assert dict(last[["value", "low", "high"]]) == pytest.approx(fitted)
    first = result.to_pandas("thresholds").iloc[0]
    assert (first.level, first.range_high) == (20, pytest.approx(fitted["high"]))
    assert result.to_xarray().year[0] == result.calendar.cell(0) == 2019
    assert "fitted_risk=Estimate" in repr(result)
