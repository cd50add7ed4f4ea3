import math

import numpy as np
import pytest

from dnode.errors import InputError

HEADER = "time,sensor,value\n"
FOUR = HEADER + "10,a,1\n11,a,2\n12,a,3\n13,a,4\n"


def test_steps_and_start_choose_a_part(record):
    part = record(FOUR, start=11.0, steps=2)
    assert (part.time.tolist(), part.value[:, 0].tolist()) == ([11, 12], [2, 3])
    assert (part.used, part.left_out, part.truth) == (2, 2, None)
    assert (part.available_steps, part.warnings[0].code) == (3, "recording-cut-short")
    assert part.warnings[0].values == {"steps": 2, "available_steps": 3}
    assert record(FOUR, start="1970-01-01T01:00:08+01:00").step.tolist() == [2, 3, 4, 5]
    early = record(FOUR, steps=6).warnings[0]
    assert (early.code, early.values) == ("readings-end-early", {"steps": 6, "available_steps": 4})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": 20.0}, r"cover 10 to 13 s.*recording\.start"),
        ({"start": 0.0, "steps": 3}, r"recording\.start"),
        ({"start": "soon"}, r"recording\.start: 'soon'"),
        ({"start": math.nan}, r"recording\.start"),
        ({"steps": 5, "max_steps": 4}, "steps = 5"),
        ({"max_steps": 3}, "limit is 3 steps"),
        ({"dt": 1e-9}, "dt = 1e-09"),
    ],
)
def test_impossible_grids(record, keys, message):
    with pytest.raises(InputError, match=message):
        record(FOUR, **keys)


def test_bearings_from_0_to_360_give_the_very_same_numbers(record):
    found = record(HEADER + "0,a,237.4132\n1,a,180\n2,a,360\n", angular=True)
    assert (found.value[:, 0].tolist(), found.warnings) == ([-122.5868, -180, 0], ())


@pytest.mark.parametrize(
    ("convention", "bearing"),
    [
        (None, 128),  # 30 - 2 + 100
        ("counterclockwise-from-east", -38),
        ("counterclockwise-from-north", -128),
        ("clockwise-from-south", -52),
    ],
)
def test_bias_and_heading_are_in_the_convention_of_the_readings(record, convention, bearing):
    sensors = "sensor,node,x,y,bias,heading\na,0,0,0,2,100\n"
    keys = {"sensors": sensors, "angle_convention": convention}
    assert record(HEADER + "0,a,30\n", angular=True, **keys).value.tolist() == [[bearing]]


def test_a_range_takes_the_bias_but_not_the_heading(record):
    sensors = "sensor,node,x,y,bias,heading\na,0,0,0,2,100\n"
    assert record(HEADER + "0,a,30\n", sensors=sensors).value.tolist() == [[28]]


def test_radians(record):
    rows = f"0,a,{math.pi / 2}\n"
    assert record(HEADER + rows, angular=True).warnings[0].code == "bearings-like-radians"
    assert record(HEADER + rows, angular=True, angle_unit="deg").warnings == ()
    assert record(HEADER + rows, angular=True, angle_unit="rad").value.tolist() == [[90]]
    assert record("time,sensor,value [rad]\n" + rows, angular=True).value.tolist() == [[90]]
    warning = record(HEADER + "0,a,90\n", angular=True, angle_unit="rad").warnings[0]
    assert (warning.code, warning.values["row"]) == ("bearing-beyond-full-turn", 2)


def test_values_outside_the_range(record):
    (warning,) = record(FOUR, value_range=(0, 2.5)).warnings
    assert warning.code == "recorded-outside-range"
    assert (warning.values["row"], warning.values["column"]) == (4, "value")
    assert (warning.values["count"], warning.values["total"]) == (2, 4)
    assert record(HEADER + "0,a,200\n", angular=True, value_range=(90, 270)).warnings == ()


def test_two_values_for_one_sensor_and_time(record):
    content = HEADER + "0,a,350\n0,b,7\n0.0,a,20\n"
    with pytest.raises(InputError, match=r"row 4, .*'20' differs from '350' in row 2.*duplicates"):
        record(content)
    for policy, value in {"first": 350, "last": 20, "mean": 185}.items():
        assert record(content, duplicates=policy).value[:, 0].tolist() == [value, 7]
    assert record(content, duplicates="mean", angular=True).value[0, 0] == 5
    assert record(HEADER + "0,a,350\n0,a,-10\n", angular=True).left_out == 1


@pytest.mark.parametrize("columns", ["y,x", "value2,Value_1"])
def test_position_readings(record, columns):
    found = record(f"time,sensor,{columns}\n0,a,2,1\n1,a,,\n2,a,5,\n", outputs=2)
    assert (found.value.tolist(), found.empty) == ([[1, 2]], 2)
    assert (found.warnings[0].code, found.warnings[0].values["row"]) == ("incomplete-rows", 4)


def test_many_outputs(record):
    content = "time,sensor,value1,value2,value3\n0,a,1,2,3\n"
    assert record(content, outputs=3).value.tolist() == [[1, 2, 3]]
    with pytest.raises(InputError, match="could both be 'x'"):
        record("time,sensor,x,y,value1,value2\n0,a,1,2,3,4\n", outputs=2)


def test_truth_is_interpolated_and_never_extrapolated(record):
    found = record(FOUR, "time,x,y\n13,5,-10\n11.5,NA,NA\n10.5,0,0\n")
    np.testing.assert_allclose(found.truth, [[np.nan, np.nan], [1, -2], [3, -6], [5, -10]])
    warning = found.warnings[0]
    assert warning.code == "steps-without-truth"
    assert (warning.values["count"], warning.values["steps"]) == (1, 4)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ("20,0,0\n21,1,1\n", "covers 20 to 21 s and the steps cover 10 to 13 s"),
        ("0,0,0\n7000,1,1\n14000,2,2\n", r"files\.time_unit"),
        ("10,0,0\n10,0,1\n", r"row 3, column 'y'.*files\.duplicates"),
    ],
)
def test_truth_that_cannot_be_right(record, truth, message):
    with pytest.raises(InputError, match=rf"truth\.csv.*{message}"):
        record(FOUR, "time,x,y\n" + truth)


def test_a_zone_in_only_one_file_is_reported(record):
    files = HEADER + "2024-01-01 10:00:00,a,1\n", "time,x,y\n2024-01-01 10:00:00Z,1,2\n"
    warning = record(*files).warnings[0]
    assert warning.code == "time-zone-assumed"
    assert "files.time_zone" in warning.text
    assert record(*files, time_zone="UTC").warnings == ()
