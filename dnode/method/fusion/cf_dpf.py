"""The paper's rule, the consensus/fusion based distributed particle filter (Lemma 2).

With y_l the readings of node l, the global posterior is

    p(x | all readings) = c p(x | earlier readings) times the product of updated_l / predicted_l,

where the last two are the densities of node l's local filter after and before y_l. Both are taken
as Gaussian, so their ratio is a `Factor`, and the product is a sum of matrices and vectors.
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
from dnode.method.sensing.readings import Readings
from dnode.method.streams import Purpose


class CfDpf(Rule):
    """With feedback, the local filter is a branch of the fusion filter. Without, it is its own."""

    local_filter = gaussian = True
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
        independent = self._independent
        fused = self.fused.filter
        read = self.settings.states_read
        local = independent.filter if independent else fused.branch(self._streams)
        self._evidence = evidence = readings.weigh(local.particles, local.weights)
        update = apply_readings(local, evidence, readings)
        hessian = hessian_of(self.settings.problem, local, readings)
        values, projected = ratio(update.updated, update.predicted, evidence.read_information)
        spread = position_spread(fused.predicted.covariance, self.settings.problem.axes)
        self._unseen = spread < self._unseen_up_to
        (self._unseen_rows,) = (rows,) = self._unseen.nonzero()
        if rows.size:
            updated = update.updated.leading(read)
            predicted = update.predicted.leading(read)
            seen = where_seen(Factor.unpacked(values, read), updated, predicted, evidence)
            values[rows] = seen.packed()[rows]
        if 0.0 in evidence.check.tally[:, READ].tolist():  # a run in which nothing was read
            values[~evidence.check.tally.any(axis=1)] = 0.0
        self.repairs = {"local_projection": projected, "partial_update": update.repaired}
        if not independent:
            return LocalResult(values, evidence, hessian, update.updated.mean)
        if self.settings.fused_expectation:
            evidence = readings.weigh(fused.particles, fused.weights)
        else:  # the check is of the fusion filter all the same
            check = readings.check(thinned(fused.particles, fused.weights))
            evidence = evidence._replace(check=check)
        independent.add_information(evidence.information, hessian)
        fim = independent.bound.predicted
        return LocalResult(values, evidence, hessian, update.updated.mean, fim)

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
        fused = self.fused
        independent = self._independent
        record = super().finish(inflation, readings)
        if independent:
            independent.filter.resample()
            # A lost track may be the local filters' doing, so then they are fed back once.
            independent.filter.restart(fused.filter.updated, fused.lost.alarm.nonzero()[0])
            own = independent.inflation(self._evidence.check.tally, self._evidence.read_information)
            inflation = np.maximum(inflation, own)
            independent.filter.inflate(inflation)
            self.repairs["widening"] = inflation > 1
        return record
