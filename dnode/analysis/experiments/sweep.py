"""One study over the values of some keys: a table, and plots with confidence intervals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.csv_table import write_table
from dnode.analysis.experiments.bytes_plot import plot_bytes
from dnode.analysis.experiments.points import Point
from dnode.analysis.experiments.series import run_series
from dnode.analysis.experiments.sweep_plot import plot_sweep
from dnode.analysis.experiments.traffic_plot import changing_traffic, plot_traffic
from dnode.analysis.experiments.values import RULE
from dnode.analysis.intervals import root_mean_interval
from dnode.runtime.store.results import open_results, read_summary, squared_error
from dnode.runtime.study.options import Options
from dnode.runtime.transport.base import Transport

_ALIKE = 0.002  # of the bound: nodes that are never farther apart are not told apart
_PLOT = ("sweep.png", "sweep.pdf")
_BYTES_PLOT = ("bytes.png", "bytes.pdf")


def sweep(
    points: Sequence[Point], transport: Transport, out: Path, options: Options
) -> dict[str, Any]:
    keys = list(points[0].settings)
    compares_rules = RULE in keys
    files = ("sweep.csv", *_PLOT, *_BYTES_PLOT)
    options = replace(options, centralized=options.centralized or compares_rules)
    with run_series(points, transport, out, files, options) as (work, summary):
        rows = [_row(point, work / point.name) for point in points]
        write_table(work / "sweep.csv", rows)
        plot_sweep([work / name for name in _PLOT], keys, rows)
        bytes_paths = [work / name for name in _BYTES_PLOT]
        if compares_rules:
            plot_bytes(bytes_paths, keys, rows)
        elif changing_traffic(rows):
            plot_traffic(bytes_paths, keys, rows)
        else:
            summary["files"] = [name for name in files if name not in _BYTES_PLOT]
        summary |= {"keys": keys, "points": rows}
    return summary


def _row(point: Point, folder: Path) -> dict[str, Any]:
    """Every row of a sweep has the same columns. New ones go last, so that others keep theirs."""
    row: dict[str, Any] = {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in point.settings.items()
    }
    row |= _intervals(folder)
    summary = read_summary(folder)
    consensus = summary["consensus"]
    worst = summary["worst_node"]
    sensors = summary["sensors"]
    steps = summary["runs"] * summary["steps"]
    copied = ("central_rmse", "central_bound", "lost_runs")
    relative_gap = consensus["position_disagreement"] / row["bound"]
    gap = max(consensus["bound_disagreement"], relative_gap)
    return {
        **row,
        **{name: summary[name] for name in copied if name in summary},
        "bytes": consensus["bytes"],
        "sensor_bits": sensors["bits"],
        "folder": point.name,
        "downlink_bits": sensors["downlink_bits"],
        "bytes_per_step": consensus["bytes"] / steps,
        "fusion": summary["fusion"]["method"],
        "consensus": consensus["method"],
        "misfit_runs": summary["fusion"]["misfit_runs"],
        "nodes_differ": int(gap > _ALIKE),
        "worst_node": worst["node"],
        "worst_rmse": worst["rmse"],
        "worst_bound": worst["bound"],
        **{name: summary.get(name) for name in ("forecast", "rmse_horizontal", "bound_horizontal")},
        "sensor_bytes_per_step": (sensors["bits"] + sensors["downlink_bits"]) / 8 / steps,
    }


def _intervals(folder: Path) -> dict[str, float | None]:
    """Node 0's RMSE and bound, each with the ends of its interval over the runs."""
    with open_results(folder) as results:
        node = results.isel(node=0)
        errors = squared_error(node.estimate.values, node.truth.values, results.sizes["axis"])
        # As in the summary, the bound covers the steps that have a truth, or else all.
        has_truth = ~np.isnan(node.truth.values[0, :, 0])
        scored = has_truth if has_truth.any() else np.ones_like(has_truth)
        squares = {
            "rmse": errors[:, ~np.isnan(errors[0])],
            "bound": node.bound.values[:, scored] ** 2,
        }
    columns = {}
    for name, values in squares.items():
        by_run = values.mean(axis=1) if values.size else np.array([np.nan])
        for suffix, value in zip(("", "_low", "_high"), root_mean_interval(by_run), strict=True):
            columns[name + suffix] = None if np.isnan(value) else float(value)
    return columns
