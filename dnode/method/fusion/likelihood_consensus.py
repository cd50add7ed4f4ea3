"""Likelihood consensus (Hlinka et al., 2012): nodes add the coefficients of a polynomial.

A node fits its log-likelihood at the predicted particles x_i by weighted least squares:

    minimise over c   sum of v_i (log l(x_i) - c' phi(x_i))^2,   v_i = (1 + fall_i / s)^-2.

phi holds the monomials of the states, whitened by the prediction, which keeps the fit well
conditioned wherever the target is. fall_i is how far log l(x_i) lies below the highest: particles
that the readings rule out weigh little, or their huge values would decide the fit. s is 4, or more
where a wide prior would leave fewer particles with weight than the fit needs.
"""

from typing import Any

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.filters.particle import ParticleFilter, Trial
from dnode.method.filters.problem import Update
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.polynomial import monomials, term_count, whitened
from dnode.method.fusion.rule import LocalResult, Rule, RuleSettings
from dnode.method.linalg import times
from dnode.method.sensing.readings import Readings

PARTICLES_PER_TERM = 3  # fewer would leave the fit to chance
_UNLIKELY = 4.0  # the least s: less fits the mode better, and from fewer particles
# Sigmas of the prediction within which the polynomial holds. Farther out it could follow a far
# reading, but it may also rise without end beyond its data.
_TRUSTED = 4.0


class LikelihoodConsensus(Rule):
    """A node contributes c, but for the constant. Their total is the network's log-likelihood."""

    even = True
    approximation = "one polynomial"
    needs_agreement = "its polynomials are written about a prediction that all nodes must share"
    fused: Estimator[ParticleFilter]

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return (term_count(settings.states_read, settings.degree) - 1,)

    def contribute(self, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = readings.weigh(tracker.particles, tracker.weights)
        self._basis = basis = self._terms(tracker.particles, np.arange(len(tracker.particles)))
        values = evidence.log_likelihood
        fall = values.max(axis=1, keepdims=True) - values
        enough = PARTICLES_PER_TERM * basis.shape[1]
        scale = np.maximum(np.sort(fall)[:, :enough][:, -1:], _UNLIKELY)
        weights = 1 / (1 + fall / scale) ** 2
        weighted = basis * (weights / weights.sum(axis=1, keepdims=True))[:, None]
        normal = weighted @ basis.mT + 1e-12 * np.eye(basis.shape[1])
        coefficients: Any = np.linalg.solve(normal, weighted @ values[..., None])
        return LocalResult(coefficients[:, 1:, 0], evidence)  # a constant changes no weight

    def update(self, total: Floats, information: Floats) -> Update:
        def log_likelihood(trial: Trial) -> Floats:
            particles, rows, power = trial
            return times(self._terms(particles, rows)[:, 1:].mT, power[:, None] * total[rows])

        at_particles = times(self._basis[:, 1:].mT, total)
        update = self.fused.filter.update(at_particles, log_likelihood, information)
        self.repairs = {"partial_update": update.repaired}
        return update

    def _terms(self, particles: Floats, rows: Ints) -> Floats:
        """(runs, terms, particles). Beyond the trusted region they keep their value at its edge."""
        read = self.settings.states_read
        degree = self.settings.degree
        white = whitened(particles, self.fused.filter.predicted.only(rows).leading(read))
        white /= np.maximum(np.sqrt((white**2).sum(axis=1, keepdims=True)) / _TRUSTED, 1.0)
        return monomials(white, degree)
