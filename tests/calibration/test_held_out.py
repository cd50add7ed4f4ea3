"""A fit's score of itself, on blocks that it has not seen."""

import numpy as np
import pytest
from simulated import simulate
from support import codes, study

from dnode import fit

approx = pytest.approx
pytestmark = pytest.mark.usefixtures("unsuspecting")
QUICK = {"filter.particles": 200}


@pytest.mark.parametrize("has_truth", [True, False])
def test_where_the_model_holds_the_error_is_the_forecast(has_truth, capsys):
    keys, _, truth = simulate("range", 3, 250, outliers=0.0)
    found = fit(keys | QUICK | {"recording.truth": truth if has_truth else None}, progress=True)
    score = found["held_out"]
    assert "held-out blocks" in capsys.readouterr().err
    assert [block["first_step"] for block in score["blocks"]] == [1, 51, 101, 151, 201]
    assert [block["steps"] for block in score["blocks"]] == [50] * 5
    assert 0.8 < score["ratio"] < 1.5
    assert score["nis"] == approx(1, abs=0.15)
    low, high = score["range"]
    _, summary = study({"recording.truth": truth}, found["scenario"])
    assert low < summary["rmse"] < high < 4 * low


def test_a_block_is_not_fitted_to_itself():
    keys, _, truth = simulate("range", 3, 100, outliers=0.0)
    readings = keys["recording.readings"]
    readings.loc[(readings.time >= 40) & (readings.sensor == "s0"), "value"] += 1.0
    blocks = fit(keys | QUICK | {"recording.truth": truth})["held_out"]["blocks"]
    *before, last = (block["error"] / block["forecast"] for block in blocks)
    assert last > 1.5 * np.mean(before)


def test_a_short_recording_has_no_score_and_says_so():
    keys, _, truth = simulate("range", 3, 100)
    found = fit(keys | {"recording.truth": truth, "steps": 20})
    assert found["held_out"] is None
    assert "too-short-to-score" in codes(found)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("has_truth", [True, False])
def test_the_range_holds_the_next_blocks_error(has_truth):
    within = []
    for seed in range(60):
        model = ("range", "bearing", "tdoa")[seed % 3]
        keys, _, truth = simulate(model, seed, 480, correlated=0.6 * (seed % 2))
        found = fit(keys | {"steps": 400, "recording.truth": truth if has_truth else None})
        results, _ = study({"steps": None, "recording.truth": truth}, found["scenario"])
        errors = (results.estimate[0, 400:, 0] - results.truth[0, 400:]).values[:, :2]
        low, high = found["held_out"]["range"]
        within.append(low < np.sqrt((errors**2).sum(axis=1).mean()) < high)
    print(f"within the range: {sum(within)} of {len(within)}")
    assert np.mean(within) > 0.75
