"""The exact rule in fewer bytes: a polynomial where that describes the log-likelihood.

Node l fits its log-likelihood at the shared particles by least squares, and is left with a residual
r_l at each. The nodes add their coefficients, and the root mean squares of their residuals. As

    rms(sum of r_l) <= sum of rms(r_l),

the second total bounds the error of the log weights. Where it is above the tolerance, a second sum
adds the values themselves, as under the exact rule.

Weak, frequent readings each leave a small error, and those would add up. So a node keeps the
residuals that it has not sent, and adds them to its next log-likelihood. The tolerance then holds
for all readings together since the cloud was last drawn.

Resampling does not wash out an error in the weights of two modes. So while a cloud has several, or
is searched for them, there is no tolerance.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.method.consensus.radio import Program
from dnode.method.filters.trials import Trial
from dnode.method.fusion.exact import Exact
from dnode.method.fusion.polynomial import monomials, term_count, whitened
from dnode.method.fusion.rule import NodeContext, RuleSettings
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import times
from dnode.method.sensing.readings import Readings

# The degree is the highest up to this that has a term for every so many particles. More terms need
# the second sum less often, and cost bytes and time at every step.
_HIGHEST_DEGREE = 4
_PARTICLES_PER_TERM = 10
_HUGE = 1e100  # a residual whose square is still a number
_RIDGE = 1e-12  # of the normal matrix's diagonal: particles on a few points leave it singular


class _Fit(NamedTuple):
    """A polynomial that was fitted to this node's log-likelihood in some runs."""

    values: Floats  # (rows, particles): what it was fitted to
    residual: Floats  # (rows, particles)
    basis: Floats  # (rows, terms, particles): the same at every node, as the particles are
    terms: Floats  # (rows, terms + 1): the coefficients, and the residual's root mean square


class Adaptive(Exact):
    """A node contributes its coefficients, the size of its residual, and a checksum."""

    carried = ("fused", "_unsent")

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        self._degree = _degree(settings)
        coefficients = term_count(settings.states_read, self._degree)
        self._sum_of_terms = context.role.open(context.radio, coefficients + 1)
        self._unsent = np.zeros(self.fused.filter.weights.shape)  # the residual at each particle

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return (term_count(settings.states_read, _degree(settings)), 1, 1)

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        record = super().finish(inflation, readings)
        # A residual belongs to its particle, and means nothing at the one that has replaced it.
        self._unsent[self.fused.filter.renewed] = 0.0
        return record

    def _terms_at_prediction(self, log_likelihood: Floats) -> Floats:
        particles = self.fused.filter.particles
        self._fit_at_prediction = self._fit(log_likelihood + self._unsent, particles)
        return self._fit_at_prediction.terms

    def _total_at_prediction(self, total: Floats) -> Program[Floats]:
        fit = self._fit_at_prediction
        self._sent_exact = np.zeros(len(total), dtype=bool)
        values = yield from self._completed(fit, total, np.arange(len(total)))
        self._unsent = np.where(self._sent_exact[:, None], 0.0, fit.residual)
        return values

    def _total_at_trial(self, log_likelihood: Floats, trial: Trial) -> Program[Floats]:
        fit = self._fit(log_likelihood, trial.particles)
        self._unsent[trial.rows] = 0.0  # these runs are getting new particles
        total = yield from self._summed(self._sum_of_terms, fit.terms, trial.rows)
        return (yield from self._completed(fit, total, trial.rows))

    def _fit(self, values: Floats, particles: Floats) -> _Fit:
        """By least squares, in which every particle counts alike."""
        states = np.ascontiguousarray(particles[:, : self.settings.states_read])
        basis = monomials(whitened(states, Gaussian.of(states)), self._degree)
        normal = basis @ basis.mT
        normal *= 1 + _RIDGE * np.eye(basis.shape[1])
        solution = np.linalg.solve(normal, basis @ values[..., None])
        coefficients = np.asarray(solution[..., 0], float)
        residual = values - times(basis.mT, coefficients)
        mean_square = np.square(residual.clip(-_HUGE, _HUGE)).mean(axis=1)
        terms = np.column_stack([coefficients, np.sqrt(mean_square)])
        return _Fit(values, residual, basis, terms)

    def _completed(self, fit: _Fit, total: Floats, rows: Ints) -> Program[Floats]:
        """The network's log-likelihood, from the `total` of the nodes' terms for these runs.

        Where the polynomial is too poor the values are summed, which `_sent_exact` then notes.
        """
        values = times(fit.basis.mT, total[:, :-1])
        error_bound = total[:, -1]
        tolerance = np.where(self.fused.filter.multimodal[rows], 0.0, self.settings.tolerance)
        (poor,) = (error_bound > tolerance).nonzero()
        if poor.size:
            poor_rows = rows[poor]
            values[poor] = yield from self._summed(self._sum_of_values, fit.values[poor], poor_rows)
            self._sent_exact[poor_rows] = True
        return values


def _degree(settings: RuleSettings) -> int:
    most_terms = settings.problem.particles / _PARTICLES_PER_TERM
    for degree in range(_HIGHEST_DEGREE, 0, -1):
        if term_count(settings.states_read, degree) <= most_terms:
            return degree
    return 0
