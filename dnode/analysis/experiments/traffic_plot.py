"""A sweep's error against the bytes that it costs, with a panel for each traffic that changes.

The sensors' and the nodes' traffic are never added up. They answer to different keys, and the
nodes' is often so much larger that a total would hide what fewer bits for a reading save.
"""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from dnode.analysis.experiments.point_labels import label_points
from dnode.analysis.experiments.sweep_plot import (
    CURVES,
    MARKERS,
    Row,
    grouped,
    known_curves,
    lay_out_errors,
    look_of,
    name_the_lines,
    value_label,
    with_interval,
)
from dnode.common import palette
from dnode.common.plotting import figure

_TRAFFIC = {"sensor_bytes_per_step": "on the sensors' links", "bytes_per_step": "between nodes"}
_DRAWN = ("bound", "forecast", "rmse")
_SAME = 0.01  # traffic that varies by less than this share has no panel
_LINEAR_SPAN = 5  # bytes farther apart than this factor get a log axis
_MOST_LABELS = 12


def changing_traffic(rows: Sequence[Row]) -> list[str]:
    """The columns of traffic in which the studies differ."""
    sent = {name: [row[name] for row in rows] for name in _TRAFFIC}
    return [name for name, values in sent.items() if max(values) > (1 + _SAME) * min(values)]


def plot_traffic(paths: Sequence[Path], keys: Sequence[str], rows: Sequence[Row]) -> None:
    """Points are named by the first key; each combination of the others has a symbol."""
    changing = changing_traffic(rows)
    lines = grouped(rows, keys[1:])
    names = [name for name in known_curves(rows) if name.startswith(_DRAWN)]
    with figure(paths, (3 + 4.5 * len(changing), 4.2)) as drawing:
        for number, column in enumerate(changing, 1):
            axes = drawing.add_subplot(1, len(changing), number)
            _draw(axes, column, keys[0], list(lines.values()), names)
            _lay_out_bytes(axes, column, [row[column] for row in rows])
            lay_out_errors(axes, [row[name] for row in rows for name in names])
            if axes.get_yscale() == "linear":
                axes.set_ylim(0, 1.2 * axes.get_ylim()[1])  # room for the labels
            _label_studies(axes, column, keys, rows, names[-1])
        for name in names:
            style = CURVES[name]
            axes.plot([], [], ls="", label=style.label, **look_of(name, style.colour, "o"))
        name_the_lines(axes, list(lines))
        drawing.legend(loc="outside right upper")
        drawing.axes[0].set_title(_title(rows, changing))


def _draw(
    axes: Axes, column: str, key: str, lines: Sequence[Sequence[Row]], names: Sequence[str]
) -> None:
    for number, (line, marker) in enumerate(zip(lines, cycle(MARKERS))):
        line = sorted(line, key=lambda row: row[column])
        joined = key != "seed" and any(type(row[key]) in (int, float) for row in line)
        for name in names:
            _, colour, dashes, width = CURVES[name]
            look = look_of(name, palette.shades(colour, len(lines))[number], marker)
            look |= {"ls": dashes if joined else "", "lw": width, "capsize": 3, "elinewidth": 1}
            axes.errorbar([row[column] for row in line], *with_interval(line, name), **look)


def _label_studies(
    axes: Axes, column: str, keys: Sequence[str], rows: Sequence[Row], curve: str
) -> None:
    """At their points on this `curve`. Of many studies, only those of the first line."""
    if len(rows) > _MOST_LABELS:
        rows = next(iter(grouped(rows, keys[1:]).values()))
    # Studies of one name and one traffic lie above each other, and share a label.
    labels = {(_name(keys, row), row[column]): row for row in rows}
    if len(labels) <= _MOST_LABELS:
        points = [(row[column], row[curve] or row["bound"]) for row in labels.values()]
        label_points(axes, points, [text for text, _ in labels])


def _lay_out_bytes(axes: Axes, column: str, sent: Sequence[float]) -> None:
    axes.set_xlabel(f"bytes sent {_TRAFFIC[column]} in a step")
    low = min(sent)
    high = max(sent)
    if low > 0 and high > _LINEAR_SPAN * low:
        axes.set(xscale="log", xlim=(low / 1.3, 1.7 * high))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(-0.03 * high if low == 0 else 0, 1.2 * high)
    axes.xaxis.set_major_formatter("{x:,.10g}")


def _name(keys: Sequence[str], row: Row) -> str:
    """The first key goes by its last word, unless another key ends in the same."""
    words = [key.rpartition(".")[2] for key in keys]
    value = value_label(keys[0], row[keys[0]])
    if value == "raw":
        return value
    key = keys[0] if words[0] in words[1:] else words[0]
    return f"{key}: {value}"


def _title(rows: Sequence[Row], changing: Sequence[str]) -> str:
    """It gives the traffic that has no panel, lest a saving pass for one on the whole."""
    has_intervals = any(row["bound_low"] is not None for row in rows)
    lines = ["Node 0, with 95% intervals over runs" if has_intervals else "Node 0"]
    for name, where in _TRAFFIC.items():
        sent = np.mean([row[name] for row in rows])
        if sent and name not in changing:
            lines.append(f"Each study also sends {sent:,.0f} bytes a step {where}")
    return "\n".join(lines)
