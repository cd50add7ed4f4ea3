"""Whether the readings refute the scenario's settings: the prior, the noise and the clutter.

The noise is free in every estimate, so no hypothesis need free it. The test goes the other way: a
setting is put back from its fitted value to the stated one. It is a cause if that loses more than
a hypothesis would have to gain, by the score of hypotheses.py. Only too little noise is blamed,
as too much does not make a filter lose its track.

A filter has only the readings, so these tests leave the truth out.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnode.calibration.diagnosis.advice import Remedy, allowing_for_outliers, for_each_output
from dnode.calibration.diagnosis.hypotheses import ODDS_AGAINST, Cause, gain, penalty
from dnode.calibration.inference.association import Association
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.rough_tracks import track_through
from dnode.calibration.inference.start import ROUNDS, first_estimate
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.residuals import KindReadings

MOST_STEPS = 10_000  # over which a prior or a path is followed
_NO_OUTLIERS = -600.0  # as log odds
_SURE = 3.0  # standard errors
_SHRUGGED_OFF = 3.0  # a filter bears so many times the misses or the clutter that it expects
_PARTS_OF_SIGMA = ("sigma", "sigma_per_m", "near_field")


def about_settings(estimate: Estimate) -> list[Cause]:
    """`estimate` is the best for the recording, with any faults of its sensors allowed for."""
    estimate = _without_truth(estimate)
    causes = list(about_the_prior(estimate))
    for readings in estimate.recorded.by_kind:
        causes += _about_sigma(estimate, readings)
        causes += _about_outliers(estimate, readings)
    causes += about_the_motion(estimate)
    return causes


def about_rates(association: Association) -> Iterator[Cause]:
    """Where a filter in clutter would make far too much of a miss, or of a reading."""
    for readings in association.recorded.by_kind:
        kind = readings.kind
        rates = association.rates.get(kind.name)
        if rates is None or not kind.keys.clutter:
            continue
        fewest_misses = 1 - rates.detection - _SURE * rates.detection_error
        least_clutter = rates.clutter - _SURE * rates.clutter_error
        too_many_misses = fewest_misses > _SHRUGGED_OFF * (1 - kind.keys.detection)
        too_much_clutter = least_clutter > _SHRUGGED_OFF * kind.keys.clutter
        if too_many_misses or too_much_clutter:
            advice = (
                f"{readings.whose} have more misses or false ones than the filter expects. Set "
                f"{kind.key('detection')} = {rates.detection:.2g} and {kind.key('clutter')} = "
                f"{rates.clutter:.2g}."
            )
            remedy = {kind.key("detection"): rates.detection, kind.key("clutter"): rates.clutter}
            yield Cause("misses or clutter", advice, remedy=remedy)


def about_the_prior(estimate: Estimate) -> Iterator[Cause]:
    """Whether the track, at the first reading, lies far from where the prior would have it."""
    recorded = estimate.recorded
    track = estimate.likelihood.track
    if recorded.first or track is None:
        return
    axes = recorded.target.dimensions
    first_reading = min(int(readings.step[0]) for readings in recorded.by_kind)
    step = min(first_reading, MOST_STEPS)
    predicted = _prior_at(recorded, step)
    place = track.mean[step, :axes]
    offset = place - predicted.mean[:axes]
    spread = (predicted.covariance + track.covariance[step])[:axes, :axes]
    lost = offset @ np.linalg.solve(spread, offset) / 2
    if lost > _price(estimate, parameters=axes):
        shown = ", ".join(f"{coordinate:.1f}" for coordinate in place)
        advice = (
            f"the target starts at ({shown}), far outside the prior. Start target.mean with that "
            "position, or widen target.std."
        )
        remedy = {"target.mean": [*place, *recorded.target.centre[axes:]]}
        yield Cause("misplaced prior", advice, remedy=remedy)


def about_the_motion(estimate: Estimate) -> Iterator[Cause]:
    stated = {key: 0.0 for key in estimate.values if key.name == "noise"}
    if _is_clearly_above(estimate, stated):
        density = estimate.recorded.density(estimate.values).max()
        advice = (
            "the target changes speed or course far more than the motion model allows. Set "
            f"target.noise = {density:.2g}."
        )
        yield Cause("process noise", advice, remedy={"target.noise": density})


def _without_truth(estimate: Estimate) -> Estimate:
    """Fitted again from the readings alone. Any truth serves only as the track to start from."""
    truth = estimate.recorded.truth
    if truth is None:
        return estimate
    recorded = replace(estimate.recorded, truth=None)
    places = truth.states(recorded.seconds)[:, : recorded.target.dimensions, 0]
    track = track_through(recorded, recorded.seconds, places)
    # All values are kept but a shift of the whole frame, which only a truth can show.
    kept = {
        key: value
        for key, value in estimate.values.items()
        if key.kind is not None or key.sensor is not None
    }
    values = {**first_estimate(recorded, track, ()).values, **kept}
    return maximised(Estimate(Likelihood(recorded, track, values), values), ROUNDS)


def _prior_at(recorded: Recorded, step: int) -> Gaussian:
    """The stated prior, moved on to this step without readings. It is of the step before 0."""
    motion = recorded.motion
    state = np.array(recorded.target.centre, float)[None, :, None]  # as a cloud of one particle
    covariance = np.diag(np.square(recorded.target.std))
    for _ in range(step + 1):
        jacobian = motion.jacobian(state)[0, ..., 0]
        state = motion.move(state)
        covariance = jacobian @ covariance @ jacobian.T + motion.covariance
    return Gaussian(state[0, :, 0], covariance)


def _about_sigma(estimate: Estimate, readings: KindReadings) -> Iterator[Cause]:
    likelihood = estimate.likelihood
    kind = readings.kind
    parts = [
        key
        for key in estimate.values
        if key.name in _PARTS_OF_SIGMA and key.kind == kind.name and key.sensor is None
    ]
    stated = estimate.freed(dict.fromkeys(parts, 0.0))
    ratios = likelihood.variances(estimate.values) / likelihood.variances(stated.values)
    sigmas = [Parameter("sigma", kind.name, output) for output in range(len(kind.outputs))]
    scatter = max(math.sqrt(np.median(ratios[likelihood.rows_of(key)])) for key in sigmas)
    if scatter < 1 or gain(estimate, stated) < _price(estimate, parameters=len(sigmas)):
        return
    remedy = _larger_sigma(readings, [estimate.values[key] for key in sigmas], scatter)
    advice = (
        f"{readings.whose} scatter {scatter:.3g} times as much as the filter expects. "
        f"{remedy.words}."
    )
    yield Cause("measurement noise", advice, remedy=remedy.keys)


def _larger_sigma(readings: KindReadings, log_factors: list[float], scatter: float) -> Remedy:
    """The key `sigma` alone mends it, unless sigma_per_m or the sensor table has a say too."""
    kind = readings.kind
    key = kind.key("sigma")
    in_the_table = readings.table.sigma[readings.sensor, : len(kind.outputs)]
    if any(kind.each("sigma_per_m")) or not np.isnan(in_the_table).all():
        return Remedy(f"Multiply {key}, and these sensors' other sigmas, by {scatter:.2g}", {})
    needed = np.exp(np.maximum(log_factors, 0.0)) * np.median(readings.sigma, axis=0)
    shown = for_each_output([f"{sigma:.2g}" for sigma in needed])
    return Remedy(f"Set {key} = {shown}", {key: needed[0] if len(needed) == 1 else needed})


def _about_outliers(estimate: Estimate, readings: KindReadings) -> Iterator[Cause]:
    """Not in clutter, which has none. And a broken sensor has had this advice already."""
    kind = readings.kind
    any_broken = any(key.name == "outliers" and key.sensor is not None for key in estimate.values)
    if any_broken or kind.keys.clutter:
        return
    # The parameter counts from a share above 0 even if none is stated, but a filter then has none.
    stated = 0.0 if kind.keys.outliers else _NO_OUTLIERS
    if _is_clearly_above(estimate, {Parameter("outliers", kind.name): stated}):
        channels = estimate.recorded.channels
        share = channels.outliers(estimate.values)[channels.kind == kind.name].mean()
        remedy = allowing_for_outliers(readings, share)
        advice = (
            f"some of {readings.whose} are outliers, far from what the others say. "
            f"Set {remedy.words}."
        )
        yield Cause("outliers", advice, remedy=remedy.keys)


def _is_clearly_above(estimate: Estimate, stated: Values) -> bool:
    """Whether it would lose too much to lower these parameters to their `stated` values."""
    lowered = {key: value for key, value in stated.items() if estimate.values[key] > value}
    return gain(estimate, estimate.freed(lowered)) > _price(estimate, parameters=len(lowered))


def _price(estimate: Estimate, parameters: int) -> float:
    """What a hypothesis with so many further parameters has to gain."""
    return parameters * penalty(estimate) + ODDS_AGAINST
