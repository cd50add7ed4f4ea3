"""The classical, unconditional PCRLB (Tichavský, Muravchik and Nehorai, 1998).

It has the recursion of conditional.py, with E[F], S and J averaged over true trajectories in place
of particles.
"""

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.bounds.conditional import Dynamics, Transition
from dnode.method.filters.problem import Problem
from dnode.method.linalg import add_to_corner, inverse, position_bound


class Unconditional:
    """Gathers those expectations a run at a time, so that its memory does not grow with them."""

    def __init__(self, problem: Problem, steps: int, states_read: int) -> None:
        self._dynamics = Dynamics(problem.bound_motion)
        self._axes = problem.axes
        self._prior = problem.filter_prior.covariance
        self._gain = np.zeros((steps, states_read, states_read))
        self._mean = np.zeros((steps, *self._prior.shape))  # E[F] over the runs so far
        self._scatter = np.zeros(self._mean.shape)  # S, times their number
        self._runs = np.zeros((steps, 1, 1))

    def add(self, part: Arrays, steps: slice = slice(None)) -> None:
        """From `true_gain`, which is J, and `true_jacobian`, each (runs, steps, ...)."""
        runs = self._runs[steps]
        mean = self._mean[steps]
        for gain, jacobian in zip(part["true_gain"], part["true_jacobian"], strict=True):
            if not runs.any():
                mean[:] = jacobian
            runs += 1
            self._gain[steps] += gain
            # Welford's update; a pair's spread is a quarter of its squared difference.
            pair = self._dynamics.from_jacobians(np.stack([mean, jacobian], axis=3))
            self._scatter[steps] += 4 * pair.spread * (runs - 1) / runs
            mean += (jacobian - mean) / runs

    def bound(self) -> Floats:
        """Of the position, at each step."""
        information = inverse(self._prior)[None]
        fims = []
        steps = zip(self._gain / self._runs, self._mean, self._scatter / self._runs, strict=True)
        for gain, mean, spread in steps:
            predicted = self._dynamics.predict(information, Transition(mean[None], spread[None]))
            information = add_to_corner(predicted, gain)
            fims.append(information[0])
        return position_bound(np.array(fims), self._axes)
