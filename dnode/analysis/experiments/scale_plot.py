"""The plot of a scaling experiment."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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
            for (scaling, look), colour in zip(
                _LINES.items(), palette.shades(palette.NETWORK, 2), strict=True
            ):
                line = [row for row in rows if row["scaling"] == scaling]
                if line:
                    x, y = ([row[column] for row in line] for column in (size, name))
                    axes.plot(x, y, look, color=colour, label=f"{scaling} scaling")
            crowded = [(row[size], row[name]) for row in rows if row["oversubscribed"]]
            if crowded:
                label = f"more ranks than the {cores} cores"
                axes.plot(
                    *zip(*crowded, strict=True),
                    "o",
                    color="0.2",
                    mfc="white",
                    ms=4,
                    mew=0.5,
                    label=label,
                )
            axes.set(title=title, xscale="log", ylim=(0, 1.1 * max(row[name] for row in rows) or 1))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.set_xticks(
                [2**n for n in range(0, max(row[size] for row in rows).bit_length(), 2)]
            )
            axes.set_xticks([], minor=True)
        drawing.supxlabel(size)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
