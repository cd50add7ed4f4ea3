"""A recording as a linear model, in the arrays that method/kernels/kalman.py describes."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.kernels import kalman
from dnode.method.linalg import square_root


class Innovations(NamedTuple):
    """For each value."""

    innovation: Floats
    variance: Floats
    inlier: Floats  # the probability
    log_density: Floats
    outliers: Floats  # their share beforehand


class LinearProblem(NamedTuple):
    moves: Floats
    shifts: Floats
    noise: Floats
    prior: Floats
    decay: Floats
    labels: Ints
    slopes: Floats
    terms: Floats

    def filtered(self, gains: Floats, moments: Floats) -> Innovations:
        """`gains` and `moments` are filled for the way back, unless they are empty."""
        found = np.empty((4, len(self.labels)))
        kalman.forward(*self, found, gains, moments)
        return Innovations._make([*found, self.terms[3]])

    def smoothed(self) -> Gaussian:
        """The target's states at each step."""
        steps, own = self.shifts.shape
        size = len(self.noise) + len(self.decay)
        gains = np.empty((len(self.labels), size + 2))
        moments = np.empty((steps, own, size + 1))
        self.filtered(gains, moments)
        track = Gaussian(np.empty((steps, own)), np.empty((steps, own, own)))
        rows = self.labels, self.slopes, self.terms[2], gains
        kalman.backward(self.moves.mT.copy(), self.decay, *rows, moments, *track)
        return track

    def of_noise_alone(self, random: np.random.Generator) -> "LinearProblem":
        """With fresh noise and a true state of 0. What it smooths to is then an error."""
        from scipy.signal import lfilter

        step, drift, _ = self.labels.T
        terms = self.terms.copy()
        terms[0] = np.sqrt(terms[1]) * random.normal(size=len(step))
        for state, decay in enumerate(self.decay.tolist(), len(self.noise)):
            kicks = random.normal(size=len(self.shifts))
            kicks[1:] *= np.sqrt(1 - decay**2)
            own = drift == state
            terms[0, own] += terms[2, own] * lfilter([1.0], [1.0, -decay], kicks)[step[own]]
        shifts = random.normal(size=self.shifts.shape) @ square_root(self.noise).T
        return self._replace(shifts=shifts, terms=terms)
