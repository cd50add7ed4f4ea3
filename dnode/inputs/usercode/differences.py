"""Numerical derivatives of a user's function, with steps that suit its precision."""

from collections.abc import Callable

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import RunError

# From (clouds, states, particles), which it may overwrite, to (clouds, outputs, particles).
CloudFunction = Callable[[Floats], Floats]

_STEP = 1e-4  # of a state's typical spread
_RATIO = 7.3  # between steps that are compared; not whole, so that they round differently
_WIDTHS = (8.0, 1 / 8, 64.0, 1 / 64, 1 / 512)  # tried in turn where the first wide step fails
# Errors, relative to an output's largest slope.
_GOOD = 1e-3
_BEARABLE = 1e-2
_FLAT = 1e-150  # stands for the slope of a constant output; its square is still above 0
_AT_ONCE = 2**15  # numbers in the displaced clouds that are made together
_SAMPLE = 8  # fewer points than this may all sit on a kink
DOUBLE = "Compute in float64 throughout (in JAX, set jax_enable_x64; in PyTorch, use torch.float64)"


class Differences:
    """Central differences: (outputs, states, particles). `scale` is each state's spread.

    A function that rounds, as any does that passes through float32, is `coarse`. It gets wide
    steps, and each derivative is checked against one of twice the step.
    """

    def __init__(
        self, name: str, function: CloudFunction, trial: Floats, scale: Floats, period: float = 0.0
    ) -> None:
        self._name = name
        self.scale = scale
        self._period = period
        narrow = self._narrow(trial)
        less, usual, more = (self._all(function, trial, narrow * _RATIO**n) for n in (-1, 0, 1))
        # Over this step, nothing that has the precision of float32 is flat.
        steps = np.maximum(narrow, self._between(1e-5, trial, 1e-3, 1e-2))
        self.wide_slopes = self._all(function, trial, steps)
        size = self._size(self.wide_slopes)
        # Rounding spoils the smaller step, while curvature spoils the larger.
        below, above = (np.median(np.abs(usual - x) / size, axis=2) for x in (less, more))
        stuck = ((less == 0) & (np.abs(self.wide_slopes) > 1e-4 * size)).mean(axis=2)
        self.coarse = bool((((below > 1e-4) & (below >= above)) | (stuck > 0.25)).any())

    def __call__(self, function: CloudFunction, state: Floats, *, strict: bool = True) -> Floats:
        if not self.coarse:
            return self._all(function, state, self._narrow(state))
        steps = self._between(1e-3, state, 1e-2, 0.3)
        slopes = self._all(function, state, steps)
        wider = self._all(function, state, 2 * steps)
        size = self._size(slopes)
        for index, step in enumerate(steps):
            error = _error(slopes[:, index], wider[:, index], size[:, index])
            for width in _WIDTHS:
                if error <= _GOOD:
                    break
                tried = np.outer([width, 2 * width], step)
                one, two = self._by(function, state, [index, index], tried)
                # Two steps that are both lost in the rounding agree, too.
                kept = np.count_nonzero(one) >= 0.9 * np.count_nonzero(slopes[:, index])
                if kept and (found := _error(one, two, size[:, index])) < error:
                    slopes[:, index] = one
                    wider[:, index] = two
                    error = found
            if strict and error > _BEARABLE and state.shape[1] >= _SAMPLE:
                raise RunError(
                    f"{self._name} is too imprecise for its derivative by state {index} to be "
                    f"found: differences disagree by {error:.0%}. {DOUBLE}."
                )
        # The bound would take rounding that varies over the particles for non-linearity.
        level = slopes.std(axis=2) <= 2 * (slopes - wider).std(axis=2)
        level &= slopes.std(axis=2) <= _BEARABLE * size.min(axis=2)
        return np.where(level[..., None], slopes.mean(axis=2, keepdims=True), slopes)

    def _narrow(self, state: Floats) -> Floats:
        steps: Floats = np.maximum(_STEP * self.scale[:, None], 1e-9 * np.abs(state).max(axis=0))
        return steps

    def _between(self, share: float, state: Floats, least: float, most: float) -> Floats:
        """A share of the largest coordinate, within these shares of each state's spread."""
        scale = self.scale[:, None]
        steps: Floats = np.clip(share * np.abs(state).max(axis=0), least * scale, most * scale)
        return steps

    def _size(self, slopes: Floats) -> Floats:
        """Each output's largest slope, in the units of each state."""
        scale = self.scale[:, None]
        largest = (np.abs(slopes) * scale).max(axis=1, keepdims=True)
        size: Floats = (largest + _FLAT) / scale
        return size

    def _all(self, function: CloudFunction, state: Floats, steps: Floats) -> Floats:
        rows = list(range(len(steps)))
        most = max(1, _AT_ONCE // state.size)
        parts = (slice(first, first + most) for first in rows[::most])
        slopes = np.concatenate([self._by(function, state, rows[at], steps[at]) for at in parts])
        return np.ascontiguousarray(slopes.swapaxes(0, 1))

    def _by(self, function: CloudFunction, state: Floats, rows: list[int], steps: Floats) -> Floats:
        """By each of these states, with its step: (rows, outputs, particles)."""
        clouds = np.empty((2, len(rows), *state.shape))
        each = range(len(rows))
        clouds[:] = state
        ahead = state[rows] + steps
        behind = state[rows] - steps
        clouds[0, each, rows] = ahead
        clouds[1, each, rows] = behind
        values = function(clouds.reshape(-1, *state.shape))
        rise = values[: len(rows)] - values[len(rows) :]
        if self._period:
            rise -= self._period * np.rint(rise / self._period)
        slopes: Floats = rise / (ahead - behind)[:, None]
        return slopes


def _error(slopes: Floats, wider: Floats, size: Floats) -> float:
    """The median forgives the few particles that sit on a kink."""
    return float(np.median(np.abs(slopes - wider) / size, axis=1).max())
