"""No fusion: each node tracks with its own sensors, and sends nothing."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Update
from dnode.method.fusion.estimator import Estimator, apply_readings, hessian_of
from dnode.method.fusion.rule import LocalResult, Rule, RuleSettings
from dnode.method.sensing.readings import Readings
from dnode.method.streams import Purpose


class NoFusion(Rule):
    """The local filter takes the fusion filter's place, so the bound is that of Result 1."""

    stream = Purpose.LOCAL_FILTER
    shares_stream = False
    local_filter = True
    fused: Estimator[ParticleFilter]

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        return ()

    def contribute(self, readings: Readings) -> LocalResult:
        tracker = self.fused.filter
        evidence = readings.weigh(tracker.particles, tracker.weights)
        self._update = update = apply_readings(tracker, evidence, readings)
        self.repairs = {"partial_update": update.repaired}
        hessian = hessian_of(self.settings.problem, tracker, readings)
        nothing = np.empty((len(update.repaired), 0))
        return LocalResult(nothing, evidence, hessian, update.updated.mean)

    def update(self, total: Floats, information: Floats) -> Update:
        """The node's own update was all."""
        return self._update
