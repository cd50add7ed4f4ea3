"""The parts of a node's message. Matrices cover the states that are read; the rest is zero."""

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.bounds.forecast import Forecast
from dnode.method.consensus.radio import Program
from dnode.method.filters.smoother import Backward
from dnode.method.fusion.estimator import hessian_of
from dnode.method.fusion.rule import NodeContext, Rule
from dnode.method.linalg import (
    add_to_corner,
    from_triangle,
    position_spread,
    project,
    to_triangle,
    triangle_length,
)
from dnode.method.node.message import MessagePart, Step
from dnode.method.node.setup import NodeSetup
from dnode.method.sensing.observation import DOUBT, INNOVATIONS


def message_parts(setup: NodeSetup) -> list[type[MessagePart]]:
    """In the order in which their totals are used. Each may rely on those before it."""
    parts: list[type[MessagePart]] = [FimPart, RulePart]
    problem = setup.settings.problem
    if problem.auxiliary:
        parts.append(AuxiliaryPart if setup.rule.local_filter else LateAuxiliaryPart)
    if problem.traits.following and problem.traits.misses:
        parts.append(ReadFimPart)
    parts.append(TallyPart)
    if problem.traits.correlated:
        parts.append(ForecastPart)
    if setup.smooth:
        parts.append(SmoothingPart)
    return parts


def _per_metre(setup: NodeSetup) -> Floats:
    """For each state that is read. That of models/emission.py is the last, and is in sigmas."""
    scales = np.ones(setup.sensors.states_read)
    if setup.emission_sigma:
        scales[-1] /= setup.emission_sigma
    return scales


class FimPart(MessagePart):
    """Result 2: L(k+1) = L(k+1|k) + the sum over nodes l of J_l = L_l(k+1) - L_l(k+1|k)."""

    is_fim = True

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return (triangle_length(setup.sensors.states_read),)

    @classmethod
    def scales(cls, setup: NodeSetup) -> Floats:
        return to_triangle(np.outer(_per_metre(setup), _per_metre(setup)))

    def contribute(self, step: Step) -> Floats:
        return to_triangle(step.local.evidence.information)

    def absorb(self, total: Floats, step: Step) -> Program[None] | None:
        bound = self.fused.bound
        local = step.local
        notes = step.notes
        notes["fim_projected"] = bound.update(from_triangle(total))  # the total may be inexact
        step.information = bound.added
        notes["global_fim"] = bound.information
        # Result 1. Without a recursion of its own, the local FIM starts from the global one.
        notes["local_start"] = (
            bound.predicted if local.predicted_fim is None else local.predicted_fim
        )
        notes["local_added"] = local.evidence.information
        return None

    def complete(self, records: Arrays) -> None:
        local_fim = add_to_corner(records.pop("local_start"), records.pop("local_added"))
        marginal = self.problem.nuisance.marginal_information
        records["local_fim"] = marginal(local_fim)
        records["global_fim"] = marginal(records["global_fim"])
        records["fused_projection"] |= records.pop("fim_projected")


class RulePart(MessagePart):
    """Whatever the fusion rule sums. Its total updates the fusion filter."""

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return setup.rule.blocks(setup.settings)

    @classmethod
    def scales(cls, setup: NodeSetup) -> Floats:
        if not setup.rule.gaussian:
            return super().scales(setup)
        of_a_factor = np.append(FimPart.scales(setup), _per_metre(setup))
        return np.resize(of_a_factor, sum(cls.blocks(setup)))  # a further matrix is like the first

    def contribute(self, step: Step) -> Floats:
        return step.local.values

    def absorb(self, total: Floats, step: Step) -> Program[None]:
        step.update = yield from self.rule.absorb(total, step.information, step.readings)
        update = step.update
        notes = step.notes
        notes["updated_mean"], notes["updated_covariance"] = update.updated
        if step.local.estimate is not None:
            notes["local_estimate"] = step.local.estimate
        if self.rule.approximation:  # then Z is no density: see filters/normaliser.py
            notes["predicted_mean"], notes["predicted_covariance"] = update.predicted
        else:
            notes["log_normaliser"] = update.log_normaliser()

    def complete(self, records: Arrays) -> None:
        nuisance = self.problem.nuisance
        records["estimate"] = nuisance.removed(records["updated_mean"])
        records["covariance"] = nuisance.marginal_covariance(records["updated_covariance"])
        if "local_estimate" in records:
            records["local_estimate"] = nuisance.removed(records["local_estimate"])
        if not self.rule.approximation:
            del records["updated_mean"], records["updated_covariance"]


class AuxiliaryPart(MessagePart):
    """The readings' Hessian over each node's local posterior, for bounds/auxiliary.py."""

    is_fim = True

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return FimPart.blocks(setup)

    @classmethod
    def scales(cls, setup: NodeSetup) -> Floats:
        return FimPart.scales(setup)[: sum(cls.blocks(setup))]

    def contribute(self, step: Step) -> Floats:
        assert step.local.hessian is not None
        return to_triangle(step.local.hessian)

    def absorb(self, total: Floats, step: Step) -> Program[None] | None:
        step.notes["hessian_projected"] = self.fused.add_hessian(from_triangle(total))
        return None

    def complete(self, records: Arrays) -> None:
        records["fused_projection"] |= records.pop("hessian_projected")


