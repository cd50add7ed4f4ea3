"""Walls from tables and from GeoJSON, and the outline."""

import json

import numpy as np
import pymap3d
import pytest
from scanned import SQUARE

import dnode
from dnode.runtime.planning.deployment import Deployment

ROOM = [[0, 0, 4, 0], [4, 0, 4, 3], [4, 3, 0, 0]]
RING = [[0, 0], [4, 0], [4, 3], [0, 0]]


def read(tmp_path, content, **keys):
    path = tmp_path / "plan"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    keys = {"sensors.file": SQUARE, "area.walls": path} | keys
    deployment = Deployment(dnode.load_scenario(keys))
    return deployment.walls.segments, [warning.code for warning in deployment.warnings]


def features(*geometries):
    return {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": g} for g in geometries],
    }


@pytest.mark.parametrize(
    "content",
    [
        "x1,y1,x2,y2\n0,0,4,0\n4,0,4,3\n1,1,1,1\n4,3,0,0\n",
        "name;X1 (cm);X2 (cm);Y1 (cm);Y2 (cm)\na;0;400;0;0\nb;400,0;400;0;300\nc;400;0;300;0\n",
        {"type": "LineString", "coordinates": [[*corner, 2.5] for corner in RING]},
        {"type": "MultiPolygon", "coordinates": [[RING]]},
        features(
            {"type": "Point", "coordinates": [9, 9]},
            None,
            {"type": "Polygon", "coordinates": [RING[:3]]},
        ),
        {
            "type": "GeometryCollection",
            "geometries": [{"type": "MultiLineString", "coordinates": [RING[:2], RING[1:]]}],
        },
    ],
    ids=["plain", "spreadsheet", "line", "polygons", "features", "collection"],
)
def test_each_form_gives_the_same_walls(tmp_path, content):
    walls, warnings = read(tmp_path, content)
    np.testing.assert_allclose(walls, ROOM)
    assert not warnings


def test_geojson_is_in_degrees_where_those_lie_at_the_origin(tmp_path):
    origin = {"files.origin": [47.4, 8.5]}
    latitude, longitude, _ = pymap3d.enu2geodetic(*np.transpose(RING), 0, 47.4, 8.5, 0)
    degrees, swapped = (
        {"type": "LineString", "coordinates": np.transpose(pair).tolist()}
        for pair in ((longitude, latitude), (latitude, longitude))
    )
    np.testing.assert_allclose(read(tmp_path, degrees, **origin)[0], ROOM, atol=1e-6)
    metres = {"type": "LineString", "coordinates": RING}
    assert "walls-not-in-degrees" in read(tmp_path, metres, **origin)[1]
    with pytest.raises(dnode.InputError, match="longitude first"):
        read(tmp_path, swapped, **origin)
    with pytest.raises(dnode.InputError, match=r"set files\.origin"):
        read(tmp_path, degrees)


def test_the_other_tables_unit_does_not_reach_the_walls_in_silence(tmp_path):
    walls, warnings = read(tmp_path, "x1,y1,x2,y2\n0,0,4,0\n", **{"files.length_unit": "cm"})
    assert walls.tolist() == ROOM[:1] and "wall-unit-assumed" in warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1,y1,x2\n0,0,4\n", "y2"),
        ("x1,y1,x2,y2\n0,0,4,0\n0,0,4,\n", "row 3"),
        ("x1,y1,x2,y2\n1,1,1,1\n", "0 walls"),
        ('{"type": "LineString",\n"coordinates": [[0, 0] [1, 1]]}', "line 2"),
        ('{"type": "LineString", "coordinates": [[0, 0], [NaN, 1]]}', "pairs of numbers"),
        ({"type": "LineString", "coordinates": [[0], [1]]}, "pairs of numbers"),
        ({"type": "Circle"}, "lines or polygons"),
        ('{"geometry": ' * 100_000, "GeoJSON"),
        (features(), "0 walls"),
    ],
    ids=range(9),
)
def test_bad_walls_get_one_message(tmp_path, content, message):
    with pytest.raises(dnode.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("area", "message"),
    [
        ({"outline": [[0, 0], [4, 3], [4, 0], [0, 3]]}, "crosses itself"),
        ({"outline": [[0, 0], [1, 1], [2, 2]]}, "encloses no ground"),
        ({"outline": RING[:2]}, "area.outline"),
        ({"outline": RING, "x": [0, 4]}, "one or the other"),
        ({"x": [0, 4]}, "area.y is missing"),
    ],
    ids=range(5),
)
def test_a_bad_outline_is_refused(area, message):
    with pytest.raises(dnode.InputError, match=message):
        dnode.load_scenario({"area": area})
