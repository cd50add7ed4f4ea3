"""Whether the residuals are larger than their sigma and their share of outliers allow."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.wording import listed
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, KindReadings, needed_range

TOO_NOISY, _OUTLIER = 2.0, 6.0  # in sigmas
_BROKEN_SHARE = 0.8  # of a sensor's readings


class Residuals(NamedTuple):
    """The arrays are (readings, outputs)."""

    residual: Floats
    tolerance: Floats  # all of the noise that the filter allows for
    recorded: KindReadings

    def in_sigmas(self) -> Floats:
        return np.abs(self.residual) / self.tolerance

    def scatter(self) -> Floats:
        scatter: Floats = MEDIAN_TO_SIGMA * np.median(self.in_sigmas(), axis=0)
        return scatter

    def shortfall(self) -> Floats:
        """The factor on sigma that would bring the scatter to 1."""
        factor, rest = np.ones(self.residual.shape[1]), self.tolerance**2 - self.recorded.sigma**2
        for _ in range(20):
            tolerance = np.sqrt(np.maximum(rest, 0.0) + (factor * self.recorded.sigma) ** 2)
            factor = np.maximum(factor * self._replace(tolerance=tolerance).scatter(), 1.0)
        return factor


def tolerance(recorded: KindReadings, states: Floats) -> Floats:
    """The sigma of each value as the filter sees it: it cannot mind a residual within a cell."""
    sigma = recorded.expect(states).sigma[..., 0]
    if recorded.kind.cells.centre == "fixed":
        for output in range(sigma.shape[1]):
            quantizer = recorded.kind.quantizer(output)
            lower, upper, _ = quantizer.quantize(recorded.value[:, output])
            width = np.where(np.isfinite(upper - lower), upper - lower, 0.0)
            sigma[:, output] = np.hypot(sigma[:, output], width / math.sqrt(12))
    return sigma


def residuals_at(recorded: KindReadings, states: Floats) -> Residuals:
    return Residuals(recorded.residuals(states), tolerance(recorded, states), recorded)


def about_noise(recorded: KindReadings, usual: Residuals, odd: Residuals) -> Iterator[str]:
    """From a fair sample of the residuals, and from those likeliest to be outliers."""
    kind, scatter = recorded.kind, np.maximum(usual.scatter(), 1.0)
    whose = f"the readings of the kind {kind.name!r}" if kind.name else "the readings"
    if (scatter > TOO_NOISY).any():
        if np.isnan(recorded.table.sigma[usual.recorded.sensor, : len(scatter)]).all():
            values = [f"{value:.2g}" for value in usual.shortfall() * kind.each("sigma")]
            shown = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
            fix = f"Set {kind.key('sigma')} = {shown}"
        else:
            factor = usual.shortfall().max()
            fix = f"Multiply {kind.key('sigma')} and the sensor table's sigmas by {factor:.2g}"
        yield (
            f"{whose} scatter {scatter.max():.3g} times as much as the filter expects. {fix}, or "
            "look for a bias or a misplaced sensor."
        )
    outlier, sensor = (usual.in_sigmas() > _OUTLIER * scatter).any(axis=1), usual.recorded.sensor
    read, far_off = np.bincount(sensor), np.bincount(sensor, outlier)
    if (wrong := (far_off > _BROKEN_SHARE * read) & (read >= 3)).any():
        names = listed([repr(recorded.table.names[row]) for row in np.flatnonzero(wrong)], most=4)
        yield (
            f"nearly all the readings of {names} are far off. Check the place, bias and kind in "
            "sensors.file."
        )
        return
    share, stated = float((usual.in_sigmas() > _OUTLIER * scatter).mean()), kind.keys.outliers
    any_outlier = share or (odd.in_sigmas() > _OUTLIER * scatter).any()
    if any_outlier and (not stated or share > 3 * stated + 0.02):
        fix = f"{kind.key('outliers')} = {max(share, 0.01):.2g}"
        if spans := needed_range(recorded):
            shown = ", ".join(f"[{low:.12g}, {high:.12g}]" for low, high in spans)
            fix += f" and {kind.key('range')} = {shown if len(spans) == 1 else f'[{shown}]'}"
        yield f"some of {whose} are outliers, far from what the others say. Set {fix}."
