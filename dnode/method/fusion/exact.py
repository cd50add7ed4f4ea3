"""The centralized filter, computed by the network: nodes add log-likelihoods at shared particles.

Every node draws the same cloud and gets the same total, so the clouds stay identical, and all
decide alike whether a likelihood is so sharp that it needs another stage and another sum.
"""

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.errors import RunError
from dnode.method.consensus.radio import Program
from dnode.method.consensus.sums import Sum
from dnode.method.filters.particle import ParticleFilter, Trial
from dnode.method.filters.problem import Update
from dnode.method.fusion.estimator import Estimator, log_likelihood_of
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule, RuleSettings
from dnode.method.sensing.readings import Readings
from dnode.method.streams import Purpose

_APART = 1e-3  # of a cloud's spread; one particle resampled differently already shows above this


class Exact(Rule):
    """A node contributes log p(y_l | x_i) at every particle x_i, and a checksum of those."""

    stream = Purpose.CENTRAL_FILTER  # so that the two filters differ only by rounding
    needs_agreement = "all nodes must hold the very same particles"
    fused: Estimator[ParticleFilter]

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        self._context = context
        self._values = context.role.open(context.radio, settings.problem.particles)
        self._sent_exact = np.ones(len(context.runs), dtype=bool)

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return (settings.problem.particles, 1)

    def contribute(self, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = readings.weigh(tracker.particles, tracker.weights)
        terms = self._first_terms(evidence.log_likelihood)
        return LocalResult(np.column_stack([terms, self._checksum()]), evidence)

    def absorb(self, total: Floats, information: Floats, readings: Readings) -> Program[Update]:
        if np.abs(total[:, -1] / self._context.role.nodes - self._checksum()).max() > _APART:
            raise RunError(
                "the particles of the nodes differ, so this fusion.method cannot go on. "
                "Processors of different types round differently: use hosts of one type, or "
                "--transport local."
            )
        self._context.radio.charge()
        stages = self.fused.filter.stages(
            (yield from self._first_total(total[:, :-1])), information
        )
        try:
            trial = next(stages)
            while True:
                own = log_likelihood_of(readings, trial)
                trial = stages.send((yield from self._trial_total(own, trial)))
        except StopIteration as end:
            update: Update = end.value
        self.repairs = {"partial_update": update.repaired}
        return update

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        return super().finish(inflation, readings) | {"sent_exact": self._sent_exact}

    def _first_terms(self, own: Floats) -> Floats:
        """What the step's one sum carries of this node's log-likelihood at the prediction."""
        return own

    def _first_total(self, total: Floats) -> Program[Floats]:
        """The network's log-likelihood there, from that sum."""
        yield from ()
        return total.copy()

    def _trial_total(self, own: Floats, trial: Trial) -> Program[Floats]:
        """The network's log-likelihood at a trial, from this node's."""
        return self._summed(self._values, own, trial.rows)

    def _summed(self, over: Sum, terms: Floats, rows: Ints) -> Program[Floats]:
        """A further sum, whose traffic counts only for the runs that need it."""
        message = np.zeros((len(self._sent_exact), terms.shape[1]))
        message[rows] = terms
        total: Floats = yield over.sum(message, self.fused.filter.predicted.mean)
        self._context.radio.charge(rows)
        return total[rows]

    def _checksum(self) -> Floats:
        tracker = self.fused.filter
        mean, covariance = tracker.predicted
        some = (tracker.particles[:, 0, ::2] - mean[:, :1]).sum(axis=1)
        checksum: Floats = some / np.sqrt(covariance[:, 0, 0])
        return checksum
