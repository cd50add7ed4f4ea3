"""A map as a picture: a panel for each layer."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from dnode.analysis.design.grid import Grid
from dnode.analysis.design.plan_plot import draw_plan
from dnode.common import palette
from dnode.common.arrays import Floats
from dnode.common.plotting import figure
from dnode.runtime.planning.deployment import Deployment

_TITLES = {
    "snapshot": "Snapshot bound: one step's readings",
    "steady": "Steady bound: while tracking",
    "forecast": "Forecast error under correlated noise",
}
_BLIND = "#b0b0b0"
_BLIND_LABEL = "cannot be observed"
_WIDE_RANGE = 8.0  # from which the colours are logarithmic
_LABEL_GAP = 0.09  # of the longer side
_ROUGH = 0.1  # the median relative step between points, from which contours are a tangle


def draw_map(path: Path, grid: Grid, layers: Mapping[str, Floats], deployment: Deployment) -> None:
    width, height = np.ptp(grid.limits, axis=0)
    is_area = bool(width and height)
    tall = float(np.clip(height / width, 0.25, 1.4)) if is_area else 0.7
    with figure([path], (4.9 * len(layers), 3.7 * tall + 1.15)) as drawing:
        panels = drawing.subplots(1, len(layers))
        for axes, (name, values) in zip(panels, layers.items(), strict=True):
            axes.set_title(_TITLES[name])
            colour = palette.FORECAST if name == "forecast" else palette.BOUND
            if is_area:
                _heat(drawing, axes, grid, values, deployment.sensors.has_shadows)
            elif len(grid) > 1:
                _profile(axes, grid, values.ravel(), colour)
                continue
            else:
                text = f"{values.item():.3g} m" if np.isfinite(values.item()) else _BLIND_LABEL
                axes.plot(grid.x, grid.y, "o", color=colour)
                axes.annotate(text, (grid.x[0], grid.y[0]), (6, 6), textcoords="offset points")
            draw_plan(axes, deployment, grid)
        target = deployment.scenario.target
        plane = "In one plane, without heights"
        if target.has_heights:
            z = grid.state[2] if target.dimensions == 3 else target.height
            plane = f"For a target at a height of {z:g} m"
        drawing.text(0.99, 0.03, plane, ha="right", va="bottom")
        handles = panels[0].get_legend_handles_labels()[0]
        if any(np.isinf(values).any() for values in layers.values()):
            handles.append(Patch(color=_BLIND, label=_BLIND_LABEL))
        if handles:
            drawing.legend(handles=handles, loc="outside lower left", ncols=5)


def _heat(drawing: Figure, axes: Axes, grid: Grid, values: Floats, has_shadows: bool) -> None:
    x = grid.x
    y = grid.y
    blind = np.isinf(values)
    axes.grid(False)
    axes.pcolormesh(x, y, np.ma.masked_where(~blind, blind), cmap=ListedColormap([_BLIND]))
    seen = values[np.isfinite(values)]
    shown = np.ma.masked_invalid(values)
    if not len(seen):
        return
    # A few points beside a blind region would otherwise take up all the colours.
    low = float(seen.min())
    high = float(np.percentile(seen, 99, method="higher"))
    is_flat = high <= low * 1.001
    is_wide = low > 0 and high > _WIDE_RANGE * low
    if is_flat:
        low = 0.9 * low
        high = 1.1 * high or 1.0
    norm = (LogNorm if is_wide else Normalize)(low, high)
    mesh = axes.pcolormesh(x, y, shown, norm=norm, cmap="viridis_r")
    beyond = "max" if seen.max() > high else "neither"
    bar = drawing.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend=beyond)
    decades = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7)
    ticks = np.asarray((decades if is_wide else MaxNLocator(6)).tick_values(low, high))
    levels = ticks[(ticks > low) & (ticks < high)].tolist()
    bar.set_ticks(levels, labels=[f"{level:g}" for level in levels])
    bar.minorticks_off()
    bar.set_label("metres")
    steps = abs(shown[:, :-1] / shown[:, 1:] - 1).compressed()
    is_rough = len(x) > 50 and len(steps) and np.median(steps) > _ROUGH
    if levels and not (is_flat or is_rough or has_shadows):
        colours = ["black" if norm(level) < 0.55 else "white" for level in levels]
        lines = axes.contour(x, y, shown, levels, colors=colours, linewidths=0.6)
        if spots := _label_spots(lines.allsegs, grid):
            axes.clabel(lines, fmt="%g", fontsize=7, manual=spots)


def _label_spots(levels: list[list[Floats]], grid: Grid) -> list[tuple[float, float]]:
    """At most one for each level, clear of the edges and of the others."""
    low, high = grid.limits
    spots = list[tuple[float, float]]()
    gap = _LABEL_GAP * (high - low).max()
    for lines in levels:
        if not (long := [line[3:-3] for line in lines if len(line) > 12]):
            continue
        points = np.concatenate(long)
        room = 2 * np.minimum(points - low, high - points).min(axis=1)
        for spot in spots:
            room = np.minimum(room, np.linalg.norm(points - spot, axis=1))
        if room.max() > gap:
            spots.append(tuple(points[room.argmax()]))
    return spots


def _profile(axes: Axes, grid: Grid, values: Floats, colour: str) -> None:
    name, along = ("x", grid.x) if len(grid.x) > 1 else ("y", grid.y)
    axes.plot(along, np.ma.masked_invalid(values), color=colour)
    axes.vlines(along[np.isinf(values)], 0, 1, _BLIND, transform=axes.get_xaxis_transform())
    axes.set(xlabel=f"{name} (m)", ylabel="metres")
