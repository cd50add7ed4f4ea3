"""What only a study in three dimensions has: the horizontal error, and the height."""

import numpy as np
import xarray
from scipy.special import ndtri

from dnode.analysis.report import style
from dnode.analysis.report.accuracy import error_figure
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.curves import Curves
from dnode.analysis.report.markup import Panel
from dnode.analysis.report.thinning import MOST_POINTS, evenly
from dnode.common import palette


def space_panels(results: xarray.Dataset, clock: Clock, curves: Curves) -> list[Panel]:
    if results.sizes["axis"] < 3:
        return []
    caption = "Node 0's error and bound over x and y alone, each a root mean square over runs."
    figure = error_figure(clock, curves.horizontal, "horizontal error (m)")
    notes = [clock.bin_note("root mean square")]
    return [
        Panel("horizontal", "Horizontal error", caption, figure, notes),
        _height(results, clock),
    ]


def _height(results: xarray.Dataset, clock: Clock) -> Panel:
    steps = evenly(results.sizes["step"], MOST_POINTS)
    view = results.isel(run=0, node=0, step=steps)
    time = clock.seconds[steps]
    estimate = view["estimate"].values[:, 2]
    truth = view["truth"].values[:, 2]
    half = ndtri(0.975) * np.sqrt(np.linalg.inv(view["global_fim"].values)[:, 2, 2])
    traces = [
        style.band("95% bound interval", time, estimate - half, estimate + half, palette.BOUND),
        style.curve("estimate", time, estimate, palette.ESTIMATE),
    ]
    if "smoothed_estimate" in view:
        smoothed = view["smoothed_estimate"].values[:, 2]
        traces.append(style.curve("smoothed", time, smoothed, palette.SMOOTHED, weight=0.8))
    notes = []
    if np.isfinite(truth).any():
        traces.append(style.curve("truth", time, truth, palette.TRUTH, "dot"))
    else:
        notes.append("The true height is unknown.")
    if len(steps) < results.sizes["step"]:
        notes.append(f"{len(steps):,} of {results.sizes['step']:,} steps are drawn.")
    caption = (
        "Run 1, as node 0 sees it. The band holds the truth with probability 95% if errors are "
        "Gaussian and at the bound."
    )
    figure = style.figure(traces, style.axis(clock.title), style.axis("z, up (m)"), showlegend=True)
    return Panel("height", "Height", caption, figure, notes)
