"""Charts of the error against the bound, and against the filter's own covariance."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray
from scipy.special import chdtri

from dnode.analysis.intervals import Interval
from dnode.analysis.report import style
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.curves import Curves, mean_figures
from dnode.analysis.report.markup import Panel
from dnode.analysis.report.nodes import true_axes
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import MOST_POINTS, evenly
from dnode.common import palette
from dnode.common.wording import counted

_LINEAR_SPAN = 20  # a peak this far above the usual level calls for a log axis


class _Line(NamedTuple):
    label: str
    colour: str
    dash: str
    weight: float


class _Flag(NamedTuple):
    label: str
    symbol: str
    note: str


# In drawing order. The centralized curves often lie exactly on the others, so they are broad and
# pale, and underneath.
_LINES = {
    "central_rmse": _Line("centralized RMSE", style.faint(palette.REFERENCE, 0.4), "solid", 3),
    "central_bound": _Line("centralized bound", style.faint(palette.REFERENCE, 0.7), "3px,3px", 3),
    "unconditional_bound": _Line(
        "unconditional bound",
        palette.shades(palette.BOUND, 3)[1],
        "dash",
        0.7,
    ),
    "worst_rmse": _Line("RMSE of the worst node", palette.TROUBLE, "dashdot", 0.8),
    "worst_bound": _Line("bound of the worst node", palette.TROUBLE, "dashdot", 0.8),
    "rmse": _Line("RMSE", palette.ESTIMATE, "solid", 1),
    "smoothed_rmse": _Line("smoothed RMSE", palette.SMOOTHED, "solid", 0.8),
    "smoothed_bound": _Line("smoothed bound", palette.BOUND, "dot", 1),
    "forecast": _Line("forecast error", palette.FORECAST, "dash", 1.2),
    "bound": _Line("bound", palette.BOUND, "solid", 1),
}
_FLAGS = {
    "contradicted": _Flag(
        "contradicted",
        "x",
        "At the crosses readings kept contradicting a filter: the bound means little.",
    ),
    "gaussian_misfit": _Flag(
        "Gaussian misfit",
        "diamond-open",
        "At the diamonds the fusion rule did not describe a node's readings, so the fused track "
        'may be wrong while the bound stays small. Try fusion.method = "adaptive".',
    ),
}


def bound_caveat(results: xarray.Dataset, recorded: bool) -> str:
    if "forecast" in results:
        return (
            "The bound assumes white noise, so it is optimistic here, where the noise is "
            "correlated in time. The forecast is the error to expect under that noise."
        )
    if recorded:
        return (
            "Errors in real readings are usually correlated in time, which makes this white-noise "
            "bound optimistic. With sensors.correlated set, dnode forecasts the error to expect."
        )
    return ""


def error_figure(clock: Clock, curves: Mapping[str, Interval], title: str) -> Json:
    time = clock.bin_seconds
    rmse = curves["rmse"]
    values = {name: line.value for name, line in curves.items() if np.isfinite(line.value).any()}
    drawn = np.concatenate(list(values.values()))
    log = bool(np.nanmax(drawn) > _LINEAR_SPAN * np.median(values["bound"]))
    traces = []
    for order, (name, line) in enumerate(_LINES.items()):
        if name in values:
            trace = style.curve(line.label, time, values[name], line.colour, line.dash, line.weight)
            traces.append(trace | {"legendrank": len(_LINES) - order})
    if np.isfinite(rmse.low).any():
        low = np.maximum(rmse.low, drawn[drawn > 0].min() / 2) if log else rmse.low
        traces.insert(0, style.band("95% confidence band", time, low, rmse.high, palette.ESTIMATE))
    y = style.axis(title, log=log, rangemode="tozero")
    return style.figure(traces, style.axis(clock.title), y, showlegend=True)


def error_panel(results: xarray.Dataset, clock: Clock, curves: Curves, recorded: bool) -> Panel:
    lines = dict(curves.root_mean)
    rmse = curves.root_mean["rmse"]
    if "unconditional_bound" in results:
        line = np.sqrt(clock.bin_means(results["unconditional_bound"].values ** 2))
        lines["unconditional_bound"] = Interval(line, line, line)
    space = " over x, y and z" if results.sizes["axis"] == 3 else ""
    figure = error_figure(clock, lines, f"position error{space} (m)")
    notes = [clock.bin_note("root mean square")]
    for name, flag in _FLAGS.items():
        if name in curves.mean and curves.mean[name].any():
            figure["data"].append(_flagged(clock, curves, name, flag))
            notes.append(flag.note)

    if np.isfinite(rmse.value).any():
        title = "RMSE against the bound"
        caption = (
            f"Node 0's position error and bound{space}, each a root mean square over "
            f"{counted(results.sizes['run'], 'run')}. The closer the RMSE is to the bound, the "
            "less a better filter could gain; with few runs it dips below by chance."
        )
        if not np.isfinite(rmse.low).any():
            notes.append("One run gives no confidence band.")
        elif recorded:
            notes.append("All runs replay one recording: the band shows only the filter's scatter.")
        if np.isnan(rmse.value).any():
            notes.append("The RMSE has gaps where the truth is unknown.")
    else:
        title = "Position bound"
        caption = (
            f"Node 0's bound{space}: the lowest RMSE that the readings allow, if the models hold."
        )
        missing = "height" if true_axes(results) else "position"
        notes.append(f"There is no RMSE{space}, because no step has a true {missing}.")
    if "smoothed_bound" in lines:
        notes.append("The smoothed curves also use the readings that came after each step.")
    notes.append(bound_caveat(results, recorded))
    return Panel("error", title, caption, figure, notes, wide=True)


def _flagged(clock: Clock, curves: Curves, name: str, flag: _Flag) -> Json:
    share = clock.bin_maxima(curves.mean[name])
    marked = share > 0
    return style.points(
        flag.label,
        clock.bin_seconds[marked],
        curves.root_mean["bound"].value[marked],
        {"symbol": flag.symbol, "size": 8, "color": palette.TROUBLE},
        customdata=style.numbers(100 * share[marked], 3),
        hovertemplate="in %{customdata}% of runs",
    )


def nees_panels(
    results: xarray.Dataset, clock: Clock, curves: Curves, recorded: bool
) -> list[Panel]:
    runs = results.sizes["run"]
    axes = true_axes(results)
    title = "Filter consistency (NEES of position)"
    nees = curves.mean["nees"]
    known = nees[~np.isnan(nees)]
    if not len(known):
        return []

    # Runs over one recording share its noise, so they count as one.
    independent = 1 if recorded else runs
    low, high = chdtri(axes * independent, [0.975, 0.025]) / independent
    inside = np.mean((known >= low) & (known <= high))
    # Thinned and not averaged: steps are correlated, so their mean has no chi-square band.
    steps = evenly(len(nees), MOST_POINTS)
    time = clock.seconds[steps]
    drawn = nees[steps]
    ends = time[evenly(len(time), 2)]
    flat = np.ones(len(ends))
    traces = [
        style.band("95% chi-square band", ends, low * flat, high * flat, palette.REFERENCE),
        style.curve("NEES", time, drawn, palette.ESTIMATE),
    ]
    log = bool((drawn > _LINEAR_SPAN * high).any())
    y = style.axis("NEES (dimensionless)", log=log, rangemode="tozero")
    expected = style.level(f"expected: {axes}", axes, palette.REFERENCE)
    caption = (
        "The normalized estimation error squared is node 0's squared position error in units of "
        f"its own covariance, averaged over {counted(runs, 'run')}. A consistent filter is inside "
        f"the band at 95% of steps (here {inside:.0%}); above it the filter is overconfident, and "
        "below it too cautious."
    )
    notes = []
    if axes < results.sizes["axis"]:
        notes.append("It covers x and y, as the true height is unknown.")
    if len(steps) < len(nees):
        notes.append(f"{len(steps):,} of {len(nees):,} steps are drawn; the share counts all.")
    if recorded and runs > 1:
        notes.append("All runs replay one recording, so the band is that of one run.")
    if collapsed := int(np.isinf(nees).sum()):
        notes.append(f"Off the chart: {counted(collapsed, 'step')} with a singular covariance.")
    figure = style.figure(traces, style.axis(clock.title), y, shapes=[expected])
    return [Panel("nees", title, caption, figure, notes, wide=True)]


def figure_panels(results: xarray.Dataset, clock: Clock, curves: Curves) -> Iterator[Panel]:
    runs = counted(results.sizes["run"], "run")
    for variable in mean_figures(results):
        values = clock.bin_means(curves.mean[variable.name])
        name = variable.label.lower()
        y_title = name if variable.unit == "1" else f"{name} ({variable.unit})"
        traces = [style.curve(name, clock.bin_seconds, values, palette.ESTIMATE)]
        y = style.axis(y_title, rangemode="tozero")
        yield Panel(
            name=variable.name,
            title=variable.label,
            caption=f"Node 0's {variable.meaning}, averaged over {runs}.",
            figure=style.figure(traces, style.axis(clock.title), y),
            notes=[clock.bin_note("mean")],
            wide=True,
        )
