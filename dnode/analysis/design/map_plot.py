"""A map as a picture: a panel for each layer."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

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
_DARK = 0.55  # of the colour scale, from which a contour is drawn in white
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
                draw_plan(axes, deployment, grid)
            elif len(grid) > 1:
                _profile(axes, grid, values.ravel(), colour)
            else:
                _point(axes, grid, values.item(), colour)
                draw_plan(axes, deployment, grid)
        drawing.text(0.99, 0.03, _height_note(deployment, grid), ha="right", va="bottom")
        handles = panels[0].get_legend_handles_labels()[0]
        if any(np.isinf(values).any() for values in layers.values()):
            handles.append(Patch(color=_BLIND, label=_BLIND_LABEL))
        if handles:
            drawing.legend(handles=handles, loc="outside lower left", ncols=5)


def _height_note(deployment: Deployment, grid: Grid) -> str:
    target = deployment.scenario.target
    if not target.has_heights:
        return "In one plane, without heights"
    z = grid.state[2] if target.dimensions == 3 else target.height
    return f"For a target at a height of {z:g} m"


class _ColourScale(NamedTuple):
    norm: Normalize
    levels: list[float]  # for ticks and contours
    is_flat: bool


def _heat(drawing: Figure, axes: Axes, grid: Grid, values: Floats, has_shadows: bool) -> None:
    blind = np.isinf(values)
    axes.grid(False)
    only_blind = np.ma.masked_where(~blind, blind)
    axes.pcolormesh(grid.x, grid.y, only_blind, cmap=ListedColormap([_BLIND]))
    finite = values[np.isfinite(values)]
    if not len(finite):
        return

    norm, levels, is_flat = _colour_scale(finite)
    shown = np.ma.masked_invalid(values)
    mesh = axes.pcolormesh(grid.x, grid.y, shown, norm=norm, cmap="viridis_r")
    beyond = "max" if finite.max() > norm.vmax else "neither"
    bar = drawing.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend=beyond)
    bar.set_ticks(levels, labels=[f"{level:g}" for level in levels])
    bar.minorticks_off()
    bar.set_label("metres")

    steps = abs(shown[:, :-1] / shown[:, 1:] - 1).compressed()
    is_rough = len(grid.x) > 50 and len(steps) and np.median(steps) > _ROUGH
    if levels and not (is_flat or is_rough or has_shadows):
        colours = ["black" if norm(level) < _DARK else "white" for level in levels]
        lines = axes.contour(grid.x, grid.y, shown, levels, colors=colours, linewidths=0.6)
        if spots := _label_spots(lines.allsegs, grid):
            axes.clabel(lines, fmt="%g", fontsize=7, manual=spots)


def _colour_scale(values: Floats) -> _ColourScale:
    low = float(values.min())
    # A few points beside a blind region would otherwise take up all the colours.
    high = float(np.percentile(values, 99, method="higher"))
    is_flat = high <= low * 1.001
    is_wide = low > 0 and high > _WIDE_RANGE * low
    if is_flat:
        low = 0.9 * low
        high = 1.1 * high or 1.0
    norm = LogNorm(low, high) if is_wide else Normalize(low, high)
    decades = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7)
    locator = decades if is_wide else MaxNLocator(6)
    ticks = np.asarray(locator.tick_values(low, high))
    return _ColourScale(norm, ticks[(ticks > low) & (ticks < high)].tolist(), is_flat)


def _label_spots(levels: list[list[Floats]], grid: Grid) -> list[tuple[float, float]]:
    """At most one for each level, clear of the edges and of the others."""
    low, high = grid.limits
    spots = list[tuple[float, float]]()
    gap = _LABEL_GAP * (high - low).max()
    for lines in levels:
        inner_parts = [line[3:-3] for line in lines if len(line) > 12]
        if not inner_parts:
            continue
        points = np.concatenate(inner_parts)
        room = 2 * np.minimum(points - low, high - points).min(axis=1)
        for spot in spots:
            room = np.minimum(room, np.linalg.norm(points - spot, axis=1))
        if room.max() > gap:
            spots.append(tuple(points[room.argmax()]))
    return spots


def _point(axes: Axes, grid: Grid, value: float, colour: str) -> None:
    text = f"{value:.3g} m" if np.isfinite(value) else _BLIND_LABEL
    axes.plot(grid.x, grid.y, "o", color=colour)
    axes.annotate(text, (grid.x[0], grid.y[0]), (6, 6), textcoords="offset points")


def _profile(axes: Axes, grid: Grid, values: Floats, colour: str) -> None:
    name = "x" if len(grid.x) > 1 else "y"
    along = grid.x if name == "x" else grid.y
    axes.plot(along, np.ma.masked_invalid(values), color=colour)
    axes.vlines(along[np.isinf(values)], 0, 1, _BLIND, transform=axes.get_xaxis_transform())
    axes.set(xlabel=f"{name} (m)", ylabel="metres")
