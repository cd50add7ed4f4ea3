"""The bound over an area, with no filter."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dnode.analysis.design.grid import Grid, grid_of
from dnode.analysis.design.information_field import InformationField
from dnode.common.arrays import Floats
from dnode.common.findings import Finding, summary_entries
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import to_geodetic, write_csv
from dnode.method.bounds import riccati
from dnode.method.linalg import position_spread
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.store.products import products
from dnode.version import __version__

if TYPE_CHECKING:
    import xarray

MAP_FILES = TABLE, PLOT = "map.csv", "map.png"
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True)
class Map:
    grid: Grid
    layers: dict[str, Floats]  # each (y, x), in metres, and NaN outside the outline
    deployment: Deployment
    summary: dict[str, Any]

    def dataset(self) -> "xarray.Dataset":
        import xarray

        metres = {"units": "m"}
        return xarray.Dataset(
            {name: (("y", "x"), values, metres) for name, values in self.layers.items()},
            {"y": ("y", self.grid.y, metres), "x": ("x", self.grid.x, metres)},
            {"summary": json.dumps(self.summary)},
        )

    def write(self, folder: Path) -> None:
        from dnode.analysis.design.map_plot import draw_map

        states = self.grid.states(outside_too=True)
        space = self.deployment.space
        x, y = states[:, :2].T
        columns = {"x": x, "y": y} | {name: each.ravel() for name, each in self.layers.items()}
        if "origin" in self.summary:
            columns |= to_geodetic(
                states[:, : space.axes], tuple(self.summary["origin"]), space.height
            )
        write_csv(folder / TABLE, list(columns), np.transpose(list(columns.values())).tolist())
        draw_map(folder / PLOT, self.grid, self.layers, self.deployment)


def make_map(scenario: Scenario, out: Path | None, *, force: bool) -> Map:
    deployment = Deployment(with_prior(scenario))
    field = InformationField(deployment)
    grid = grid_of(deployment)
    if out is None:
        return chart(field, grid)
    with products(out, "map", MAP_FILES, force=force) as (folder, summary):
        found = chart(field, grid)
        found.write(folder)
        summary |= found.summary
    return Map(grid, found.layers, deployment, summary)


def chart(field: InformationField, grid: Grid) -> Map:
    deployment = field.deployment
    states = grid.states()
    starts = range(0, len(states), _POINTS_AT_ONCE)
    parts = [_layers(field, states[first : first + _POINTS_AT_ONCE]) for first in starts]
    layers = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    axes = deployment.space.axes
    x, y = grid.limits.T.tolist()
    z = grid.state[2] if axes == 3 else deployment.scenario.target.height
    height = {} if z is None else {"z": float(z)}
    summary: dict[str, Any] = {
        "area": {"x": x, "y": y, **height, "points": len(grid), "source": grid.source},
        "sensors": len(deployment.sensors),
        **{name: figures(values) for name, values in layers.items()},
        "versions": {"dnode": __version__, "numpy": np.__version__},
    }
    linear = deployment.scenario.target.model == "constant-velocity"
    if not linear or deployment.states_read > axes:
        summary["linearised_at"] = grid.state[axes:].tolist()
    if deployment.walls:
        summary["area"]["walls"] = len(deployment.walls.segments)
    if deployment.table.origin:
        summary["origin"] = list(deployment.table.origin)
    summary |= summary_entries([*field.warnings(states), *_warnings(deployment, summary)])
    return Map(grid, {name: grid.layer(each) for name, each in layers.items()}, deployment, summary)


def figures(values: Floats) -> dict[str, Any]:
    """Over the points that have a bound, with the count of those that have none."""
    seen = values[np.isfinite(values)]
    found: dict[str, Any] = dict.fromkeys(("rms", "median", "best", "worst"))
    if len(seen):
        numbers = np.sqrt(np.mean(seen**2)), np.median(seen), seen.min(), seen.max()
        found = dict(zip(found, map(float, numbers), strict=True))
    return found | {"unobservable": values.size - len(seen)}


def _layers(field: InformationField, states: Floats) -> dict[str, Floats]:
    problem = field.deployment.problem
    axes = field.deployment.space.axes
    information, noise_gains = field.information_at(states)
    states_read = field.deployment.states_read
    layers = {"snapshot": riccati.snapshot(information[:, :states_read, :states_read], axes)}

    jacobian = problem.motion.jacobian(np.ascontiguousarray(states.T[None]))[0]
    move = np.broadcast_to(np.moveaxis(jacobian, 2, 0), information.shape)
    scale = np.sqrt(np.diag(problem.prior.covariance))
    scale[:axes] = scale[:axes].mean()
    blind = np.isinf(layers["snapshot"])
    blind[blind] = riccati.grows_unseen(move[blind], information[blind], scale, axes)
    rows = np.flatnonzero(~blind)
    steady, settled = riccati.settle(move[rows], problem.motion.covariance, information[rows], axes)
    rows = rows[settled]
    covariances = {"steady": steady[settled]}
    if field.deployment.sensors.traits.correlated:
        own = {correlation: outer[rows] for correlation, outer in noise_gains.items()}
        excess = riccati.excess(move[rows], steady[settled], information[rows], own)
        covariances["forecast"] = steady[settled] + excess
    for name, covariance in covariances.items():
        layers[name] = np.full(len(states), np.inf)
        layers[name][rows] = position_spread(covariance, axes)
    return layers


def _warnings(deployment: Deployment, summary: dict[str, Any]) -> list[Finding]:
    found = []
    if blind := summary["snapshot"]["unobservable"]:
        found.append(
            Finding(
                "unobservable-points",
                f"at {blind:,} of {summary['area']['points']:,} points one step's readings cannot "
                f"fix the position, and at {summary['steady']['unobservable']:,} the bound never "
                "settles. They are inf in the map, and the root mean square and the worst value "
                "leave them out.",
                count=blind,
                points=summary["area"]["points"],
            )
        )
    if not np.diag(deployment.problem.motion.covariance).all():
        found.append(
            Finding(
                "no-process-noise",
                "some states have no process noise, and the steady bound takes them as known "
                "exactly, which needs endless time. Give them some noise (target.noise).",
            )
        )
    return found
