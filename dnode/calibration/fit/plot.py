"""The residuals that a fit leaves, beside the noise that it found."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from dnode.calibration.fit.sensing import KindFit, OutputFit
from dnode.common import palette
from dnode.common.plotting import figure

_POINTS, _SHOWN, _NAMED = 6000, 8.0, 8  # in a panel; sigmas either side; sensors with a row each


def plot_residuals(path: Path, fits: Sequence[KindFit], has_truth: bool) -> None:
    rows = [
        (fit, *pair)
        for fit in fits
        for pair in zip(fit.recorded.kind.outputs, fit.outputs, strict=True)
    ]
    with figure([path], (11.0, 3.4 * len(rows))) as drawing:
        panels = drawing.subplots(len(rows), 3, squeeze=False, width_ratios=(2, 1, 1))
        for (fit, output, found), (course, shape, memory) in zip(rows, panels, strict=True):
            unit = output.quantity.unit or "its unit"
            name = f"{fit.recorded.kind.name} {output.name}".strip()
            course.set(xlabel="time after step 1 (s)", ylabel=f"{name} residual ({unit})")
            _course(course, fit, found, "Residuals" + " about the smoothed track" * (not has_truth))
            _shape(shape, found, "residual" if has_truth else "innovation")
            _memory(memory, found, "Correlation, with the fit" if has_truth else "Correlation left")


def _course(axes: Any, fit: KindFit, found: OutputFit, title: str) -> None:
    left = found.noise.residual
    sensor = found.residuals.sensor
    limit = _SHOWN * float(np.median(found.noise.spread))
    shown = np.random.default_rng(0).random(len(left)) < _POINTS / len(left)
    beyond = np.abs(left) > limit
    rows = len(fit.rows) <= _NAMED
    heights = left.clip(-limit, limit)
    if rows:  # one above the other, so that no colour has to tell them apart
        levels = -2.2 * limit * np.arange(len(fit.rows))
        heights = heights + levels[sensor]
        axes.set_yticks(levels, [fit.recorded.table.names[row] for row in fit.rows])
        axes.set_ylabel(f"{axes.get_ylabel()}, ±{limit:.2g} in each row")
    for own, colour, size in ((~beyond, palette.SENSOR, 1.5), (beyond, palette.TROUBLE, 3)):
        points = fit.recorded.time[shown & own], heights[shown & own]
        axes.plot(*points, ".", markersize=size, color=colour)
    count = int(beyond.sum())
    axes.set_title(title + f" ({count:,} drawn at the edge)" * bool(count))


def _shape(axes: Any, found: OutputFit, name: str) -> None:
    noise = found.noise
    edges = np.linspace(-_SHOWN, _SHOWN, 49)
    unit = noise.unit[~np.isnan(noise.unit)]
    weights = np.full(len(unit), 1 / len(unit) / (edges[1] - edges[0]))
    axes.hist(unit, edges, weights=weights, color=palette.SENSOR)
    at = np.linspace(-_SHOWN, _SHOWN, 200)
    floor = noise.outliers * float(noise.spread.mean()) / found.residuals.span
    density = (1 - noise.outliers) * np.exp(-(at**2) / 2) / math.sqrt(math.tau) + floor
    axes.plot(at, density, color=palette.REFERENCE)
    axes.set(title="Spread, with the fit", xlabel=f"{name} in sigmas", ylabel="density")
    axes.set(yscale="log", ylim=(weights[0] / 3, 2))


def _memory(axes: Any, found: OutputFit, title: str) -> None:
    share, seconds, _, lags, measured, together = found.correlation
    axes.set(title=title, xlabel="lag (s)", ylim=(-0.3, 1.05))
    if len(lags):
        at = np.geomspace(lags[0], lags[-1], 100)
        axes.semilogx(lags, measured, "o", markersize=3, color=palette.SENSOR)
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1,) if lags[-1] > 100 * lags[0] else (1, 2, 5))
        )
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.plot(at, share / together * np.exp(-at / (seconds or 1.0)), color=palette.REFERENCE)
