"""A fit's score of itself, on blocks that it has not seen."""

import numpy as np
import pytest
from simulated import simulate
from support import study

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
    assert [(each["first_step"], each["steps"]) for each in score["blocks"]] == [
        (first, 50) for first in range(1, 250, 50)
    ]
    assert 0.8 < score["ratio"] < 1.5 and score["nis"] == approx(1, abs=0.15)
    low, high = score["range"]
    assert low < study({"recording.truth": truth}, found["scenario"])[1]["rmse"] < high < 4 * low


def test_a_block_is_not_fitted_to_itself():
    keys, _, truth = simulate("range", 3, 100, outliers=0.0)
    readings = keys["recording.readings"]
    readings["value"] += 1.0 * ((readings.time >= 40) & (readings.sensor == "s0"))
    *before, last = fit(keys | QUICK | {"recording.truth": truth})["held_out"]["blocks"]
    assert last["error"] / last["forecast"] > 1.5 * np.mean(
        [b["error"] / b["forecast"] for b in before]
    )


def test_a_short_recording_has_no_score_and_says_so():
    keys, _, truth = simulate("range", 3, 100)
    found = fit(keys | {"recording.truth": truth, "steps": 20})
    assert found["held_out"] is None
    assert "cannot score itself" in " ".join(found["warnings"])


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
