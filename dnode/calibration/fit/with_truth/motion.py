"""target.noise, and the acceleration of a turn, from the truth.

The motion model has white acceleration, of the density q. Take three samples of the truth, which
are a and b seconds apart, and let each have an error of its own with the variance j. The mean
velocity then changes from the first span to the second with the variance

    q (a + b) / 3 + j (1 / a^2 + (1 / a + 1 / b)^2 + 1 / b^2).

So each triple gives an estimate of q. The truth's jitter j weighs far more in short triples than in
longer ones, and the two shortest lengths tell it apart from q.

No real target has white acceleration: it is smooth over a moment, so q depends on the span. It is
therefore measured over the span that matters to the filter. Let one second's readings fix the
position to a variance r. A Kalman filter's error then takes in the accelerations below the
frequency (q / r)^(1/4), and a triple has the same bandwidth if its spans are

    a = b = 1.9 (r / q)^(1/4).

Spans are tried from short to long, and the first that is this long for its own q is taken. The
filter's error settles at the variance sqrt(2) q^(1/4) r^(3/4).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.chance import BLOCKS, SIGNIFICANT, blocks_of
from dnode.calibration.fit.fitted import noise_key
from dnode.common.arrays import TINY, Flags, Floats
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.runtime.planning.residuals import TruePath

_SPAN_FACTOR = 1.9
_SPANS_TRIED = 40  # at most
_FEWEST_SPANS = 8  # in the whole truth, which limits their length
_FEWEST_SAMPLES = 8  # of the truth
_MOST_TRIPLES = 20_000
_LEAST_NOISE = 1e-8
_STANDSTILL = 1e-12  # a speed that gives no heading
# A glitch of the truth is no manoeuvre, so a triple counts for at most a factor on a percentile.
_GLITCH_FACTOR = 3
_GLITCH_PERCENTILE = 98
# x and y get densities of their own only with so many spans, such a ratio, and such evidence.
_FEWEST_SPANS_APART = 4 * BLOCKS
_LEAST_RATIO_APART = 2.5
_SIGNIFICANT_APART = SIGNIFICANT + 1

_WINDOW = 40  # values, over which the geometry is taken to stay the same
# These two keep the information invertible where the readings never fix a direction.
_LEAST_RELATIVE_INFORMATION = 1e-6
_LEAST_INFORMATION = 1e-12


class Sensitivity(NamedTuple):
    """What the values of one output say of the position."""

    time: Floats  # of each value's step
    gradient: Floats  # (values, axes): by the position, in sigmas for a metre; 0 for an outlier


class MotionFit(NamedTuple):
    keys: dict[str, Any]  # of [target]
    position_error: Floats  # on each axis, that at which a filter should settle
    warnings: list[Finding]


class _Sensing(NamedTuple):
    variance: Floats  # r, for each axis
    interval: float  # the usual seconds between two steps that have readings


class _Triples(NamedTuple):
    density: Floats  # (triples, axes): what each says of q, with the truth's jitter still in it
    per_jitter: Floats  # (triples, 1): what a j of 1 adds to that
    turn: float  # the mean acceleration to the right, which `density` leaves out


def fit_motion(
    truth: TruePath, used: Flags, sensitivities: Sequence[Sensitivity], dt: float
) -> MotionFit:
    """From the truth's samples that are `used`. A user's motion model gets no keys."""
    target = truth.target
    built_in = target.model in MOTION_MODELS
    seconds = truth.seconds[used]
    sensing = _sensing(sensitivities, dt)

    noise = np.broadcast_to(target.noise, target.dimensions)
    keys: dict[str, Any] = {}
    warnings = []
    if built_in and len(seconds) < _FEWEST_SAMPLES:
        text = f"the truth has only {len(seconds)} rows here, so target.noise is kept."
        warnings.append(Finding("too-few-truth-rows", text, count=len(seconds)))
    elif built_in:
        samples = _Samples(seconds, truth.position[used], turning=target.model == "turn")
        noise = _densities(samples, sensing)
        keys["noise"] = noise_key(noise)
        if samples.turning:
            keys["acceleration"] = samples.triples(lag=1).turn

    settled_variance = math.sqrt(2) * noise**0.25 * sensing.variance**0.75
    return MotionFit(keys, np.sqrt(settled_variance), warnings)


def _sensing(sensitivities: Sequence[Sensitivity], dt: float) -> _Sensing:
    """r is the median over windows of the recording, as the geometry changes along the path."""
    time = np.concatenate([output.time for output in sensitivities])
    gradient = np.concatenate([output.gradient for output in sensitivities])
    values, axes = gradient.shape
    step_times = np.unique(time)
    interval = float(np.median(np.diff(step_times))) if len(step_times) > 1 else dt

    values_in_a_step = values // len(step_times)
    window_size = min(max(_WINDOW, values_in_a_step), values)
    window_seconds = (np.ptp(time) + interval) * window_size / values
    in_whole_windows = np.argsort(time, kind="stable")[: values // window_size * window_size]
    windows = gradient[in_whole_windows].reshape(-1, window_size, axes)

    information = windows.mT @ windows / window_seconds
    usual = np.trace(information, axis1=1, axis2=2).mean()
    floor = _LEAST_RELATIVE_INFORMATION * usual + _LEAST_INFORMATION
    variances = np.linalg.inv(information + floor * np.eye(axes)).diagonal(axis1=1, axis2=2)
    variance = np.median(variances, axis=0)
    variance[:2] = np.median(variances[:, :2].mean(axis=1))  # x and y share one
    return _Sensing(variance, interval)


class _Samples(NamedTuple):
    """Of the truth."""

    seconds: Floats
    position: Floats
    turning: bool  # the model is `turn`, whose steady acceleration is no noise

    def triples(self, lag: int) -> _Triples:
        """Of a sample, and the two that lie `lag` samples before and after it."""
        seconds = self.seconds
        position = self.position
        stride = len(seconds) // _MOST_TRIPLES + 1
        middle = np.arange(lag, len(seconds) - lag, stride)
        before = np.abs(seconds[middle] - seconds[middle - lag])[:, None]  # a
        after = np.abs(seconds[middle + lag] - seconds[middle])[:, None]  # b
        velocity_before = (position[middle] - position[middle - lag]) / before
        velocity_after = (position[middle + lag] - position[middle]) / after
        change = velocity_after - velocity_before

        turn = 0.0
        if self.turning:  # by least squares
            per_turn = _to_the_right(velocity_before + velocity_after) * ((before + after) / 2)
            turn = float((per_turn * change[:, :2]).sum() / ((per_turn**2).sum() + TINY))
            change[:, :2] -= turn * per_turn

        per_density = (before + after) / 3
        per_jitter = before**-2 + (1 / before + 1 / after) ** 2 + after**-2
        density = change**2 / per_density
        ceiling = _GLITCH_FACTOR * np.percentile(density, _GLITCH_PERCENTILE, axis=0)
        return _Triples(np.minimum(density, ceiling), per_jitter / per_density, turn)

    def jitter(self) -> Floats:
        """j for each axis: the shortest triples and the next should give the same q."""
        short = self.triples(lag=1)
        longer = self.triples(lag=2)
        excess = (short.density.mean(axis=0) - longer.density.mean(axis=0)).clip(min=0)
        jitter: Floats = excess / (short.per_jitter.mean() - longer.per_jitter.mean())
        return jitter


def _to_the_right(velocity: Floats) -> Floats:
    """The horizontal unit vectors at right angles to these."""
    heading = velocity[:, :2]
    speed = np.linalg.norm(heading, axis=1)[:, None]
    right: Floats = heading[:, ::-1] * [1, -1] / (speed + _STANDSTILL)
    return right


def _densities(samples: _Samples, sensing: _Sensing) -> Floats:
    """q for each axis, over its own span. No span is shorter than the time between readings."""
    count, axes = samples.position.shape
    interval = float(np.median(np.diff(samples.seconds)))
    jitter = samples.jitter()
    longest = max(count // _FEWEST_SPANS, 1)
    shortest = min(max(round(sensing.interval / interval), 1), longest)
    lags = np.unique(np.geomspace(shortest, longest, _SPANS_TRIED).round().astype(int))

    chosen = np.full(axes, np.nan)
    for lag in lags.tolist():
        triples = samples.triples(lag)
        by_triple = triples.density - triples.per_jitter * jitter
        density = np.maximum(by_triple.mean(axis=0), _LEAST_NOISE)
        if not _x_and_y_differ(by_triple, density, spans=count / lag):
            density[:2] = density[:2].mean()

        long_enough = density * (lag * interval) ** 4 >= _SPAN_FACTOR**4 * sensing.variance
        taken_now = np.isnan(chosen) & (long_enough | (lag == longest))
        chosen = np.where(taken_now, density, chosen)
        if not np.isnan(chosen).any():
            break
    return chosen


def _x_and_y_differ(by_triple: Floats, density: Floats, spans: float) -> bool:
    """Whether each clearly has a density of its own, as on a road."""
    if spans < _FEWEST_SPANS_APART:
        return False
    if density[:2].max() < _LEAST_RATIO_APART * density[:2].min():
        return False
    differences = by_triple[:, 0] - by_triple[:, 1]
    block = blocks_of(np.arange(len(differences)))
    means = np.bincount(block, differences) / np.bincount(block)
    return bool(abs(means.mean()) > _SIGNIFICANT_APART * means.std(ddof=1) / math.sqrt(BLOCKS))
