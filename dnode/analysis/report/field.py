"""The nodes, links and sensors on the map."""

import base64
from itertools import cycle

import numpy as np
import xarray

from dnode.analysis.report import style
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import (
    MOST_LINKS,
    MOST_NAME_CHARACTERS,
    MOST_NODES,
    MOST_SENSOR_PLACES,
    MOST_SENSORS,
    MOST_WALLS_DRAWN,
    evenly,
    shortened,
    slices,
)
from dnode.common import palette
from dnode.common.arrays import Floats, Ints

_CROWD = 400  # more marks than this are drawn smaller or fainter
_SYMBOLS = ("triangle-up", "circle", "diamond", "star", "cross", "triangle-down", "hexagram")
_LONGEST_KIND = 40


class Field:
    """`view` is one run at the slider's steps."""

    def __init__(self, view: xarray.Dataset) -> None:
        self._view = view
        self.notes: list[str] = []
        self._sensors, self._awake = _choose_sensors(view["active"])
        self._places = view["sensor_position"].values[self._sensors, :2]
        self._movers, self._frames, self._paths = self._find_paths()

    def frames(self) -> Json:
        """What page.js needs to wake and move the sensors."""
        paths = [
            {"sensor": int(sensor), **style.places(path)}
            for sensor, path in zip(self._movers, self._paths, strict=True)
        ]
        latest = np.searchsorted(self._frames, np.arange(len(self._awake)), side="right") - 1
        return {
            "active": _packed_flags(self._view["active"], self._sensors),
            "activeCount": self._awake.tolist(),
            "paths": paths,
            "pathPoint": latest.tolist() if paths else [],
        }

    def traces(self) -> list[Json]:
        view = self._view
        sizes = self._view.sizes
        places = view["node_position"].values[:, :2]
        nodes = evenly(sizes["node"], MOST_NODES)
        links = evenly(sizes["link"], MOST_LINKS)
        self.notes += [
            f"{len(drawn):,} of {sizes[kind]:,} {kind}s are drawn."
            for kind, drawn in (("node", nodes), ("link", links), ("sensor", self._sensors))
            if len(drawn) < sizes[kind]
        ]
        traces = self._plan()
        if len(links):
            crowded = len(links) > _CROWD
            opacity = 0.2 if crowded else 0.5
            width = 0.5 if crowded else 1.5
            line = {"color": style.faint(palette.NETWORK, opacity), "width": width}
            ends = places[view["links"].isel(link=links).values]
            traces.append(style.track("links", _apart(ends), line))
        if len(self._movers):
            line = {"color": palette.SENSOR, "width": 1.2}
            traces.append(style.track("sensors' paths", _apart(self._paths), line))
            self.notes.append("Sensors move with the slider; nodes and links are drawn at rest.")
        square = {"size": 10 if len(nodes) < _CROWD else 4, "color": palette.NETWORK}
        labels = [f"node {node}" for node in nodes]
        squares = _marks("nodes", places[nodes], square | {"symbol": "square"}, labels)
        return [*traces, squares, *self._sensor_traces()]

    def _plan(self) -> list[Json]:
        view = self._view
        traces = []
        if "outline" in view:
            corners = view["outline"].values
            line = {"color": palette.REFERENCE, "width": 1, "dash": "dash"}
            traces.append(style.track("outline", np.vstack([corners, corners[:1]]), line))
        if "walls" in view:
            walls = view["walls"].values[evenly(view.sizes["wall"], MOST_WALLS_DRAWN)]
            if len(walls) < view.sizes["wall"]:
                self.notes.append(f"{len(walls):,} of {view.sizes['wall']:,} walls are drawn.")
            traces.append(style.track("walls", _apart(walls), {"color": "black", "width": 2.5}))
        return traces

    def active_look(self) -> Json:
        size = 10 if self._awake.max() < _CROWD else 4
        edge = {"color": palette.TRUTH, "width": size / 10}
        return {"symbol": _SYMBOLS[0], "size": size, "color": palette.SENSOR, "line": edge}

    def _sensor_traces(self) -> list[Json]:
        """One trace for them all, and one without points for each kind in the legend."""
        view = self._view
        sensors = self._sensors
        names = view["sensor"].values[sensors]
        longest = MOST_NAME_CHARACTERS // len(sensors)
        if max(map(len, names)) > longest:
            self.notes.append(f"Sensor names are cut to {longest:,} characters.")
        kinds = ["sensor"]
        kind_of = np.zeros(len(sensors), np.int64)
        if "sensor_kind" in view:
            kinds = [
                shortened(str(kind), _LONGEST_KIND) or "sensor" for kind in view["kind"].values
            ]
            kind_of = view["sensor_kind"].values[sensors]
        labels = [
            f"{style.literal(shortened(str(name), longest))}<br>"
            f"{style.literal(kinds[kind])} of node {node}{height}"
            for name, kind, node, height in zip(
                names, kind_of, view["sensor_node"].values[sensors], self._heights(), strict=True
            )
        ]
        dot = {"size": 7 if len(sensors) < _CROWD else 3, "color": palette.SENSOR, "opacity": 0.7}
        if "sensor_kind" not in view:
            return [_marks("sensors", self._places, dot | {"symbol": _SYMBOLS[0]}, labels)]
        symbols = [symbol for _, symbol in zip(kinds, cycle(_SYMBOLS))]
        by_kind = dot | {"symbol": [symbols[kind] for kind in kind_of], "line": {"width": 0}}
        nowhere = np.full((1, 2), np.nan)
        legend = [
            _marks(style.literal(kind), nowhere, dot | {"symbol": symbol, "size": 9}, [""])
            | {"meta": "kind"}
            for kind, symbol in zip(kinds, symbols, strict=True)
        ]
        return [_marks("sensors", self._places, by_kind, labels) | {"showlegend": False}, *legend]

    def _heights(self) -> list[str]:
        view = self._view
        if view.sizes["axis"] == 3:
            heights = view["sensor_position"].values[:, 2]
        elif "sensor_height" in view:
            heights = view["sensor_height"].values
        else:
            return [""] * len(self._sensors)
        texts = [f", at z = {z:.4g} m" for z in heights[self._sensors]]
        for mover in self._movers:
            texts[mover] = ""
        return texts

    def _find_paths(self) -> tuple[Ints, Ints, Floats]:
        """The drawn sensors that move, the frames kept, and the places (sensors, frames, 2)."""
        if "sensor_path" not in self._view:
            return np.empty(0, np.int64), np.zeros(1, np.int64), np.empty((0, 1, 2))
        path = self._view["sensor_path"]
        moves = np.zeros(len(self._sensors), np.bool_)
        count = len(path)
        for part in slices(count, path[0].size):
            places = path[part].values[:, self._sensors, :2]
            moves |= (places != self._places).any(axis=(0, 2))
        movers = np.flatnonzero(moves)
        frames = evenly(count, MOST_SENSOR_PLACES // max(len(movers), 1))
        if len(frames) < count:
            self.notes.append(f"Moving sensors are placed at {len(frames):,} of those steps.")
        kept = [
            path[frames[part]].values[:, self._sensors[movers], :2]
            for part in slices(len(frames), path[0].size)
        ]
        return movers, frames, np.concatenate(kept).swapaxes(0, 1)


def _marks(name: str, places: Floats, marker: Json, labels: list[str]) -> Json:
    look = {"mode": "markers", "marker": marker, "text": labels, "hoverinfo": "text"}
    return {"name": name, "meta": name, **style.places(places), **look}


def _apart(lines: Floats) -> Floats:
    """Lines (count, points, 2) as one, with a gap after each."""
    return np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _choose_sensors(active: xarray.DataArray) -> tuple[Ints, Ints]:
    """The sensors to draw, preferring those that wake, and how many are awake in each frame."""
    frames, sensors = active.shape
    wakes = np.zeros(sensors, np.bool_)
    counts = np.empty(frames, np.int64)
    for part in slices(frames, sensors):
        flags = active[part].values
        wakes |= flags.any(axis=0)
        counts[part] = flags.sum(axis=1)
    woken = np.flatnonzero(wakes)
    idle = np.flatnonzero(~wakes)
    woken = woken[evenly(len(woken), MOST_SENSORS)]
    idle = idle[evenly(len(idle), MOST_SENSORS - len(woken))]
    return np.union1d(woken, idle), counts


def _packed_flags(active: xarray.DataArray, sensors: Ints) -> list[str]:
    """For each frame, one bit for each drawn sensor, in base 64."""
    return [
        base64.b64encode(row.tobytes()).decode()
        for part in slices(*active.shape)
        for row in np.packbits(active[part].values[:, sensors], axis=1)
    ]
