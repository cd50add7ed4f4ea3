import math
from types import SimpleNamespace

import numpy as np
import pytest

from dnode.errors import InputError
from dnode.tables.options import FileFormat
from dnode.tables.sensors import read_sensors

HEADER = "sensor,node,x,y\n"


def test_names_stay_names_and_defaults_fill_in(save):
    path = save("sensor,node,x,y,sigma,bias\n007,1,1,2,0.5,NA\nNA,0,3,4,,-1\nu\u0308,2.0,5,6,-,0\n")
    table = read_sensors(path, FileFormat(), angular=False)
    assert table.names == ("007", "NA", "ü")
    assert table.node.tolist() == [1, 0, 2]
    assert table.position.tolist() == [[1, 2], [3, 4], [5, 6]]
    np.testing.assert_array_equal(table.sigma, [0.5, np.nan, np.nan])
    assert table.bias.tolist() == [0, -1, 0]
    assert table.heading.tolist() == [0, 0, 0]


def test_units_and_convention(save):
    path = save(f"sensor,node,x (km),y_cm,sigma,bias,heading\na,0,2,50,0.01,0.02,{math.pi / 2}\n")
    files = FileFormat(angle_unit="rad", angle_convention="counterclockwise-from-east")
    table = read_sensors(path, files, angular=True)
    assert table.position.tolist() == [[2000, 0.5]]
    assert [*table.sigma, *table.bias, *table.heading] == pytest.approx([0.572958, -1.145916, -90])
    assert read_sensors(path, files, angular=False).bias.tolist() == [0.02]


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
def test_what_counts_as_a_sensor(save, content, names):
    table = read_sensors(save(content), FileFormat(), angular=False)
    assert (table.names, table.position[0].tolist()) == (names, [1, 2])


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
        ("sensor,node,lat,lon\na,0,1,2\n", r"no column 'x' or 'y'.*files\.sensors_columns\.x"),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=message):
        read_sensors(save(content), FileFormat(), angular=False)


def test_a_file_too_large_for_the_memory_is_refused(save, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=100))
    with pytest.raises(InputError, match="of memory"):
        read_sensors(save(HEADER + "a,0,1,2\n"), FileFormat(), angular=False)
