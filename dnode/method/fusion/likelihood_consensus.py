"""Likelihood consensus (Hlinka et al., 2012): nodes add the coefficients of a polynomial.

A node fits its log-likelihood at the predicted particles x_i by weighted least squares:

    minimise over c   sum of v_i (log l(x_i) - c' phi(x_i))^2,   v_i = (1 + fall_i / s)^-2.

phi holds the monomials of the states, whitened by the prediction, which keeps the fit well
conditioned wherever the target is. fall_i is how far log l(x_i) lies below the highest: particles
that the readings rule out weigh little, or their huge values would decide the fit. s is 4, or more
where a wide prior would leave fewer particles with weight than the fit needs.
"""

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Update
from dnode.method.filters.trials import Trial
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
_RIDGE = 1e-12  # on the normal matrix's diagonal, in case the particles leave it singular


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
        all_rows = np.arange(len(tracker.particles))
        self._basis = self._terms(tracker.particles, all_rows)
        coefficients = _fitted(self._basis, evidence.log_likelihood)
        return LocalResult(coefficients[:, 1:], evidence)  # a constant changes no weight

    def update(self, total: Floats, information: Floats) -> Update:
        def log_likelihood(trial: Trial) -> Floats:
            basis = self._terms(trial.particles, trial.rows)
            softened = trial.power[:, None] * total[trial.rows]
            return times(basis[:, 1:].mT, softened)

        at_particles = times(self._basis[:, 1:].mT, total)
        update = self.fused.filter.update(at_particles, log_likelihood, information)
        self.repairs = {"partial_update": update.repaired}
        return update

    def _terms(self, particles: Floats, rows: Ints) -> Floats:
        """phi, as (rows, terms, particles). Beyond the trusted region it is as at the edge."""
        prediction = self.fused.filter.predicted.only(rows).leading(self.settings.states_read)
        white = whitened(particles, prediction)
        distance = np.sqrt((white**2).sum(axis=1, keepdims=True))
        white /= np.maximum(distance / _TRUSTED, 1.0)
        return monomials(white, self.settings.degree)


def _fitted(basis: Floats, log_likelihood: Floats) -> Floats:
    """c, as (runs, terms), from phi and log l at the particles."""
    terms = basis.shape[1]
    fall = log_likelihood.max(axis=1, keepdims=True) - log_likelihood
    least_falls = np.sort(fall)[:, : PARTICLES_PER_TERM * terms]
    scale = np.maximum(least_falls[:, -1:], _UNLIKELY)  # s
    weights = 1 / (1 + fall / scale) ** 2  # v
    weights = weights / weights.sum(axis=1, keepdims=True)

    weighted = basis * weights[:, None]
    normal = weighted @ basis.mT + _RIDGE * np.eye(terms)
    solution = np.linalg.solve(normal, weighted @ log_likelihood[..., None])
    return np.asarray(solution[..., 0], float)
