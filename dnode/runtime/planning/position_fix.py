"""Without a truth: how well the readings of a step can be made to agree on one place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.runtime.planning.residuals import KindReadings

_STARTS = 200
_STRIDES = np.array([0.0, 0.02, 0.1, 0.4, 1.0])  # shares of a Gauss-Newton step
_ROBUST_FROM = 3  # spare values; with fewer, an outlier cannot be told from the rest
_MOST_PER_STEP = 16
_WIDEST_WINDOW = 256


def spare_values(by_kind: Sequence[KindReadings]) -> Ints:
    """For each step, the values beyond those that it takes to fix a place."""
    steps = 1 + max(int(recorded.step[-1]) for recorded in by_kind)
    spare = np.full(steps, -by_kind[0].space.axes)
    for recorded in by_kind:
        count = np.bincount(recorded.step, minlength=steps)
        spare += np.maximum(count * recorded.value.shape[1] - recorded.timed, 0)
    return spare


def at_steps(by_kind: Sequence[KindReadings], steps: Ints) -> list[KindReadings]:
    """The readings of these steps, and not too many of each."""
    found = [recorded.only(np.isin(recorded.step, steps)) for recorded in by_kind]
    return [
        recorded.only(_slots(recorded.step) < _MOST_PER_STEP) for recorded in found if len(recorded)
    ]


def in_windows(by_kind: Sequence[KindReadings]) -> Iterator[list[KindReadings]]:
    """For sensors that read in turns: with 1, 2, 4, ... steps that have a reading taken as one.

    Each sensor's first reading stands for the window. Arrival times cannot be merged.
    """
    steps = np.unique(np.concatenate([each.step for each in by_kind]))
    for width in (2**n for n in range(_WIDEST_WINDOW.bit_length())):
        merged = []
        for recorded in (each for each in by_kind if width == 1 or not each.timed):
            window = np.searchsorted(steps, recorded.step) // width
            rows = np.unique(
                window * len(recorded.table.names) + recorded.sensor, return_index=True
            )[1]
            merged.append(replace(recorded, step=window).only(rows))
        if merged:
            yield merged


def _slots(step: Ints) -> Ints:
    return np.arange(len(step)) - np.searchsorted(step, step)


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
            self.places = self._best(self.places[..., None] + self._stride()[..., None] * _STRIDES)

    def residuals(self) -> list[Floats]:
        """(readings, outputs) for each kind, enlarged by what the fitted place has absorbed."""
        spare = np.maximum(self._spare, 1)
        found = []
        growth = np.sqrt(1 + self.by_kind[0].space.axes / spare)
        for recorded, rows in zip(self.by_kind, self._rows, strict=True):
            states = self._states(self.places[rows, :, None])
            found.append(recorded.residuals(states) * growth[rows, None])
        return found

    def states(self, kind: int) -> Floats:
        """The state that was found, for each reading of a kind."""
        return self._states(self.places[self._rows[kind], :, None])

    def _starts(self) -> Floats:
        places = np.concatenate([recorded.place for recorded in self.by_kind])
        axes = self.by_kind[0].space.axes
        random = np.random.default_rng(0)
        extent = float(np.linalg.norm(np.ptp(places, axis=0))) or 1.0
        radius = extent * np.geomspace(0.05, 20.0, _STARTS)[:, None]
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
            slots = _slots(rows)
            dense = np.full((len(places), slots.max() + 1, *both.shape[1:]), np.nan)
            dense[rows, slots] = both
            if recorded.timed:
                dense -= _median(dense)
            dense[rows, slots] /= (recorded.sigma * recorded.gain)[:, :, None, None]
            parts.append(dense.reshape(len(places), -1, *both.shape[2:]))
        return np.concatenate(parts, axis=1)

    def _best(self, places: Floats) -> Floats:
        residual = np.abs(self._by_step(places)[:, :, 0])
        power = np.where(self._spare >= _ROBUST_FROM, 1.0, 2.0)[:, None, None]
        best: Floats = places[
            np.arange(len(places)), :, np.nansum(residual**power, 1).argmin(axis=1)
        ]
        return best

    def _stride(self) -> Floats:
        both = self._by_step(self.places[..., None], slopes=True)[..., 0]
        residual = np.abs(both[..., 0])
        relative = residual / (2 * _median(residual) + 1e-9)
        weight = np.where(self._spare[:, None] >= _ROBUST_FROM, 1 / np.maximum(relative, 1), 1.0)
        both = np.nan_to_num(both * np.sqrt(weight)[..., None])
        stride: Floats = (np.linalg.pinv(both[..., 1:]) @ both[..., :1])[..., 0]
        return stride


def _median(padded: Floats) -> Floats:
    """Along axis 1, without the NaN, and without a warning where there is nothing else."""
    ordered = np.sort(padded, axis=1)
    count = (~np.isnan(padded)).sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, 1) for at in ((count - 1) // 2, count // 2))
    return (low + high) / 2
