"""Charts of what the nodes agree on, and of what that costs."""

import math

import numpy as np
import xarray

from dnode.arrays import Floats
from dnode.report import style
from dnode.report.clock import Clock
from dnode.report.curves import Curves, round_errors
from dnode.report.markup import Panel
from dnode.report.style import Json

_ROUNDING = 1e-16  # where zeros are drawn when there is nothing else
_SUM_ERROR = "error of the sum (relative)"
# name: title, axis, caption
_TRAFFIC = {
    "messages": (
        "Messages between nodes",
        "messages per step",
        "Messages that all nodes together send to their neighbours, averaged over runs.",
    ),
    "bytes": (
        "Bytes between nodes",
        "bytes per step",
        "The payload of those messages, without the headers that a radio would add.",
    ),
    "sensor_bits": (
        "Bits from sensors",
        "bits per step",
        "Readings that all active sensors together send to their nodes, averaged over runs.",
    ),
}


def consensus_panels(
    results: xarray.Dataset, clock: Clock, curves: Curves, tolerance: float
) -> list[Panel]:
    if results.sizes["node"] == 1:
        reason = "A single node has no neighbours: there are no rounds, and nothing to agree on."
        return [Panel("rounds", "Consensus and agreement", reason, wide=True)]

    def over_time(gaps: Floats, title: str, limit: float | None = None) -> Json:
        lines = {"worst node and run": clock.bin_maxima(gaps)}
        return _log_figure(clock.bin_seconds, lines, style.axis(clock.title), title, limit)

    notes = [clock.bin_note("maximum")]
    return [
        _rounds_panel(results, tolerance),
        Panel(
            "sums",
            "Consensus error per step",
            "The error that is left after each step's last round, at the worst node of any run. "
            "It is measured against the sum over the nodes within reach, so a silent node shows "
            "as disagreement and not here.",
            over_time(curves.worst["sum"], _SUM_ERROR, tolerance),
            notes,
        ),
        Panel(
            "positions",
            "Agreement on the position",
            "The farthest that any node's estimate is from node 0's, in any run. Far below the "
            "bound, it does not matter which node is asked.",
            over_time(curves.worst["position"], "gap to node 0 (m)"),
            notes,
        ),
        Panel(
            "bounds",
            "Agreement on the bound",
            "By how much the highest node's bound exceeds the lowest, in the worst run. Below "
            "about 10⁻¹⁰%, this is rounding.",
            over_time(100 * curves.worst["bound"], "spread of the bound (%)"),
            notes,
        ),
    ]


def traffic_panels(clock: Clock, curves: Curves) -> list[Panel]:
    panels = []
    for name, (title, unit, caption) in _TRAFFIC.items():
        values = clock.bin_means(curves.mean[name])
        if not values.any():
            panels.append(Panel(name, title, "None were sent."))
            continue
        trace = style.curve(unit, clock.bin_seconds, values, style.BLUE)
        trace |= {"fill": "tozeroy", "fillcolor": style.faint(style.SKY, 0.2)}
        y = style.axis(unit, range=[0, 1.15 * values.max()], hoverformat=",.7~g")
        del trace["yhoverformat"]
        figure = style.figure([trace], style.axis(clock.title), y)
        panels.append(Panel(name, title, caption, figure, [clock.bin_note("mean")]))
    return panels


def _rounds_panel(results: xarray.Dataset, tolerance: float) -> Panel:
    title, rounds = "Consensus error per round", results["round"].values
    if not len(rounds):
        return Panel("rounds", title, "The nodes exchange no rounds.")
    median, worst = round_errors(results)
    lines = {"worst run": worst} | ({"median run": median} if results.sizes["run"] > 1 else {})
    x = style.axis("rounds (count)", dtick=1 if rounds[-1] < 12 else None)
    caption = (
        "How far the worst node is from the exact sum after each round of step 1. It should end "
        "below the tolerance; finite-time consensus gets there only in its last round."
    )
    thinned = f"{len(rounds)} of {rounds[-1]:,} rounds are drawn." * int(len(rounds) < rounds[-1])
    figure = _log_figure(rounds, lines, x, _SUM_ERROR, tolerance)
    return Panel("rounds", title, caption, figure, [thinned])


def _log_figure(
    x: Floats, lines: dict[str, Floats], x_axis: Json, title: str, tolerance: float | None
) -> Json:
    """A log axis has no place for zero, so zeros get their own symbol below all else."""
    values = np.array(list(lines.values()))
    shown = np.append(values, tolerance or 0.0)
    shown = shown[np.isfinite(shown) & (shown > 0)]
    floor, top = (shown.min(), shown.max()) if len(shown) else (10 * _ROUNDING, _ROUNDING)
    looks = [(style.BLUE, "solid"), (style.ORANGE, "dot")]
    traces = [
        style.curve(name, x, np.where(line > 0, line, np.nan), *look)
        for (name, line), look in zip(lines.items(), looks, strict=False)
        if line.any()
    ]
    if (zero := (values == 0).any(axis=0)).any():
        floor /= 10
        marker = {"symbol": "triangle-down", "size": 7, "color": style.GREEN}
        at_floor = np.full(zero.sum(), floor)
        traces.append(style.points("exactly 0", x[zero], at_floor, marker, hoverinfo="x+name"))
    lowest, highest = math.floor(math.log10(floor)), math.ceil(math.log10(top))
    y = style.axis(title, log=True, range=[lowest - 0.3, highest + 0.3])
    y["dtick"] = max(1, math.ceil((highest - lowest) / 6))
    shapes = [style.level("tolerance", tolerance, style.VERMILION)] if tolerance else []
    return style.figure(traces, x_axis, y, shapes=shapes, showlegend=True)
