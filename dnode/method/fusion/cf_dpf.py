"""The paper's rule, the consensus/fusion based distributed particle filter (Lemma 2).

With y_l the readings of node l, the global posterior is

    p(x | all readings) = c p(x | earlier readings) times the product of updated_l / predicted_l,

where the last two are the densities of node l's local filter after and before y_l. Both are taken
as Gaussian, so their ratio is a `Factor`, and the product is a sum of matrices and vectors.

With feedback, the local filter starts each step from the fusion filter's prediction, as a branch of
it. Without, it is independent: it carries its own particles and bound from step to step.
"""

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Update
from dnode.method.filters.resampling import thinned
from dnode.method.fusion.estimator import Estimator, apply_readings, hessian_of
from dnode.method.fusion.line_of_sight import is_blind, unseen_up_to, where_seen
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule, RuleSettings
from dnode.method.gaussian import Factor, ratio
from dnode.method.linalg import position_spread
from dnode.method.sensing.observation import READ
from dnode.method.sensing.readings import Evidence, Readings
from dnode.method.streams import Purpose


class CfDpf(Rule):
    """A node contributes the `Factor` by which its readings changed its local filter."""

    local_filter = True
    gaussian = True
    approximation = "one Gaussian"
    carried = ("fused", "_independent", "_streams", "_unseen_up_to")
    fused: Estimator[ParticleFilter]

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        self._streams = context.streams(Purpose.LOCAL_FILTER)
        self._independent = None
        if not settings.feedback:
            self._independent = Estimator(settings.problem, ParticleFilter, self._streams)
        self._unseen_up_to = np.zeros(len(context.runs))  # a spread: see line_of_sight.py

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return Factor.blocks(settings.states_read)

    def predict(self, dt: float) -> None:
        self.fused.predict(dt)
        if self._independent:
            self._independent.predict(dt)

    def contribute(self, readings: Readings) -> LocalResult:
        problem = self.settings.problem
        fused = self.fused.filter
        independent = self._independent

        # 1. Update the local filter with this node's readings.
        local = independent.filter if independent else fused.branch(self._streams)
        evidence = readings.weigh(local.particles, local.weights)
        update = apply_readings(local, evidence, readings)
        hessian = hessian_of(problem, local, readings)

        # 2. Divide its posterior by its prediction.
        factor, projected = ratio(update.updated, update.predicted, evidence.read_information)
        self.repairs = {"local_projection": projected, "partial_update": update.repaired}

        # 3. Take out of that factor what the readings did not say: see line_of_sight.py.
        spread = position_spread(fused.predicted.covariance, problem.axes)
        self._unseen = spread < self._unseen_up_to
        (self._unseen_rows,) = self._unseen.nonzero()
        if self._unseen_rows.size:
            seen = self._seen_part(factor, update, evidence)
            factor[self._unseen_rows] = seen[self._unseen_rows]
        tally = evidence.check.tally
        if 0.0 in tally[:, READ].tolist():  # a run in which nothing was read
            factor[~tally.any(axis=1)] = 0.0

        if not independent:
            return LocalResult(factor, evidence, hessian, estimate=update.updated.mean)

        # 4. A local filter of its own has a bound of its own.
        self._local_evidence = evidence
        evidence = self._for_the_network(evidence, readings)
        independent.add_information(evidence.information, hessian)
        return LocalResult(
            factor,
            evidence,
            hessian,
            estimate=update.updated.mean,
            predicted_fim=independent.bound.predicted,
        )

    def update(self, total: Floats, information: Floats) -> Update:
        fused = self.fused.filter
        settings = self.settings
        blind: Flags | bool = False
        if self._unseen_rows.size:
            factor = Factor.unpacked(total, settings.states_read)
            blind = self._unseen & is_blind(factor, fused.predicted)
        update = fused.absorb(total, redrawn=blind)
        self._unseen_up_to = unseen_up_to(
            self._unseen_up_to, information, update, settings.problem.axes
        )
        self.repairs["fused_projection"] = update.repaired
        return update

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        record = super().finish(inflation, readings)
        if self._independent:
            self._finish_local(self._independent, inflation)
        return record

    def _seen_part(self, packed: Floats, update: Update, evidence: Evidence) -> Floats:
        """The packed factor of a local update, kept to the directions that its readings see."""
        read = self.settings.states_read
        factor = Factor.unpacked(packed, read)
        updated = update.updated.leading(read)
        predicted = update.predicted.leading(read)
        return where_seen(factor, updated, predicted, evidence).packed()

    def _for_the_network(self, local: Evidence, readings: Readings) -> Evidence:
        """Without feedback, the evidence to share. Its check is always of the fusion filter."""
        fused = self.fused.filter
        if self.settings.fused_expectation:
            return readings.weigh(fused.particles, fused.weights)
        check = readings.check(thinned(fused.particles, fused.weights))
        return local._replace(check=check)

    def _finish_local(self, local: Estimator[ParticleFilter], fused_inflation: Floats) -> None:
        local.filter.resample()

        # A lost track may be the local filters' doing, so then they are fed back once.
        (lost,) = self.fused.lost.alarm.nonzero()
        local.filter.restart(self.fused.filter.updated, lost)

        evidence = self._local_evidence
        local_inflation = local.inflation(evidence.check.tally, evidence.read_information)
        inflation = np.maximum(fused_inflation, local_inflation)
        local.filter.inflate(inflation)
        self.repairs["widening"] = inflation > 1
