"""The map of the first run and its close-up. page.js moves them with the slider."""

import math

import numpy as np
import xarray

from dnode.analysis.report import style
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.field import Field
from dnode.analysis.report.markup import Panel, embedded
from dnode.analysis.report.readings import MapReadings
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import MOST_POINTS, evenly
from dnode.common import palette
from dnode.common.arrays import Floats, Ints

_PROBABILITY = 0.95
_ELLIPSE = f"{_PROBABILITY:.0%} bound ellipse"
_TRUTH_LINE = {"color": palette.TRUTH, "width": 1.2, "dash": "dot"}
_ESTIMATE_LINE = {"color": palette.ESTIMATE, "width": 2}


def map_parts(results: xarray.Dataset, clock: Clock, caveat: str) -> dict[str, str]:
    """The HTML of the two panels, and of the frames that move them. `caveat` is about the bound."""
    steps = evenly(results.sizes["step"], MOST_POINTS)
    view = results.isel(run=0, node=0, step=steps)
    axes = results.sizes["axis"]
    field = Field(results.isel(run=0, step=steps))
    readings = MapReadings(results, steps)
    frames = _frames(results, clock, steps, field)
    reading_traces = []
    if readings:
        frames |= readings.frames()
        reading_traces = _reading_traces()

    has_truth = bool(np.isfinite(view["truth"].values[:, :axes]).any())
    traces = [
        *reading_traces,
        *field.traces(),
        *_tracks(view, has_truth),
        _moving("active", "active sensors", marker=field.active_look(), hoverinfo="text"),
        *_unlisted(_present(has_truth)),
    ]
    from_above = "This is the view from above; the height has its own panel." if axes == 3 else ""
    notes = [from_above, *readings.notes()]
    if not has_truth:
        notes.append("No true track is drawn, because no step has a true position.")
    if len(steps) < results.sizes["step"]:
        notes.append(f"The slider and tracks use {len(steps):,} of {frames['steps']:,} steps.")
    overview = Panel(
        name="map",
        title="The field",
        caption=(
            f"Run 1 of {results.sizes['run']:,}, as node 0 sees it. Move the slider to see which "
            "sensors are awake and what they read; point at a sensor for its name, and drag to "
            "zoom."
        ),
        figure=_equal_axes(traces, "x, east (m)", "y, north (m)"),
        notes=[*notes, *field.notes, clock.origin_note],
    )
    close_up = _close_up(reading_traces, has_truth, notes=[caveat, from_above])
    return {"maps": overview.html() + close_up.html(), "frames": embedded("frames", frames)}


def _frames(results: xarray.Dataset, clock: Clock, steps: Ints, field: Field) -> Json:
    """What page.js shows at each position of the slider, but for the readings."""
    view = results.isel(run=0, node=0, step=steps)
    axes = results.sizes["axis"]
    estimate = view["estimate"].values[:, :axes]
    truth = view["truth"].values[:, :axes]
    frames = {
        "steps": results.sizes["step"],
        "step": (steps + 1).tolist(),
        "time": style.numbers(clock.seconds[steps], 9),
        "estimate": style.places(estimate),
        "truth": style.places(truth),
        "bound": style.numbers(view["bound"].values),
        "ellipse": _ellipses(view["global_fim"].values),
        "contradicted": view["contradicted"].values.astype(int).tolist(),
        **field.frames(),
    }
    if axes == 3:
        frames["heightError"] = style.numbers(estimate[:, 2] - truth[:, 2])
    if "forecast" in view:
        frames["forecast"] = style.numbers(view["forecast"].values)
    if "gaussian_misfit" in results:
        misfit = results["gaussian_misfit"].isel(run=0, step=steps).values
        frames["misfit"] = misfit.any(axis=1).astype(int).tolist()
    return frames


def _tracks(view: xarray.Dataset, has_truth: bool) -> list[Json]:
    tracks = [style.track("estimated track", view["estimate"].values, _ESTIMATE_LINE)]
    if "smoothed_estimate" in view:
        line = {"color": palette.SMOOTHED, "width": 1.2}
        tracks.append(style.track("smoothed track", view["smoothed_estimate"].values, line))
    if has_truth:
        tracks.append(style.track("true track", view["truth"].values, _TRUTH_LINE))
    return tracks


def _close_up(reading_traces: list[Json], has_truth: bool, notes: list[str]) -> Panel:
    pale = {"showlegend": False, "opacity": 0.5}
    traces = [
        *_unlisted(reading_traces),
        _moving("estimateTrail", "estimated track", mode="lines", line=_ESTIMATE_LINE, **pale),
        _moving("truthTrail", "true track", mode="lines", line=_TRUTH_LINE, **pale),
        *_present(has_truth),
    ]
    return Panel(
        name="close-up",
        title="Close-up on the target",
        caption=(
            "The view follows the estimate. The ellipse comes from the inverse of node 0's global "
            f"FIM: it holds the truth with probability {_PROBABILITY:.0%} if errors are Gaussian "
            "and at the bound."
        ),
        figure=_equal_axes(
            traces, "east of the estimate (m)", "north of the estimate (m)", constrain="domain"
        ),
        notes=notes,
    )


def _unlisted(traces: list[Json]) -> list[Json]:
    return [trace | {"showlegend": False} for trace in traces]


def _ellipses(fim: Floats) -> Json:
    """Semi-axes in metres, and the major axis's angle in radians from x towards y."""
    variances, directions = np.linalg.eigh(np.linalg.inv(fim)[:, :2, :2])
    chi_square = -2 * math.log(1 - _PROBABILITY)
    minor, major = np.sqrt(chi_square * np.maximum(variances, 0.0)).T
    angle = np.arctan2(directions[:, 1, 1], directions[:, 0, 1])
    shape = {"major": major, "minor": minor, "angle": angle}
    return {name: style.numbers(values) for name, values in shape.items()}


def _present(has_truth: bool) -> list[Json]:
    """The marks of the step that the slider is at."""
    shade = {"fill": "toself", "fillcolor": style.faint(palette.BOUND, 0.2)}
    dot = {"size": 10, "color": palette.ESTIMATE, "line": {"color": "white", "width": 1.5}}
    cross = {"size": 9, "symbol": "x-thin", "line": {"color": palette.TRUTH, "width": 2}}
    marks = [
        _moving("ellipse", _ELLIPSE, mode="lines", line={"color": palette.BOUND}, **shade),
        _moving("estimate", "estimate", marker=dot),
    ]
    return [*marks, _moving("truth", "truth", marker=cross)] if has_truth else marks


def _reading_traces() -> list[Json]:
    """Under one entry of the legend."""
    line = {"color": style.faint(palette.READING, 0.35), "width": 1}
    both = {"legendgroup": "readings", "marker": {"size": 6, "color": palette.READING}}
    return [
        _moving("readingLines", "readings", mode="lines", line=line, showlegend=False, **both),
        _moving("readingPoints", "readings", **both),
    ]


def _moving(role: str, name: str, **look: object) -> Json:
    """A trace whose points page.js fills in by its role."""
    empty = {"x": [None], "y": [None], "mode": "markers", "hoverinfo": "skip"}
    return {"name": name, "meta": role, **empty, **look}


def _equal_axes(traces: list[Json], x_title: str, y_title: str, **both: str) -> Json:
    x = style.axis(x_title) | both
    y = style.axis(y_title, scaleanchor="x") | both
    return style.figure(traces, x, y, hovermode="closest", showlegend=True)
