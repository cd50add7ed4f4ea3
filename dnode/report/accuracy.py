"""Charts of the error against the bound, and against the filter's own covariance."""

import numpy as np
import xarray
from scipy.special import chdtri

from dnode.report import style
from dnode.report.clock import Clock
from dnode.report.curves import Curves
from dnode.report.markup import Panel
from dnode.report.style import Json
from dnode.report.thinning import MOST_POINTS, evenly
from dnode.wording import counted

OPTIMISTIC = (
    "Errors in real readings are correlated in time, which makes this white-noise bound optimistic."
)
_LINEAR_SPAN = 20  # a peak this far above the usual level calls for a log axis
# In drawing order. The centralized bound often lies exactly on the bound, so it is dots on top.
_LINES = {
    "central_rmse": ("centralized RMSE", style.GREEN, "dash"),
    "rmse": ("RMSE", style.BLUE, "solid"),
    "bound": ("bound", style.ORANGE, "solid"),
    "central_bound": ("centralized bound", style.INK, "dot"),
    "unconditional_bound": ("unconditional bound", style.PURPLE, "dashdot"),
}


def error_panel(results: xarray.Dataset, clock: Clock, curves: Curves, recorded: bool) -> Panel:
    time, rmse = clock.bin_seconds, curves.root_mean["rmse"]
    values = {name: interval.value for name, interval in curves.root_mean.items()}
    if "unconditional_bound" in results:
        squares = results["unconditional_bound"].values ** 2
        values["unconditional_bound"] = np.sqrt(clock.bin_means(squares))
    values = {name: line for name, line in values.items() if np.isfinite(line).any()}
    drawn = np.concatenate(list(values.values()))
    log = bool(np.nanmax(drawn) > _LINEAR_SPAN * np.median(values["bound"]))

    traces, notes = [], [clock.bin_note("root mean square")]
    if np.isfinite(rmse.low).any():
        low = np.maximum(rmse.low, drawn[drawn > 0].min() / 2) if log else rmse.low
        traces.append(style.band("95% confidence band", time, low, rmse.high, style.BLUE))
        if recorded:
            notes.append("All runs replay one recording: the band shows only the filter's scatter.")
    elif "rmse" in values:
        notes.append("One run gives no confidence band.")
    for name, (label, colour, dash) in _LINES.items():
        if name in values:
            traces.append(style.curve(label, time, values[name], colour, dash))
    if marks := _contradicted(clock, curves):
        traces.append(marks)
        notes.append("At the crosses readings kept contradicting a filter: the bound means little.")

    if "rmse" in values:
        title = "RMSE against the bound"
        caption = (
            "Node 0's position error and bound, each a root mean square over "
            f"{counted(results.sizes['run'], 'run')}. The closer the RMSE is to the bound, the "
            "less a better filter could gain; with few runs it dips below by chance."
        )
        notes.append(OPTIMISTIC * recorded)
        if np.isnan(rmse.value).any():
            notes.append("The RMSE has gaps where the truth is unknown.")
    else:
        title = "Position bound"
        caption = "Node 0's bound: the lowest RMSE that the readings allow, if the models hold."
        notes.append("There is no RMSE, because no step has a true position.")
    y = style.axis("position error (m)", log=log, rangemode="tozero")
    figure = style.figure(traces, style.axis(clock.title), y, showlegend=True)
    return Panel("error", title, caption, figure, notes, wide=True)


def _contradicted(clock: Clock, curves: Curves) -> Json | None:
    share = clock.bin_maxima(curves.mean["contradicted"])
    if not (marked := share > 0).any():
        return None
    return style.points(
        "contradicted",
        clock.bin_seconds[marked],
        curves.root_mean["bound"].value[marked],
        {"symbol": "x", "size": 8, "color": style.VERMILION},
        customdata=style.numbers(100 * share[marked], 3),
        hovertemplate="in %{customdata}% of runs",
    )


def nees_panel(clock: Clock, curves: Curves, runs: int, recorded: bool) -> Panel:
    title, nees = "Filter consistency (NEES of position)", curves.mean["nees"]
    known = nees[~np.isnan(nees)]
    if not len(known):
        reason = "No NEES: it needs the true position, and no step has one."
        return Panel("nees", title, reason, wide=True)

    # Runs over one recording share its noise, so they count as one.
    independent = 1 if recorded else runs
    low, high = chdtri(2 * independent, [0.975, 0.025]) / independent
    inside = np.mean((known >= low) & (known <= high))
    # Thinned and not averaged: steps are correlated, so their mean has no chi-square band.
    steps = evenly(len(nees), MOST_POINTS)
    time, drawn = clock.seconds[steps], nees[steps]
    ends = time[evenly(len(time), 2)]
    flat = np.ones(len(ends))
    traces = [
        style.band("95% chi-square band", ends, low * flat, high * flat, style.GREEN),
        style.curve("NEES", time, drawn, style.BLUE),
    ]
    log = bool((drawn > _LINEAR_SPAN * high).any())
    y = style.axis("NEES (dimensionless)", log=log, rangemode="tozero")
    expected = style.level("expected: 2", 2, style.INK)
    caption = (
        "Node 0's squared position error in units of its own covariance, averaged over "
        f"{counted(runs, 'run')}. A consistent filter is inside the band at 95% of steps (here "
        f"{inside:.0%}); above it the filter is overconfident, and below it too cautious."
    )
    notes = []
    if len(steps) < len(nees):
        notes.append(f"{len(steps):,} of {len(nees):,} steps are drawn; the share counts all.")
    if recorded and runs > 1:
        notes.append("All runs replay one recording, so the band is that of one run.")
    if collapsed := int(np.isinf(nees).sum()):
        notes.append(f"Off the chart: {counted(collapsed, 'step')} with a singular covariance.")
    figure = style.figure(traces, style.axis(clock.title), y, shapes=[expected])
    return Panel("nees", title, caption, figure, notes, wide=True)
