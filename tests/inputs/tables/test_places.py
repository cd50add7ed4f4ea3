"""Heights, units of length, latitude and longitude, and paths."""

import numpy as np
import pytest
from support import OUTPUTS

from dnode.errors import InputError
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.recording.paths import read_path, read_sensor_paths

RANGE = {"": (OUTPUTS["range"],)}
ROOM = {"sensors": "sensor,x,y\na,0,0\nb,6,0\nc,0,8\n", "kinds": RANGE}
FIVES = "time,a,b,c\n0,5,5,5\n1,5,5,5\n"  # the ranges to (3, 4)


def metres_per_degree(latitude):
    """East and north, from the radii of curvature of WGS 84."""
    squared = 0.00669437999014
    w = 1 - squared * np.sin(np.radians(latitude)) ** 2
    radii = np.array([np.cos(np.radians(latitude)) / w**0.5, (1 - squared) / w**1.5])
    return np.radians(6378137 * radii)


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("lat,lon", {}),
        ("Latitude (deg),Longitude (deg)", {}),
        ("lat,lon", {"sensors_columns": {"x": "lon", "y": "lat"}}),
        ("lat,lon", {"sensors_columns": {"x": "lat", "y": "lon"}}),
    ],
)
def test_projection_across_the_date_line(sensor_table, header, keys):
    table = sensor_table(f"sensor,{header}\na,-17.001,179.999\nb,-16.999,-179.999\n", **keys)
    assert (table.origin[0], abs(table.origin[1])) == (-17, 180)
    expected = np.outer([-1e-3, 1e-3], metres_per_degree(-17))
    np.testing.assert_allclose(table.position[:, :2], expected, atol=0.005)


def test_lateral_and_longitudinal_metres_stay(sensor_table):
    table = sensor_table(
        "sensor,lon_m,lat_m\na,3,4\n", sensors_columns={"x": "lon_m", "y": "lat_m"}
    )
    assert (table.position.tolist(), table.origin) == ([[3, 4, 0]], None)


def test_a_truth_in_degrees_beside_sensors_in_metres(record):
    truth = "time,longitude,latitude\n0,8.00004,47.00003\n1,8.00004,47.00003\n"
    guessed = record(FIVES, truth, **ROOM)
    assert guessed.warnings[0].code == "origin-from-truth"
    assert guessed.warnings[0].values["origin"] == list(guessed.origin)
    assert "files.origin" in guessed.warnings[0].text
    np.testing.assert_allclose(guessed.truth[0], [2, 8 / 3], atol=0.01)
    found = record(FIVES, truth, origin=(47, 8), **ROOM)
    np.testing.assert_allclose(found.truth[0], metres_per_degree(47) * [4e-5, 3e-5], atol=1e-4)
    assert found.warnings == ()
    with pytest.raises(InputError, match=r"km from the origin.*files\.origin"):
        record(FIVES, truth, origin=(8, 47), **ROOM)


def test_positions_read_in_degrees(record):
    kinds = {"": (OUTPUTS["x"], OUTPUTS["y"])}
    found = record(
        "time,sensor,lat,lon\n0,a,47.0001,8\n", sensors="name,lat,lon\na,47,8\n", kinds=kinds
    )
    np.testing.assert_allclose(found.value[0], metres_per_degree(47) * [0, 1e-4], atol=1e-4)


@pytest.mark.parametrize(
    ("role", "unit", "readings", "truth"),
    [
        ("truth", "cm", FIVES, "300,400"),
        ("truth", "km", FIVES, "0.003,0.004"),
        ("readings", "mm", FIVES.replace("5", "5000"), "3,4"),
    ],
)
def test_the_advice_on_a_unit_works(record, role, unit, readings, truth):
    truth = f"time,x,y\n0,{truth}\n1,{truth}\n"
    (warning,) = record(readings, truth, **ROOM).warnings
    assert warning.code == "length-unit-mismatch"
    assert (warning.values["tables"], warning.values["unit"]) == ([role], unit)
    assert f'files.length_unit = {{ {role} = "{unit}" }}' in warning.text
    found = record(readings, truth, length_unit={role: unit}, **ROOM)
    assert (found.truth[0].tolist(), found.value[0, 0], found.warnings) == ([3, 4], 5, ())


def test_a_far_truth_without_ranges(record):
    files = ("time,a,b,c\n0,37,-37,143\n", "time,x,y\n0,300,400\n")
    keys = {"angular": True}
    warning = record(*files, sensors=ROOM["sensors"], **keys).warnings[0]
    assert (warning.code, warning.values["unit"]) == ("truth-far-from-sensors", "cm")
    assert 'truth = "cm"' in warning.text
    assert record(*files, sensors=ROOM["sensors"], length_unit="m", **keys).warnings == ()


def test_one_unit_for_all_tables(sensor_table):
    table = sensor_table("sensor,x,y,z,sigma\na,100,200,300,5\n", heights=True, length_unit="cm")
    assert (table.position.tolist(), table.sigma.tolist()) == ([[1, 2, 3]], [[0.05]])
    with pytest.raises(InputError, match=r"another unit than files\.length_unit"):
        sensor_table("sensor,x (m),y\na,1,2\n", length_unit="cm")


def test_heights(sensor_table, record):
    flat = sensor_table("sensor,x,y,Height (m)\na,1,2,3\n")
    assert (flat.position.tolist(), flat.ignored) == ([[1, 2, 0]], ("Height (m)",))
    (warning,) = flat.warnings
    assert (warning.code, warning.values["column"]) == ("unused-height", "Height (m)")
    assert all(key in warning.text for key in ("target.height", "target.dimensions"))
    assert sensor_table("sensor,x,y,z\na,1,2,0.0\n").warnings == ()
    (warning,) = sensor_table("sensor,x,y,depth\na,1,2,3\n", heights=True).warnings
    assert (warning.code, warning.values["column"]) == ("unused-height", "depth")
    assert "sensors_columns.z" in warning.text
    found = record("time,a\n0,1\n", "time,x,y\n0,1,2\n", axes=3, heights=True)
    np.testing.assert_array_equal(found.truth, [[1, 2, np.nan]])
    assert found.warnings[0].code == "truth-without-height"


def test_a_truth_that_repeats_within_rounding(record):
    found = record(FIVES, "time,x,y\n-1,3,4\n-1,3.00000004,4\n2,3,4\n", **ROOM)
    assert [part.tolist() for part in found.truth_samples] == [[-1, 2], [[3, 4], [3, 4]]]


def test_paths(save, sensor_table):
    path = save("t,x,y,z\n2,4,5,6\n0,1,2,3\n")
    seconds, position, _, warnings = read_path(path, FileFormat(), axes=3, origin=None)
    assert (seconds.tolist(), position.tolist(), warnings) == ([0, 2], [[1, 2, 3], [4, 5, 6]], [])
    sensors = sensor_table("sensor,x,y,z\na,0,0,1\nb,0,0,7\n", heights=True)
    path = save("time,sensor,x,y\n5,b,3,4\n0,b,1,2\n")
    ((row, (seconds, place)),) = read_sensor_paths(
        path, sensors, FileFormat(), heights=True
    ).items()
    assert (row, seconds.tolist(), place.tolist()) == (1, [0, 5], [[1, 2, 7], [3, 4, 7]])
