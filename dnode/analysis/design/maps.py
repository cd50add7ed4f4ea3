"""The bound over an area, with no filter.

At each point of a grid, J is the information of one step (information_field.py), F the motion's
Jacobian there, and Q the process noise. The target is taken to stay at the point, with the other
states of target.mean, so that all three are the same at every step. A map has these layers:

    snapshot   from J^-1: one step's readings, with no prior on any state
    steady     from the P at which tracking settles, P = ((F P F' + Q)^-1 + J)^-1
    forecast   from P + D, where D is the error that noise correlated in time adds to a filter
               that takes it as white; only if the scenario has such noise

Each is the root of the sum of the position's variances, in metres, or inf where there is none.
bounds/riccati.py solves the equations. A point with no snapshot bound may still have a steady
one, since the motion links the readings of several steps and may damp an error.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dnode.analysis.design.grid import Grid, grid_of
from dnode.analysis.design.information_field import InformationField, motion_jacobians
from dnode.common.arrays import Floats, Ints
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

TABLE = "map.csv"
PLOT = "map.png"
MAP_FILES = (TABLE, PLOT)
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
        columns = {"x": states[:, 0], "y": states[:, 1]}
        columns |= {name: layer.ravel() for name, layer in self.layers.items()}
        if "origin" in self.summary:
            origin = tuple(self.summary["origin"])
            columns |= to_geodetic(states[:, : space.axes], origin, space.height)
        rows = np.transpose(list(columns.values())).tolist()
        write_csv(folder / TABLE, list(columns), rows)
        draw_map(folder / PLOT, self.grid, self.layers, self.deployment)


def make_map(scenario: Scenario, out: Path | None, *, force: bool) -> Map:
    deployment = Deployment(with_prior(scenario))
    field = InformationField(deployment)
    grid = grid_of(deployment)
    if out is None:
        return chart(field, grid)
    with products(out, "map", MAP_FILES, force=force) as (folder, summary):
        bound_map = chart(field, grid)
        bound_map.write(folder)
        summary |= bound_map.summary
    return Map(grid, bound_map.layers, deployment, summary)


def chart(field: InformationField, grid: Grid) -> Map:
    deployment = field.deployment
    states = grid.states()
    starts = range(0, len(states), _POINTS_AT_ONCE)
    parts = [_bounds_at(field, states[first : first + _POINTS_AT_ONCE]) for first in starts]
    bounds = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    summary = _summary(deployment, grid, bounds)
    summary |= summary_entries([*field.warnings(states), *_warnings(deployment, summary)])
    layers = {name: grid.layer(values) for name, values in bounds.items()}
    return Map(grid, layers, deployment, summary)


def figures(bounds: Floats) -> dict[str, Any]:
    """Over the points that have a bound, with the count of those that have none."""
    finite = bounds[np.isfinite(bounds)]
    if not len(finite):
        return dict.fromkeys(("rms", "median", "best", "worst")) | {"unobservable": bounds.size}
    return {
        "rms": float(np.sqrt(np.mean(finite**2))),
        "median": float(np.median(finite)),
        "best": float(finite.min()),
        "worst": float(finite.max()),
        "unobservable": bounds.size - len(finite),
    }


def _bounds_at(field: InformationField, states: Floats) -> dict[str, Floats]:
    """Each layer's value at these states."""
    deployment = field.deployment
    axes = deployment.space.axes
    read = slice(deployment.states_read)
    information, noise_gains = field.information_at(states)
    moves = motion_jacobians(deployment, states)
    snapshot = riccati.snapshot(information[:, read, read], axes)
    rows, steady = _steady(deployment, moves, information, snapshot)

    covariances = {"steady": steady}
    if deployment.sensors.traits.correlated:
        gains = {factor: squares[rows] for factor, squares in noise_gains.items()}
        excess = riccati.excess(moves[rows], steady, information[rows], gains)
        covariances["forecast"] = steady + excess

    bounds = {"snapshot": snapshot}
    for name, covariance in covariances.items():
        bounds[name] = np.full(len(states), np.inf)
        bounds[name][rows] = position_spread(covariance, axes)
    return bounds


def _steady(
    deployment: Deployment, moves: Floats, information: Floats, snapshot: Floats
) -> tuple[Ints, Floats]:
    """The points at which the covariance settles, and P at those.

    Points whose error grows unseen are taken out first, because the recursion would in the end
    settle there too, on rounding errors. Only those without a snapshot bound can be such.
    """
    problem = deployment.problem
    axes = deployment.space.axes
    typical_sizes = np.sqrt(np.diag(problem.prior.covariance))
    typical_sizes[:axes] = typical_sizes[:axes].mean()
    blind = np.isinf(snapshot)
    grows = np.zeros(len(snapshot), dtype=bool)
    grows[blind] = riccati.grows_unseen(moves[blind], information[blind], typical_sizes, axes)

    rows = np.flatnonzero(~grows)
    noise = problem.motion.covariance
    covariances, settled = riccati.settle(moves[rows], noise, information[rows], axes)
    return rows[settled], covariances[settled]


def _summary(deployment: Deployment, grid: Grid, bounds: dict[str, Floats]) -> dict[str, Any]:
    axes = deployment.space.axes
    target = deployment.scenario.target
    x, y = grid.limits.T.tolist()
    area: dict[str, Any] = {"x": x, "y": y}
    height = grid.state[2] if axes == 3 else target.height
    if height is not None:
        area["z"] = float(height)
    area |= {"points": len(grid), "source": grid.source}
    if deployment.walls:
        area["walls"] = len(deployment.walls.segments)

    summary: dict[str, Any] = {
        "area": area,
        "sensors": len(deployment.sensors),
        **{name: figures(values) for name, values in bounds.items()},
        "versions": {"dnode": __version__, "numpy": np.__version__},
    }
    if target.model != "constant-velocity" or deployment.states_read > axes:
        summary["linearised_at"] = grid.state[axes:].tolist()
    if deployment.table.origin:
        summary["origin"] = list(deployment.table.origin)
    return summary


def _warnings(deployment: Deployment, summary: dict[str, Any]) -> Iterator[Finding]:
    points = summary["area"]["points"]
    if blind := summary["snapshot"]["unobservable"]:
        yield Finding(
            "unobservable-points",
            f"at {blind:,} of {points:,} points one step's readings cannot "
            f"fix the position, and at {summary['steady']['unobservable']:,} the bound never "
            "settles. They are inf in the map, and the root mean square and the worst value "
            "leave them out.",
            count=blind,
            points=points,
        )
    if not np.diag(deployment.problem.motion.covariance).all():
        yield Finding(
            "no-process-noise",
            "some states have no process noise, and the steady bound takes them as known "
            "exactly, which needs endless time. Give them some noise (target.noise).",
        )
