"""Hypotheses about the scenario's settings: the prior, sigma, the outliers and target.noise.

Each is put back from its fitted value to the stated one, and is a cause if that loses more than a
parameter is worth: see hypotheses.py. A filter has only the readings, so the truth is left out.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnode.calibration.diagnosis.hypotheses import ODDS_AGAINST, Cause, gain, penalty
from dnode.calibration.diagnosis.sensor_faults import outliers_advice
from dnode.calibration.inference.association import Association
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.rough_tracks import through
from dnode.calibration.inference.start import ROUNDS, first_estimate
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.models.catalogue import CATALOGUE
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import KindReadings

_MOST_STEPS = 10_000
_NO_OUTLIERS = -600.0  # as log odds
_SURE, _TOO_FEW = 3.0, 3.0  # standard errors; and a factor, which a filter shrugs off


def with_cells(recorded: KindReadings) -> KindReadings:
    """With the sigma that the filter sees: it cannot mind a residual within a cell."""
    sigma = recorded.sigma.copy()
    for output in range(sigma.shape[1] if recorded.kind.cells.centre == "fixed" else 0):
        lower, upper, _ = recorded.kind.quantizer(output).quantize(recorded.value[:, output])
        width = np.where(np.isfinite(upper - lower), upper - lower, 0.0)
        sigma[:, output] = np.hypot(sigma[:, output], width / math.sqrt(12))
    return replace(recorded, sigma=sigma)


def about_settings(estimate: Estimate) -> list[Cause]:
    """`estimate` is the best for the recording, with any faults of its sensors allowed for."""
    if truth := estimate.recorded.truth:
        recorded = replace(estimate.recorded, truth=None)
        seconds = estimate.recorded.seconds
        track = through(
            recorded, seconds, truth.states(seconds)[:, : recorded.target.dimensions, 0]
        )
        # All but a shift of the whole frame, which only a truth can show.
        known = {
            key: value
            for key, value in estimate.values.items()
            if key.kind is not None or key.sensor is not None
        }
        values = {**first_estimate(recorded, track, ()).values, **known}
        estimate = maximised(Estimate(Likelihood(recorded, track, values), values), ROUNDS)
    return [*_about_the_prior(estimate), *_about_the_noise(estimate), *_about_the_motion(estimate)]


def about_rates(association: Association) -> Iterator[Cause]:
    """Where a filter would make far too much of a miss, or of a reading."""
    for own in association.recorded.by_kind:
        if (rates := association.rates.get(own.kind.name)) and own.kind.keys.clutter:
            kind = own.kind
            misses = 1 - rates.detection - _SURE * rates.detection_error
            false = rates.clutter - _SURE * rates.clutter_error
            if (
                misses > _TOO_FEW * (1 - kind.keys.detection)
                or false > _TOO_FEW * kind.keys.clutter
            ):
                yield Cause(
                    "misses or clutter",
                    f"{own.whose} have more misses or false ones than the filter expects. Set "
                    f"{kind.key('detection')} = {rates.detection:.2g} and {kind.key('clutter')} = "
                    f"{rates.clutter:.2g}.",
                    remedy={
                        kind.key("detection"): rates.detection,
                        kind.key("clutter"): rates.clutter,
                    },
                )


def about_a_path(deployment: Deployment, states: Floats, bound: float) -> list[Cause]:
    """As sensors would see a simulated target's `states`, if they placed it to within `bound`."""
    target = deployment.scenario.target
    motion = deployment.problem.motion
    axes = deployment.space.axes
    any_kind = next(iter(deployment.kinds.values()))
    measurements = CATALOGUE["position"][:axes]
    keys = type(any_kind.keys)(model="position")
    cells = type(any_kind.cells)()
    kind = Kind("", keys, cells, tuple(each.output for each in measurements), measurements)
    places = states[:_MOST_STEPS, :axes]
    step = np.arange(len(places))
    first = np.zeros(len(places), np.int64)
    unread = KindReadings.unread(deployment, any_kind, first, deployment.table.position[first])
    time = motion.dt * step.astype(np.float64)
    sigma = np.full(places.shape, bound)
    seen = replace(unread, kind=kind, step=step, time=time, value=places, sigma=sigma)
    recorded = Recorded([seen], target, motion, len(places))
    track = Gaussian(
        states[:_MOST_STEPS], np.tile(bound**2 * np.eye(states.shape[1]), (len(places), 1, 1))
    )
    noise = {
        key: value
        for key, value in first_estimate(recorded, track, ()).values.items()
        if key.name == "noise"
    }
    estimate = Estimate(Likelihood(recorded, track, noise), noise)
    estimate = maximised(estimate, ROUNDS) if noise else estimate
    return [*_about_the_prior(estimate), *_about_the_motion(estimate)]


