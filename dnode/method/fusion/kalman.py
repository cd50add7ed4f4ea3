"""A distributed information filter: nodes add information matrices and vectors."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.problem import Update
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import LocalResult, Rule, RuleSettings
from dnode.method.gaussian import Factor
from dnode.method.linalg import from_triangle, to_triangle
from dnode.method.sensing.readings import Readings


class Kalman(Rule):
    """Each node contributes the `Factor` of its readings, linearised over the prediction.

    Where observations are ambiguous it is a PDA filter, and also sends the E of sensing/pda.py.
    """

    filter_class = SigmaPointFilter
    gaussian = True
    approximation = "one Gaussian"
    fused: Estimator[SigmaPointFilter]

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        matrix, vector = Factor.blocks(settings.states_read)
        if settings.problem.traits.ambiguous:
            return (matrix, vector, matrix)
        return (matrix, vector)

    def contribute(self, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        cloud = tracker.particles
        evidence = readings.weigh(cloud, tracker.weights)
        matrix, vector, excess = readings.linearise(tracker.predicted, cloud)
        values = Factor(matrix, vector).packed()
        if self.settings.problem.traits.ambiguous:
            values = np.hstack([values, to_triangle(excess)])
        return LocalResult(values, evidence)

    def update(self, total: Floats, information: Floats) -> Update:
        width = sum(Factor.blocks(self.settings.states_read))
        excess = None
        if self.settings.problem.traits.ambiguous:
            excess = from_triangle(total[:, width:])
        update = self.fused.filter.absorb(total[:, :width], excess)
        self.repairs = {"fused_projection": update.repaired}
        return update
