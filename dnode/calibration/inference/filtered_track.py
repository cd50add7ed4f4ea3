"""A first track through clutter: the particle filter's, under the likeliest of a few settings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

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
# scan. A filter holds a track with either some times too large, so more would only cost time.
_SIGMAS = (1.0, 4.0, 0.25, 16.0)
_NOISES = (1.0, 0.03, 30.0)
_TRIAL_STEPS = 100


def filtered_track(
    deployment: Deployment,
    world: World,
    recorded: Recorded,
    rates: Mapping[str, Rates],
    on_round: Callable[[], object],
) -> Gaussian:
    """With a row for each step of `recorded`. `rates` replace the keys of the kinds in clutter."""
    scenario = deployment.scenario
    target = recorded.target
    if not recorded.start_is_stated and (recorded.built_in or target.mean == "auto"):
        unknown = target.model_copy(update={"mean": "auto"})
        target = with_prior(scenario.model_copy(update={"target": unknown})).target
    prior = Gaussian(np.array(target.centre), np.diag(np.square(target.std)))
    sensors = _with_rates(deployment, rates)

    def track(factors: tuple[float, float], steps: int) -> tuple[float, Gaussian]:
        sigma, noise = factors
        problem = replace(deployment.problem, prior=prior, auxiliary=False)
        if recorded.built_in:
            density = (noise * recorded.density({})).tolist()
            motion = built_in_motion(target.model, target.acceleration, density, scenario.dt)
            problem = replace(problem, motion=motion)
        noisier = sensors.with_banks(lambda bank: replace(bank, sigma=sigma * bank.sigma))
        on_round()
        return _filtered(problem, noisier, world, steps)

    read = np.unique(np.concatenate([own.step for own in recorded.by_kind]))
    trials = product(_SIGMAS, _NOISES if recorded.built_in else [1.0])
    best = max(trials, key=lambda factors: track(factors, int(read[:_TRIAL_STEPS][-1]) + 1)[0])
    return track(best, recorded.steps)[1]


def _with_rates(deployment: Deployment, rates: Mapping[str, Rates]) -> SensorSet:
    models = []
    for name, kind in deployment.kinds.items():
        for model in deployment.models_of(kind):
            if isinstance(model, ScanModel):
                own = rates[name]
                clutter = replace(model.clutter, detection=own.detection, density=own.clutter)
                model = replace(model, clutter=clutter)
            models.append(model)
    return replace(deployment.sensors, models=tuple(models))


def _filtered(
    problem: Problem, sensors: SensorSet, world: World, steps: int
) -> tuple[float, Gaussian]:
    """The log-likelihood of the first steps, but for a constant, and the smoothed track."""
    assert isinstance(world.source, Replay)
    central = Estimator(problem, ParticleFilter, Streams.keyed(0, Purpose.CENTRAL_FILTER, [1]))
    tracker = central.filter
    score = 0.0
    ways_back = []
    for feed in world.source.feeds([world.moves.at(sensors, step) for step in range(steps)]):
        ways_back.append(
            Backward.over(*tracker.support(), problem.filter_motion).without(problem.nuisance)
        )
        tracker.predict(problem.motion.dt)
        placed = feed.sensors
        woken = np.flatnonzero(feed.available())[None]
        readings = Readings.of(
            placed, woken, feed.read(woken), placed.aim(tracker.particles, woken)
        )
        evidence = readings.weigh(tracker.particles, tracker.weights)
        update = apply_readings(tracker, evidence, readings)
        score += float(update.log_normaliser()[0])
        central.finish(central.inflation(evidence.check.tally, evidence.read_information))
    mean, covariance = update.updated
    nuisance = problem.nuisance
    track = [Gaussian(nuisance.removed(mean), nuisance.marginal_covariance(covariance))]
    for backward in ways_back[:0:-1]:
        track.append(backward.before(track[-1]))
    return score, Gaussian(*map(np.concatenate, zip(*track[::-1], strict=True)))
