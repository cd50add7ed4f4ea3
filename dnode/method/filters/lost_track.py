"""Noticing that readings keep contradicting a filter.

A filter that has lost the target has no particles near it, so it cannot find it again by itself.
Each step's readings therefore add to the log odds that the track is lost. When those pass a limit
there is an alarm, and the cloud is spread out so that it may cover the target again.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import add_to_corner, inverse, times
from dnode.method.sensing.observation import BEYOND, READ, TRACK_SCORE
from dnode.method.sensing.traits import Traits

_CHANCE = 0.003  # that an inlier contradicts a filter on track: a Gaussian's, beyond three sigma
_ALARM = 9.0  # log odds: higher gives fewer false alarms, and finds a lost target later
_MOST_PER_STEP = 0.6 * _ALARM  # so that one bad step is never enough, and two can be
_INFLATION = 5.0  # of a cloud's spread: more reaches a far target sooner, with sparser particles
_SLACK = 0.01  # of the predicted covariance: what sampling noise may move an estimate by
_MOST_IN_A_ROW = 6  # readings that no place explains must not inflate a cloud without end


class LostTrackTest:
    """The CUSUM test (Page, 1954) of "half the inliers contradict" against "only outliers do".

    On track, a value contradicts the filter with the chance c of an outlier. Once the track is
    lost, it does so with the chance (1 + c) / 2. So if m of the n values read contradict it, the
    log odds, which are never let below 0, rise by

        m log((1 + c) / (2 c)) - (n - m) log 2.

    Ambiguous observations also have a track score, the log odds that they are not all false, which
    is subtracted. Among those a target may just fade for a while, and a cloud that is too wide
    follows false readings. So there it is spread only once, until the odds are back at 0.
    """

    carried = ("_odds", "_in_a_row")

    def __init__(self, traits: Traits, runs: int) -> None:
        chance = max(traits.outliers, _CHANCE)
        self._odds_of_contradiction = math.log((1 + chance) / 2 / chance)
        self._ambiguous = traits.ambiguous
        self._odds = np.zeros(runs)
        self._in_a_row = np.zeros(runs)  # alarms since the track was last found
        self._no_inflation = np.ones(runs)
        self.alarm = np.zeros(runs, dtype=bool)

    def inflation(self, tally: Floats, other_odds: Floats | None = None) -> Floats:
        """By how much to spread each run's cloud, given the `tally` of sensing/observation.py.

        `other_odds` are log odds from other evidence. The larger of the two counts.
        """
        contradicted = tally[:, BEYOND] >= 0.5  # a count, but summed inexactly
        (suspects,) = (contradicted | (self._odds > 0)).nonzero()
        if other_odds is None and not self._ambiguous and not suspects.size:
            return self._no_inflation  # the usual step, made short

        evidence = self._evidence(tally)
        if other_odds is not None:
            evidence = np.maximum(evidence, other_odds)
        self._odds = np.maximum(self._odds + np.minimum(evidence, _MOST_PER_STEP), 0.0)
        self.alarm = self._odds >= _ALARM
        self._odds[self.alarm] = _ALARM / 2  # so that one more bad step raises the next alarm

        if self._ambiguous:
            found_again = self._odds == 0
            most_in_a_row = 1
        else:
            found_again = evidence < 0
            most_in_a_row = _MOST_IN_A_ROW
        self._in_a_row = np.where(found_again, 0, self._in_a_row + self.alarm)
        inflated = self.alarm & (self._in_a_row <= most_in_a_row)
        return np.where(inflated, _INFLATION, 1.0)

    def _evidence(self, tally: Floats) -> Floats:
        """This step's log odds that the track is lost."""
        # Rounding lets nodes whose consensus sums differ slightly decide alike.
        counts = np.maximum(np.rint(tally), 0.0)
        against = counts[:, BEYOND]
        agreeing = np.maximum(counts[:, READ] - against, 0.0)
        evidence: Floats = against * self._odds_of_contradiction - agreeing * math.log(2)
        if self._ambiguous:
            evidence -= tally[:, TRACK_SCORE]
        return evidence


def shift_odds(predicted: Gaussian, updated: Gaussian, information: Floats, axes: int) -> Floats:
    """The log odds that the update moved the position twice as far as `information` should.

    Cells that follow the prediction end a few sigma from it, so no reading can contradict the
    filter outright. A lost target shows only in how far the readings move the mean. On track the
    shift d is N(0, C), where C is the fall in covariance. Against that, N(0, 4 C) has

        (3/8) d' C^-1 d - (the directions in which C is not zero) log 2.
    """
    before = predicted.covariance[:, :axes, :axes]
    updated_information = add_to_corner(inverse(predicted.covariance), information)
    after = inverse(updated_information)[:, :axes, :axes]
    expected = before - after  # C
    precision = inverse(expected + _SLACK * before)
    shift = (updated.mean - predicted.mean)[:, :axes]
    squared_shift = (shift * times(precision, shift)).sum(axis=1)
    # This trace counts about 1 for each direction in which C is well above the slack.
    directions = (precision * expected).sum(axis=(1, 2))
    odds: Floats = 3 / 8 * squared_shift - math.log(2) * directions
    return odds
