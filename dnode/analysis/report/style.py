"""How figures look, as plotly.js traces and layouts."""

import html
from typing import Any

import numpy as np

from dnode.common import palette
from dnode.common.arrays import Floats

Json = dict[str, Any]

_GRID = "#e9edf1"
_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"
_FEW_POINTS = 25


def literal(text: str) -> str:
    """Plotly reads tags and entities in labels, but not the entities for quotes."""
    return html.escape(text, quote=False)


def faint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def numbers(values: Floats, digits: int = 6) -> list[float | None]:
    """For JSON, which has no NaN. Plotly leaves a gap at null."""
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]


def coordinates(values: Floats) -> list[float | None]:
    """With the digits for a micrometre on a UTM grid."""
    return numbers(values, 13)


def places(where: Floats) -> Json:
    return {"x": coordinates(where[:, 0]), "y": coordinates(where[:, 1])}


def track(name: str, where: Floats, line: Json) -> Json:
    return {"name": name, **places(where), "mode": "lines", "line": line, "hoverinfo": "skip"}


def axis(title: str, *, log: bool = False, **settings: object) -> Json:
    scale = {"type": "log", "exponentformat": "power"} if log else {"exponentformat": "none"}
    return {
        "title": {"text": title, "standoff": 8},
        "gridcolor": _GRID,
        "linecolor": palette.REFERENCE,
        "zeroline": False,
        "automargin": True,
        **scale,
        **settings,
    }


def figure(traces: list[Json], x: Json, y: Json, **settings: object) -> Json:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "font": {"family": _FONT, "size": 12, "color": palette.TRUTH},
        # The toolbar stands upright in the right margin, clear of the legend and the curves.
        "margin": {"l": 56, "r": 36, "t": 28, "b": 44},
        "modebar": {"orientation": "v"},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hovermode": "x unified",
        "hoverlabel": {"bgcolor": "white", "font": {"color": palette.TRUTH}, "namelength": -1},
    }
    return {"data": traces, "layout": layout | settings}


def points(name: str, x: Floats, y: Floats, marker: Json, **settings: object) -> Json:
    place = {"x": numbers(x, 9), "y": numbers(y)}
    return {
        "name": name,
        **place,
        "mode": "markers",
        "marker": marker,
        "yhoverformat": ".4~g",
    } | settings


def curve(
    name: str, x: Floats, y: Floats, colour: str, dash: str = "solid", weight: float = 1
) -> Json:
    known = np.pad(np.isfinite(y), 1)
    # A point without neighbours has no line to show it.
    has_neighbour = known[:-2] | known[2:]
    dotted = known[1:-1] if len(y) <= _FEW_POINTS else known[1:-1] & ~has_neighbour
    marker = {"color": colour, "opacity": 1, "line": {"width": 0}}
    trace = points(name, x, y, marker, mode="lines")
    if dotted.any():
        trace |= {"mode": "lines+markers", "marker": marker | {"size": (5 * dotted).tolist()}}
    width = weight * (2 if len(y) < 300 else 1.2)
    return trace | {"line": {"color": colour, "dash": dash, "width": width}}


def band(name: str, x: Floats, low: Floats, high: Floats, colour: str) -> Json:
    """One polygon for each stretch without a gap."""
    known = np.pad(np.isfinite(low + high), 1)
    outline = [np.empty((2, 0))]
    for start, stop in np.flatnonzero(np.diff(known)).reshape(-1, 2):
        there = np.arange(start, stop)
        back = there[::-1]
        outline.append(
            np.array([[*x[there], *x[back], np.nan], [*low[there], *high[back], np.nan]])
        )
    outline_x, outline_y = np.hstack(outline)
    shade = faint(colour, 0.18)
    # The edge is all there is to see of a stretch of one point.
    edge = {"color": shade, "width": 8 if len(x) == 1 else 0.5}
    look = {"mode": "lines", "fill": "toself", "fillcolor": shade, "line": edge}
    return points(name, outline_x, outline_y, {}, hoverinfo="skip", **look)


def level(name: str, value: float, colour: str) -> Json:
    """A dashed line across the chart, as a layout shape."""
    return {
        "type": "line",
        "name": name,
        "showlegend": True,
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": value,
        "y1": value,
        "line": {"color": colour, "dash": "dash", "width": 1.5},
    }
