"""Recordings in latitude and longitude track as well as on a flat Earth, and come out so too."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pymap3d
import pytest
from support import study, summary_of, values_of

import dnode
from dnode.cli import text as terminal

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

SPOTS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0.3, 0.1)])
TIME = np.arange(1.0, 41)
# Half the site's width, the altitudes of the ground and the target, sigma, and the dimensions.
CASES = {
    "bearing": (8e3, 0, 0, 0.1, 2),
    "bearing, high above": (2e4, 300, 9e3, 0.01, 2),
    "range": (5e4, 0, 3e3, 5, 3),
    "range, at a fixed height": (1e5, 0, 1e4, 2, 2),
    "range, in the mountains": (500, 2500, 2600, 0.03, 3),
    "toa": (1e5, 0, 1e4, 15, 3),
    "azimuth-elevation": (2e4, 0, 1e3, 0.03, 3),
}
EQUATOR = (0.0, 30.0)
NORTH = (60.0, 5.0)
DATE_LINE = (-55.0, 179.93)


def site(case, origin, flat=False):
    """Keys for exact geometry plus noise. `flat` gives the control: metres on a flat Earth."""
    half, ground, high, sigma, axes = CASES[case]
    model = case.partition(",")[0]
    course = np.c_[0.4 * half + half / 500 * TIME, np.full(len(TIME), 0.3 * half)]
    sensors, truth = (
        pd.DataFrame({"x": plane[:, 0], "y": plane[:, 1], "z": height})
        for plane, height in ((half * SPOTS, ground), (course, high))
    )
    seen = pymap3d.enu2aer(
        *(truth.to_numpy()[None] - sensors.to_numpy()[:, None]).transpose(2, 0, 1)
    )
    if not flat:
        sensors, truth = (in_degrees(table, origin) for table in (sensors, truth))
        pairs = np.broadcast_arrays(*truth.to_numpy().T, *sensors.to_numpy().T[..., None])
        seen = pymap3d.geodetic2aer(*pairs)
    azimuth, elevation, distance = seen + np.random.default_rng(1).normal(0, sigma, np.shape(seen))
    read = {"bearing": azimuth, "range": distance, "toa": TIME + distance / 3e8}
    read = {model: read[model]} if model in read else {"azimuth": azimuth, "elevation": elevation}
    readings = {"time": np.tile(TIME, 5), "sensor": np.repeat(list("ABCDE"), len(TIME))}
    mean = [0.4 * half, 0.3 * half, high][:axes]
    std = [half / 200] * axes
    return {
        "network.links": [],
        "fusion.method": "kalman",
        "filter.particles": 60,
        "sensors": {"model": model, "sigma": sigma, "speed": 3e8},
        "sensors.file": sensors.assign(sensor=list("ABCDE"), node=0),
        "target": {"dimensions": axes, "noise": 0.5, **({"height": high} if axes == 2 else {})},
        "target.mean": [*mean, half / 500, 0, 0][: 2 * axes],
        "target.std": std + [1] * axes,
        "recording.readings": pd.DataFrame(readings | {k: v.ravel() for k, v in read.items()}),
        "recording.truth": truth.assign(time=TIME),
        "files.origin": None if flat else origin,
    }


def in_degrees(table, origin):
    latitude, longitude, _ = pymap3d.enu2geodetic(
        table.x.values, table.y.values, 0 * table.x.values, *origin, 0
    )
    return pd.DataFrame({"latitude": latitude, "longitude": longitude, "z": table.z})


@cache
def control(case):
    return summary_of(source=site(case, None, flat=True))


@pytest.mark.parametrize("origin", [EQUATOR, NORTH, DATE_LINE])
@pytest.mark.parametrize("case", CASES)
def test_every_case_is_as_good_as_its_control(case, origin):
    summary = summary_of(source=site(case, origin))
    assert summary["rmse"] == pytest.approx(control(case)["rmse"], rel=0.2)
    assert summary["warnings"] == control(case)["warnings"]


def test_sensors_that_move_take_their_north_along():
    keys = site("bearing", NORTH)
    sensors = keys["sensors.file"]
    readings = keys["recording.readings"]
    places = sensors.set_index("sensor").loc[readings.sensor, ["latitude", "longitude"]]
    moving = {
        "sensors.file": sensors.assign(latitude=60.0, longitude=5.0),
        "recording.readings": readings.join(places.add_prefix("sensor_").reset_index(drop=True)),
    }
    standing = summary_of(source=keys)
    assert summary_of(moving, keys)["rmse"] == pytest.approx(standing["rmse"], rel=1e-6)


class Distance:
    def measure(self, state, sensor):
        return np.hypot(np.hypot(state[0] - sensor[0], state[1] - sensor[1]), 1e4 - sensor.z)


def test_what_stays_flat_says_how_far_it_is_off():
    keys = site("range, at a fixed height", NORTH) | {"steps": 2}
    own = {"sensors.model": Distance(), "files.readings_columns": {"value": "range"}}
    distance = values_of(summary_of(own, keys), "flat-earth-distances")["distance"]
    # From a corner to the start: they sink by r^2 / 2R, which adds to the 10 km between them.
    apart = np.hypot(6e4, 7e4)
    sunk = (2e10 - 25e8) / (2 * 6.39e6)
    off = np.hypot(apart, 1e4 + sunk) - np.hypot(apart, 1e4)
    assert distance == pytest.approx(off, rel=0.02)
    keys = site("bearing", NORTH) | {"steps": 2}
    flat = site("bearing", NORTH, flat=True)
    keys["sensors.file"] = flat["sensors.file"]
    angles = values_of(summary_of(source=keys), "flat-earth-angles")
    assert angles["degrees"] == pytest.approx(0.12, abs=0.005)  # 8 km tan(60) / R
    with pytest.warns(dnode.StudyWarning) as caught:
        dnode.Tracker(keys).close()
    assert [(each.message.code, each.message.values) for each in caught] == [
        ("flat-earth-angles", angles)
    ]
    keys = site("range, in the mountains", NORTH) | {"steps": 2}
    flat = {"target.dimensions": 2, "target.mean": [200, 150, 1, 0], "target.std": [3] * 4}
    findings = summary_of(flat, keys)["findings"]
    heights = [each["text"] for each in findings if each["code"] == "unused-height"]
    assert any("0.55 m" in text for text in heights)  # 1,414 m x 2,500 m / R


def dated(keys, zone=""):
    def stamped(table):
        stamps = pd.Timestamp("2024-03-01 10:00") + pd.to_timedelta(table.time, "s")
        return table.assign(time=stamps.dt.strftime(f"%Y-%m-%d %H:%M:%S{zone}"))

    return keys | {name: stamped(keys[name]) for name in ("recording.readings", "recording.truth")}


@pytest.mark.parametrize(
    ("zone", "first"), [("", "10:00:01.000000"), ("+02:00", "08:00:01.000000Z")]
)
@pytest.mark.parametrize("case", ["azimuth-elevation", "bearing, high above"])
def test_degrees_and_date_times_go_out_as_they_came_in(case, zone, first, tmp_path):
    origin = (-55.0, 179.863)  # so that the target crosses the date line
    keys = dated(site(case, origin), zone)
    results, summary = study({"runs": 2}, keys, out=tmp_path)
    assert summary["origin"] == results.attrs["origin"].tolist() == list(origin)
    steps = pd.read_csv(tmp_path / "steps.csv").query("run == 1")
    truth = keys["recording.truth"]
    assert steps.datetime[0] == f"2024-03-01T{first}"
    x, y, _ = pymap3d.geodetic2enu(
        steps.latitude, steps.longitude, steps.get("z", truth.z), *origin, 0
    )
    np.testing.assert_allclose([x, y], [steps.x, steps.y], rtol=0, atol=1e-4)

    features = json.loads((tmp_path / "track.geojson").read_text())["features"]
    for role, table in (("estimate", steps), ("truth", truth), ("sensor", keys["sensors.file"])):
        own = [
            each["geometry"]["coordinates"]
            for each in features
            if each["properties"]["role"] == role
        ]
        assert len(own) == (5 if role == "sensor" else 2)
        columns = ["longitude", "latitude", "z"][: results.sizes["axis"]]
        np.testing.assert_allclose(np.vstack(own), table[columns], rtol=0, atol=1e-8)
    assert features[0]["properties"]["datetime"][0] == steps.datetime[0]


def test_the_default_origin_is_printed_and_a_users_track_is_spared(tmp_path):
    rows = "sensor,latitude,longitude\nA,47.000,8.000\nB,47.000,8.002\nC,47.003,8.001\n"
    (tmp_path / "sensors.csv").write_text(rows)
    text = 'steps = 3\nnetwork.links = []\nsensors = { file = "sensors.csv", model = "range" }'
    scenario = tmp_path / "s.toml"
    scenario.write_text(text)
    out = tmp_path / "out"
    track = tmp_path / "out" / "track.geojson"
    flat = {"steps": 2, "network.links": [], "filter.particles": 50}
    _, summary = study(source=scenario, out=out)
    assert "latitude 47.001, longitude 8.001" in " ".join(terminal.study(summary, out))
    assert track.exists()
    dnode.run(flat, out, force=True)
    assert not track.exists()
    track.write_text("mine")
    dnode.run(flat, out, force=True)
    with pytest.raises(dnode.InputError, match="would be overwritten"):
        dnode.run(scenario, out, force=True)
    assert track.read_text() == "mine"


@pytest.mark.usefixtures("unscored", "unsuspecting")
def test_fit_and_place_keep_the_frame(tmp_path):
    keys = dated(site("bearing, high above", NORTH)) | {"files.origin": None}
    fitted = dnode.fit(keys)
    (kind,) = fitted["kinds"]
    assert max(abs(sensor["bias"][0]) for sensor in kind["sensors"]) < 0.005  # north turns by 0.3
    assert list(fitted["scenario"].files.origin) == fitted["origin"]

    area = {"x": [-2e4, 2e4], "y": [-2e4, 2e4], "spacing": 1e4}
    placed = dnode.place(keys | {"area": area}, 3, tmp_path)
    assert placed["origin"] == fitted["origin"] and "latitude" in placed["places"][0]
    for name, height in (("sensors", 300), ("path", 9e3), ("map", 9e3)):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        x, y, _ = pymap3d.geodetic2enu(
            table.latitude, table.longitude, height + 0 * table.x, *placed["origin"], 0
        )
        np.testing.assert_allclose([x, y], [table.x, table.y], rtol=0, atol=1e-4)
    assert pd.read_csv(tmp_path / "path.csv").datetime[0] == "2024-03-01T10:00:01.000000"
    results, _ = study(source=tmp_path / "scenario.toml")
    sensors, path = (pd.read_csv(tmp_path / name) for name in ("sensors.csv", "path.csv"))
    first = path.latitude[0], path.longitude[0], 9e3
    bearings = pymap3d.geodetic2aer(
        *np.broadcast_arrays(*first, sensors.latitude, sensors.longitude, 300.0)
    )[0]
    np.testing.assert_allclose(results.reading_lower[0, 0, :, 0] % 360, bearings, atol=0.05)
