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
from dnode.method.filters.particle import Trial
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


class _Fit(NamedTuple):
    values: Floats  # (rows, particles)
    residual: Floats
    basis: Floats  # (rows, terms, particles)
    terms: Floats  # (rows, terms + 1): the coefficients, and the residual's root mean square


class Adaptive(Exact):
    """A node contributes its coefficients, the size of its residual, and a checksum."""

    carried = ("fused", "_unsent")

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        self._degree = _degree(settings)
        self._coefficients = context.role.open(context.radio, self.blocks(settings)[0] + 1)
        self._unsent = np.zeros(self.fused.filter.weights.shape)

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return (term_count(settings.states_read, _degree(settings)), 1, 1)

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        record = super().finish(inflation, readings)
        self._unsent[self.fused.filter.renewed] = 0.0
        return record

    def _first_terms(self, own: Floats) -> Floats:
        self._first = self._fit(own + self._unsent, self.fused.filter.particles)
        return self._first.terms

    def _first_total(self, total: Floats) -> Program[Floats]:
        self._sent_exact = np.zeros(len(total), dtype=bool)
        values = yield from self._completed(self._first, total, np.arange(len(total)))
        self._unsent = np.where(self._sent_exact[:, None], 0.0, self._first.residual)
        return values

    def _trial_total(self, own: Floats, trial: Trial) -> Program[Floats]:
        fit = self._fit(own, trial.particles)
        self._unsent[trial.rows] = 0.0
        total = yield from self._summed(self._coefficients, fit.terms, trial.rows)
        return (yield from self._completed(fit, total, trial.rows))

    def _fit(self, own: Floats, particles: Floats) -> _Fit:
        read = np.ascontiguousarray(particles[:, : self.settings.states_read])
        basis = monomials(whitened(read, Gaussian.of(read)), self._degree)
        normal = basis @ basis.mT
        normal *= 1 + 1e-12 * np.eye(basis.shape[1])  # particles on a few points leave it singular
        coefficients = np.asarray(np.linalg.solve(normal, basis @ own[..., None])[..., 0], float)
        residual = own - times(basis.mT, coefficients)
        size = np.sqrt(np.square(residual.clip(-_HUGE, _HUGE)).mean(axis=1))
        return _Fit(own, residual, basis, np.column_stack([coefficients, size]))

    def _completed(self, fit: _Fit, total: Floats, rows: Ints) -> Program[Floats]:
        """The network's log-likelihood, from the `total` of the nodes' terms for these runs."""
        values = times(fit.basis.mT, total[:, :-1])
        tolerance = self.settings.tolerance * ~self.fused.filter.multimodal[rows]
        (poor,) = (total[:, -1] > tolerance).nonzero()
        if len(poor):
            values[poor] = yield from self._summed(self._values, fit.values[poor], rows[poor])
            self._sent_exact[rows[poor]] = True
        return values


def _degree(settings: RuleSettings) -> int:
    most = settings.problem.particles / _PARTICLES_PER_TERM
    return sum(term_count(settings.states_read, n + 1) <= most for n in range(_HIGHEST_DEGREE))
