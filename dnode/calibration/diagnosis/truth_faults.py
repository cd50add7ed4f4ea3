"""Hypotheses about the truth: that its clock, or its frame, is not that of the readings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause, Hypothesis
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import common_sigmas, with_sigmas
from dnode.runtime.planning.residuals import KindReadings, TruePath, median_by

CLOCK_OFFSET = "clock offset"
TRUTH_OFFSET = "truth offset"
# The delays that are tried either way, as shares of the recording's length. A longer one would
# leave the truth too few of the readings.
_DELAYS = np.union1d(np.geomspace(1e-5, 0.02, 15), np.linspace(0.02, 0.65, 60))
_TOLERANCE = 1e-7  # of that length, to which the best is refined
_SAMPLE = 1000  # readings of a kind, roughly, on which each is tried
_FEWEST = 20  # of those that the truth has to cover
_PERCENTILE = 70  # of the residuals' sizes, which measures their scatter in spite of outliers
_LEAST_SCATTER = 1e-9  # so that its logarithm is finite
_NO_OVERLAP = 1e3  # the cost of a delay that leaves too few readings; above any other


def truth_faults(base: Estimate, whole: Recorded) -> Iterator[Hypothesis]:
    """`whole` also has the readings that the truth does not cover, as its clock is now."""
    if whole.truth is None:
        return
    if base.recorded.truth is whole.truth:  # or else the base has moved the clock already
        delay = _best_delay(whole.by_kind, whole.truth)
        if delay:
            yield _clock_offset(base, whole.truth, delay)
    # To move all the sensors one way is to move the truth the other.
    move = [Parameter("place", output=axis) for axis in range(whole.target.dimensions)]
    if move[0] not in base.values:
        cause = partial(_truth_offset, move)
        yield Hypothesis("with the whole truth shifted", base.freed(move), cause)


def _clock_offset(base: Estimate, truth: TruePath, delay: float) -> Hypothesis:
    claim = "with the truth's clock moved"
    change = f"Add {delay:.4g} s to" if delay > 0 else f"Subtract {-delay:.4g} s from"
    advice = f"the readings fit far better {claim}. {change} its times."
    cause = Cause(CLOCK_OFFSET, advice, delay=delay)
    delayed = replace(base.recorded, truth=truth.changed(delay=delay))
    estimate = Estimate(Likelihood(delayed, None, base.values), base.values)
    estimate = with_sigmas(estimate, common_sigmas(base.values))
    return Hypothesis(claim, estimate, lambda _: cause, freedom=1)


def _truth_offset(move: Sequence[Parameter], fitted: Estimate) -> Cause:
    shift = ", ".join(f"{-fitted.values[key]:.3g}" for key in move)
    advice = (
        f"the readings fit far better with the whole truth shifted. Add ({shift}) m to its "
        "places, if it is of another point on the target or has another origin."
    )
    return Cause(TRUTH_OFFSET, advice)


def _best_delay(by_kind: Sequence[KindReadings], truth: TruePath) -> float:
    """The seconds to add to the truth's times for the least scatter, or 0 if none can be tried.

    The scatter has many local minima, so the delay cannot be a parameter like the others. It is
    sought on a grid, and then refined between the neighbours of the best point.
    """
    from scipy.optimize import minimize_scalar

    samples = [_thinned(readings) for readings in by_kind]
    samples = [sample for sample in samples if truth.covers(sample.time).sum() >= _FEWEST]
    length = max((float(np.ptp(sample.time)) for sample in samples), default=0.0)
    if not length:
        return 0.0
    cost = partial(_log_scatter, samples, truth)
    later = length * _DELAYS
    grid = np.r_[-later[::-1], 0.0, later]
    best = int(np.argmin([cost(delay) for delay in grid]))
    low = grid[max(best - 1, 0)]
    high = grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(cost, bounds=(low, high), options={"xatol": _TOLERANCE * length})
    return float(refined.x)


def _thinned(readings: KindReadings) -> KindReadings:
    """By whole steps, as arrival times mean nothing alone."""
    _, rank_of_step = np.unique(readings.step, return_inverse=True)
    stride = math.ceil(len(readings) / _SAMPLE)
    return readings.only(rank_of_step % stride == 0)


def _log_scatter(samples: Sequence[KindReadings], truth: TruePath, delay: float) -> float:
    """The mean over the kinds' outputs. Each sensor's median is taken off, as it may be a bias."""
    delayed = truth.changed(delay=delay)
    logarithms = []
    for sample in samples:
        covered = sample.only(delayed.covers(sample.time))
        if delay and len(covered) < max(len(sample) / 3, _FEWEST):
            return _NO_OVERLAP
        for residual in covered.residuals(delayed.states(covered.time)).T:
            sizes = np.abs(residual - median_by(covered.sensor, residual))
            logarithms.append(math.log(np.percentile(sizes, _PERCENTILE) + _LEAST_SCATTER))
    return float(np.mean(logarithms))
