"""Observers that no node sees: the centralized filter and bound, and the unconditional PCRLB."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem
from dnode.method.fusion.estimator import Estimator, apply_readings, hessian_of
from dnode.method.linalg import position_bound
from dnode.method.streams import Purpose, Streams
from dnode.runtime.study.network_readings import NetworkReadings


def centralized_filter(
    problem: Problem, seed: int, runs: Sequence[int]
) -> Estimator[ParticleFilter]:
    streams = Streams.keyed(seed, Purpose.CENTRAL_FILTER, runs)
    return Estimator(problem, ParticleFilter, streams)


def track_centrally(
    central: Estimator[ParticleFilter], problem: Problem, network: NetworkReadings
) -> Arrays:
    """One filter on all nodes' readings. The arrays are (runs, steps, ...)."""
    tracker = central.filter
    posteriors = []
    fims = []
    for readings in network.by_step():
        central.predict(problem.motion.dt)
        evidence = readings.weigh(tracker.particles, tracker.weights)
        apply_readings(tracker, evidence, readings)
        central.add_information(evidence.information, hessian_of(problem, tracker, readings))
        posteriors.append(tracker.updated)
        fims.append(central.bound.information)
        central.finish(central.inflation(evidence.check.tally, evidence.read_information))

    estimate = np.stack([posterior.mean for posterior in posteriors], axis=1)
    covariance = np.stack([posterior.covariance for posterior in posteriors], axis=1)
    fim = np.stack(fims, axis=1)
    return {
        "central_estimate": problem.nuisance.removed(estimate),
        "central_covariance": problem.nuisance.marginal_covariance(covariance),
        "central_fim": problem.nuisance.marginal_information(fim),
        "central_bound": position_bound(fim, problem.axes),
    }


def along_truth(problem: Problem, truth: Floats, network: NetworkReadings) -> Arrays:
    """Each run's terms of the unconditional bound. `truth` is (runs, steps + 1, states)."""
    truth = problem.nuisance.inserted(truth)
    jacobians = [problem.bound_motion.jacobian(states[:-1, :, None])[..., 0] for states in truth]
    return {"true_gain": network.information(truth[:, 1:]), "true_jacobian": np.array(jacobians)}
