"""A first track through clutter: the particle filter's, under the likeliest of a few settings.

In clutter no step's readings fix a place, so the rough tracks of rough_tracks.py do not serve. A
centralized particle filter follows the target instead, and its track is smoothed. The stated sigma
and target.noise may be far off, so multiples of them are first tried on the start of the recording.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.maximise import OnRound
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.scans import Rates
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem
from dnode.method.filters.smoother import Backward
from dnode.method.fusion.estimator import Estimator, apply_readings
from dnode.method.gaussian import Gaussian
from dnode.method.sensing.readings import Readings
from dnode.method.sensing.scans import ScanModel
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Purpose, Streams
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.models import built_in_motion
from dnode.runtime.planning.prior import with_prior
from dnode.runtime.planning.world import World
from dnode.runtime.world.replay import Replay

# The factors on the stated sigma and target.noise that are tried, and on how many steps that have a
# reading. A filter holds a track with either some times too large, so more would only cost time.
_SIGMA_FACTORS = (1.0, 4.0, 0.25, 16.0)
_NOISE_FACTORS = (1.0, 0.03, 30.0)
_TRIAL_STEPS = 100


class _Factors(NamedTuple):
    sigma: float
    noise: float


class _Filtered(NamedTuple):
    log_likelihood: float  # but for a constant
    track: Gaussian  # smoothed


def filtered_track(
    deployment: Deployment,
    world: World,
    recorded: Recorded,
    rates: Mapping[str, Rates],
    on_round: OnRound,
) -> Gaussian:
    """With a row for each step of `recorded`. `rates` replace the keys of the kinds in clutter."""
    problem = replace(deployment.problem, prior=_prior(deployment, recorded), auxiliary=False)
    sensors = _with_rates(deployment, rates)

    def filtered(factors: _Factors, steps: int) -> _Filtered:
        on_round()
        return _filtered(
            _with_process_noise(problem, recorded, factors.noise),
            sensors.with_banks(lambda bank: replace(bank, sigma=factors.sigma * bank.sigma)),
            world,
            steps,
        )

    with_readings = np.unique(np.concatenate([readings.step for readings in recorded.by_kind]))
    trial_steps = int(with_readings[:_TRIAL_STEPS][-1]) + 1
    noise_factors = _NOISE_FACTORS if recorded.built_in else (1.0,)
    trials = [_Factors(*pair) for pair in product(_SIGMA_FACTORS, noise_factors)]
    best = max(trials, key=lambda factors: filtered(factors, trial_steps).log_likelihood)
    return filtered(best, recorded.steps).track


def _prior(deployment: Deployment, recorded: Recorded) -> Gaussian:
    """The stated one, or else that of target.mean = "auto", where the motion allows it."""
    target = recorded.target
    if not recorded.start_is_stated and (recorded.built_in or target.mean == "auto"):
        unknown = target.model_copy(update={"mean": "auto"})
        target = with_prior(deployment.scenario.model_copy(update={"target": unknown})).target
    return Gaussian(np.array(target.centre), np.diag(np.square(target.std)))


def _with_process_noise(problem: Problem, recorded: Recorded, factor: float) -> Problem:
    """With target.noise multiplied by the `factor`. A user's motion stays as it is."""
    if not recorded.built_in:
        return problem
    target = recorded.target
    density = (factor * recorded.density({})).tolist()
    motion = built_in_motion(target.model, target.acceleration, density, recorded.motion.dt)
    return replace(problem, motion=motion)


def _with_rates(deployment: Deployment, rates: Mapping[str, Rates]) -> SensorSet:
    models = []
    for name, kind in deployment.kinds.items():
        for model in deployment.models_of(kind):
            if isinstance(model, ScanModel):
                clutter = replace(
                    model.clutter, detection=rates[name].detection, density=rates[name].clutter
                )
                model = replace(model, clutter=clutter)
            models.append(model)
    return replace(deployment.sensors, models=tuple(models))


def _filtered(problem: Problem, sensors: SensorSet, world: World, steps: int) -> _Filtered:
    """One run of the centralized filter over the first `steps`, with every sensor awake."""
    assert isinstance(world.source, Replay)
    central = Estimator(problem, ParticleFilter, Streams.keyed(0, Purpose.CENTRAL_FILTER, [1]))
    tracker = central.filter
    nuisance = problem.nuisance
    log_likelihood = 0.0
    ways_back = []  # from each step to the one before
    for feed in world.source.feeds([world.moves.at(sensors, step) for step in range(steps)]):
        way_back = Backward.over(*tracker.support(), problem.filter_motion)
        ways_back.append(way_back.without(nuisance))
        tracker.predict(problem.motion.dt)

        woken = np.flatnonzero(feed.available())[None]
        raw = feed.read(woken)
        readings = Readings.of(feed.sensors, woken, raw, feed.sensors.aim(tracker.particles, woken))
        evidence = readings.weigh(tracker.particles, tracker.weights)
        update = apply_readings(tracker, evidence, readings)
        log_likelihood += float(update.log_normaliser()[0])
        central.finish(central.inflation(evidence.check.tally, evidence.read_information))

    mean, covariance = update.updated
    last = Gaussian(nuisance.removed(mean), nuisance.marginal_covariance(covariance))
    # The first way back leads to the prior, which is a step before the recording.
    return _Filtered(log_likelihood, _smoothed(last, ways_back[1:]))


def _smoothed(last: Gaussian, ways_back: Sequence[Backward]) -> Gaussian:
    """The whole track, from the filter's posterior at its `last` step."""
    states = [last]
    for way_back in reversed(ways_back):
        states.append(way_back.before(states[-1]))
    states.reverse()
    return Gaussian(
        np.concatenate([state.mean for state in states]),
        np.concatenate([state.covariance for state in states]),
    )
