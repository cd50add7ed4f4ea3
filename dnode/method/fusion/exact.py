"""The centralized filter, computed by the network: nodes add log-likelihoods at shared particles.

Every node draws the same cloud from a shared random stream, and gets the same total, so the clouds
stay identical. The step's one sum gives the log-likelihood at the predicted particles. If that is
too sharp for them, the filter asks for it at new particles, and each such trial costs a further
sum. All nodes decide alike on those, so they stay in lock step.

The sum would be nonsense if the clouds ever differed. So each node adds a checksum of its particles
too, and compares the mean of those with its own.
"""

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.errors import RunError
from dnode.method.consensus.radio import Program
from dnode.method.consensus.sums import Sum
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Update
from dnode.method.filters.trials import Trial, resume
from dnode.method.fusion.estimator import Estimator, log_likelihood_of
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule, RuleSettings
from dnode.method.sensing.readings import Readings
from dnode.method.streams import Purpose

_APART = 1e-3  # of a cloud's spread; one particle resampled differently already shows above this


class Exact(Rule):
    """A node contributes log p(y_l | x_i) at every particle x_i, and a checksum of those.

    adaptive.py sends other terms, by overriding the three methods that follow `finish`.
    """

    stream = Purpose.CENTRAL_FILTER  # so that the two filters differ only by rounding
    needs_agreement = "all nodes must hold the very same particles"
    fused: Estimator[ParticleFilter]

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        self._context = context
        self._sum_of_values = context.role.open(context.radio, settings.problem.particles)
        self._sent_exact = np.ones(len(context.runs), dtype=bool)  # the runs that sent the values

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return (settings.problem.particles, 1)

    def contribute(self, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = readings.weigh(tracker.particles, tracker.weights)
        terms = self._terms_at_prediction(evidence.log_likelihood)
        self._checksum = _checksum(tracker)
        return LocalResult(np.column_stack([terms, self._checksum]), evidence)

    def absorb(self, total: Floats, information: Floats, readings: Readings) -> Program[Update]:
        mean_checksum = total[:, -1] / self._context.role.nodes
        if np.abs(mean_checksum - self._checksum).max() > _APART:
            raise RunError(
                "the particles of the nodes differ, so this fusion.method cannot go on. "
                "Processors of different types round differently: use hosts of one type, or "
                "--transport local."
            )
        self._context.radio.charge()  # the traffic so far counts for every run
        at_particles = yield from self._total_at_prediction(total[:, :-1])

        # This is `ParticleFilter.update`, but each answer is a sum over the network.
        stages = self.fused.filter.stages(at_particles, information)
        reply = resume(stages)
        while isinstance(reply, Trial):
            at_trial = yield from self._total_at_trial(log_likelihood_of(readings, reply), reply)
            reply = resume(stages, at_trial)
        self.repairs = {"partial_update": reply.repaired}
        return reply

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        return super().finish(inflation, readings) | {"sent_exact": self._sent_exact}

    def _terms_at_prediction(self, log_likelihood: Floats) -> Floats:
        """What the step's one sum carries of this node's log-likelihood at the prediction."""
        return log_likelihood

    def _total_at_prediction(self, total: Floats) -> Program[Floats]:
        """The network's log-likelihood there, from that sum."""
        yield from ()  # a generator, though it has nothing to say
        return total.copy()

    def _total_at_trial(self, log_likelihood: Floats, trial: Trial) -> Program[Floats]:
        """The network's log-likelihood at a trial, from this node's."""
        return self._summed(self._sum_of_values, log_likelihood, trial.rows)

    def _summed(self, network_sum: Sum, terms: Floats, rows: Ints) -> Program[Floats]:
        """A further sum, for the runs in `rows`. The others send zeros, and are not charged."""
        message = np.zeros((len(self._sent_exact), terms.shape[1]))
        message[rows] = terms
        total: Floats = yield network_sum.sum(message, self.fused.filter.predicted.mean)
        self._context.radio.charge(rows)
        return total[rows]


def _checksum(tracker: ParticleFilter) -> Floats:
    """The summed offsets in x of every second particle, in spreads. Those of all may cancel."""
    mean, covariance = tracker.predicted
    offsets = tracker.particles[:, 0, ::2] - mean[:, :1]
    checksum: Floats = offsets.sum(axis=1) / np.sqrt(covariance[:, 0, 0])
    return checksum
