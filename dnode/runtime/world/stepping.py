"""A node with its radio, stepped in the same way for a study and for a live tracker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.errors import RunError
from dnode.method.consensus.radio import Faults, Radio
from dnode.method.node.node import Node
from dnode.method.node.setup import NodeSetup
from dnode.runtime.variables import COLLECTORS
from dnode.runtime.world.records import pad_values


@dataclass(frozen=True)
class NodePlan:
    """All that a process needs to open one node."""

    number: int
    neighbours: Sequence[int]
    setup: NodeSetup
    faults: Faults


class RunningNode:
    """After `begin`, the node takes the step whole, or in its two halves. Steps count from 1.

    The arithmetic can break down in two ways. A matrix may be singular: whoever drives the
    programs then catches NumPy's LinAlgError, and raises `breakdown` in its place. Or a result may
    not be finite, which `records` finds.
    """

    def __init__(self, plan: NodePlan, runs: Sequence[int], *, live: bool = False) -> None:
        self._number = plan.number
        self._live = live
        self._step = 0  # the last that was begun
        self.radio = Radio(plan.number, plan.neighbours, plan.faults, plan.setup.seed, runs)
        # The further figures are for results.nc, which a live node does not write.
        self.node = Node(plan.setup, self.radio, runs, None if live else COLLECTORS)

    def begin(self, step: int) -> None:
        self._step = step
        self.radio.begin(step)

    def records(self, notes: Sequence[Arrays]) -> Arrays:
        """Of the last steps, from their notes: (runs, steps, ...). Raises RunError."""
        if len(notes) > 1:
            pad_values(notes)
        records = self.node.records(notes)
        estimate = records["estimate"]
        covariance = records["covariance"]
        fim = records["global_fim"]
        if not math.isfinite(estimate.sum() + covariance.sum() + fim.sum()):
            first = self._step - len(notes) + 1
            step = first + _first_not_finite([estimate, covariance, fim])
            raise self.breakdown("a result is not finite", step)
        return records

    def breakdown(self, cause: object, step: int | None = None) -> RunError:
        """By default at the step under way."""
        step = step or self._step
        if self._live:
            return RunError(
                f"the arithmetic broke down at step {step} ({cause}). The scales are too far "
                "apart for double precision: check dt, the readings and their units, "
                "target.std, target.noise and sensors.sigma."
            )
        return RunError(
            f"the arithmetic broke down at node {self._number}, step {step} ({cause}). "
            "The scenario's scales are too far apart for double precision: check "
            "target.std, target.noise, sensors.sigma, the units and the consensus keys."
        )


def _first_not_finite(results: Sequence[Floats]) -> int:
    """The first step, from 0, at which one of these arrays (runs, steps, ...) is not finite."""
    by_step = [result.swapaxes(0, 1).reshape(result.shape[1], -1) for result in results]
    return int(np.isfinite(np.hstack(by_step)).all(axis=1).argmin())
