"""The map of the first run and its close-up. page.js moves them with the slider."""

import base64
import math

import numpy as np
import xarray

from dnode.arrays import Floats, Ints
from dnode.report import style
from dnode.report.accuracy import OPTIMISTIC
from dnode.report.clock import Clock
from dnode.report.markup import Panel, embedded
from dnode.report.style import Json
from dnode.report.thinning import (
    MOST_LINKS,
    MOST_NAME_CHARACTERS,
    MOST_NODES,
    MOST_POINTS,
    MOST_SENSORS,
    evenly,
    shortened,
    slices,
)

_PROBABILITY = 0.95
_ELLIPSE = f"{_PROBABILITY:.0%} bound ellipse"
_CROWD = 400  # more marks than this are drawn smaller or fainter
_TRUTH_LINE = {"color": style.INK, "width": 1.2, "dash": "dot"}
_ESTIMATE_LINE = {"color": style.BLUE, "width": 2}


def map_parts(results: xarray.Dataset, clock: Clock, recorded: bool) -> dict[str, str]:
    """The HTML of the two panels, and of the frames that move them."""
    steps = evenly(results.sizes["step"], MOST_POINTS)
    view = results.isel(run=0, node=0, step=steps)
    estimate, truth = view["estimate"].values[:, :2], view["truth"].values[:, :2]
    sensors, active_counts = _choose_sensors(view["active"])
    has_truth = bool(np.isfinite(truth).any())
    frames = {
        "steps": results.sizes["step"],
        "step": (steps + 1).tolist(),
        "time": style.numbers(clock.seconds[steps], 9),
        "estimate": _places(estimate),
        "truth": _places(truth),
        "bound": style.numbers(view["bound"].values),
        "ellipse": _ellipses(view["global_fim"].values),
        "active": _packed_flags(view["active"], sensors),
        "activeCount": active_counts.tolist(),
        "contradicted": view["contradicted"].values.astype(int).tolist(),
    }

    network, notes = _network(results, sensors)
    tracks = [_track("estimated track", estimate, _ESTIMATE_LINE)]
    if has_truth:
        tracks.append(_track("true track", truth, _TRUTH_LINE))
    else:
        notes.append("No true track is drawn, because no step has a true position.")
    if len(steps) < results.sizes["step"]:
        notes.append(f"The slider and tracks use {len(steps):,} of {frames['steps']:,} steps.")
    size = 9 if active_counts.max() < _CROWD else 4
    awake = {"symbol": "triangle-up", "size": size, "color": style.VERMILION}
    active = _moving("active", "active sensors", marker=awake, hoverinfo="text")
    present = [trace | {"showlegend": False} for trace in _present(has_truth)]
    overview = Panel(
        "map",
        "The field",
        f"Run 1 of {results.sizes['run']:,}, as node 0 sees it. Move the slider to see which "
        "sensors are awake; point at a sensor for its name, and drag to zoom.",
        _equal_axes([*network, *tracks, active, *present], "x, east (m)", "y, north (m)"),
        [*notes, clock.origin_note],
    )

    trails = [_moving("estimateTrail", "estimated track", mode="lines", line=_ESTIMATE_LINE)]
    trails.append(_moving("truthTrail", "true track", mode="lines", line=_TRUTH_LINE))
    trails = [trail | {"showlegend": False, "opacity": 0.5} for trail in trails]
    close_up = Panel(
        "close-up",
        "Close-up on the target",
        "The view follows the estimate. The ellipse comes from the inverse of node 0's global "
        f"FIM: it holds the truth with probability {_PROBABILITY:.0%} if errors are Gaussian and "
        "at the bound.",
        _equal_axes(
            [*trails, *_present(has_truth)],
            "east of the estimate (m)",
            "north of the estimate (m)",
            constrain="domain",
        ),
        [OPTIMISTIC * (recorded and has_truth)],
    )
    return {"maps": overview.html() + close_up.html(), "frames": embedded("frames", frames)}


def _ellipses(fim: Floats) -> Json:
    """Semi-axes in metres, and the major axis's angle in radians from x towards y."""
    variances, directions = np.linalg.eigh(np.linalg.inv(fim)[:, :2, :2])
    chi_square = -2 * math.log(1 - _PROBABILITY)
    minor, major = np.sqrt(chi_square * np.maximum(variances, 0.0)).T
    angle = np.arctan2(directions[:, 1, 1], directions[:, 0, 1])
    shape = {"major": major, "minor": minor, "angle": angle}
    return {name: style.numbers(values) for name, values in shape.items()}


