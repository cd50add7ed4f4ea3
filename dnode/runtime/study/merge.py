"""The nodes' records of one batch, merged and checked against directly computed sums."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import TINY, Arrays, Floats
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.node.message import MessageLayout
from dnode.method.node.node import message_layout
from dnode.runtime.planning.study import Study
from dnode.runtime.study.centralized import along_truth, centralized_filter, track_centrally
from dnode.runtime.study.network_readings import NetworkReadings
from dnode.runtime.world.records import by_node, merged
from dnode.runtime.world.simulation import Simulation
from dnode.runtime.world.truth import Truth


class Observer:
    """Sees all nodes over one stretch of steps, as none of them does."""

    carried = ("_truth", "_central")

    def __init__(
        self, study: Study, runs: Sequence[int], steps: slice, state: Arrays, centralized: bool
    ) -> None:
        self._study = study
        self._steps = steps
        source = study.world.source
        self._truth = None
        if isinstance(source, Simulation):
            self._truth = Truth(source.course.during(steps), runs)
        self._central = None
        if centralized:
            self._central = centralized_filter(study.problem, study.scenario.seed, runs)
        if steps.start:
            restore(self, state)

    def state(self) -> Arrays:
        return checkpoint(self)

    def merge(self, records: Sequence[Arrays]) -> Arrays:
        """Arrays whose first axis is the run; those that results.nc keeps have its names."""
        problem = self._study.problem
        part = merged(records, problem.axes)
        traffic = np.moveaxis(by_node(records, "traffic"), 3, 0)
        part["messages"], part["bytes"], part["fim_bits"] = traffic
        part |= self._sum_errors(records)

        readings = NetworkReadings(self._study, records, self._steps)
        part |= readings.arrays()
        part["log_likelihood"] = readings.log_likelihood(records[0])
        if "backward" in records[0]:
            part["backward"] = by_node(records, "backward")

        if self._truth:
            truth = self._truth.advance()
            part["truth"] = truth[:, 1:]
            if self._central:
                part |= along_truth(problem, truth, readings)
        else:
            part["truth"] = self._recorded_truth(records[0]["estimate"].shape)
        if self._central:
            part |= track_centrally(self._central, problem, readings)
        return part

    def _recorded_truth(self, shape: tuple[int, ...]) -> Floats:
        """NaN in the states that a recording does not have."""
        recording = self._study.recording
        truth = np.full(shape, np.nan)
        if recording and recording.truth is not None:
            truth[..., : self._study.problem.axes] = recording.truth[self._steps]
        return truth

    def _sum_errors(self, records: Sequence[Arrays]) -> Arrays:
        study = self._study
        terms = by_node(records, "contribution")
        steps = range(1, study.steps + 1)[self._steps]
        errors = {"consensus_error": _errors(study, terms, by_node(records, "total"), steps)}
        if "trace" in records[0]:  # its rounds are taken as so many repeats of step 1
            trace = by_node(records, "trace")
            first_terms = np.broadcast_to(terms[:, :1], trace.shape)
            by_round = _errors(study, first_terms, trace, [1] * trace.shape[1])
            errors["round_error"] = by_round.max(axis=2)
        return errors


def _errors(study: Study, terms: Floats, sums: Floats, steps: Sequence[int]) -> Floats:
    """Each node's error against the direct sum over the nodes that it could reach.

    The arrays are (runs, columns, nodes, width), and `steps` has the step of each column.
    """
    network = study.network
    errors = np.zeros(sums.shape[:3])
    if not network.fuses:
        return errors
    layout = message_layout(network.setups[0])
    columns_by_silent: dict[frozenset[int], list[int]] = {}
    for column, step in enumerate(steps):
        columns_by_silent.setdefault(network.faults.silent_at(step), []).append(column)
    for silent, columns in columns_by_silent.items():
        for nodes in network.graph.without(silent).parts():
            when, who = np.ix_(columns, nodes)
            errors[:, when, who] = relative_error(layout, terms[:, when, who], sums[:, when, who])
    return errors


def relative_error(layout: MessageLayout, terms: Floats, sums: Floats) -> Floats:
    """The worst over the message's blocks, each relative to its largest sum of magnitudes.

    For a FIM that is the largest entry of the sum itself. Arrays are (..., nodes, width).
    """
    error = np.abs(sums - terms.sum(axis=-2, keepdims=True))
    size = np.abs(terms).sum(axis=-2, keepdims=True) + TINY
    by_block = [
        error[..., block].max(axis=-1) / size[..., block].max(axis=-1)
        for block in layout.checked_blocks
    ]
    worst: Floats = np.max(by_block, axis=0)
    return worst
