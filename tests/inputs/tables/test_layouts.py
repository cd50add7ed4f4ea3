"""A column for each sensor, a file for each sensor, mixed kinds, and rows picked by `where`."""

import numpy as np
import pytest
from support import OUTPUTS

from dnode.errors import InputError
from dnode.inputs.tables.cells.source import expand

SENSORS = "sensor,x,y\na,0,0\nb,10,0\n"
RANGE = OUTPUTS["range"]
BEARING = OUTPUTS["bearing"]
POSITION = (OUTPUTS["x"], OUTPUTS["y"])
MIXED = {"": (RANGE,), "camera": (BEARING,), "lidar": POSITION, "radar": (RANGE, BEARING)}
TDOA = {"": (OUTPUTS["tdoa"],)}
TAGS = "time,tag,sensor,value\n0,1,a,1\n0,2,a,5\n1,1,b,2\n1,2.0,b,6\n"


def triples(found):
    return list(zip(found.step, found.sensor, found.value[:, 0], strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "time,a,b\n0,1,2\n1,,3\n",
        "B (cm);A;t\n200;1;0\n300;NA;1\n",
        "time,range_a,b range,note\n0,1,2,x\n1,,3,\n",
        "time,a,b\ns,m,mm\n0,1,2000\n1,,3000\n",
        "ts,id,distance\n0,a,1\n0,b,2\n1,a,\n1,b,3\n",
        "%time,field.id,field.range\n0,a,1\n0,b,2\n1,a,\n1,b,3\n",
        "time,sensor,id,range,value\n0,a,7,9,1\n0,b,7,9,2\n1,a,7,9,\n1,b,7,9,3\n",
    ],
)
def test_arrangements_of_the_same_readings(record, content):
    found = record(content, sensors=SENSORS, kinds={"": (RANGE,)})
    assert triples(found) == [(0, 0, 1), (0, 1, 2), (1, 1, 3)]
    assert (found.empty, found.warnings) == (1, ())


def test_a_column_for_each_output_and_sensor(record):
    keys = {"sensors": SENSORS, "kinds": {"": POSITION}}
    assert record("time,a_x,a_y,y_b,x_b\n0,1,2,4,3\n", **keys).value.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="the x of b but not the y of b"):
        record("time,a_x,a_y,b_x\n0,1,2,3\n", **keys)


def test_a_column_of_an_unlisted_sensor_and_a_sensor_that_never_reads(record):
    found = record("time,s1,s3,battery\n0,1,2,3\n", sensors="sensor,x,y\ns1,0,0\ns2,1,1\n")
    unlisted, silent = found.warnings
    assert (unlisted.code, unlisted.values["columns"]) == ("unlisted-sensors", ["s3"])
    assert (silent.code, silent.values["sensors"]) == ("silent-sensors", ["s2"])
    assert found.ignored == {"readings": ("s3", "battery")}


def test_one_sensor_near_north_does_not_make_radians(record):
    assert record("time,a,b\n0,2,100\n", angular=True).warnings == ()


def test_a_file_for_each_sensor(record, save):
    files = [save("time,id,value\n0,b,1\n", "a.csv"), save("value\tt\n2\t1\n", "b.txt")]
    assert triples(record(files)) == [(0, 0, 1), (1, 1, 2)]
    bare = save("time,sensor,value\n", "c.csv")
    warning = record([*files, bare]).warnings[0]
    assert (warning.code, warning.values) == ("file-without-rows", {"file": str(bare)})
    with pytest.raises(InputError, match=r"more\.csv, row 2.*'9' differs from '1' in row 2 of"):
        record([*files, save("time,sensor,value\n0,a,9\n", "more.csv")])


def test_patterns(tmp_path):
    folder = tmp_path / "run [1]"
    folder.mkdir()
    b, a, odd = (folder / name for name in ("b.csv", "a.csv", "[ab].csv"))
    for path in (a, b, odd):
        path.touch()
    assert expand([str(b), str(folder / "?.csv")]) == [a, b]
    assert expand(str(odd)) == [odd]
    for source, message in ((str(folder / "c*"), "no file fits"), (str(a) + "x", "does not exist")):
        with pytest.raises(InputError, match=message):
            expand(source)


def test_each_kind_has_its_own_columns_and_calibration(record, sensor_table):
    sensors = (
        "sensor,x,y,kind,bias,bias2,scale,heading,sigma\n"
        "a,0,0,,1,,2,90,\nb,0,0,camera,1,,2,90,3\nc,0,0,lidar,1,,2,90,4\nd,0,0,radar,1,5,2,90,6\n"
    )
    readings = "time,sensor,x,y,range,bearing\n0,a,,,9,\n0,b,,,,9\n0,c,9,5,,\n0,d,,,9,9\n"
    found = record(readings, sensors=sensors, kinds=MIXED)
    np.testing.assert_array_equal(found.value, [[4, np.nan], [98, np.nan], [4, 2], [4, 94]])
    sigma = [[np.nan, np.nan], [3, np.nan], [4, 4], [6, np.nan]]
    np.testing.assert_array_equal(sensor_table(sensors, MIXED).sigma, sigma)
    misplaced = record(readings + "1,b,,,7,\n", sensors=sensors, kinds=MIXED)
    assert misplaced.warnings[0].code == "readings-in-wrong-column"
    values = misplaced.warnings[0].values
    assert (values["row"], values["column"], values["sensor"]) == (6, "range", "b")
    with pytest.raises(InputError, match="'b' reads bearing, and the table lacks"):
        record("time,sensor,range\n0,a,1\n0,b,2\n", sensors=sensors, kinds=MIXED)
    with pytest.raises(InputError, match=r"'sonar' is not among the \[kinds\] 'camera'"):
        sensor_table(sensors.replace("radar", "sonar"), MIXED)


