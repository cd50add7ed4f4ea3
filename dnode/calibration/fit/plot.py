"""residuals.png: the residuals that a fit leaves, beside the noise that it found.

Each output of each kind has a row of three panels: the residuals over time, their histogram and
their autocorrelation. Without a truth, the last two show the innovations.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from dnode.calibration.fit.correlation import Correlation
from dnode.calibration.fit.fitted import KindFit, OutputFit
from dnode.common import palette
from dnode.common.plotting import figure

_WIDTH = 11.0  # inches
_ROW_HEIGHT = 3.4  # inches
_MOST_POINTS = 6000  # in a panel, about
_SHOWN_SIGMAS = 8.0  # on either side of 0
_MOST_BANDS = 8  # more sensors than this share one band
_BAND_SPACING = 2.2  # in half heights of a band
_BARS = 48


def plot_residuals(path: Path, kinds: Sequence[KindFit], has_truth: bool) -> None:
    rows = [(kind, index) for kind in kinds for index in range(len(kind.outputs))]
    with figure([path], (_WIDTH, _ROW_HEIGHT * len(rows))) as drawing:
        panels = drawing.subplots(len(rows), 3, squeeze=False, width_ratios=(2, 1, 1))
        for (kind, index), (left, middle, right) in zip(rows, panels, strict=True):
            fit = kind.outputs[index]
            _over_time(left, kind, index, has_truth)
            _histogram(middle, fit, has_truth)
            _autocorrelation(right, fit.correlation, has_truth)


def _over_time(axes: Any, kind: KindFit, index: int, has_truth: bool) -> None:
    readings = kind.readings
    output = readings.kind.outputs[index]
    residuals, noise, _ = kind.outputs[index]
    name = f"{readings.kind.name} {output.name}".strip()
    label = f"{name} residual ({output.quantity.unit or 'its unit'})"

    edge = _SHOWN_SIGMAS * float(np.median(noise.reading_sigma))
    beyond = np.abs(noise.residual) > edge
    heights = noise.residual.clip(-edge, edge)
    rows = kind.rows
    if len(rows) <= _MOST_BANDS:  # one above the other, so that no colour has to tell them apart
        levels = -_BAND_SPACING * edge * np.arange(len(rows))
        heights = heights + levels[residuals.sensor]
        axes.set_yticks(levels, [readings.table.names[row] for row in rows])
        label += f", ±{edge:.2g} in each row"

    sampled = np.random.default_rng(0).random(len(heights)) < _MOST_POINTS / len(heights)
    for group, colour, size in ((~beyond, palette.SENSOR, 1.5), (beyond, palette.TROUBLE, 3)):
        shown = sampled & group
        axes.plot(readings.time[shown], heights[shown], ".", markersize=size, color=colour)

    title = "Residuals" if has_truth else "Residuals about the smoothed track"
    if beyond.any():
        title += f" ({int(beyond.sum()):,} drawn at the edge)"
    axes.set(title=title, xlabel="time after step 1 (s)", ylabel=label)


def _histogram(axes: Any, fit: OutputFit, has_truth: bool) -> None:
    noise = fit.noise
    values = noise.standardised[~np.isnan(noise.standardised)]
    edges = np.linspace(-_SHOWN_SIGMAS, _SHOWN_SIGMAS, _BARS + 1)
    density_of_one = 1 / len(values) / (edges[1] - edges[0])
    axes.hist(values, edges, weights=np.full(len(values), density_of_one), color=palette.SENSOR)

    sigmas = np.linspace(-_SHOWN_SIGMAS, _SHOWN_SIGMAS, 200)
    of_inliers = (1 - noise.outliers) * np.exp(-(sigmas**2) / 2) / math.sqrt(math.tau)
    of_outliers = noise.outliers * float(noise.reading_sigma.mean()) / fit.residuals.outlier_span
    axes.plot(sigmas, of_inliers + of_outliers, color=palette.REFERENCE)

    name = "residual" if has_truth else "innovation"
    axes.set(title="Spread, with the fit", xlabel=f"{name} in sigmas", ylabel="density")
    axes.set(yscale="log", ylim=(density_of_one / 3, 2))


def _autocorrelation(axes: Any, correlation: Correlation, has_truth: bool) -> None:
    title = "Correlation, with the fit" if has_truth else "Correlation left"
    axes.set(title=title, xlabel="lag (s)", ylim=(-0.3, 1.05))
    lags = correlation.lags
    if not len(lags):
        return
    axes.semilogx(lags, correlation.measured, "o", markersize=3, color=palette.SENSOR)
    ticks_in_a_decade = (1,) if lags[-1] > 100 * lags[0] else (1, 2, 5)
    axes.xaxis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
    axes.xaxis.set_minor_formatter(NullFormatter())

    seconds = np.geomspace(lags[0], lags[-1], 100)
    decay = np.exp(-seconds / (correlation.seconds or math.inf))
    axes.plot(seconds, correlation.curve_share * decay, color=palette.REFERENCE)