def _choose_sensors(active: xarray.DataArray) -> tuple[Ints, Ints]:
    """The sensors to draw, preferring those that wake, and how many are awake in each frame."""
    frames, sensors = active.shape
    wakes, counts = np.zeros(sensors, np.bool_), np.empty(frames, np.int64)
    for some in slices(frames, sensors):
        flags = active[some].values
        wakes |= flags.any(axis=0)
        counts[some] = flags.sum(axis=1)
    woken, idle = np.flatnonzero(wakes), np.flatnonzero(~wakes)
    woken = woken[evenly(len(woken), MOST_SENSORS)]
    return np.union1d(woken, idle[evenly(len(idle), MOST_SENSORS - len(woken))]), counts


def _packed_flags(active: xarray.DataArray, sensors: Ints) -> list[str]:
    """For each frame, one bit for each drawn sensor, in base 64."""
    return [
        base64.b64encode(row.tobytes()).decode()
        for some in slices(*active.shape)
        for row in np.packbits(active[some].values[:, sensors], axis=1)
    ]


def _network(results: xarray.Dataset, sensors: Ints) -> tuple[list[Json], list[str]]:
    """The traces that stand still, and notes on what they leave out."""
    places, sizes = results["node_position"].values, results.sizes
    nodes, links = evenly(sizes["node"], MOST_NODES), evenly(sizes["link"], MOST_LINKS)
    notes = [
        f"{len(drawn):,} of {sizes[kind]:,} {kind}s are drawn."
        for kind, drawn in (("node", nodes), ("link", links), ("sensor", sensors))
        if len(drawn) < sizes[kind]
    ]
    names, longest = results["sensor"].values[sensors], MOST_NAME_CHARACTERS // len(sensors)
    if max(map(len, names)) > longest:
        notes.append(f"Sensor names are cut to {longest:,} characters.")
    labels = [
        f"{style.literal(shortened(str(name), longest))}<br>sensor of node {node}"
        for name, node in zip(names, results["sensor_node"].values[sensors], strict=True)
    ]

    traces = []
    if len(links):
        segments = np.full((len(links), 3, 2), np.nan)
        segments[:, :2] = places[results["links"].isel(link=links).values]
        line = {"color": style.faint(style.GREEN, 0.5), "width": 1.5}
        if len(links) > _CROWD:
            line = {"color": style.faint(style.GREEN, 0.2), "width": 0.5}
        traces.append(_track("links", segments.reshape(-1, 2), line))
    dot = {"size": 5 if len(sensors) < _CROWD else 3, "color": style.faint(style.GREY, 0.7)}
    square = {"size": 10 if len(nodes) < _CROWD else 4, "color": style.GREEN, "symbol": "square"}
    for name, where, marker, text in (
        ("sensors", results["sensor_position"].values[sensors], dot, labels),
        ("nodes", places[nodes], square, [f"node {node}" for node in nodes]),
    ):
        look = {"mode": "markers", "marker": marker, "text": text, "hoverinfo": "text"}
        traces.append({"name": name, "meta": name, **_places(where), **look})
    return traces, notes


def _present(has_truth: bool) -> list[Json]:
    """The marks of the step that the slider is at."""
    shade = {"fill": "toself", "fillcolor": style.faint(style.ORANGE, 0.2)}
    dot = {"size": 10, "color": style.BLUE, "line": {"color": "white", "width": 1.5}}
    cross = {"size": 9, "symbol": "x-thin", "line": {"color": style.INK, "width": 2}}
    marks = [
        _moving("ellipse", _ELLIPSE, mode="lines", line={"color": style.ORANGE}, **shade),
        _moving("estimate", "estimate", marker=dot),
    ]
    return [*marks, _moving("truth", "truth", marker=cross)] if has_truth else marks


def _moving(role: str, name: str, **look: object) -> Json:
    """A trace whose points page.js fills in by its role."""
    empty = {"x": [None], "y": [None], "mode": "markers", "hoverinfo": "skip"}
    return {"name": name, "meta": role, **empty, **look}


def _track(name: str, places: Floats, line: Json) -> Json:
    return {"name": name, **_places(places), "mode": "lines", "line": line, "hoverinfo": "skip"}


def _places(places: Floats) -> Json:
    return {"x": style.coordinates(places[:, 0]), "y": style.coordinates(places[:, 1])}


def _equal_axes(traces: list[Json], x_title: str, y_title: str, **both: str) -> Json:
    x, y = style.axis(x_title) | both, style.axis(y_title, scaleanchor="x") | both
    return style.figure(traces, x, y, hovermode="closest", showlegend=True)
