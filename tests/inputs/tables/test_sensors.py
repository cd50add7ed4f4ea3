import math

import numpy as np
import pytest

from dnode.errors import InputError

HEADER = "sensor,node,x,y\n"


def test_names_stay_names_and_defaults_fill_in(sensor_table):
    content = "sensor,node,x,y,sigma,bias\n007,1,1,2,0.5,NA\nNA,0,3,4,,-1\nu\u0308,2.0,5,6,-,0\n"
    table = sensor_table(content)
    assert table.names == ("007", "NA", "ü")
    assert table.node.tolist() == [1, 0, 2]
    assert table.position[:, :2].tolist() == [[1, 2], [3, 4], [5, 6]]
    np.testing.assert_array_equal(table.sigma[:, 0], [0.5, np.nan, np.nan])
    assert table.bias[:, 0].tolist() == [0, -1, 0]
    assert table.heading.tolist() == [0, 0, 0]


def test_units_and_convention(sensor_table):
    content = f"sensor,node,x (km),y_cm,sigma,bias,heading\na,0,2,50,0.01,0.02,{math.pi / 2}\n"
    files = {"angle_unit": "rad", "angle_convention": "counterclockwise-from-east"}
    table = sensor_table(content, angular=True, **files)
    assert table.position[:, :2].tolist() == [[2000, 0.5]]
    assert [*table.sigma[:, 0], *table.bias[:, 0], *table.heading] == pytest.approx(
        [0.572958, -1.145916, -90]
    )
    assert sensor_table(content, angular=False, **files).bias[:, 0].tolist() == [0.02]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (HEADER + "#1,0,1,2\n#2,0,1,2\n", ("#1", "#2")),
        (HEADER + "a,0,1,2\n# b,0,1,2\n", ("a",)),
        (HEADER + ",-,m,m\na,0,1,2\n", ("a",)),
        (HEADER + ",-,-,-\na,0,1,2\n", ("a",)),
        ('"","X","sensor","node","x","y"\n"1",9,"a",0,1,2\n', ("a",)),
    ],
)
def test_what_counts_as_a_sensor(sensor_table, content, names):
    table = sensor_table(content)
    assert (table.names, table.position[0, :2].tolist()) == (names, [1, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "a,0,1,2\n\na,1,3,4\n", "row 4, column 'sensor': 'a' is in row 2 too"),
        (HEADER + "a,0.5,1,2\n", "row 2, column 'node'"),
        (HEADER + "a,-1,1,2\n", "row 2, column 'node'"),
        (HEADER + "a,0,1,\n", "row 2, column 'y': an empty cell"),
        (HEADER + ",0,1,2\n", "is no name"),
        (HEADER + "a,0,1,2\nb,0,1", "row 3: 'b,0,1' has 3 cells"),
        (HEADER + "a,0,1,2\n#b,0,1,2\n", "a name or a comment"),
        (HEADER + "a,0,1,2\nTotal,0,1,2\n", "row 3.*totals"),
        ("sensor,node,x,y,sigma\na,0,1,2,0\n", "'0' is not above 0"),
        ("sensor,node,x (deg),y\na,0,1,2\n", "the unit 'deg'"),
        ("sensor,node,u,v\na,0,1,2\n", r"no column 'x' or 'y'.*files\.sensors_columns\.x"),
    ],
)
def test_refusals(sensor_table, content, message):
    with pytest.raises(InputError, match=message):
        sensor_table(content)


def test_optional_columns(sensor_table):
    table = sensor_table("id;x;y;bits;scale;gain;site\n007;1;2;3;1,5;2,5;roof\n8;1;2;;;;12\n")
    assert (table.node, table.bits.tolist(), table.scale.tolist()) == (None, [3, -1], [1.5, 1])
    row = {"id": "007", "x": 1, "y": 2, "bits": 3, "scale": 1.5, "gain": 2.5, "site": "roof"}
    assert (table.columns[0], table.ignored, table.warnings) == (row, ("gain", "site"), ())


@pytest.mark.parametrize(
    ("columns", "cells"),
    [("scale", "linear"), ("scale", "0"), ("bits", "24"), ("sigma1", "low"), ("bits,Bits", "1,2")],
)
def test_a_column_that_only_has_the_name_is_passed_over(sensor_table, columns, cells):
    table = sensor_table(f"sensor,node,x,y,{columns}\na,0,1,2,{cells}\n")
    assert (table.scale.tolist(), table.bits.tolist(), len(table.warnings)) == ([1], [-1], 1)
    assert table.ignored == tuple(columns.split(","))
