"""Charts of what the nodes agree on, and of what that costs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray

from dnode.analysis.report import style
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.curves import Curves, round_errors
from dnode.analysis.report.markup import Panel
from dnode.analysis.report.style import Json
from dnode.common import palette
from dnode.common.arrays import Floats

_ROUNDING = 1e-16  # where zeros are drawn when there is nothing else
_SUM_ERROR = "error of the sum (relative)"
_NOISE = 1e-11  # a relative gap below this comes from rounding


class _Traffic(NamedTuple):
    title: str
    unit: str
    colour: str
    caption: str
    labels: dict[str, str]  # of its curves, by variable


_TRAFFIC = (
    _Traffic(
        "Messages between nodes",
        "messages per step",
        palette.NETWORK,
        "Messages that all nodes together send to their neighbours, averaged over runs.",
        {"messages": "messages"},
    ),
    _Traffic(
        "Bytes between nodes",
        "bytes per step",
        palette.NETWORK,
        "The payload of those messages, without the headers that a radio would add.",
        {"bytes": "bytes"},
    ),
    _Traffic(
        "Bits on the sensors' links",
        "bits per step",
        palette.SENSOR,
        "Readings that all active sensors send to their nodes, and what the nodes send to them "
        "where cells follow the prediction, averaged over runs.",
        {"sensor_bits": "from sensors", "downlink_bits": "to sensors"},
    ),
)
_STEADY = {
    "messages": "messages between nodes",
    "bytes": "bytes between nodes",
    "sensor_bits": "bits from sensors",
    "downlink_bits": "bits to sensors",
}


def consensus_panels(
    results: xarray.Dataset, clock: Clock, curves: Curves, tolerance: float
) -> list[Panel]:
    """A gap that is only rounding gets a few words and no chart."""
    if results.sizes["node"] == 1:
        return []

    panels = []
    rounding = []

    def add(name: str, title: str, caption: str, gaps: Floats, axis: str) -> None:
        lines = {"worst node and run": clock.bin_maxima(gaps)}
        limit = tolerance if name == "sums" else 0.0
        figure = _log_figure(clock.bin_seconds, lines, style.axis(clock.title), axis, limit)
        panels.append(Panel(name, title, caption, figure, [clock.bin_note("maximum")]))

    sums = curves.worst["sum"]
    positions = curves.worst["position"]
    bounds = curves.worst["bound"]
    if sums.max() > min(_NOISE, tolerance):
        caption = (
            "The error that is left after each step's last round, at the worst node of any run. "
            "It is measured against the sum over the nodes within reach, so a silent node shows "
            "as disagreement and not here."
        )
        add("sums", "Consensus error per step", caption, sums, _SUM_ERROR)
    elif results.sizes["round"]:
        rounding.append(f"the sums are off by at most {sums.max():.1g} of their size")
    # Rounding grows with the coordinates, which on a UTM grid are millions of metres.
    size = max(np.abs(results["sensor_position"].values).max(), 1)
    if positions.max() > min(_NOISE * size, 1e-4 * curves.root_mean["bound"].value.min()):
        caption = (
            "The farthest that any node's estimate is from node 0's, in any run. Far below the "
            "bound, it does not matter which node is asked."
        )
        add("positions", "Agreement on the position", caption, positions, "gap to node 0 (m)")
    else:
        rounding.append(f"the nodes' estimates differ by at most {positions.max():.1g} m")
    if bounds.max() > _NOISE:
        caption = "By how much the highest node's bound exceeds the lowest, in the worst run."
        add("bounds", "Agreement on the bound", caption, 100 * bounds, "spread of the bound (%)")
    else:
        rounding.append(f"the bounds differ by at most {bounds.max():.1g} of their size")
    if results.sizes["round"]:
        pairs_up = len(panels) % 2 == 1  # the page has two columns
        panels.insert(0, replace(_rounds_panel(results, tolerance), wide=not pairs_up))
    if rounding:
        line = f"Over all nodes, runs and steps: {'; '.join(rounding)}."
        panels.append(Panel("rounding", "Exact, but for rounding", line, wide=True))
    return panels


def traffic_panels(clock: Clock, curves: Curves) -> list[Panel]:
    """Traffic that never changes gets a few words and no chart."""
    panels = []
    steady = []
    for traffic in _TRAFFIC:
        names = [name for name in traffic.labels if np.any(curves.mean.get(name, 0))]
        sent = {name: curves.mean[name] for name in names}
        if all(np.allclose(values, values[0], rtol=_NOISE, atol=0) for values in sent.values()):
            steady += [f"{values[0]:,.7g} {_STEADY[name]}" for name, values in sent.items()]
        else:
            panels.append(_traffic_panel(clock, traffic, sent))
    if steady:
        line = f"In the whole network, averaged over runs and without headers: {'; '.join(steady)}."
        panels.append(Panel("steady", "The same at every step", line, wide=True))
    return panels


def _traffic_panel(clock: Clock, traffic: _Traffic, sent: dict[str, Floats]) -> Panel:
    lines = {traffic.labels[name]: clock.bin_means(values) for name, values in sent.items()}
    looks = zip(palette.shades(traffic.colour, 2), ("solid", "dot"), strict=True)
    traces = [
        style.curve(label, clock.bin_seconds, values, colour, dash) | {"yhoverformat": ",.7~g"}
        for (label, values), (colour, dash) in zip(lines.items(), looks, strict=False)
    ]
    traces[0] |= {"fill": "tozeroy", "fillcolor": style.faint(traffic.colour, 0.12)}
    y = style.axis(traffic.unit, range=[0, 1.15 * np.max(list(lines.values()))])
    return Panel(
        name=next(iter(traffic.labels)),
        title=traffic.title,
        caption=traffic.caption,
        figure=style.figure(traces, style.axis(clock.title), y),
        notes=[clock.bin_note("mean")],
    )


def _rounds_panel(results: xarray.Dataset, tolerance: float) -> Panel:
    title = "Consensus error per round"
    rounds = results["round"].values
    median, worst = round_errors(results)
    lines = {"worst run": worst}
    if results.sizes["run"] > 1:
        lines["median run"] = median
    x = style.axis("rounds (count)", dtick=1 if rounds[-1] < 12 else None)
    caption = (
        "How far the worst node is from the exact sum after each round of step 1. It should end "
        "below the tolerance; finite-time consensus and the tree get there only at the end."
    )
    notes = []
    if len(rounds) < rounds[-1]:
        notes.append(f"{len(rounds)} of {rounds[-1]:,} rounds are drawn.")
    figure = _log_figure(rounds, lines, x, _SUM_ERROR, tolerance)
    return Panel("rounds", title, caption, figure, notes)


def _log_figure(
    x: Floats, lines: dict[str, Floats], x_axis: Json, title: str, tolerance: float
) -> Json:
    """A log axis has no place for zero, so zeros get their own symbol below all else."""
    values = np.array(list(lines.values()))
    shown = np.append(values, tolerance)
    shown = shown[np.isfinite(shown) & (shown > 0)]
    floor = shown.min() if len(shown) else 10 * _ROUNDING
    top = shown.max() if len(shown) else _ROUNDING
    looks = zip(palette.shades(palette.NETWORK, 2), ("solid", "dot"), strict=True)
    traces = [
        style.curve(name, x, np.where(line > 0, line, np.nan), *look)
        for (name, line), look in zip(lines.items(), looks, strict=False)
        if line.any()
    ]
    zero = (values == 0).any(axis=0)
    if zero.any():
        floor /= 10
        marker = {"symbol": "triangle-down", "size": 7, "color": palette.NETWORK}
        at_floor = np.full(zero.sum(), floor)
        traces.append(style.points("exactly 0", x[zero], at_floor, marker, hoverinfo="x+name"))
    lowest = math.floor(math.log10(floor))
    highest = math.ceil(math.log10(top))
    y = style.axis(title, log=True, range=[lowest - 0.3, highest + 0.3])
    y["dtick"] = max(1, math.ceil((highest - lowest) / 6))
    shapes = [style.level("tolerance", tolerance, palette.REFERENCE)] if tolerance else []
    return style.figure(traces, x_axis, y, shapes=shapes, showlegend=True)
