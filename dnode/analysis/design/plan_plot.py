"""What stands on a map: the outline, the walls, and the sensors with their fields of view."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Wedge
from matplotlib.patheffects import withStroke

from dnode.analysis.design.grid import Grid
from dnode.common import palette
from dnode.common.arrays import Ints
from dnode.runtime.planning.deployment import Deployment

_FEW = 40  # from so many, sensors are drawn small and without their names
_LONGEST_NAME = 16
_WEDGE = 0.12  # of the map's longer side: enough to show a direction, and to hide little


def draw_plan(axes: Axes, deployment: Deployment, grid: Grid) -> None:
    places = deployment.table.position[:, :2]
    sides = np.ptp(grid.limits, axis=0)
    rows = np.arange(len(places))
    size = float(sides.max() or np.ptp(places, axis=0).max() or 1.0)
    if sides.all():  # sensors far outside would shrink the map to a dot
        low, high = grid.limits
        rows = rows[((places > low - size) & (places < high + size)).all(axis=1)]
    axes.scatter(
        places[rows, 0],
        places[rows, 1],
        s=45 if len(rows) < _FEW else 12,
        marker="^",
        color=palette.SENSOR,
        edgecolors="black",
        linewidths=0.6,
        label="sensor",
        zorder=5,
        clip_on=False,
    )
    axes.set(
        xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=axes.get_xlim(), ylim=axes.get_ylim()
    )
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    if outline := grid.area.outline:
        x, y = np.transpose([*outline, outline[0]])
        axes.plot(x, y, "--", color=palette.TRUTH, linewidth=0.8, label="outline", clip_on=False)
    if deployment.walls:
        ends = deployment.walls.segments.reshape(-1, 2, 2)
        with_gaps = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        x, y = with_gaps.reshape(-1, 2).T
        axes.plot(x, y, color="black", linewidth=2, label="wall", zorder=3)
    _fields_of_view(axes, deployment, rows, _WEDGE * size)
    if len(rows) < _FEW:
        _names(axes, deployment, rows, grid)


def _fields_of_view(axes: Axes, deployment: Deployment, rows: Ints, reach: float) -> None:
    table = deployment.table
    label = "field of view"
    for row, heading in zip(rows.tolist(), deployment.headings(table)[rows], strict=True):
        keys = deployment.kinds[table.kind[row]].keys
        half = (keys.field_of_view or 360) / 2
        if half >= 180:
            continue
        radius = min(keys.max_range or reach, reach)
        middle = 90 - heading  # Matplotlib's angles run from x towards y
        centre = tuple(table.position[row, :2])
        wedge = Wedge(centre, radius, middle - half, middle + half, label=label)
        wedge.set(facecolor=(1, 1, 1, 0.35), edgecolor=palette.TROUBLE, linewidth=0.9, zorder=4)
        axes.add_artist(wedge)
        label = "_once"  # the legend passes over labels that start so


def _names(axes: Axes, deployment: Deployment, rows: Ints, grid: Grid) -> None:
    """Each on the side of its sensor that faces the middle, so that it stays on the map."""
    table = deployment.table
    halo = [withStroke(linewidth=2, foreground="white")]
    for row in rows.tolist():
        name = table.names[row]
        x, y, z = table.position[row]
        text = name if len(name) <= _LONGEST_NAME else f"{name[:7]}...{name[-6:]}"
        if deployment.scenario.target.has_heights:
            text += f" at {z:.3g} m"
        east, north = np.where((x, y) <= grid.limits.mean(axis=0), 1, -1).tolist()
        axes.annotate(
            text,
            (x, y),
            (5 * east, 4 * north),
            textcoords="offset points",
            ha="left" if east > 0 else "right",
            va="bottom" if north > 0 else "top",
            fontsize=7,
            path_effects=halo,
            annotation_clip=False,
            zorder=6,
        )
