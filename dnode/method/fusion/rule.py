"""What every fusion rule is to the node.

The network's log-likelihood is the sum of the nodes' own. A rule writes a node's term as a few
numbers that can be added, and updates the fusion filter from their total.

At each step the node calls `predict`, `contribute`, `absorb` and `finish`, in that order. Between
the middle two it sums the contributions over the network. The bound is the node's business, and is
computed in the same way beside every rule.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dnode.common.arrays import TINY, Arrays, Flags, Floats
from dnode.method.consensus.radio import Program, Radio
from dnode.method.consensus.sums import Role
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Problem, Update
from dnode.method.filters.sigma_point import SigmaPointFilter
from dnode.method.fusion.estimator import Estimator
from dnode.method.linalg import position_spread
from dnode.method.sensing.readings import Evidence, Readings
from dnode.method.streams import Purpose, Streams

# The two limits of `Rule._misfit`. Lower values flag a poor run sooner, and more runs that are not.
_MISFIT_SPREAD = 2.5  # times the bound
_MISFIT_GAP = 1.0  # nats; a true Gaussian posterior has at most 0.15 for each axis


@dataclass(frozen=True)
class RuleSettings:
    """The choices of fusion that are the same at every node."""

    problem: Problem
    states_read: int  # the leading states that readings depend on
    feedback: bool = True  # local filters start each step from the fused prediction
    fused_expectation: bool = False  # J is averaged over the fused particles, not the local ones
    degree: int = 2  # of the polynomial of likelihood consensus
    tolerance: float = 0.1  # of the adaptive rule, in nats


@dataclass(frozen=True)
class NodeContext:
    """Where a rule runs: one node, and a batch of runs."""

    seed: int
    runs: Sequence[int]
    radio: Radio
    role: Role

    def streams(self, purpose: Purpose, *, shared: bool = False) -> Streams:
        """A stream for each run. A `shared` one is the same at every node."""
        return Streams.keyed(self.seed, purpose, self.runs, 0 if shared else self.radio.node)


@dataclass(slots=True)
class LocalResult:
    """What one node makes of its own readings. The last three come from a local filter."""

    values: Floats  # (runs, width): the rule's part of the sum
    evidence: Evidence
    hessian: Floats | None = None  # (runs, read, read), for the auxiliary bound
    estimate: Floats | None = None  # (runs, states)
    predicted_fim: Floats | None = None  # (runs, states, states), if it has a recursion of its own


class Rule(ABC):
    """A fusion rule at one node. It owns `fused`, the fusion filter with the global bound."""

    filter_class: ClassVar[type[ParticleFilter | SigmaPointFilter]] = ParticleFilter
    # The fusion filter's random stream. Shared, it lets nodes differ by consensus error alone.
    stream: ClassVar[Purpose] = Purpose.FUSION_FILTER
    shares_stream: ClassVar[bool] = True
    # Whether a node has a posterior of its own readings before the sum.
    local_filter: ClassVar[bool] = False
    # Whether the contribution is a Gaussian factor, which can be sent in few bits.
    gaussian: ClassVar[bool] = False
    # What stands for a node's likelihood, in words; empty if the rule approximates nothing.
    approximation: ClassVar[str] = ""
    # Whether the predicted particles must be evenly weighted.
    even: ClassVar[bool] = False
    # Why the rule needs every node to get the same total; empty if it does not.
    needs_agreement: ClassVar[str] = ""

    carried: ClassVar[tuple[str, ...]] = ("fused",)
    fused: Estimator[ParticleFilter | SigmaPointFilter]

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        self.settings = settings
        streams = context.streams(self.stream, shared=self.shares_stream)
        self.fused = Estimator(settings.problem, self.filter_class, streams)
        self.repairs: dict[str, Flags] = {}  # by safeguard, the runs where it acted in this step

    @staticmethod
    @abstractmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        """The lengths of the contribution's blocks, each of like units."""

    def predict(self, dt: float) -> None:
        """Move the filter and its FIM on by `dt` seconds."""
        self.fused.predict(dt)

    @abstractmethod
    def contribute(self, readings: Readings) -> LocalResult:
        """This node's term of the sum, from its own readings alone."""

    def absorb(self, total: Floats, information: Floats, readings: Readings) -> Program[Update]:
        """Update the fusion filter. A rule that needs further sums yields them here.

        `information` (runs, read, read) is the J of all nodes' readings.
        """
        yield from ()  # a generator, though it has nothing to say
        return self.update(total, information)

    def update(self, total: Floats, information: Floats) -> Update:
        """`absorb`, for a rule that needs no further sums."""
        raise NotImplementedError

    def finish(self, inflation: Floats, readings: Readings) -> Arrays:
        """Make ready for the next step. Returns what the rule adds to this one's record."""
        record = {"gaussian_misfit": self._misfit(readings)} if self.approximation else {}
        self.fused.finish(inflation, self.even)
        return record

    def _misfit(self, readings: Readings) -> Flags:
        """The runs in which the approximation failed to describe this node's readings.

        Then the fused cloud is far wider than the readings allow, and much of it lies where this
        node's own readings rule the target out: inside a ring, say, or between two modes. That
        shows in their likelihood l as the gap log E[l] - E[log l], over the cloud.
        """
        fused = self.fused.filter
        axes = self.settings.problem.axes
        spread = position_spread(fused.updated.covariance, axes)
        bound = position_spread(self.fused.bound.covariance, axes)
        misfit = spread > _MISFIT_SPREAD * bound
        (rows,) = misfit.nonzero()
        if rows.size:
            log_likelihood = readings.only(rows).log_likelihood(fused.particles[rows])
            misfit[rows] = _gap(log_likelihood, fused.weights[rows]) > _MISFIT_GAP
        return misfit


def _gap(log_likelihood: Floats, weights: Floats) -> Floats:
    """log E[l] - E[log l] over each run's weighted particles. The scale of l cancels."""
    scaled = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    log_of_mean = np.log((weights * np.exp(scaled)).sum(axis=1) + TINY)
    gap: Floats = log_of_mean - (weights * scaled).sum(axis=1)
    return gap
