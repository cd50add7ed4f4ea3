"""A sweep's RMSE and bound against its first key."""

import re
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from dnode.common import palette
from dnode.common.arrays import Floats
from dnode.common.plotting import figure

Row = Mapping[str, Any]
_KEY_SPAN = 30  # a key's values that are farther apart than this factor get a log axis
_ERROR_SPAN = 8  # the same for errors
_MOST_TICKS = 12
_CROWDED = 55  # characters in all labels of the ticks, above which they are slanted
_MOST_NAMED_LINES = 16
MARKERS = "osD^vP<>"


class Style(NamedTuple):
    label: str
    colour: str
    dashes: str
    width: float


# By the column of the table, in drawing order.
CURVES = {
    "central_rmse": Style("centralized RMSE", palette.REFERENCE, "-", 4),
    "worst_rmse": Style("RMSE of the worst node", palette.TROUBLE, "-.", 1.2),
    "worst_bound": Style("bound of the worst node", palette.TROUBLE, "-.", 1.2),
    "forecast": Style("forecast error", palette.FORECAST, ":", 1.5),
    "bound": Style("bound", palette.BOUND, "--", 1.5),
    "bound_horizontal": Style("horizontal bound", palette.BOUND, "--", 1.5),
    "rmse": Style("RMSE", palette.ESTIMATE, "-", 1.5),
    "rmse_horizontal": Style("horizontal RMSE", palette.ESTIMATE, "-", 1.5),
}
_MEANINGS = {
    "dt": "length of a step (s)",
    "runs": "Monte Carlo runs",
    "network.grid": "columns and rows of nodes",
    "network.cell": "side of a cell (m)",
    "network.radius": "radio range (m)",
    "network.nodes": "number of nodes",
    "target.noise": "process noise density (m²/s³)",
    "target.acceleration": "turning acceleration (m/s²)",
    "target.height": "height of the target (m)",
    "sensors.model": "sensor model",
    "sensors.per_node": "sensors per node",
    "sensors.active": "sensors woken per node",
    "sensors.budget": "sensors woken in the network",
    "sensors.selection": "choice of sensors",
    "sensors.sigma": "sensor noise, in the readings' unit",
    "sensors.outliers": "share of outliers",
    "sensors.correlated": "correlated share of the noise",
    "sensors.correlation_time": "correlation time of the noise (s)",
    "sensors.max_range": "sensor range (m)",
    "quantizer.bits": "bits per reading",
    "filter.particles": "particles per filter",
    "fusion.method": "fusion rule",
    "consensus.method": "consensus method",
    "consensus.rounds": "consensus rounds per step",
    "consensus.bits": "bits per number in a message",
    "faults.loss": "share of messages lost",
}


def plot_sweep(paths: Sequence[Path], keys: Sequence[str], rows: Sequence[Row]) -> None:
    """The first key runs along x; each combination of the others has a symbol and a shade."""
    lines = grouped(rows, keys[1:])
    names = known_curves(rows)
    with figure(paths, (7.5, 4.2)) as drawing:
        axes = drawing.subplots()
        places, joined = _lay_out_x(axes, keys[0], [row[keys[0]] for row in rows])
        for number, (line, marker) in enumerate(zip(lines.values(), cycle(MARKERS))):
            line = sorted(line, key=lambda row: places[str(row[keys[0]])])
            x = np.array([places[str(row[keys[0]])] for row in line])
            on_scale = np.array([str(row[keys[0]]) in joined for row in line])
            for order, name in enumerate(names):
                _, colour, dashes, width = CURVES[name]
                look = look_of(name, palette.shades(colour, len(lines))[number], marker)
                y, bars = with_interval(line, name)
                axes.plot(x[on_scale], y[on_scale], ls=dashes, lw=width, markevery=[], **look)
                # Without lines the curves stand side by side, so that their bars stay apart.
                aside = 0 if joined else 0.5 * ((order + 0.5) / len(names) - 0.5)
                axes.errorbar(x + aside, y, bars, ls="", capsize=3, elinewidth=1, **look)
        for name in names:
            label, colour, dashes, width = CURVES[name]
            look = look_of(name, colour, "o" if len(lines) == 1 or not joined else "")
            axes.plot([], [], ls=dashes if joined else "", lw=width, label=label, **look)
        name_the_lines(axes, list(lines))
        lay_out_errors(axes, [row[name] for row in rows for name in names])
        if any(row["bound_low"] is not None for row in rows):
            axes.set_title("Node 0, with 95% intervals over runs")
        drawing.legend(loc="outside right upper")


