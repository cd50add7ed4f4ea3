"""The plot of a scaling experiment."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from dnode.common import palette
from dnode.common.plotting import figure

_LINES = {"weak": "o-", "strong": "s--"}
_PANELS = {
    "seconds": "Wall time of tracking (s)",
    "compute_ms": "Compute per node and step (ms of CPU)",
    "waiting_ms": "Waiting per node and step (ms)",
    "rounds": "Consensus rounds per step",
    "bytes": "Bytes sent per node and step",
    "memory_mb": "Peak memory per process (MB)",
}


def plot_scaling(path: Path, rows: Sequence[Mapping[str, Any]], cores: int) -> None:
    size = "nodes" if rows[0]["transport"] == "local" else "ranks"
    with figure([path], (11, 6)) as drawing:
        panels = drawing.subplots(2, 3, sharex=True).ravel()
        for axes, (name, title) in zip(panels, _PANELS.items(), strict=True):
            _draw_panel(axes, rows, size, name, cores)
            axes.set_title(title)
        drawing.supxlabel(size)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _draw_panel(
    axes: Axes, rows: Sequence[Mapping[str, Any]], size: str, name: str, cores: int
) -> None:
    """The column `name` against the column `size`."""

    def draw(points: Sequence[Mapping[str, Any]], line: str, **look: Any) -> None:
        if points:
            axes.plot([row[size] for row in points], [row[name] for row in points], line, **look)

    colours = palette.shades(palette.NETWORK, len(_LINES))
    for (scaling, line), colour in zip(_LINES.items(), colours, strict=True):
        of_scaling = [row for row in rows if row["scaling"] == scaling]
        draw(of_scaling, line, color=colour, label=f"{scaling} scaling")
    crowded = [row for row in rows if row["oversubscribed"]]
    label = f"more ranks than the {cores} cores"
    draw(crowded, "o", color="0.2", mfc="white", ms=4, mew=0.5, label=label)

    highest = max(row[name] for row in rows)
    largest = max(row[size] for row in rows)
    axes.set(xscale="log", ylim=(0, 1.1 * highest or 1))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([2**power for power in range(0, largest.bit_length(), 2)])
    axes.set_xticks([], minor=True)
