"""A distributed information filter: nodes add information matrices and vectors."""

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Factor
from dnode.method.filters.problem import Update
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import LocalResult, Rule, RuleSettings
from dnode.method.models.bank import Readings
from dnode.method.models.sensor_set import SensorSet


class Kalman(Rule):
    """Each node contributes the `Factor` of its readings, from filters/sigma_point.py."""

    filter_class, gaussian = SigmaPointFilter, True
    approximation = "one Gaussian"
    fused: Estimator[SigmaPointFilter]

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return Factor.blocks(settings.states_read)

    def contribute(self, sensors: SensorSet, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = sensors.weigh(tracker.particles, tracker.weights, readings)
        return LocalResult(tracker.factor(sensors, readings).packed(), evidence)

    def update(self, total: Floats, information: Floats) -> Update:
        update = self.fused.filter.absorb(Factor.unpacked(total, self.settings.states_read))
        self.repairs = {"fused_projection": update.repaired}
        return update
