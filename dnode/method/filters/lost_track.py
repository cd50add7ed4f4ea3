"""Noticing that readings keep contradicting a filter."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Gaussian
from dnode.method.linalg import add_to_corner, inverse, times

_CHANCE = 0.003  # that an inlier contradicts a filter on track: a Gaussian's, beyond three sigma
_ALARM = 9.0  # log odds: higher gives fewer false alarms, and finds a lost target later
_MOST_PER_STEP = 0.6 * _ALARM  # so that one bad step is never enough, and two can be
_INFLATION = 5.0  # of a cloud's spread: more reaches a far target sooner, with sparser particles
_SLACK = 0.01  # of the predicted covariance: what sampling noise may move an estimate by
_MOST_IN_A_ROW = 6  # readings that no place explains must not inflate a cloud without end


class LostTrackTest:
    """The CUSUM test (Page, 1954) of "half the inliers contradict" against "only outliers do".

    On track a value contradicts with the chance c, that of an outlier, and when lost with
    (1 + c) / 2. So of n values read, m that contradict add to the log odds, held at 0 or more,

        m log((1 + c) / (2 c)) - (n - m) log 2.

    Scans in clutter take away their track score, the log odds that they are not all false.
    There a target may also just fade for a while, and a cloud that is too wide follows false
    readings. So it is spread only once, until the odds are back at 0.
    """

    carried = ("_odds", "_in_a_row")

    def __init__(self, outliers: float, runs: int) -> None:
        tracking = max(outliers, _CHANCE)
        self._against = math.log((1 + tracking) / 2 / tracking)
        self._odds = np.zeros(runs)
        self._in_a_row = np.zeros(runs)
        self._no_inflation = np.ones(runs)
        self.alarm = np.zeros(runs, dtype=bool)

    def inflation(self, tally: Floats, other_odds: Floats | None = None) -> Floats:
        """By how much to spread each run's cloud. `tally` holds n, m and any track score.

        `other_odds` are log odds from other evidence. The larger of the two counts.
        """
        cluttered = tally.shape[1] > 2
        suspects = ((tally[:, 1] >= 0.5) | (self._odds > 0)).nonzero()[0]
        if other_odds is None and not cluttered and not suspects.size:
            return self._no_inflation  # the usual step, made short
        # Rounding lets nodes whose consensus sums differ slightly decide alike.
        read, against = np.maximum(np.rint(tally[:, :2]), 0.0).T
        evidence = against * self._against - np.maximum(read - against, 0.0) * math.log(2)
        evidence -= tally[:, 2:].sum(axis=1)
        if other_odds is not None:
            evidence = np.maximum(evidence, other_odds)
        self._odds = np.maximum(self._odds + np.minimum(evidence, _MOST_PER_STEP), 0.0)
        self.alarm = self._odds >= _ALARM
        self._odds[self.alarm] = _ALARM / 2
        found, most = (self._odds == 0, 1) if cluttered else (evidence < 0, _MOST_IN_A_ROW)
        self._in_a_row = np.where(found, 0, self._in_a_row + self.alarm)
        return np.where(self.alarm & (self._in_a_row <= most), _INFLATION, 1.0)


def shift_odds(predicted: Gaussian, updated: Gaussian, information: Floats, axes: int) -> Floats:
    """The log odds that the update moved the position twice as far as `information` should.

    Cells that follow the prediction end a few sigma from it, so no reading can contradict the
    filter outright. A lost target shows only in how far the readings move the mean. On track the
    shift d is N(0, C), where C is the fall in covariance. Against that, N(0, 4 C) has

        (3/8) d' C^-1 d - (the directions in which C is not zero) log 2.
    """
    before = predicted.covariance[:, :axes, :axes]
    after = inverse(add_to_corner(inverse(predicted.covariance), information))[:, :axes, :axes]
    expected = before - after
    precision = inverse(expected + _SLACK * before)
    shift = (updated.mean - predicted.mean)[:, :axes]
    directions = (precision * expected).sum(axis=(1, 2))
    odds: Floats = 0.375 * (shift * times(precision, shift)).sum(axis=1) - math.log(2) * directions
    return odds
