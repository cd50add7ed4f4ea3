"""The numbers behind the charts, from one pass over the saved arrays in slices.

The results may be larger than the memory. So the steps are read in blocks, and each block in
tiles of a few runs. Means and maxima over the runs are gathered tile by tile. An interval needs
all runs at once, so a block keeps every run's squares, already averaged over each bin of steps.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import xarray

from dnode.analysis.intervals import Interval, root_mean_interval
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.nodes import Worst, true_axes
from dnode.analysis.report.thinning import slices
from dnode.common.arrays import Floats
from dnode.common.nees import normalised_error
from dnode.runtime.store.results import squared_error
from dnode.runtime.variables import AVERAGED, SUMMED, Variable

_FLAGS = ("contradicted", "gaussian_misfit")


@dataclass(frozen=True)
class Curves:
    root_mean: dict[str, Interval]  # over runs, for each bin of steps
    horizontal: dict[str, Interval]  # the same over x and y, for a study in 3-D
    mean: dict[str, Floats]  # over runs, for each step
    worst: dict[str, Floats]  # over runs and nodes, for each step


def measure(results: xarray.Dataset, clock: Clock, worst_node: Worst | None) -> Curves:
    runs = results.sizes["run"]
    steps = results.sizes["step"]
    per_step = results.sizes["node"] * results.sizes["state"]
    known_axes = true_axes(results) or 2
    # Intervals and squares go by the number of axes that they cover, and the curve's name.
    intervals: defaultdict[tuple[int, str], list[Floats]] = defaultdict(list)
    mean: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(steps))
    worst: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(steps))
    for block in slices(steps, max(per_step, runs), clock.bin_width):
        squares: defaultdict[tuple[int, str], list[Floats]] = defaultdict(list)
        for tile_runs in slices(runs, (block.stop - block.start) * per_step):
            tile = results.isel(run=tile_runs, step=block)
            estimate = tile["estimate"].values
            bound = tile["bound"].values
            truth = tile["truth"].values
            for axes in {2, results.sizes["axis"]}:
                for name, values in _squares(tile, estimate, bound, axes, worst_node).items():
                    squares[axes, name].append(clock.bin_means(values))
            error = (estimate[:, :, 0] - truth)[..., :known_axes]
            for name, values in _averaged(tile, error).items():
                mean[name][block] += values.sum(axis=0) / runs
            for name, values in _gaps(tile, estimate, bound).items():
                worst[name][block] = np.maximum(worst[name][block], values.max(axis=0))
        for key, parts in squares.items():
            intervals[key].append(np.array(root_mean_interval(np.concatenate(parts))))
    by_axes: defaultdict[int, dict[str, Interval]] = defaultdict(dict)
    for (axes, name), parts in intervals.items():
        by_axes[axes][name] = Interval(*np.hstack(parts))
    return Curves(
        root_mean=by_axes[results.sizes["axis"]],
        horizontal=by_axes[2],
        mean=dict(mean),
        worst=dict(worst),
    )


def mean_figures(results: xarray.Dataset) -> list[Variable]:
    """The declared figures that get a chart of their own. The others are errors, and share one."""
    return [
        variable
        for variable in AVERAGED
        if variable.average == "mean" and variable.label and variable.name in results
    ]


def round_errors(results: xarray.Dataset) -> tuple[Floats, Floats]:
    """The median and the worst run, for each traced round."""
    median = np.empty(results.sizes["round"])
    worst = np.empty(results.sizes["round"])
    for rounds in slices(len(median), results.sizes["run"]):
        errors = results["round_error"].isel(round=rounds).values
        median[rounds] = np.median(errors, axis=0)
        worst[rounds] = errors.max(axis=0)
    return median, worst


def _squares(
    tile: xarray.Dataset, estimate: Floats, bound: Floats, axes: int, worst: Worst | None
) -> dict[str, Floats]:
    """Over the first `axes` of the position."""
    truth = tile["truth"].values
    squares = {"rmse": squared_error(estimate[:, :, 0], truth, axes)}
    if worst and worst.figure != "bound":
        squares["worst_rmse"] = squared_error(estimate[:, :, worst.node], truth, axes)
    if "central_estimate" in tile:
        squares["central_rmse"] = squared_error(tile["central_estimate"].values, truth, axes)
    if "smoothed_fim" in tile:
        smoothed = tile["smoothed_estimate"].isel(node=0).values
        squares["smoothed_rmse"] = squared_error(smoothed, truth, axes)
        squares["smoothed_bound"] = _squared_bound(tile["smoothed_fim"], axes)
    if axes < tile.sizes["axis"]:
        return squares | {"bound": _squared_bound(tile["global_fim"], axes)}
    squares["bound"] = bound[:, :, 0] ** 2
    if worst and worst.figure == "bound":
        squares["worst_bound"] = bound[:, :, worst.node] ** 2
    if "central_bound" in tile:
        squares["central_bound"] = tile["central_bound"].values ** 2
    if "forecast" in tile:
        squares["forecast"] = tile["forecast"].isel(node=0).values ** 2
    return squares


def _squared_bound(fim: xarray.DataArray, axes: int) -> Floats:
    covariance = np.linalg.inv(fim.isel(node=0).values)
    square: Floats = np.trace(covariance[..., :axes, :axes], axis1=-2, axis2=-1)
    return square


def _averaged(tile: xarray.Dataset, error: Floats) -> dict[str, Floats]:
    """What is averaged over the runs, at each run and step. `error` is node 0's."""
    position = slice(error.shape[-1])
    covariance = tile["covariance"].isel(node=0, state=position, state2=position).values
    return {
        **{name: tile[name].values.sum(axis=2) for name in SUMMED if name in tile},
        **{name: tile[name].values.max(axis=2) for name in _FLAGS if name in tile},
        **{variable.name: tile[variable.name].values[:, :, 0] for variable in mean_figures(tile)},
        "nees": normalised_error(error, covariance),
    }


def _gaps(tile: xarray.Dataset, estimate: Floats, bound: Floats) -> dict[str, Floats]:
    """How far the nodes are from agreeing, at each run and step."""
    to_node_0 = squared_error(estimate, estimate[:, :, :1], tile.sizes["axis"])
    return {
        "position": np.sqrt(to_node_0.max(axis=2)),
        "bound": bound.max(axis=2) / bound.min(axis=2) - 1,
        "sum": tile["consensus_error"].values.max(axis=2),
    }
