"""What a seed gave at commit 98ecf68. The file of figures is never regenerated."""

import json

import numpy as np
import pytest
from support import DATA, study

RELEASED = json.loads((DATA / "released.json").read_text())


@pytest.mark.parametrize("case", RELEASED["exact"].values(), ids=RELEASED["exact"])
def test_a_seed_keeps_its_layout_truth_and_noise(case):
    results, _ = study(case["settings"])
    # Another processor may round the last digit differently; another draw changes the first.
    np.testing.assert_allclose(results.sensor_position, case["sensor_position"], rtol=1e-13)
    np.testing.assert_allclose(results.truth, case["truth"], rtol=1e-12)
    readings = results.reading_lower.values[results.active.values].ravel()
    np.testing.assert_allclose(readings, case["readings"], rtol=1e-12)


@pytest.mark.parametrize("case", RELEASED["bounds"].values(), ids=RELEASED["bounds"])
def test_bounds_stay_within_monte_carlo_noise(case):
    _, summary = study(case["settings"], reference=True)
    for name, within in (("bound", 0.02), ("central_bound", 0.02), ("unconditional_bound", 0.02)):
        assert summary[name] == pytest.approx(case[name], rel=within)
    # With outliers, 0.1 missed a first step's peak now and then, so the error may have fallen.
    least = 0.8 * case["bound"] if "sensors.outliers" in case["settings"] else 0.92 * case["rmse"]
    assert least < summary["rmse"] < 1.08 * case["rmse"]
