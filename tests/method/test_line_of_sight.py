"""One camera says nothing of the distance, however often it reads."""

import numpy as np
import pandas as pd
import pytest
from support import real_scenario, study


def watched_by(cameras, rule="cf-dpf"):
    """A target that passes at 60 m, for six seconds of video."""
    keys = {
        "dt": 0.02,
        "runs": 4,
        "network.links": [],
        "fusion.method": rule,
        "filter.particles": 500,
        "target": {"noise": 4.0, "mean": [-9, 60, 3, 0], "std": [0.3] * 4},
        "target.path": pd.DataFrame({"time": [0, 6], "x": [-9, 9], "y": 60}),
        "sensors": {"model": "bearing", "sigma": 0.2, "near_field": 0.001},
        "sensors.file": pd.DataFrame({"sensor": range(len(cameras)), "x": cameras, "y": 0.0}),
    }
    return study(keys, {})


def test_the_track_does_not_drift_along_the_line_of_sight():
    """The Kalman filter's factor says nothing of the distance, by its very form."""
    _, fused = watched_by([0.0], "cf-dpf")
    _, linearised = watched_by([0.0], "kalman")
    print(fused["rmse"], linearised["rmse"], fused["bound"])
    assert fused["rmse"] < linearised["rmse"] + 0.5 * fused["bound"]


def test_a_small_baseline_still_gives_the_distance():
    end = watched_by([-0.5, 0.5])[0].isel(node=0, step=-1)
    np.testing.assert_allclose(np.sqrt(end.covariance[:, 1, 1]), end.bound, rtol=0.2)


@pytest.mark.long
@pytest.mark.parametrize("dt", [0.5, 0.1, 0.02])
def test_the_drone_is_kept_while_one_camera_sees_it(dt):
    summary = study({"dt": dt}, real_scenario("drone"))[1]
    print({key: summary[key] for key in ("rmse", "median_error", "p95_error", "readings")})
    assert summary["rmse"] <= 1.5
