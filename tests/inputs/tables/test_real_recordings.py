"""Public recordings, read from their files as they lie, must agree with their own truth."""

from pathlib import Path

import numpy as np
import pytest
from support import OUTPUTS

from dnode.inputs.tables.cells.source import expand

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(
    not DATA.is_dir(), reason="the third-party recordings are not in ../shared"
)

RANGE = {"": (OUTPUTS["range"],)}
BEARING = {"": (OUTPUTS["bearing"],)}
POSITION = (OUTPUTS["x"], OUTPUTS["y"])
SPACE = {"axes": 3, "heights": True}


@pytest.fixture
def load(sensor_table, record):
    def read(name, readings, truth, kinds, **keys):
        folder = DATA / name
        sensors = sensor_table(folder / "sensors.csv", kinds, heights=keys.get("heights", False))
        sources = expand(str(folder / readings))
        found = record(sources, folder / truth, sensors=sensors, kinds=kinds, **keys)
        place = sensors.position[found.sensor] if found.place is None else found.place
        return sensors, found, found.truth[found.step] - place[:, : found.truth.shape[1]]

    return read


def miss(found, expected):
    return np.nanmedian(np.abs(found.value[:, 0] - expected))


def test_drone(load):
    _, found, offset = load("drone", "readings.csv", "truth.csv", BEARING, dt=0.5)
    assert (len(found.time), found.used + found.left_out, found.warnings) == (1114, 79577, ())
    assert miss(found, np.degrees(np.arctan2(*offset.T))) < 0.2


def test_uwb(load):
    _, found, offset = load("uwb", "readings.csv", "truth.csv", RANGE, dt=0.1)
    assert (len(found.time), found.used + found.left_out, found.empty) == (1349, 21575, 1)
    assert found.warnings == ()
    assert miss(found, np.linalg.norm(offset, axis=1)) < 0.07


def test_uwb_in_three_dimensions(load):
    sensors, found, offset = load("uwb-3d", "ranges.csv", "truth.csv", RANGE, dt=0.0625, **SPACE)
    assert sensors.node is None
    assert miss(found, np.linalg.norm(offset, axis=1)) < 0.07


def test_a_file_for_each_anchor_from_ros(load):
    keys = {"dt": 0.1, "readings_columns": {"value": "field.distanceFromTag"}, **SPACE}
    _, found, offset = load("uwb-outdoor", "A*.csv", "trajectory.csv", RANGE, **keys)
    assert set(found.sensor) == {0, 1, 2, 3}
    assert miss(found, np.linalg.norm(offset + np.array([0, 0, 1]), axis=1)) < 0.22


def test_signal_strengths_with_the_truth_in_the_same_file(load):
    name = "zigzagging_without_rotation_all_sensors.mbd"
    kinds = {"": (OUTPUTS["power"],)}
    keys = {
        "readings_columns": {"time": 1, "sensor": 2, "value": 4},
        "truth_columns": {"time": 1, "x": 5, "y": 6},
        "duplicates": "mean",
    }
    _, found, offset = load("rssi", name, name, kinds, dt=0.5, **keys)
    assert miss(found, -62.6 - 12.6 * np.log10(np.linalg.norm(offset, axis=1))) < 6
    assert found.ignored["readings"][:2] == ("column 3", "column 7")


def test_mixed_and_moving_sensors_with_two_targets(load):
    kinds = {"": POSITION, "lidar": POSITION, "radar": POSITION, "camera": BEARING[""]}
    keys = {"dt": 0.2, "where": {"target": 2}}
    _, found, offset = load("boats", "readings.csv", "truth.csv", kinds, **keys)
    camera = found.sensor >= 2
    assert set(found.sensor) == {0, 1, 2, 3}
    assert miss(found, np.where(camera, np.degrees(np.arctan2(*offset.T)), np.nan)) < 4
    assert miss(found, np.where(camera, np.nan, found.truth[found.step, 0])) < 4


def test_arrival_times_agree_with_the_differences_derived_from_them(load):
    keys = {"dt": 5.0, "speed": 1570.7, "start": 1568052029.0}
    kinds = {"": (OUTPUTS["toa"],)}
    sensors, toa, _ = load("acoustic", "toa.csv", "gps.csv", kinds, **keys)
    _, tdoa, _ = load("acoustic", "tdoa.csv", "gps.csv", {"": (OUTPUTS["tdoa"],)}, **keys)
    arrival = np.full((len(toa.time), len(sensors.names)), np.nan)
    arrival[toa.step, toa.sensor] = toa.value[:, 0]
    difference = arrival[tdoa.step, tdoa.sensor] - arrival[tdoa.step, tdoa.reference]
    np.testing.assert_allclose(difference, tdoa.value[:, 0], atol=0.003)
    assert (toa.left_out, tdoa.used) == (0, 1117)