class LateAuxiliaryPart(AuxiliaryPart):
    """The same without a local filter. No posterior exists before the sum, so it needs a second."""

    def __init__(self, setup: NodeSetup, context: NodeContext, rule: Rule) -> None:
        super().__init__(setup, context, rule)
        (width,) = FimPart.blocks(setup)
        self._sum = context.role.open(context.radio, width, width)

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return ()

    def contribute(self, step: Step) -> Floats:
        return np.empty((len(step.centre), 0))

    def absorb(self, total: Floats, step: Step) -> Program[None]:
        hessian = hessian_of(self.problem, self.fused.filter, step.readings)
        assert hessian is not None
        summed = yield self._sum.sum(to_triangle(hessian), step.centre)
        super().absorb(summed, step)


class ReadFimPart(FimPart):
    """The J of just the sensors that did not miss, for `shift_odds` in filters/lost_track.py."""

    def contribute(self, step: Step) -> Floats:
        return to_triangle(step.local.evidence.read_information)

    def absorb(self, total: Floats, step: Step) -> None:
        step.information, _ = project(from_triangle(total))

    def complete(self, records: Arrays) -> None:
        """It notes nothing."""


class TallyPart(MessagePart):
    """The `tally` of sensing/observation.py, for filters/lost_track.py.

    Its track score is sent only where some observation can have one.
    """

    def __init__(self, setup: NodeSetup, context: NodeContext, rule: Rule) -> None:
        super().__init__(setup, context, rule)
        self._width = sum(self.blocks(setup))

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return (2, 1) if setup.settings.problem.traits.ambiguous else (2,)

    def contribute(self, step: Step) -> Floats:
        return step.local.evidence.check.tally[:, : self._width]

    def absorb(self, total: Floats, step: Step) -> None:
        step.inflation = self.fused.inflation(total, step.information)
        step.notes["inflation"] = step.inflation
        step.notes["contradicted"] = self.fused.lost.alarm
        step.notes["scores"] = step.local.evidence.check.scores

    def complete(self, records: Arrays) -> None:
        records["widening"] |= records.pop("inflation") > 1
        scores = records.pop("scores")
        records["innovations"] = scores[..., INNOVATIONS]
        if self.problem.traits.ambiguous:
            records["doubt"] = scores[..., DOUBT]


class ForecastPart(MessagePart):
    """The M of bounds/forecast.py, (states, read), where noise is correlated in time."""

    carried = ("_forecast",)

    def __init__(self, setup: NodeSetup, context: NodeContext, rule: Rule) -> None:
        super().__init__(setup, context, rule)
        self._states = len(self.problem.filter_prior.mean)
        self._forecast = Forecast(setup.sensors, len(context.runs), self._states)

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return (len(setup.settings.problem.filter_prior.mean) * setup.sensors.states_read,)

    @classmethod
    def scales(cls, setup: NodeSetup) -> Floats:
        return np.resize(_per_metre(setup), cls.blocks(setup))

    def contribute(self, step: Step) -> Floats:
        gains = step.local.evidence.noise_gains
        assert gains is not None
        self._forecast.predict(self.fused.bound.transition.jacobian, step.dt)
        return self._forecast.contribution(step.readings.woken, gains).reshape(len(gains), -1)

    def absorb(self, total: Floats, step: Step) -> None:
        bound = self.fused.bound
        cross = total.reshape(len(total), self._states, -1)
        self._forecast.update(bound.covariance, bound.predicted, cross)
        step.notes["forecast_covariance"] = bound.covariance + self._forecast.excess

    def complete(self, records: Arrays) -> None:
        axes = self.problem.axes
        covariance = records.pop("forecast_covariance")
        nearest, _ = project(covariance[..., :axes, :axes].reshape(-1, axes, axes))
        records["forecast"] = position_spread(nearest, axes).reshape(covariance.shape[:2])


class SmoothingPart(MessagePart):
    """It sends nothing, and records the way back to the last step: see filters/smoother.py."""

    prepares = True

    def __init__(self, setup: NodeSetup, context: NodeContext, rule: Rule) -> None:
        super().__init__(setup, context, rule)
        self._motion = self.problem.filter_motion

    @staticmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        return ()

    def prepare(self, dt: float) -> None:
        if dt != self._motion.dt:
            self._motion = self._motion.for_interval(dt)
        self._of_filter = Backward.over(*self.fused.filter.support(), self._motion)

    def contribute(self, step: Step) -> Floats:
        return np.empty((len(step.centre), 0))

    def absorb(self, total: Floats, step: Step) -> None:
        """There is no total. It notes (runs, 2, ...): for the filter and for the bound."""
        nuisance = self.problem.nuisance
        of_filter = self._of_filter.without(nuisance).packed()
        of_bound = self.fused.bound.backward().without(nuisance).packed()
        step.notes["backward"] = np.stack([of_filter, of_bound], axis=1)
