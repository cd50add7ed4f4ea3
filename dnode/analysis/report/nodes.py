"""Whether the nodes differ, and which is worst. It reads the arrays, so any results will do."""

from typing import NamedTuple

import numpy as np
import xarray

from dnode.analysis.report.thinning import slices
from dnode.runtime.store.results import squared_error

_ALIKE = 0.002  # nodes whose figures differ by less are not told apart


class Worst(NamedTuple):
    node: int
    figure: str  # "RMSE", "horizontal RMSE" or "bound"
    value: float
    best: float  # the same figure at the best node


def true_axes(results: xarray.Dataset) -> int:
    """How many axes of the position have a truth: a recording may lack z, or all."""
    truth = results["truth"].isel(run=0, state=slice(results.sizes["axis"]))
    return int(np.isfinite(truth.values).any(axis=0).sum())


def worst_node(results: xarray.Dataset) -> Worst | None:
    """By RMSE, or without a truth by the bound. None if the nodes are alike in both."""
    sizes = results.sizes
    axes = true_axes(results)
    errors = np.zeros(sizes["node"])
    bounds = np.zeros(sizes["node"])
    known = 0
    per_step = sizes["node"] * sizes["state"]
    for steps in slices(sizes["step"], per_step):
        for runs in slices(sizes["run"], (steps.stop - steps.start) * per_step):
            tile = results.isel(run=runs, step=steps)
            squares = squared_error(tile["estimate"].values, tile["truth"].values[:, :, None], axes)
            errors += np.nansum(squares, axis=(0, 1))
            known += int(np.isfinite(squares[..., 0]).sum())
            bounds += (tile["bound"].values ** 2).sum(axis=(0, 1))
    rmse = np.sqrt(errors / max(known, 1))
    bound = np.sqrt(bounds / (sizes["run"] * sizes["step"]))
    if all(values.max() <= (1 + _ALIKE) * values.min() for values in (rmse, bound)):
        return None
    if not axes:
        figure = "bound"
    elif axes < sizes["axis"]:
        figure = "horizontal RMSE"
    else:
        figure = "RMSE"
    values = rmse if axes else bound
    return Worst(int(values.argmax()), figure, float(values.max()), float(values.min()))
