"""Sensors in one plane, or on one line."""

import numpy as np
import pandas as pd
import pytest
from support import summary_of

CEILING = pd.DataFrame({"sensor": list("abcd"), "x": [0, 12, 12, 0], "y": [0, 0, 8, 8], "z": 3.0})
ROW = pd.DataFrame({"sensor": list("abcd"), "x": [0, 3, 6, 9], "y": [1, 5, 9, 13]})
ROOM = {
    "steps": 4,
    "network.links": [],
    "filter.particles": 200,
    "target.dimensions": 3,
    "target.noise": 0.001,
    "sensors": {"model": "range", "sigma": 0.1},
    "sensors.file": CEILING,
}
IN_A_ROW = {"target.dimensions": 2, "sensors.file": ROW}
BELOW = {"target.mean": [6, 4, 1, 0, 0, 0], "target.std": [1, 1, 0.3, 0.1, 0.1, 0.01]}


def mirror_warning(keys):
    findings = summary_of(ROOM | keys, {})["findings"]
    return next((finding for finding in findings if finding["code"] == "mirror-ambiguity"), None)


def test_anchors_on_a_ceiling_are_named_with_the_keys_that_settle_it():
    text = mirror_warning({})["text"]
    assert "in one plane, at z = 3 m" in text and "target.height" in text and "target.std" in text
    assert not mirror_warning(BELOW)
    assert not mirror_warning({"target.dimensions": 2, "target.height": 1.0})


@pytest.mark.parametrize("model", ["range", "tdoa", "toa", "power", "range-rate"])
def test_every_model_that_reads_only_distances_is_deceived_by_a_row(model):
    warning = mirror_warning(IN_A_ROW | {"sensors.model": model, "target.mean": [5, 5, 1, 0]})
    assert warning["values"] == {"shape": "line"}
    assert "target.height" not in warning["text"]


@pytest.mark.parametrize(
    "keys",
    [
        IN_A_ROW | {"sensors.model": "bearing"},
        {"sensors.model": "azimuth-elevation"},
        {"sensors.model": "position", "sensors.sigma": 50.0},
        {"sensors.file": CEILING.assign(z=[3, 2, 3, 2])},
    ],
    ids=["bearings", "elevations", "coarse positions", "two heights"],
)
def test_readings_that_tell_the_sides_apart_get_no_warning(keys):
    assert not mirror_warning(keys)


def test_heights_that_differ_by_less_than_the_noise_do_not_help():
    assert mirror_warning({"sensors.file": CEILING.assign(z=[3, 2.98, 3, 2.98])})


def test_a_target_that_climbs_through_the_plane_is_warned_of_whatever_the_prior():
    time = np.arange(13.0)
    path = pd.DataFrame({"time": time, "x": 6.0, "y": 4.0, "z": 1 + 0.3 * time})
    assert mirror_warning(BELOW | {"target.path": path, "target.noise": 0.1, "steps": 12})


def test_a_sensor_that_leaves_the_line_settles_it():
    path = pd.DataFrame({"time": [0, 4], "sensor": "a", "x": [0, 20], "y": [1, -10]})
    assert not mirror_warning(IN_A_ROW | {"sensors.path": path})