def test_an_elevation_takes_the_unit_but_not_the_convention(record):
    kinds = {"": (OUTPUTS["azimuth"], OUTPUTS["elevation"])}
    found = record(
        f"time,sensor,azimuth,elevation\n0,a,{np.pi},{np.pi / 6}\n",
        kinds=kinds,
        angle_unit="rad",
        angle_convention="counterclockwise-from-east",
    )
    np.testing.assert_allclose(found.value, [[-90, 30]])


def test_what_looks_like_another_kind_is_reported(record, sensor_table):
    (warning,) = sensor_table("sensor,x,y,model\na,0,0,range\nb,0,0,bearing\n").warnings
    assert (warning.code, warning.values["column"]) == ("unused-sensor-type", "model")
    assert "[kinds]" in warning.text
    assert 'files.sensors_columns.kind = "model"' in warning.text
    assert sensor_table("sensor,x,y,model\na,0,0,DW1000\nb,0,0,DW1000\n").warnings == ()
    found = record("time,sensor,x,y,bearing\n0,a,1,2,\n0,b,,,30\n", outputs=2)
    warning = found.warnings[0]
    assert warning.code == "readings-in-unused-column"
    assert (warning.values["row"], warning.values["column"]) == (3, "bearing")


def test_sensors_that_move(record):
    keys = {"sensors": "sensor,x,y,z\na,1,2,3\nb,4,5,6\n", "heights": True}
    header = "time,sensor,value,sensor_x,sensor_y (cm)\n"
    found = record(header + "0.25,a,1,7,800\n0,b,1,,\n", **keys)
    assert found.place.tolist() == [[7, 8, 3], [4, 5, 6]]
    assert found.reading_time.tolist() == [0.25, 0]
    found = record(header + "0,a,1,left,top\n0,b,1,,\n", **keys)
    assert found.place is None
    assert found.warnings[0].code == "unreadable-column"
    assert found.warnings[0].values["columns"] == ["sensor_x", "sensor_y (cm)"]


def test_references(record):
    keys = {"sensors": SENSORS + "c,0,10\n", "kinds": TDOA}
    header = "time,sensor,reference,value\n"
    found = record(header + "0,a,a,0\n0,c,a,1\n0,c,b,2\n1,b,,3\n", **keys)
    assert (triples(found), found.reference.tolist()) == ([(0, 2, 1), (1, 1, 3)], [0, -1])
    assert (found.left_out, found.empty, found.warnings) == (1, 1, ())
    for row, message in (("0,a,a,2\n", "and itself"), ("0,a,d,2\n", "'d' is not in the sensor")):
        with pytest.raises(InputError, match=message):
            record(header + row, **keys)


@pytest.mark.parametrize("where", [{"tag": 2}, {"TAG": [2.0, "x"]}, {"2": ["2", "2.0"]}])
def test_where_keeps_rows(record, where):
    found = record(TAGS, "time,x,y\n0,1,1\n1,1,1\n", where=where)
    assert (triples(found), found.unselected, found.warnings) == ([(0, 0, 5), (1, 1, 6)], 2, ())


def test_two_targets_are_named(record):
    advice = 'recording.where = { tag = "1" }'
    with pytest.raises(InputError, match=advice):
        record(TAGS)
    warning = record(TAGS, duplicates="mean").warnings[0]
    assert (warning.code, warning.values["column"]) == ("several-targets", "tag")
    assert record(TAGS, where={"tag": "1"}).value[:, 0].tolist() == [1, 2]


def test_where_acts_on_every_table_and_keeps_a_row_of_units(record):
    found = record(
        "time,tag,sensor,value\nms,,name,cm\n0,1,a,100\n0,2,a,500\n0,1,b,200\n",
        "time,tag,x,y\n0,2,9,9\n0,1,3,4\n",
        sensors="sensor,x,y,room\na,0,0,hall\nb,0,0,lab\n",
        where={"tag": 1, "room": "hall"},
    )
    assert (triples(found), found.truth.tolist(), found.unselected) == ([(0, 0, 1)], [[3, 4]], 2)


def test_types_of_record(record):
    log = "odom 0 0.1 0.1 0\nrange 0 a 3\nimu 1\nrange 1 b 4\n"
    keys = {
        "readings_columns": {"time": 2, "sensor": 3, "value": 4},
        "truth_columns": {"time": 1, "x": 2, "y": 3},
    }
    found = record(log, "0 1 1\n1 2 2\n", where={"1": "range"}, **keys)
    assert (triples(found), found.unselected) == ([(0, 0, 3), (1, 1, 4)], 2)
    with pytest.raises(InputError, match=r"recording\.where = \{ 1 ="):
        record(log, **keys)


@pytest.mark.parametrize(
    ("where", "message"),
    [({"tga": 1}, "no table has a column 'tga'.*'tag'"), ({"tag": 3}, "has '1', '2', '2.0'")],
)
def test_where_that_cannot_be_meant(record, where, message):
    with pytest.raises(InputError, match=message):
        record(TAGS, where=where)
