"""Fusion rules by their error and the bytes that they send."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dnode.analysis.experiments.point_labels import label_points
from dnode.analysis.experiments.sweep_plot import Row, grouped, lay_out_errors, with_interval
from dnode.analysis.experiments.values import RULE
from dnode.common import palette
from dnode.common.arrays import Floats
from dnode.common.plotting import figure

# These leave the centralized filter and bound as they are, so their studies share a panel.
_BETWEEN_NODES = ("fusion.", "consensus.", "faults.", "bound.", "filter.feedback")
_MOST_PANELS = 12
_SAME = 0.01  # references that differ by less than this share count as one


def plot_bytes(paths: Sequence[Path], keys: Sequence[str], rows: Sequence[Row]) -> None:
    shared = [key for key in keys if key.startswith(_BETWEEN_NODES)]
    groups = grouped(rows, [key for key in keys if key not in shared])
    count = min(len(groups), _MOST_PANELS)
    across = min(count, 2)
    down = math.ceil(count / across)
    with figure(paths, (7.5 * across, 4.5 * down)) as drawing:
        for number, (title, group) in enumerate(list(groups.items())[:count], 1):
            axes = drawing.add_subplot(down, across, number, title=title)
            _draw(axes, group, shared)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
        if count < len(groups):
            drawing.suptitle(f"The first {count} of {len(groups)} panels: sweep.csv has them all")


def _draw(axes: Axes, rows: Sequence[Row], keys: Sequence[str]) -> None:
    name = "rmse" if all(row["rmse"] is not None for row in rows) else "bound"
    word = "RMSE" if name == "rmse" else "bound"
    colour = palette.ESTIMATE if name == "rmse" else palette.BOUND
    sent = np.array([row["bytes_per_step"] for row in rows])
    values, bars = with_interval(rows, name)
    label = f"{word} at node 0"
    if np.isfinite(bars).any():
        label += ", with its 95% interval"
    axes.errorbar(sent, values, bars, fmt="o", color=colour, capsize=3, label=label, zorder=3)
    unequal = [row for row in rows if row["nodes_differ"]]
    worst = [row[f"worst_{name}"] for row in unequal]
    if unequal:
        their_bytes = [row["bytes_per_step"] for row in unequal]
        axes.plot(their_bytes, worst, "^", color=palette.TROUBLE, label=f"{word} of the worst node")
    levels = _draw_references(axes, rows)

    _lay_out_bytes(axes, sent)
    lay_out_errors(axes, [*values, *levels, *worst])
    if axes.get_yscale() == "linear":
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    if name == "bound":
        axes.set_ylabel("position bound (m); the RMSE is unknown")
    texts = [
        f"{text}: {value:.3g} m" for text, value in zip(_names(rows, keys), values, strict=True)
    ]
    label_points(axes, list(zip(sent, values, strict=True)), texts)


def _lay_out_bytes(axes: Axes, sent: Floats) -> None:
    """Zero has no place on a log axis, so the axis is linear below the first power of ten."""
    has_zero = sent.min() == 0
    first = 10.0 ** math.floor(math.log10(min(sent[sent > 0], default=1)))
    right = 8 * max(sent.max(), first)
    axes.set_xscale("symlog", linthresh=first, linscale=0.6)
    axes.set_xlim(-0.3 * first if has_zero else first, right)
    decades = int(math.log10(right / first))
    powers = [first * 10**decade for decade in range(decades + 1)]
    axes.set_xticks([0, *powers] if has_zero else powers)
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel("bytes sent between nodes in a step")


def _draw_references(axes: Axes, rows: Sequence[Row]) -> list[float]:
    """Both use every node's readings, whatever the rule; a lone node's own bound does not."""
    source = next((row for row in rows if row["bytes"]), rows[0])
    levels = []
    for name, label, colour, dashes in (
        ("central_rmse", "RMSE of the centralized filter", palette.REFERENCE, "-"),
        ("central_bound", "bound of the whole network", palette.BOUND, "--"),
    ):
        level = source[name]
        if level is None:
            continue
        # Where the estimate picks the sensors or the cells, each rule has its own readings.
        if not all(abs(row[name] / level - 1) < _SAME for row in rows):
            label += f", on the readings of {source['fusion']}"
        axes.axhline(level, color=colour, ls=dashes, lw=1.3, label=f"{label}: {level:.3g} m")
        levels.append(level)
    return levels


def _names(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    methods = {row["consensus"] for row in rows} - {"none"}
    others = [key for key in keys if key not in (RULE, "consensus.method")]
    names = []
    for row in rows:
        words = [row["fusion"]]
        if len(methods) > 1 and row["consensus"] in methods:
            words.append(row["consensus"])
        words += [f"{key.rpartition('.')[2]} = {row[key]}" for key in others]
        names.append(", ".join(words))
    return names
