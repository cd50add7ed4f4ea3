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
        update = apply_readings(tracker, evidence, readings)
        self._update = update
        self.repairs = {"partial_update": update.repaired}
        hessian = hessian_of(self.settings.problem, tracker, readings)
        nothing = np.empty((len(update.repaired), 0))
        return LocalResult(nothing, evidence, hessian, estimate=update.updated.mean)

    def update(self, total: Floats, information: Floats) -> Update:
        """There is no total, and `contribute` has already updated the filter."""
        return self._update
