"""What is wrong with a recording or its scenario: the likeliest causes, one after another."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.calibration.diagnosis.hypotheses import (
    ODDS_AGAINST,
    Cause,
    Hypothesis,
    gain,
    likeliest,
    values_of,
)
from dnode.calibration.diagnosis.mistakes import file_mistakes
from dnode.calibration.diagnosis.sensor_faults import sensor_faults, suspects
from dnode.calibration.diagnosis.settings import (
    about_a_path,
    about_rates,
    about_settings,
    with_cells,
)
from dnode.calibration.diagnosis.truth_faults import truth_faults
from dnode.calibration.inference.association import associate
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import best_estimate, calibrated
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.inputs.tables import FileFormat
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import readings_by_kind, true_path
from dnode.runtime.planning.scanning import undeclared_clutter
from dnode.runtime.planning.world import World
from dnode.runtime.world.simulation import Simulation

# Values, and those times the channels, as each bias costs a pass. More would only cost time.
_MOST_VALUES = 15_000
_MOST_WORK = 400_000
_MOST_CAUSES = 4
_FEWEST = 5  # values
# What a filter never sees, or is not hurt by, cannot have troubled it.
_OF_THE_TRUTH = ("clock offset", "truth offset")
_HARMLESS = ("quiet sensor",)


class Explanation(NamedTuple):
    causes: list[Cause]
    before: Estimate  # of the recording as it is described
    after: Estimate  # with the causes allowed for, unless the files mean something else


def sample(whole: Recorded, step: int, *, ahead: bool = False) -> Recorded:
    """The stretch on which hypotheses are compared."""
    return whole.at_most(min(_MOST_VALUES, _MOST_WORK // len(whole.channels)), step, ahead=ahead)


def explain(
    whole: Recorded,
    files: FileFormat,
    on_round: Callable[[], object] = lambda: None,
    *,
    calibrating: bool = False,
) -> Explanation:
    """Each cause that is found is allowed for, and the others are then tried on top of it.

    Biases are one cause among the others, or half a turn would pass for a bias. A caller that is
    `calibrating` expects them, so the sensors are tried again for what the biases leave.
    """
    recorded = whole.where_true() if whole.truth else whole
    before = best_estimate(recorded, on_round, with_laws=calibrating)

    def likeliest_on(base: Estimate, *more: Hypothesis) -> tuple[Cause, Estimate] | None:
        hypotheses = [*more, *truth_faults(base, whole), *sensor_faults(base, suspects(base))]
        return likeliest(hypotheses, base, on_round)

    found = likeliest_on(before, *file_mistakes(before, files, suspects(before)))
    name = found and found[0].name
    biased = calibrated(before, on_round) if calibrating or name == "swapped sensors" else before
    # Biases can add up to look like a swap, so that has to gain beside them too.
    if (
        found
        and name == "swapped sensors"
        and gain(calibrated(found[1], on_round), biased) < ODDS_AGAINST
    ):
        found = likeliest_on(before)
    if calibrating:
        before = biased
        if found and found[1].recorded is not recorded:  # the files mean something else
            found = found[0], calibrated(found[1], on_round)
        elif not (
            found and name == "misplaced sensor" and _needs_no_biases(found[1], biased, on_round)
        ):
            found = likeliest_on(biased)
    causes = []
    after = before
    while found:
        cause, after = found
        causes.append(cause)
        # After a change of the files' meaning, the scenario's other keys may mean something else.
        found = likeliest_on(after) if len(causes) < _MOST_CAUSES and not cause.settings else None
    return Explanation(causes, before, before if causes and causes[-1].settings else after)


def _needs_no_biases(estimate: Estimate, biased: Estimate, on_round: Callable[[], object]) -> bool:
    """Whether it fits better than biases do, and they add no more to it than by chance."""
    both = calibrated(estimate, on_round)
    chance = len(both.values) - len(estimate.values) + ODDS_AGAINST
    return estimate.log_likelihood > max(biased.log_likelihood, both.log_likelihood - chance)


def likely_cause(
    deployment: Deployment, world: World, step: int = 0, bound: float = 1.0
) -> Finding | None:
    """What would explain signs of trouble around a `step`, with the key to set.

    Simulated readings follow their model, so there only a given path can be at odds with it, by
    more than the study's `bound`.
    """
    try:
        if isinstance(source := world.source, Simulation):
            path = source.course.path
            causes = [] if path is None else about_a_path(deployment, path[1:], bound)
        else:
            causes = _about_a_recording(deployment, world, step)
    except (InputError, RunError, np.linalg.LinAlgError):
        return None  # a user's model need not hold where no filter went
    if not causes:
        return None
    text = " Also, ".join(cause.advice for cause in causes)
    return Finding("likely-cause", text, **values_of(causes))


def _about_a_recording(deployment: Deployment, world: World, step: int) -> list[Cause]:
    assert world.recording
    if undeclared_clutter(deployment, world.recording):  # any other finding would be of false ones
        return [
            Cause("undeclared clutter", "false readings. The warning about those says what to set.")
        ]
    scenario = deployment.scenario
    by_kind = readings_by_kind(deployment, world)
    whole = Recorded(by_kind, scenario.target, deployment.problem.motion, len(world.time))
    if whole.count < _FEWEST:
        return []
    centre = np.array(scenario.target.centre, float)
    if whole.built_in or all(own.reads_only_position(centre) for own in by_kind):
        whole = replace(whole, truth=true_path(deployment, world))
    of_scans: list[Cause] = []
    if deployment.problem.traits.ambiguous:
        association = associate(deployment, world, whole.at_most(_MOST_VALUES), lambda: None)
        whole = association.recorded
        of_scans = list(about_rates(association))
    whole = sample(replace(whole, by_kind=list(map(with_cells, whole.by_kind))), step)
    if whole.truth and whole.where_true().count < whole.count / 2:
        whole = replace(whole, truth=None)
    causes, _, estimate = explain(whole, scenario.files)
    if causes and causes[-1].settings:
        return [causes[-1]]
    faults = [each for each in causes if each.name not in (*_OF_THE_TRUTH, *_HARMLESS)]
    of_the_truth = [each for each in causes if each.name in _OF_THE_TRUTH]
    return [*of_scans, *faults, *about_settings(estimate), *of_the_truth]
