"""Without a truth: how well the readings of a step can be made to agree on one place.

Each step is taken alone, with no motion model. Its place minimises the sum of the residuals in
sigmas: of their squares, or of their sizes where there are enough readings to outvote an outlier.
The search starts from the best of many scattered places. Each round then finds a Gauss-Newton
step, reweighted for the sum of sizes, and takes the best of a few shares of it. One share is 0,
so no round makes a fix worse. All steps are searched together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.runtime.planning.residuals import KindReadings
from dnode.runtime.world.padding import ranks_within

_STARTS = 200
_NEAREST_START = 0.05  # times the extent of the sensors
_FARTHEST_START = 20.0
_STRIDES = np.array([0.0, 0.02, 0.1, 0.4, 1.0])  # shares of a Gauss-Newton step
_ROBUST_FROM = 3  # spare values; with fewer, an outlier cannot be told from the rest
_MOST_PER_STEP = 16  # readings of one kind
_WIDEST_WINDOW = 256  # steps
_LEAST_SCALE = 1e-9  # sigmas: for readings that fit exactly


def spare_values(by_kind: Sequence[KindReadings]) -> Ints:
    """For each step, the values beyond those that it takes to fix a place."""
    steps = 1 + max(int(recorded.step[-1]) for recorded in by_kind)
    spare = np.full(steps, -by_kind[0].space.axes)
    for recorded in by_kind:
        count = np.bincount(recorded.step, minlength=steps)
        unknown_emissions = 1 if recorded.timed else 0
        spare += np.maximum(count * recorded.value.shape[1] - unknown_emissions, 0)
    return spare


def at_steps(by_kind: Sequence[KindReadings], steps: Ints) -> list[KindReadings]:
    """The readings of these steps, and not too many of each."""
    of_steps = [recorded.only(np.isin(recorded.step, steps)) for recorded in by_kind]
    return [
        recorded.only(ranks_within(recorded.step) < _MOST_PER_STEP)
        for recorded in of_steps
        if len(recorded)
    ]


def in_windows(by_kind: Sequence[KindReadings]) -> Iterator[list[KindReadings]]:
    """For sensors that read in turns: with 1, 2, 4, ... steps that have a reading taken as one.

    Each sensor's first reading stands for the window. Arrival times cannot be merged.
    """
    steps = np.unique(np.concatenate([recorded.step for recorded in by_kind]))
    for width in (2**n for n in range(_WIDEST_WINDOW.bit_length())):
        merged = []
        for recorded in by_kind:
            if recorded.timed and width > 1:
                continue
            window = np.searchsorted(steps, recorded.step) // width
            window_and_sensor = window * len(recorded.table.names) + recorded.sensor
            _, rows = np.unique(window_and_sensor, return_index=True)
            merged.append(replace(recorded, step=window).only(rows))
        if merged:
            yield merged


@dataclass
class PositionFix:
    """The place that fits each step's readings best."""

    by_kind: Sequence[KindReadings]
    state: Floats  # stands in for all but the position
    rounds: int = 40  # of Gauss-Newton, from the best of many starts

    def __post_init__(self) -> None:
        self.steps = np.unique(np.concatenate([recorded.step for recorded in self.by_kind]))
        self._rows = [np.searchsorted(self.steps, recorded.step) for recorded in self.by_kind]
        self._spare = spare_values(self.by_kind)[self.steps]
        self.places = self._best(np.tile(self._starts().T, (len(self.steps), 1, 1)))
        for _ in range(self.rounds):
            tried = self.places[..., None] + self._stride()[..., None] * _STRIDES
            self.places = self._best(tried)

    def residuals(self) -> list[Floats]:
        """(readings, outputs) for each kind, enlarged by what the fitted place has absorbed."""
        spare = np.maximum(self._spare, 1)
        residuals = []
        growth = np.sqrt(1 + self.by_kind[0].space.axes / spare)
        for recorded, rows in zip(self.by_kind, self._rows, strict=True):
            states = self._states(self.places[rows, :, None])
            residuals.append(recorded.residuals(states) * growth[rows, None])
        return residuals

    def states(self, kind: int) -> Floats:
        """The state that was found, for each reading of a kind."""
        return self._states(self.places[self._rows[kind], :, None])

    def _starts(self) -> Floats:
        places = np.concatenate([recorded.place for recorded in self.by_kind])
        axes = self.by_kind[0].space.axes
        random = np.random.default_rng(0)
        extent = float(np.linalg.norm(np.ptp(places, axis=0))) or 1.0
        radius = extent * np.geomspace(_NEAREST_START, _FARTHEST_START, _STARTS)[:, None]
        starts: Floats = places.mean(axis=0)[:axes] + radius * random.normal(size=(_STARTS, axes))
        return starts

    def _states(self, places: Floats) -> Floats:
        states = np.tile(self.state[:, None], (len(places), 1, places.shape[2]))
        states[:, : places.shape[1]] = places
        return states

    def _by_step(self, places: Floats, *, slopes: bool = False) -> Floats:
        """Residuals in sigmas, then gradients: (steps, values, 1 + axes, places), NaN padded."""
        parts = []
        for recorded, rows in zip(self.by_kind, self._rows, strict=True):
            mean, _, gradient = recorded.expect(self._states(places[rows]), slopes=slopes)
            both = np.concatenate([recorded.less(mean)[:, :, None], gradient], 2)
            slots = ranks_within(rows)
            dense = np.full((len(places), slots.max() + 1, *both.shape[1:]), np.nan)
            dense[rows, slots] = both
            if recorded.timed:  # the emission time takes up what all have in common
                dense -= _median(dense)
            dense[rows, slots] /= (recorded.sigma * recorded.gain)[:, :, None, None]
            parts.append(dense.reshape(len(places), -1, *both.shape[2:]))
        return np.concatenate(parts, axis=1)

    def _best(self, places: Floats) -> Floats:
        """For each step, the best of its `places` (steps, axes, tried)."""
        residual = np.abs(self._by_step(places)[:, :, 0])
        power = np.where(self._spare >= _ROBUST_FROM, 1.0, 2.0)[:, None, None]
        cost = np.nansum(residual**power, axis=1)
        best: Floats = places[np.arange(len(places)), :, cost.argmin(axis=1)]
        return best

    def _stride(self) -> Floats:
        """A Gauss-Newton step. With enough readings, those beyond twice the median weigh less."""
        system = self._by_step(self.places[..., None], slopes=True)[..., 0]
        residual = np.abs(system[..., 0])
        relative = residual / (2 * _median(residual) + _LEAST_SCALE)
        weight = np.where(self._spare[:, None] >= _ROBUST_FROM, 1 / np.maximum(relative, 1), 1.0)
        weighted = np.nan_to_num(system * np.sqrt(weight)[..., None])
        stride: Floats = (np.linalg.pinv(weighted[..., 1:]) @ weighted[..., :1])[..., 0]
        return stride


def _median(padded: Floats) -> Floats:
    """Along axis 1, without the NaN, and without a warning where there is nothing else."""
    ordered = np.sort(padded, axis=1)
    count = (~np.isnan(padded)).sum(axis=1, keepdims=True)
    low = np.take_along_axis(ordered, (count - 1) // 2, axis=1)
    high = np.take_along_axis(ordered, count // 2, axis=1)
    return (low + high) / 2