def name_the_lines(axes: Axes, labels: Sequence[str]) -> None:
    """An entry in the legend for each line's symbol, unless there is one line or too many."""
    if 1 < len(labels) <= _MOST_NAMED_LINES:
        for label, marker in zip(labels, cycle(MARKERS)):
            axes.plot([], [], marker, color=palette.TRUTH, label=label)


def look_of(name: str, colour: str, marker: str) -> dict[str, Any]:
    """Only an error that was measured has a filled symbol, so that the plot reads in grey."""
    look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 5}
    if name == "central_rmse":
        return look | {"alpha": 0.4, "ms": 10, "mew": 0}
    if name == "forecast":
        return look | {"mfc": "none", "ms": 10}
    return look if "rmse" in name else look | {"mfc": "white", "ms": 6.5}


def known_curves(rows: Sequence[Row]) -> list[str]:
    """The columns that are worth a curve, in drawing order."""
    known = {name for name in CURVES if any(row.get(name) is not None for row in rows)}
    if "rmse" not in known and "rmse_horizontal" in known:  # the truth has no height
        return ["bound_horizontal", "rmse_horizontal"]
    known -= {"rmse_horizontal", "bound_horizontal"}
    if "rmse" in known:
        known.discard("worst_bound")
    if not any(row["nodes_differ"] for row in rows):
        known -= {"worst_rmse", "worst_bound"}
    return [name for name in CURVES if name in known]


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(", ".join(f"{key} = {row[key]}" for key in keys), []).append(row)
    return groups


def with_interval(rows: Sequence[Row], name: str) -> tuple[Floats, Floats]:
    """The values, and the lengths of their error bars; NaN where there is none."""
    value, low, high = np.array(
        [[row.get(name + end) for row in rows] for end in ("", "_low", "_high")], dtype=float
    )
    return value, np.array([value - low, high - value])


def lay_out_errors(axes: Axes, values: Sequence[float | None]) -> None:
    known = [value for value in values if value]
    axes.set_ylabel("position error (m)")
    if max(known) > _ERROR_SPAN * min(known):
        axes.set(yscale="log", ylim=(min(known) / 1.5, max(known) * 2))
        few_decades = max(known) < 1000 * min(known)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _lay_out_x(axes: Axes, key: str, values: Sequence[Any]) -> tuple[dict[str, float], set[str]]:
    """Each value's place by its text, and the values on a scale, which a line may join.

    Words such as "all" follow the numbers, and so does 0 bits, which means raw readings.
    """
    general = _general(key)
    axes.set_xlabel(f"{_MEANINGS[general]}  [{key}]" if general in _MEANINGS else key)
    labels = {str(value): value_label(key, value) for value in values}
    places = {
        str(value): float(value)
        for value in values
        if type(value) in (int, float) and labels[str(value)] != "raw" and key != "seed"
    }
    joined = set(places)
    words = [text for text in labels if text not in places]
    low = min(places.values(), default=0)
    high = max(places.values(), default=0)
    log = low > 0 and high > _KEY_SPAN * low
    for number, word in enumerate(words, 1):  # each a quarter of the numbers' span farther on
        if log:
            places[word] = high * (high / low) ** (number / 4)
        else:
            places[word] = high + number * ((high - low) / 4 or 1)
    if log:
        axes.set_xscale("log")
    if words or len(places) <= _MOST_TICKS:
        crowded = sum(map(len, labels.values())) > _CROWDED
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(list(places.values()), [labels[text] for text in places], **slant)
        axes.set_xticks([], minor=True)
    axes.margins(x=0.08)
    return places, joined


def _general(key: str) -> str:
    """The key that a kind's key stands in for."""
    return re.sub(r"^kinds\.[^.]*", "quantizer" if key.endswith(".bits") else "sensors", key)


def value_label(key: str, value: object) -> str:
    if _general(key) == "quantizer.bits" and value in (0, "None"):
        return "raw"
    return "not set" if value == "None" else str(value)