def _is_refuted(estimate: Estimate, stated: dict[Parameter, float]) -> bool:
    """Whether these parameters are clearly above their `stated` values."""
    low = {key: value for key, value in stated.items() if estimate.values[key] > value}
    return gain(estimate, estimate.freed(low)) > len(low) * penalty(estimate) + ODDS_AGAINST


def _about_the_prior(estimate: Estimate) -> Iterator[Cause]:
    recorded = estimate.recorded
    track = estimate.likelihood.track
    if recorded.first or track is None:
        return
    target = recorded.target
    motion = recorded.motion
    axes = recorded.target.dimensions
    state = np.array(target.centre, float)[None, :, None]
    covariance = np.diag(np.square(target.std))
    step = min(min(int(own.step[0]) for own in recorded.by_kind), _MOST_STEPS)
    for _ in range(step + 1):
        move = motion.jacobian(state)[0, ..., 0]
        state = motion.move(state)
        covariance = move @ covariance @ move.T + motion.covariance
    place = track.mean[step, :axes]
    offset = place - state[0, :axes, 0]
    spread = (covariance + track.covariance[step])[:axes, :axes]
    if offset @ np.linalg.solve(spread, offset) / 2 > axes * penalty(estimate) + ODDS_AGAINST:
        yield Cause(
            "misplaced prior",
            f"the target starts at ({', '.join(f'{value:.1f}' for value in place)}), far outside "
            "the prior. Start target.mean with that position, or widen target.std.",
            remedy={"target.mean": [*place, *target.centre[axes:]]},
        )


def _about_the_noise(estimate: Estimate) -> Iterator[Cause]:
    channels = estimate.recorded.channels
    for own in estimate.recorded.by_kind:
        yield from _about_sigma(estimate, own)
        key = Parameter("outliers", own.kind.name)
        named = any(
            other.name == "outliers" and other.sensor is not None for other in estimate.values
        )
        if not (named or own.kind.keys.clutter) and _is_refuted(
            estimate, {key: 0.0 if own.kind.keys.outliers else _NO_OUTLIERS}
        ):
            share = channels.outliers(estimate.values)[channels.kind == own.kind.name].mean()
            fix, remedy = outliers_advice(own, share)
            yield Cause(
                "outliers",
                f"some of {own.whose} are outliers, far from what the others say. Set {fix}.",
                remedy=remedy,
            )


def _about_sigma(estimate: Estimate, own: KindReadings) -> Iterator[Cause]:
    likelihood = estimate.likelihood
    channels = estimate.recorded.channels
    kind = own.kind
    names = ("sigma", "sigma_per_m", "near_field")
    count = len(kind.outputs)
    stated = estimate.freed(
        {
            k: 0.0
            for k in estimate.values
            if k.name in names and (k.kind, k.sensor) == (kind.name, None)
        }
    )
    ratios = likelihood.variances(estimate.values) / likelihood.variances(stated.values)
    sigmas = [Parameter("sigma", kind.name, output) for output in range(count)]
    rows = [channels.of(key)[likelihood.lines.channel] for key in sigmas]
    scatter = max(math.sqrt(np.median(ratios[each])) for each in rows)
    if scatter < 1 or gain(estimate, stated) < count * penalty(estimate) + ODDS_AGAINST:
        return
    fix = f"Multiply {kind.key('sigma')}, and these sensors' other sigmas, by {scatter:.2g}"
    remedy = {}
    if not any(kind.each("sigma_per_m")) and np.isnan(own.table.sigma[own.sensor, :count]).all():
        factors = np.exp([max(estimate.values[key], 0.0) for key in sigmas])
        needed = factors * np.median(own.sigma, axis=0)
        remedy[kind.key("sigma")] = needed[0] if count == 1 else needed
        sizes = ", ".join(f"{size:.2g}" for size in needed)
        fix = f"Set {kind.key('sigma')} = {sizes if count == 1 else f'[{sizes}]'}"
    yield Cause(
        "measurement noise",
        f"{own.whose} scatter {scatter:.3g} times as much as the filter expects. {fix}.",
        remedy=remedy,
    )


def _about_the_motion(estimate: Estimate) -> Iterator[Cause]:
    stated = {key: 0.0 for key in estimate.values if key.name == "noise"}
    if _is_refuted(estimate, stated):
        density = estimate.recorded.density(estimate.values).max()
        yield Cause(
            "process noise",
            "the target changes speed or course far more than the motion model allows. Set "
            f"target.noise = {density:.2g}.",
            remedy={"target.noise": density},
        )
