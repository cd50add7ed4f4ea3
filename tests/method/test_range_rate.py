"""The range-rate model, in each command that takes a sensor model."""

import numpy as np
import pandas as pd
import pytest
from recorded import clean
from support import ROOT, SMALL, codes, study

import dnode

PLACES = np.array([[0.0, 0, 2], [60, 10, 0], [20, -70, 8], [-15, -30, 40]])
TABLE = pd.DataFrame(PLACES, columns=list("xyz")).assign(sensor=list("abcd"))
POSITION = np.array([30.0, -20.0, 25.0])
VELOCITY = np.array([4.0, -7.0, 2.0])
RATES = {"sensors.model": "range-rate", "sensors.sigma": 0.2, "quantizer.bits": 0}


def rates(state, axes):
    """dr/dt, by a central difference in time. In a plane the target stays at its height."""
    position = np.append(state[:axes], POSITION[axes:])
    velocity = np.append(state[axes:], [0.0] * (3 - axes))
    later, earlier = (
        np.sqrt(((position + time * velocity - PLACES) ** 2).sum(axis=1)) for time in (1e-4, -1e-4)
    )
    return (later - earlier) / 2e-4


@pytest.mark.parametrize("axes", [2, 3])
def test_its_information_is_that_of_the_derivative_of_the_range(axes):
    state = np.append(POSITION[:axes], VELOCITY[:axes])
    target = {"dimensions": axes, "noise": 0.0, "std": [1e-2] * 2 * axes}
    target |= {"mean": state - np.append(VELOCITY[:axes], [0] * axes)}  # a step earlier
    if axes == 2:
        target["height"] = POSITION[2]
    scenario = {"steps": 1, "target": target, "sensors": {"file": TABLE}}
    fim = study(RATES, scenario)[0].global_fim.values[0, 0, 0]
    move = np.kron([[1, 1], [0, 1]], np.eye(axes))
    slopes = np.array([rates(state + 1e-20j * e, axes).imag / 1e-20 for e in np.eye(2 * axes)])
    found = fim - np.linalg.inv(1e-4 * move @ move.T)
    np.testing.assert_allclose(found, slopes @ slopes.T / 0.2**2, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("rule", ["cf-dpf", "exact", "kalman"])
def test_it_tracks_as_the_same_model_written_by_a_user_does(rule):
    source = ROOT / "launch" / "examples" / "doppler.toml"
    keys = SMALL | {"fusion.method": rule}
    built_in, _ = study(keys | {"sensors.model": "range-rate"}, source)
    by_user, _ = study(keys, source)
    for name in ("reading_lower", "estimate", "bound"):
        np.testing.assert_allclose(built_in[name], by_user[name], rtol=1e-5, err_msg=name)


@pytest.mark.usefixtures("unscored")
def test_a_recording_in_km_per_hour_is_fitted_with_the_bias_put_into_it():
    keys = clean("range-rate")
    readings = keys["recording.readings"]
    shifted = readings.pop("value") + 1.5 * (readings.sensor == "s2")
    readings["Radial velocity (km/h)"] = 3.6 * shifted
    fitted = dnode.fit(dnode.load_scenario(keys | {"sensors.sigma": 3.0}))["scenario"].sensors
    # 80 readings of each sensor, with a sigma of 0.5: a bias is good to 0.056 and sigma to 0.018.
    assert list(fitted.file.bias.astype(float)) == pytest.approx([0, 0, 1.5, 0, 0], abs=4 * 0.056)
    assert fitted.sigma == pytest.approx(0.5, abs=4 * 0.018)


def test_a_sensor_that_moves_is_refused():
    path = pd.DataFrame({"time": [0, 9], "sensor": "b", "x": [60, 70], "y": 10})
    with pytest.raises(dnode.InputError, match=r"'b' moves.*own velocity"):
        study(RATES | {"sensors.file": TABLE, "sensors.path": path}, {"steps": 3})


def test_a_users_motion_needs_a_velocity():
    class Still:
        def __init__(self, states):
            self.states = states

        def move(self, state, dt):
            return state

        def noise(self, dt):
            return np.eye(self.states)

    def run(states):
        target = {"model": Still(states), "mean": [9.0] * states, "std": [1.0] * states}
        return study(RATES, {"steps": 1, "target": target})[1]

    with pytest.raises(dnode.InputError, match=r"reads the velocity.*only 3 states"):
        run(3)
    assert "velocity-states-assumed" in codes(run(4))
