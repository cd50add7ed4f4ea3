"""The likely cause of a study's trouble, and the keys that would mend it.

A fit measures the noise, so it asks only for mistakes and faults. A study tracks with the settings
as they are stated. So after the faults, it also asks whether the readings refute those settings.
"""

import math
from dataclasses import replace

import numpy as np

from dnode.calibration.diagnosis.causes import MOST_VALUES, explain, sample
from dnode.calibration.diagnosis.hypotheses import Cause, values_of
from dnode.calibration.diagnosis.sensor_faults import QUIET
from dnode.calibration.diagnosis.settings import about_rates, about_settings
from dnode.calibration.diagnosis.simulated_path import about_a_path
from dnode.calibration.diagnosis.truth_faults import CLOCK_OFFSET, TRUTH_OFFSET
from dnode.calibration.inference.association import associate
from dnode.calibration.inference.recorded import Recorded
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import KindReadings, readings_by_kind, true_path
from dnode.runtime.planning.scanning import undeclared_clutter
from dnode.runtime.planning.world import World
from dnode.runtime.world.simulation import Simulation

_FEWEST = 5  # values
_OF_THE_TRUTH = (CLOCK_OFFSET, TRUTH_OFFSET)


def likely_cause(
    deployment: Deployment, world: World, step: int = 0, bound: float = 1.0
) -> Finding | None:
    """What would explain signs of trouble around a `step`.

    Simulated readings follow their model, so there only a given path can be at odds with it, by
    more than the study's `bound`.
    """
    try:
        if isinstance(world.source, Simulation):
            path = world.source.course.path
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
        advice = "false readings. The warning about those says what to set."
        return [Cause("undeclared clutter", advice)]
    scenario = deployment.scenario
    by_kind = readings_by_kind(deployment, world)
    recorded = Recorded(by_kind, scenario.target, deployment.problem.motion, len(world.time))
    if recorded.count < _FEWEST:
        return []
    if _truth_would_serve(recorded):
        recorded = replace(recorded, truth=true_path(deployment, world))

    of_scans: list[Cause] = []
    if deployment.problem.traits.ambiguous:
        association = associate(deployment, world, recorded.at_most(MOST_VALUES), lambda: None)
        recorded = association.recorded
        of_scans = list(about_rates(association))

    explanation = explain(_stretch_around(recorded, step), scenario.files)
    causes = explanation.causes
    if causes and causes[-1].settings:  # nothing else can be judged until the files are understood
        return [causes[-1]]
    # A filter is not hurt by a quiet sensor. It never sees the truth, so those faults come last.
    faults = [cause for cause in causes if cause.name not in (QUIET, *_OF_THE_TRUTH)]
    of_the_truth = [cause for cause in causes if cause.name in _OF_THE_TRUTH]
    return [*of_scans, *faults, *about_settings(explanation.after), *of_the_truth]


def _truth_would_serve(recorded: Recorded) -> bool:
    """A truth has only places. They give a built-in motion's states, but not those of a user's."""
    if recorded.built_in:
        return True
    state = np.array(recorded.target.centre, float)
    return all(readings.reads_only_position(state) for readings in recorded.by_kind)


def _stretch_around(recorded: Recorded, step: int) -> Recorded:
    """With the noise that the filter sees, and with the truth only if it covers half or more."""
    by_kind = [_with_noise_of_cells(readings) for readings in recorded.by_kind]
    stretch = sample(replace(recorded, by_kind=by_kind), step)
    if stretch.truth and stretch.where_true().count < stretch.count / 2:
        return replace(stretch, truth=None)
    return stretch


def _with_noise_of_cells(readings: KindReadings) -> KindReadings:
    """A filter cannot mind a residual within a fixed cell, so that counts as uniform noise."""
    kind = readings.kind
    if kind.cells.centre != "fixed":
        return readings
    sigma = readings.sigma.copy()
    for output in range(sigma.shape[1]):
        lower, upper, _ = kind.quantizer(output).quantize(readings.value[:, output])
        width = np.where(np.isfinite(upper - lower), upper - lower, 0.0)
        sigma[:, output] = np.hypot(sigma[:, output], width / math.sqrt(12))
    return replace(readings, sigma=sigma)
