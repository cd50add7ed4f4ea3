"""A distributed information filter: nodes add information matrices and vectors."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Factor
from dnode.method.filters.problem import Update
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import LocalResult, Rule, RuleSettings
from dnode.method.linalg import from_triangle, to_triangle
from dnode.method.models.bank import Readings
from dnode.method.models.sensor_set import SensorSet


class Kalman(Rule):
    """Each node contributes the `Factor` of its readings, from filters/sigma_point.py.

    In clutter it is a PDA filter, and also contributes the E of filters/pda.py.
    """

    filter_class = SigmaPointFilter
    gaussian = True
    approximation = "one Gaussian"
    fused: Estimator[SigmaPointFilter]

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        matrix, vector = Factor.blocks(settings.states_read)
        return (matrix, vector, matrix) if settings.problem.cluttered else (matrix, vector)

    def contribute(self, sensors: SensorSet, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = sensors.weigh(tracker.particles, tracker.weights, readings)
        factor, excess = tracker.factor(sensors, readings)
        if not sensors.cluttered:
            return LocalResult(factor.packed(), evidence)
        return LocalResult(np.hstack([factor.packed(), to_triangle(excess)]), evidence)

    def update(self, total: Floats, information: Floats) -> Update:
        read = self.settings.states_read
        width = sum(Factor.blocks(read))
        excess = from_triangle(total[:, width:]) if self.settings.problem.cluttered else None
        update = self.fused.filter.absorb(total[:, :width], excess)
        self.repairs = {"fused_projection": update.repaired}
        return update
