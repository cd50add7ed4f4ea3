"""Observers that no node sees: the centralized filter and bound, and the unconditional PCRLB."""

from collections.abc import Sequence

import numpy as np

from dnode.arrays import Floats, Ints
from dnode.bounds import Dynamics, Transition
from dnode.estimator import Estimator, Problem
from dnode.linalg import add_to_corner, inverse, position_bound
from dnode.streams import Purpose, Streams
from dnode.study.setup import Study
from dnode.study.task import Arrays


def centralized(study: Study, runs: Sequence[int], sensors: Ints, values: Floats) -> Arrays:
    """One filter on all nodes' readings: `sensors` (runs, steps, slots) and their `values`."""
    streams = Streams.keyed(study.scenario.seed, Purpose.CENTRAL_FILTER, runs)
    central = Estimator(study.problem, streams)
    size = len(study.problem.prior.mean)
    estimate = np.empty((len(runs), study.steps, size))
    covariance, fim = np.empty((2, *estimate.shape, size))
    for step in range(study.steps):
        central.predict()
        update = central.update(study.bank, study.bank.quantize(sensors[:, step], values[:, step]))
        estimate[:, step], covariance[:, step] = central.filter.updated
        fim[:, step] = central.bound.information
        central.finish(update.tally)
    return {
        "central_estimate": estimate,
        "central_covariance": covariance,
        "central_fim": fim,
        "central_bound": position_bound(fim),
    }


def along_truth(study: Study, truth: Floats, sensors: Ints) -> Arrays:
    """Each run's terms of the unconditional bound. `truth` is (runs, steps + 1, states)."""
    gains = [
        study.bank.information(states[1:, :, None].copy(), woken).sum(axis=1)
        for states, woken in zip(truth, sensors, strict=True)
    ]
    jacobians = [study.problem.motion.jacobian(states[:-1, :, None])[..., 0] for states in truth]
    return {"true_gain": np.array(gains), "true_jacobian": np.array(jacobians)}


class Unconditional:
    """The PCRLB with expectations over the true trajectories, taken a run at a time."""

    def __init__(self, problem: Problem, steps: int, observed: int) -> None:
        self._dynamics, self._prior = Dynamics(problem.motion), problem.prior
        self._runs = 0
        self._gain = np.zeros((steps, observed, observed))
        self._mean, self._scatter = np.zeros((2, steps, *problem.prior.covariance.shape))

    def add(self, part: Arrays) -> None:
        for gain, jacobian in zip(part["true_gain"], part["true_jacobian"], strict=True):
            self._runs += 1
            self._gain += gain
            if self._runs == 1:
                self._mean = jacobian.copy()
            # Welford's update; a pair's spread is a quarter of its squared difference.
            pair = self._dynamics.from_jacobians(np.stack([self._mean, jacobian], axis=3))
            self._scatter += 4 * pair.spread * (self._runs - 1) / self._runs
            self._mean += (jacobian - self._mean) / self._runs

    def bound(self) -> Floats:
        information, fims = inverse(self._prior.covariance), []
        for gain, mean, scatter in zip(self._gain, self._mean, self._scatter, strict=True):
            predicted = self._dynamics.predict(information, Transition(mean, scatter / self._runs))
            information = add_to_corner(predicted, gain / self._runs)
            fims.append(information)
        return position_bound(np.array(fims))
