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
