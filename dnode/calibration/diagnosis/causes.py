"""What is wrong with a recording or its scenario: the likeliest causes, one after another.

The recording is first fitted as it is described, with only its noise free. All the hypotheses are
tried against that, as hypotheses.py explains. The winner is then allowed for, and the faults of the
sensors and of the truth are tried on top of it, until none wins. Mistakes in the meaning of the
files are tried only the first time.

Biases need care, as they can mimic other causes. If they were freed first, bearings that are half a
turn off would pass for biased ones. So at first they are one hypothesis among the others. A fit
expects biases, though, and they are no fault there. It blames a sensor only for what they leave.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from dnode.calibration.diagnosis.hypotheses import (
    ODDS_AGAINST,
    Cause,
    Hypothesis,
    Winner,
    gain,
    likeliest,
)
from dnode.calibration.diagnosis.mistakes import SWAPPED, file_mistakes
from dnode.calibration.diagnosis.sensor_faults import MISPLACED, sensor_faults, suspects
from dnode.calibration.diagnosis.truth_faults import truth_faults
from dnode.calibration.inference.maximise import Estimate, OnRound
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import best_estimate, calibrated
from dnode.inputs.tables import FileFormat

MOST_VALUES = 15_000  # that hypotheses are compared on; more would only cost time
_MOST_WORK = 400_000  # values times channels, as each channel's bias costs a pass over them
_MOST_CAUSES = 4


class Explanation(NamedTuple):
    causes: list[Cause]
    before: Estimate  # of the recording as it is described
    after: Estimate  # with the causes allowed for, unless a key changes what the files mean


def sample(whole: Recorded, step: int, *, ahead: bool = False) -> Recorded:
    """The stretch on which hypotheses are compared: around a `step`, or `ahead` of it."""
    limit = min(MOST_VALUES, _MOST_WORK // len(whole.channels))
    return whole.at_most(limit, step, ahead=ahead)


def explain(
    whole: Recorded,
    files: FileFormat,
    on_round: OnRound = lambda: None,
    *,
    calibrating: bool = False,
) -> Explanation:
    """For a caller that is `calibrating`, both estimates have the biases free."""
    search = _Search(whole, on_round)
    recorded = whole.where_true() if whole.truth else whole
    plain = best_estimate(recorded, on_round, with_laws=calibrating)
    winner = search.likeliest_on(plain, file_mistakes(plain, files, suspects(plain)))
    if calibrating:
        biased = calibrated(plain, on_round)
        return search.onward_from(search.beside_biases(winner, plain, biased), before=biased)
    if winner and winner.cause.name == SWAPPED:
        winner = search.checked_swap(winner, plain, calibrated(plain, on_round))
    return search.onward_from(winner, before=plain)


@dataclass(frozen=True)
class _Search:
    """Below, `plain` is the estimate with only the noise free, and `biased` has the biases too."""

    whole: Recorded  # also has the readings that the truth would cover under another clock
    on_round: OnRound

    def likeliest_on(self, base: Estimate, mistakes: Iterable[Hypothesis] = ()) -> Winner | None:
        hypotheses = [
            *mistakes,
            *truth_faults(base, self.whole),
            *sensor_faults(base, suspects(base)),
        ]
        return likeliest(hypotheses, base, self.on_round)

    def checked_swap(self, swap: Winner, plain: Estimate, biased: Estimate) -> Winner | None:
        """Biases can add up to look like a swap, so a swap has to gain beside them too.

        If it does not, the search is repeated without the mistakes in the files.
        """
        if gain(calibrated(swap.estimate, self.on_round), biased) < ODDS_AGAINST:
            return self.likeliest_on(plain)
        return swap

    def beside_biases(
        self, winner: Winner | None, plain: Estimate, biased: Estimate
    ) -> Winner | None:
        """The first cause for a fit, from the `winner` over the plain estimate.

        That stands if it is a move which does without biases, or if it reads the files in another
        way. Otherwise the search starts again, on top of the biases.
        """
        if winner and winner.cause.name == MISPLACED and self._needs_no_biases(winner, biased):
            return winner
        if winner and winner.cause.name == SWAPPED:
            winner = self.checked_swap(winner, plain, biased)
        if winner and winner.estimate.recorded is not plain.recorded:
            return Winner(winner.cause, calibrated(winner.estimate, self.on_round))
        return self.likeliest_on(biased)

    def onward_from(self, winner: Winner | None, before: Estimate) -> Explanation:
        """From the first cause to any further ones."""
        causes = []
        after = before
        while winner:
            causes.append(winner.cause)
            if winner.cause.settings:  # the scenario's other keys may then mean something else
                return Explanation(causes, before, after=before)
            after = winner.estimate
            if len(causes) == _MOST_CAUSES:
                break
            winner = self.likeliest_on(after)
        return Explanation(causes, before, after)

    def _needs_no_biases(self, move: Winner, biased: Estimate) -> bool:
        """Whether it fits better than biases do, and they add no more to it than by chance."""
        alone = move.estimate
        both = calibrated(alone, self.on_round)
        by_chance = len(both.values) - len(alone.values) + ODDS_AGAINST
        return alone.log_likelihood > max(biased.log_likelihood, both.log_likelihood - by_chance)
