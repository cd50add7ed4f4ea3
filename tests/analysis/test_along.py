"""The bound along a path, against a Kalman filter and dnode run."""

import numpy as np
import pytest
from support import kalman_covariances, sensor_file, study, velocity_model

import dnode
from dnode import bound_along
from dnode.errors import InputError

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

PLACES = np.array([(0, 0), (20, 0), (20, 10), (0, 10)])
PATH = np.c_[np.linspace(2, 45, 40), 5 + 3 * np.sin(np.arange(40) / 5)]


def room(folder, **sensors):
    sensors |= {"model": "range", "sigma": 0.2, "file": sensor_file(folder, PLACES)}
    return {"dt": 0.5, "network": {"grid": [2, 2]}, "sensors": sensors}


def by_kalman(places, max_range=np.inf):
    offsets = PATH[:, None] - places
    distance = np.linalg.norm(offsets, axis=2, keepdims=True)
    rows = np.pad(offsets / distance / 0.2 * (distance <= max_range), ((0, 0), (0, 0), (0, 2)))
    found = kalman_covariances(np.diag([100.0, 100, 1, 1]), *velocity_model(1, 0.5), rows.mT @ rows)
    return np.sqrt(found[:, 0, 0] + found[:, 1, 1])


def test_a_path_out_of_range_against_a_kalman_filter(tmp_path):
    found = bound_along(room(tmp_path, max_range=15.0), PATH)
    np.testing.assert_allclose(found, by_kalman(PLACES, 15), rtol=1e-6)


def test_a_turn_against_a_run():
    keys = {"runs": 1, "steps": 30, "sensors.per_node": 2, "sensors.active": "all"}
    scenario = dnode.load_scenario("paper", keys | {"filter.feedback": True})
    results, _ = study({"filter.particles": 300}, scenario)
    for columns in (2, 4):
        found = bound_along(scenario, results.truth[0, :, :columns])
        np.testing.assert_allclose(found[3:], results.bound[0, 3:, 0], rtol=0.04)


def test_sleeping_sensors_are_named():
    with pytest.warns(dnode.StudyWarning) as caught:
        bound_along("paper", [(250, 770)])
    values = {warning.message.code: warning.message.values for warning in caught}
    asleep = {"key": "sensors.active", "limit": 3, "selection": "random"}
    assert values["sensors-left-asleep"] == asleep


@pytest.mark.parametrize("path", [[], [1, 2], [(1, 2, 3)], [(1, np.nan)], [(1, 2), (3,)], "a.csv"])
def test_bad_paths(path):
    with pytest.raises(InputError, match="a row for each step"):
        bound_along("paper", path)
