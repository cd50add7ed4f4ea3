"""A scenario's recording, and which of its readings a fit can use.

A long recording is cut to its start. A sample from all over it would lose the correlation in time.
"""

from dataclasses import replace
from typing import NamedTuple

from dnode.calibration.fit.fitted import FEWEST_READINGS
from dnode.calibration.fit.scenarios import with_keys
from dnode.calibration.inference.recorded import Recorded
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import KindReadings, TruePath, readings_by_kind, true_path
from dnode.runtime.planning.world import World

_MOST_WITH_TRUTH = 200_000  # readings of a kind; in clutter, values in all
_MOST_WITHOUT_TRUTH = 50_000  # values
_MOST_WORK = 1_000_000  # values times channels without a truth, as each channel costs a pass
_MOST_SCANNED = 50_000  # values in clutter without a truth, which a particle filter has to track
_FEWEST_STEPS = 5  # that have a reading, without a truth
_TRIED_READINGS = 20  # at which a sensor model is tried, to see which states it reads


class Recording(NamedTuple):
    deployment: Deployment
    world: World
    whole: Recorded


class Usable(NamedTuple):
    recorded: Recorded
    warnings: list[Finding]  # about what was left out


def read_recording(stated: Scenario) -> Recording:
    if stated.recording is None:
        raise InputError("a fit needs recorded readings. Add recording.readings and sensors.file.")
    # These are about to be fitted, so the keys that they need may still be missing.
    unset = {"outliers": 0.0, "correlated": 0.0}
    unset_by_kind = dict.fromkeys(["", *stated.kinds], unset)
    deployment = Deployment(with_keys(stated, target={}, by_kind=unset_by_kind))
    world = World(deployment)
    truth = true_path(deployment, world)
    by_kind = readings_by_kind(deployment, world)
    if truth is None and stated.recording.truth is not None:
        raise InputError(
            "a fit needs the truth on every axis, at two times or more. Add rows to it, or if it "
            "lacks z, add that column or track in 2-D with target.height. Or remove "
            "recording.truth, to fit from the readings alone."
        )
    whole = Recorded(by_kind, stated.target, deployment.problem.motion, len(world.time), truth)
    return Recording(deployment, world, whole)


def usable_in_clutter(whole: Recorded) -> Usable:
    """The scans in which the target's readings are looked for."""
    return _first_steps(whole, _MOST_WITH_TRUTH if whole.truth else _MOST_SCANNED)


def usable_with_truth(whole: Recorded) -> Usable:
    """The readings that the truth covers, of the kinds that have enough of them."""
    assert whole.truth
    by_kind = []
    warnings = []
    for readings in whole.by_kind:
        name = readings.kind.name
        covered = readings.only(whole.truth.covers(readings.time))
        if len(covered) > _MOST_WITH_TRUTH:
            covered = covered.only(slice(_MOST_WITH_TRUTH))
            text = f"only the first {len(covered):,} of {readings.whose} are used."
            warnings.append(Finding("first-readings-fitted", text, kind=name, count=len(covered)))
        if len(covered) < FEWEST_READINGS:
            text = f"too few of {readings.whose} have a truth, so they are not fitted."
            warnings.append(Finding("kind-not-fitted", text, kind=name, count=len(covered)))
            continue
        if not whole.built_in:
            _require_only_position(covered, whole.truth)
        by_kind.append(covered)
    if not by_kind:
        raise InputError(
            f"a fit needs {FEWEST_READINGS} or more readings at times that the truth covers. Check "
            "recording.start and steps, and that both files use one clock."
        )
    return Usable(replace(whole, by_kind=by_kind), warnings)


def usable_without_truth(whole: Recorded) -> Usable:
    """The first steps, with the kinds that have enough readings in them."""
    start = Usable(whole, [])
    if whole.by_kind:
        start = _first_steps(whole, min(_MOST_WITHOUT_TRUTH, _MOST_WORK // len(whole.channels)))
    by_kind = []
    warnings = list(start.warnings)
    for readings in start.recorded.by_kind:
        if len(readings) >= FEWEST_READINGS:
            by_kind.append(readings)
        else:
            name = readings.kind.name
            text = f"there are too few of {readings.whose} to fit them."
            warnings.append(Finding("kind-not-fitted", text, kind=name, count=len(readings)))
    steps_read = {step for readings in by_kind for step in readings.step.tolist()}
    if len(steps_read) < _FEWEST_STEPS:
        raise InputError(
            f"without a truth, a fit needs readings at {_FEWEST_STEPS} or more steps, and far more "
            "to be any good. Check dt, recording.start and steps."
        )
    return Usable(replace(start.recorded, by_kind=by_kind), warnings)


def _first_steps(whole: Recorded, most_values: int) -> Usable:
    start = whole.at_most(most_values)
    if start.steps >= whole.steps:
        return Usable(start, [])
    text = f"only the first {start.steps:,} of {whole.steps:,} steps are used."
    warning = Finding("first-steps-fitted", text, count=start.steps, steps=whole.steps)
    return Usable(start, [warning])


def _require_only_position(readings: KindReadings, truth: TruePath) -> None:
    """Of the states of a user's motion model, a truth gives only the position."""
    if readings.reads_more_than_position(truth.states(readings.time[:_TRIED_READINGS])):
        raise InputError(
            f"{readings.kind.key('model')} reads states of your motion model that the truth "
            "does not give. Fit it with a built-in target.model, whose states the truth "
            "settles, or without recording.truth."
        )
