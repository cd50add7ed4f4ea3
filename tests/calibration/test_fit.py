"""A fit recovers the settings of a simulation, and names the mistakes in a recording."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from cli.in_process import cli_here
from recorded import MISTAKES, MISTAKES_OF_THE_TRUTH, clean, loop, record, sensor_frame
from scipy.signal import lfilter
from simulated import white_acceleration
from support import codes, quick, real_scenario, study, values_of

import dnode
from dnode import fit
from dnode.calibration.fit.correlation import Correlation
from dnode.calibration.fit.with_truth.motion import Sensitivity
from dnode.calibration.fit.with_truth.shared_drift import with_shared_drift
from dnode.errors import InputError
from dnode.inputs.scenario.load import to_toml
from dnode.runtime.planning.deployment import Deployment

approx = pytest.approx
pytestmark = pytest.mark.usefixtures("unscored")


def refit(keys, hidden, *, steps=500, axes=2, sensors=None, change=None):
    """Simulate with both sets of keys, and fit with only the first."""
    sensors = sensor_frame() if sensors is None else sensors
    keys = {"dt": 0.5, "sensors.file": sensors, "target.dimensions": axes} | keys
    path = {"target.path": loop(steps, 0.5, axes), "steps": steps}
    readings, truth = record(keys | path | {"target.std": [30] * axes + [5] * axes} | hidden)
    readings = change(readings) if change else readings
    found = fit(keys | {"recording.readings": readings, "recording.truth": truth})
    assert found["slip"] is None
    return found["scenario"], Deployment(found["scenario"]).table


def by_sensor(readings, values):
    return np.asarray(values)[readings.sensor.str[1:].astype(int)]


@pytest.mark.usefixtures("hasty")
def test_ranges_give_back_bias_scale_sigma_and_outliers():
    bias = [0.8, -0.5, 0.0, 2.0, 0.3]
    sigma = [0.2, 0.2, 0.6, 0.2, 0.1]
    hidden = {"sensors.file": sensor_frame(sigma=sigma), "sensors.outliers": 0.08}
    scenario, table = refit(
        {"sensors.model": "range"},
        hidden | {"quantizer.range": [0, 150]},
        change=lambda rows: rows.assign(value=1.04 * rows.value + by_sensor(rows, bias)),
    )
    assert table.scale == approx(1.04, abs=0.002)
    assert table.bias[:, 0] == approx(bias, abs=0.15)
    assert table.sigma[:, 0] == approx(sigma, rel=0.12)
    assert scenario.sensors.outliers == approx(0.08, abs=0.017)  # three standard errors
    assert scenario.sensors.correlated == 0


def test_correlated_noise_gives_back_its_share_and_time():
    hidden = {"sensors.sigma": 2.0, "sensors.correlated": 0.7, "sensors.correlation_time": 2.0}
    scenario, table = refit({"sensors.near_field": 1.5}, hidden, steps=800)
    assert scenario.sensors.sigma == approx(2.0, rel=0.07)
    assert scenario.sensors.correlated == approx(0.7, abs=0.08)
    assert scenario.sensors.correlation_time == approx(2.0, rel=0.25)
    assert scenario.sensors.outliers < 0.003
    assert np.abs(table.bias).max() < 0.4


@pytest.mark.usefixtures("hasty")
def test_signal_strengths_give_back_their_path_loss():
    hidden = {"sensors.sigma": 2.0, "sensors.path_loss": 3.1, "sensors.power_at_1m": -25.0}
    keys = refit({"sensors.model": "power"}, hidden)[0].sensors
    assert keys.sigma == approx(2.0, rel=0.05)
    assert keys.path_loss == approx(3.1, rel=0.05)
    assert keys.power_at_1m == approx(-25.0, abs=2.5)


@pytest.mark.usefixtures("hasty")
def test_noise_that_grows_with_distance_is_fitted_if_the_scenario_has_it():
    hidden = {"sensors.sigma": 0.5, "sensors.sigma_per_m": 0.02}
    keys = refit({"sensors.model": "range", "sensors.sigma_per_m": 0.1}, hidden)[0].sensors
    assert keys.sigma + 80 * keys.sigma_per_m == approx(2.1, rel=0.05)
    assert keys.sigma_per_m == approx(0.02, rel=0.25)


@pytest.mark.parametrize(
    ("model", "axes", "sigma"),
    [
        pytest.param("position", 3, [0.5, 1.0, 3.0], marks=pytest.mark.long),
        pytest.param("azimuth-elevation", 3, [0.5, 2.0], marks=pytest.mark.long),
        ("range-bearing", 2, [0.3, 3.0]),
        ("tdoa", 3, [0.7]),
    ],
)
@pytest.mark.usefixtures("hasty")
def test_each_output_has_its_own_noise_and_bias(model, axes, sigma):
    def change(rows):
        rows.iloc[:, -1] += by_sensor(rows, [0, 0, 5, 0, 0])
        return rows

    keys = {"sensors.model": model, "sensors.reference": "s0"}
    hidden = {"sensors.sigma": sigma}
    scenario, table = refit(keys, hidden, steps=200, axes=axes, change=change)
    assert np.atleast_1d(scenario.sensors.sigma) == approx(sigma, rel=0.08)
    assert table.bias[:, -1] == approx([0, 0, 5, 0, 0], abs=0.25 * sigma[-1])


@pytest.mark.usefixtures("hasty")
def test_arrival_times_are_fitted_without_their_emission_time():
    random = np.random.default_rng(1)
    truth = loop(300, 1.0)
    bias = np.array([1, -1, 0, 2, -2])
    sensors = sensor_frame().drop(columns="z")
    offsets = truth[["x", "y"]].to_numpy()[:, None] - sensors[["x", "y"]].to_numpy()
    metres = np.linalg.norm(offsets, axis=2) + bias + 0.4 * random.normal(size=(301, 5))
    arrivals = pd.DataFrame(truth.time.to_numpy()[:, None] + metres / 1e5, columns=sensors.sensor)
    keys = {"sensors.model": "toa", "sensors.speed": 1e5, "sensors.file": sensors}
    scenario = fit(keys | {"recording.readings": arrivals, "recording.truth": truth})["scenario"]
    assert scenario.sensors.sigma == approx(0.4, rel=0.07)
    assert Deployment(scenario).table.bias[:, 0] == approx(bias, abs=0.1)


@pytest.mark.long
def test_kinds_are_fitted_apart_and_a_sensor_may_move():
    class Slant:
        def measure(self, state, sensor):
            return sensor.columns["gain"] * np.hypot(state[0] - sensor[0], state[1] - sensor[1])

    sensors = sensor_frame(kind=["", "", "eye", "eye", "own"], gain=3.0)
    path = pd.DataFrame({"time": [0, 200], "sensor": "s2", "x": [55, 120], "y": [65, -90]})
    keys = {"sensors.model": "range", "kinds.eye.model": "bearing", "kinds.own.model": Slant()}
    hidden = {"sensors.sigma": 0.2, "kinds.eye.sigma": 2.0, "kinds.own.sigma": 5.0}
    hidden |= {"fusion.method": "cf-dpf"}
    scenario, _ = refit(keys | {"sensors.path": path}, hidden, steps=400, sensors=sensors)
    found = scenario.sensors.sigma, scenario.kinds["eye"].sigma, scenario.kinds["own"].sigma
    assert found == approx((0.2, 2.0, 5.0), rel=0.1)


@pytest.mark.usefixtures("unsuspecting")
def test_a_moving_sensor_and_a_users_columns_count_in_the_residuals():
    class Slant:
        def measure(self, state, sensor):
            return sensor.columns["gain"] * np.hypot(state[0] - sensor[0], state[1] - sensor[1])

    errors = 0.1 * drifts(4, 0.0, 1)[:200]
    keys = ranges(errors, ROUND)
    keys["sensors.file"] = keys["sensors.file"].assign(kind=["", "", "own", "own"], gain=3.0)
    readings = keys["recording.readings"]
    readings[["s2", "s3"]] *= 3.0
    truth = keys["recording.truth"]
    readings["s0"] = np.hypot(truth.x - 300, truth.y - truth.time) + errors[:, 0]
    path = pd.DataFrame({"time": [0, 100], "sensor": "s0", "x": 300, "y": [0, 100]})
    scenario = fit(keys | {"sensors.path": path, "kinds.own.model": Slant()})["scenario"]
    assert scenario.sensors.sigma == approx(0.1, rel=0.1)
    assert scenario.kinds["own"].sigma == approx(0.3, rel=0.1)


@pytest.mark.parametrize("jitter", quick([0.0, 0.3], 0.3))
@pytest.mark.usefixtures("unsuspecting")
def test_process_noise_and_prior_come_back_from_a_noisy_truth_too(jitter):
    random = np.random.default_rng(0)
    noise = [0.5, 0.5, 0.02]
    start = np.array([90, -40, 9, 3, 0, 0])
    moves = [white_acceleration(random, 1500, noise[n], 1.0, start[3 + n])[0] for n in range(3)]
    path = pd.DataFrame(start[:3] + np.transpose(moves), columns=list("xyz"))
    time = np.arange(1500)
    readings = (path + random.normal(size=path.shape)).assign(time=time, sensor="s0")
    truth = (path + jitter * random.normal(size=path.shape)).assign(time=time)
    keys = {"sensors.model": "position", "target.dimensions": 3, "sensors.file": sensor_frame(1)}
    target = fit(keys | {"recording.readings": readings, "recording.truth": truth})["target"]
    assert target["noise"] == approx(noise, rel=0.2)
    assert (np.abs(target["mean"] - start) < target["std"]).all()


@pytest.mark.usefixtures("unsuspecting")
def test_a_turn_gives_back_its_acceleration():
    keys = {"sensors.model": "position", "target.model": "turn", "sensors.file": sensor_frame(1)}
    hidden = {"target.acceleration": 1.5, "target.noise": 0.05, "target.mean": [0, 0, 30, 0]}
    readings, truth = record(keys | hidden | {"steps": 400})
    target = fit(keys | {"recording.readings": readings, "recording.truth": truth})["target"]
    assert target["acceleration"] == approx(1.5, rel=0.04)
    assert target["noise"] == approx(0.05, rel=0.25)


@pytest.mark.usefixtures("unsuspecting")
def test_readings_between_steps_add_to_the_noise_and_not_to_the_bias():
    time = np.arange(300) + np.tile([0.0, 0.4], 150)
    readings = pd.DataFrame({"time": time, "sensor": "s0", "x": 10 * time, "y": 0.0})
    readings[["x", "y"]] += 0.1 * np.random.default_rng(0).normal(size=(300, 2))
    truth = pd.DataFrame({"time": np.arange(301), "x": 10.0 * np.arange(301), "y": 0.0})
    keys = {"sensors.model": "position", "sensors.file": sensor_frame(1)}
    found = fit(keys | {"recording.readings": readings, "recording.truth": truth})
    assert found["kinds"][0]["sensors"][0]["bias"] == approx([0, 0], abs=0.02)
    assert found["scenario"].sensors.sigma == approx((4 / 2**0.5, 0.1), rel=0.1)


@pytest.mark.parametrize(
    "name", quick(MISTAKES | MISTAKES_OF_THE_TRUTH, "atan2", "sensors in feet", "truth in cm")
)
def test_a_mistake_is_named_and_its_settings_mend_the_fit(name):
    keys, settings = (MISTAKES | MISTAKES_OF_THE_TRUTH)[name]()
    found = fit(keys)
    assert found["slip"]["settings"] == settings
    assert codes(found)[0] == "mistake-spoils-fit"
    assert values_of(found, "mistake-spoils-fit")["settings"] == settings
    assert all(key in found["warnings"][0] for key in settings)  # the text names the fix
    mended = fit(keys | settings)
    assert mended["slip"] is None
    assert mended["scenario"].sensors.sigma == approx(0.5, rel=0.15)


@pytest.mark.parametrize("late", [0.6, -9.0])
def test_a_clock_offset_is_measured(late):
    keys = clean("range")
    keys["recording.truth"]["time"] += late
    found = fit(keys)
    assert found["slip"]["delay"] == approx(-late, abs=0.06)
    assert values_of(found, "truth-clock-offset")["delay"] == found["slip"]["delay"]
    assert found["scenario"].sensors.sigma == approx(0.5, rel=0.15)
    keys["recording.truth"]["time"] += found["slip"]["delay"]
    assert fit(keys)["slip"] is None


def test_readings_of_something_else_are_doubted():
    keys = clean("range")
    keys["recording.readings"]["value"] = np.random.default_rng(0).uniform(30, 120, 400)
    found = fit(keys)
    assert found["slip"] is None
    assert "model-explains-little" in codes(found)


def test_a_fit_needs_readings():
    with pytest.raises(InputError, match=r"Add recording\.readings"):
        fit("paper")


def on_disk(folder, keys, sensors):
    (folder / "anchors.txt").write_text(sensors, encoding=keys.get("files.encoding", "utf-8"))
    keys["sensors.file"] = folder / "anchors.txt"
    for name in ("readings", "truth"):
        keys[f"recording.{name}"].to_csv(folder / f"{name}.csv", index=False)
        keys[f"recording.{name}"] = folder / f"{name}.csv"
    return keys


def awkward(name):
    """The keys of a recording, its sensor table, and the bias of s1 in metres or degrees."""
    keys = clean("bearing" if name == "radians" else "range")
    rows = keys["sensors.file"].to_numpy().tolist()
    readings = keys["recording.readings"]
    readings["value"] += 3.0 * (readings.sensor == "s1")
    if name == "radians":
        readings["value"] = np.radians(90 - readings.value) - 0.25
        keys |= {"files.angle_unit": "rad", "files.angle_convention": "counterclockwise-from-east"}
        lines = ["sensor,x,y,heading,bias,note", *(f"{s},{x},{y},0.3,0.05,007" for s, x, y in rows)]
    elif name == "centimetres":
        keys |= {"files.length_unit": {"sensors": "cm"}, "files.encoding": "cp1252"}
        keys["files.sensors_columns"] = {"sensor": "Gerät", "x": "Ost", "y": "Nord"}
        lines = ["Gerät;Ost;Nord;sigma;note", *(f"{s};{x}00,0;{y}00,0;7,5;007" for s, x, y in rows)]
    elif name == "positions":
        keys["files.sensors_columns"] = {"sensor": 2, "x": 3, "y": 4}
        lines = [f"007 {s} {x} {y}" for s, x, y in rows]
    elif name == "units row":
        lines = ["sensor,x,y,note", ",mm,mm,", *(f"{s},{x}000,{y}000,007" for s, x, y in rows)]
    elif name == "degrees":
        from pymap3d import enu2geodetic

        keys["files.origin"] = [47.4, 8.5]
        places = [(s, *enu2geodetic(x, y, 0, 47.4, 8.5, 0)[:2]) for s, x, y in rows]
        lines = ["sensor,lat,lon,note", *(f"{s},{a},{b},007" for s, a, b in places)]
    else:
        keys["recording.where"] = {"site": "A"}
        lines = ["sensor,x,y,site,note"]
        lines += [f"{s},{x},{y},{'AB'[s == 's4']},007" for s, x, y in rows]
    return keys, "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "name", ["radians", "centimetres", "positions", "units row", "degrees", "where"]
)
@pytest.mark.usefixtures("unsuspecting", "unplotted")
def test_the_written_table_keeps_its_meaning_and_other_columns(name, tmp_path):
    found = fit(on_disk(tmp_path, *awkward(name)), tmp_path / "fit")
    assert b"007" in (tmp_path / "fit" / "sensors.csv").read_bytes()
    _, ran = study({}, tmp_path / "fit" / "scenario.toml")
    assert ran["rmse"] < 0.8  # 1.5 with the bias
    again = fit(tmp_path / "fit" / "scenario.toml")
    for one, other in zip(found["kinds"][0]["sensors"], again["kinds"][0]["sensors"], strict=True):
        assert one["bias"] == approx(other["bias"], abs=0.1)


@pytest.mark.usefixtures("unsuspecting", "unplotted")
def test_the_command_writes_a_folder_that_runs(tmp_path, monkeypatch):
    keys = clean("range")
    keys = on_disk(tmp_path, keys, keys["sensors.file"].to_csv(index=False))
    (tmp_path / "mine.toml").write_text(to_toml(dnode.load_scenario(keys)))
    monkeypatch.chdir(tmp_path)
    summary = json.loads(cli_here("fit", "mine.toml", "--json").stdout)
    out = (tmp_path / "results" / "fit").rename(tmp_path / "moved")
    assert summary == json.loads((out / "summary.json").read_text())
    assert (out / "residuals.png").exists()
    _, ran = study({}, out / "scenario.toml")
    assert "forecast" not in ran
    assert ran["rmse"] < 0.6
    with pytest.raises(InputError, match="force"):
        fit(keys, out)


@pytest.mark.long
def test_one_half_of_a_real_recording_tracks_the_other_as_well_as_settings_chosen_by_hand():
    by_hand = dnode.load_scenario(real_scenario("rssi"))
    tuned = ("noise", "sigma", "path_loss", "power_at_1m")
    default = {f"{'target' if key == 'noise' else 'sensors'}.{key}": None for key in tuned}
    fitted = fit(dnode.load_scenario(by_hand, default | {"steps": 97}))["scenario"]
    other = {"recording.start": 1581251203.89, "steps": None, "target.mean": [10.9, 8.5, 0, 0]}
    assert study(other, fitted)[1]["rmse"] < 1.1 * study(other, by_hand)[1]["rmse"]


def ranges(errors, places):
    """The keys of a recording of the loop, with these errors (steps, sensors)."""
    truth = loop(len(errors) - 1, 0.5)
    names = [f"s{n}" for n in range(len(places))]
    metres = np.linalg.norm(truth[["x", "y"]].to_numpy()[:, None] - places, axis=2) + errors
    sensors = pd.DataFrame(places, columns=["x", "y"]).assign(sensor=names)
    readings = pd.DataFrame(metres, columns=names).assign(time=truth.time)
    tables = {"sensors.file": sensors, "recording.readings": readings, "recording.truth": truth}
    return {"dt": 0.5, "sensors.model": "range"} | tables


def drifts(sensors, memory, seed):
    white = np.random.default_rng(seed).normal(size=(3000, sensors))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


ROUND = 300.0 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


@pytest.mark.usefixtures("unsuspecting")
def test_a_drift_that_sensors_on_all_sides_share_is_left_out_of_the_correlated_share():
    # It lengthens opposite ranges alike, and so cannot move the position.
    errors = 0.7**0.5 * drifts(1, 0.8, 1) + 0.3**0.5 * drifts(4, 0.8, 2)
    keys = fit(ranges(errors, ROUND))["scenario"].sensors
    assert keys.sigma == approx(1.0, rel=0.1)
    assert keys.correlated == approx(0.3, abs=0.1)


def test_chance_is_seldom_taken_for_an_error_that_sensors_share():
    sensor = np.tile(np.arange(5), 600)
    time = np.repeat(np.arange(600.0), 5)
    angles = np.radians(10.0 * sensor)  # in a huddle, where chance has most play
    gradient = np.column_stack([np.cos(angles), np.sin(angles)])
    sensitivity = Sensitivity(time, gradient)
    drift = Correlation(
        share=1.0, seconds=10.0, interval=1.0, lags=np.ones(1), measured=np.ones(1), curve_share=1.0
    )
    noise = np.random.default_rng(0).normal(size=(300, 600, 5))
    taken = [
        with_shared_drift(drift, sensor, residuals.ravel(), sensitivity).share != drift.share
        for residuals in lfilter([1], [1, -np.exp(-0.1)], noise, axis=1)
    ]
    assert np.mean(taken) < 0.02


@pytest.mark.usefixtures("unsuspecting", "unplotted")
def test_the_public_function_warns_and_names_its_arguments(tmp_path):
    keys = ranges(drifts(4, 0.0, 1)[:300], ROUND)
    assert "fit" in dnode.__all__
    with pytest.warns(dnode.StudyWarning) as caught:
        found = dnode.fit(keys, tmp_path / "out")
    warned = [(warning.message.code, warning.message.values) for warning in caught]
    assert ("python-object-not-saved", {"key": "recording.readings"}) in warned
    assert found["scenario"].sensors.sigma == approx(1.0, rel=0.1)
    with pytest.raises(InputError, match="force=True"):
        dnode.fit(keys, tmp_path / "out")


@pytest.mark.usefixtures("unsuspecting")
def test_a_heavy_tail_counts_towards_sigma():
    errors = drifts(4, 0.0, 1) * np.where(drifts(4, 0.0, 2) > 1.28, 3.0, 1.0)
    keys = fit(ranges(errors, ROUND))["scenario"].sensors
    assert keys.sigma == approx(errors.std(), rel=0.03)
    assert keys.outliers < 0.003


@pytest.mark.usefixtures("unsuspecting")
def test_a_kind_that_would_drown_another_is_widened_with_a_warning():
    keys = ranges(np.c_[drifts(2, 0.0, 1), drifts(2, 0.95, 2)], ROUND)
    keys["sensors.file"]["kind"] = ["white", "white", "slow", "slow"]
    found = fit(keys | {"kinds.white.model": "range", "kinds.slow.model": "range"})
    kinds = found["scenario"].kinds
    assert kinds["white"].sigma == approx(1.0, rel=0.05)
    assert kinds["slow"].sigma == approx((1.95 / 0.05) ** 0.5, rel=0.3)
    assert found["kinds"][1]["sensors"][0]["sigma"] == approx([1.0], rel=0.2)
    assert values_of(found, "sigma-widened")["kind"] == "slow"


class Speedometer:
    def measure(self, state, sensor):
        return np.hypot(state[2], state[3])

    def sigma(self, state, sensor):
        return np.full(state.shape[1], 0.05)


class Coasting:
    def move(self, state, dt):
        return np.vstack([state[:2] + dt * state[2:], state[2:]])

    def noise(self, dt):
        return dt * np.eye(4)


@pytest.mark.usefixtures("unsuspecting")
def test_a_users_model_may_read_the_velocity_and_give_its_own_sigma():
    keys = ranges(drifts(4, 0.0, 1)[:200], ROUND) | {"target.mean": [0, 28, 4, 1]}
    path = keys["recording.truth"][["x", "y"]].to_numpy()
    speed = np.linalg.norm(np.gradient(path, 0.5, axis=0), axis=1, keepdims=True)
    keys["recording.readings"].iloc[:, :4] = speed + 0.15 * drifts(4, 0.0, 1)[:200]
    found = fit(keys | {"sensors.model": Speedometer()})
    assert values_of(found, "model-sigma-mismatch")["factor"] == approx(3, rel=0.15)
    with pytest.raises(InputError, match=r"built-in target\.model"):
        fit(keys | {"sensors.model": Speedometer(), "target.model": Coasting()})


def test_a_users_motion_keeps_its_noise_and_gets_the_start():
    found = fit(clean("range") | {"target.model": Coasting(), "target.mean": [9, 9, 4, 1]})
    assert "noise" not in found["target"]
    assert "motion-model-not-fitted" in codes(found)
    assert found["target"]["mean"] == approx([0, 28, 4, 1], abs=0.2)


@pytest.mark.parametrize("model", quick(["range", "power", "tdoa"], "range"))
@pytest.mark.parametrize("logged", [[4294967295, -9999, 1e30], [65535] * 60], ids=["few", "many"])
def test_a_loggers_code_is_an_outlier_like_any_other(model, logged, request):
    keys = clean(model)
    readings = keys["recording.readings"]
    count = len(logged)
    rows = np.random.default_rng(1).choice(len(readings), count, replace=False)
    readings.loc[rows, "value"] = logged
    found = fit(keys)
    request.getfixturevalue("unsuspecting")  # the plain fit is only there to compare with
    plain = fit(keys | {"recording.readings": readings.drop(rows)})["scenario"]
    assert found["scenario"].sensors.sigma == approx(plain.sensors.sigma, rel=0.1)
    assert found["scenario"].target.noise == approx(plain.target.noise, rel=0.2)
    assert found["scenario"].sensors.outliers == approx(count / len(readings), rel=0.15, abs=0.005)
    assert found["scenario"].quantizer.range == approx(plain.quantizer.range, abs=10)
    assert found["slip"] is None
    assert values_of(found, "far-values")["count"] == count


@pytest.mark.usefixtures("unsuspecting")
def test_names_stay_text_and_the_same_in_all_that_is_written(tmp_path):
    names = dict(enumerate(["=1+1", "-B", "\u951a\U0001d54f", "@d", "e"]))
    keys = clean("range")
    for table in (keys["sensors.file"], keys["recording.readings"]):
        table["sensor"] = table.sensor.str[1:].astype(int).map(names)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Glyph")
        fitted = fit(keys, tmp_path / "fit")["scenario"]
    assert (tmp_path / "fit" / "residuals.png").read_bytes().startswith(b"\x89PNG")
    area = {"area": {"x": [-9, 9], "y": [-9, 9], "spacing": 9}}
    placed = dnode.place(keys | area, 5, tmp_path / "place", candidates=keys["sensors.file"])
    for folder, scenario in (("fit", fitted), ("place", placed["scenario"])):
        assert "\n'=1+1," in (tmp_path / folder / "sensors.csv").read_text()
        assert set(study({"steps": 2}, scenario)[0].sensor.values) == set(names.values())


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({}, "adaptive"),
        ({"fusion.method": "cf-dpf"}, "cf-dpf"),
        ({"faults.loss": 0.1}, "cf-dpf"),
        ({"consensus.method": "metropolis"}, "cf-dpf"),
    ],
    ids=str,
)
@pytest.mark.usefixtures("unsuspecting")
def test_the_fitted_scenario_has_the_adaptive_rule_where_nothing_speaks_against_it(keys, rule):
    assert dnode.fit(clean("range") | keys)["scenario"].fusion.method == rule
