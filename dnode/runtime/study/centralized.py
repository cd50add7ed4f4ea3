"""Observers that no node sees: the centralized filter and bound, and the unconditional PCRLB."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem
from dnode.method.fusion.estimator import Estimator, apply_readings, hessian_of
from dnode.method.linalg import position_bound
from dnode.method.models.bank import Readings
from dnode.method.models.sensor_set import SensorSet
from dnode.method.streams import Purpose, Streams


def centralized_filter(
    problem: Problem, seed: int, runs: Sequence[int]
) -> Estimator[ParticleFilter]:
    streams = Streams.keyed(seed, Purpose.CENTRAL_FILTER, runs)
    return Estimator(problem, ParticleFilter, streams)


def track_centrally(
    central: Estimator[ParticleFilter],
    problem: Problem,
    placed: Sequence[SensorSet],
    readings: Readings,
) -> Arrays:
    """One filter on all nodes' readings, whose arrays are (runs, steps, ...)."""
    tracker = central.filter
    runs, size = tracker.particles.shape[:2]
    estimate = np.empty((runs, len(placed), size))
    covariance, fim = np.empty((2, *estimate.shape, size))
    for step, sensors in enumerate(placed):
        read = readings.only(np.s_[:, step])
        central.predict(problem.motion.dt)
        evidence = sensors.weigh(tracker.particles, tracker.weights, read)
        apply_readings(tracker, evidence, sensors, read)
        central.add_information(evidence.information, hessian_of(problem, tracker, sensors, read))
        estimate[:, step], covariance[:, step] = tracker.updated
        fim[:, step] = central.bound.information
        central.finish(central.inflation(evidence.check.tally, evidence.read_information))
    return {
        "central_estimate": problem.nuisance.removed(estimate),
        "central_covariance": problem.nuisance.marginal_covariance(covariance),
        "central_fim": problem.nuisance.marginal_information(fim),
        "central_bound": position_bound(fim, problem.axes),
    }


def along_truth(
    problem: Problem, placed: Sequence[SensorSet], truth: Floats, readings: Readings
) -> Arrays:
    """Each run's terms of the unconditional bound. `truth` is (runs, steps + 1, states)."""
    truth = problem.nuisance.inserted(truth)
    aims = readings.aims
    gains = []
    for step, sensors in enumerate(placed, 1):
        woken = readings.sensors[:, step - 1]
        aim = None if aims is None else aims[:, step - 1]
        gains.append(sensors.information(truth[:, step, :, None].copy(), woken, aim).sum(axis=1))
    jacobians = [problem.bound_motion.jacobian(states[:-1, :, None])[..., 0] for states in truth]
    return {"true_gain": np.stack(gains, axis=1), "true_jacobian": np.array(jacobians)}
