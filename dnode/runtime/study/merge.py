"""The nodes' records of one batch, merged and checked against directly computed sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Floats
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.linalg import position_bound
from dnode.method.node.message import MessageLayout
from dnode.method.node.node import message_layout
from dnode.runtime.planning.study import Study
from dnode.runtime.study.centralized import along_truth, centralized_filter, track_centrally
from dnode.runtime.study.network_readings import NetworkReadings
from dnode.runtime.variables import VARIABLES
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
        self._truth = self._central = None
        if isinstance(source, Simulation):
            self._truth = Truth(source.course.during(steps), runs)
        if centralized:
            self._central = centralized_filter(study.problem, study.scenario.seed, runs)
        if steps.start:
            restore(self, state)

    def state(self) -> Arrays:
        return checkpoint(self)

    def merge(self, records: Sequence[Arrays]) -> Arrays:
        """Arrays whose first axis is the run; those that results.nc keeps have its names."""
        study = self._study
        problem = self._study.problem
        steps = self._steps
        part = {name: _by_node(records, name) for name in VARIABLES if name in records[0]}
        part["bound"] = position_bound(part["global_fim"], problem.axes)
        part["messages"], part["bytes"], part["fim_bits"] = np.moveaxis(
            _by_node(records, "traffic"), 3, 0
        )
        part |= self._sum_errors(records)
        for name in {"innovations", "doubt"} & records[0].keys():  # of each slot
            part[name] = np.concatenate([each[name] for each in records], axis=2)
        readings = NetworkReadings(study, records, steps)
        part |= readings.arrays()
        part["log_likelihood"] = readings.log_likelihood(records[0])
        if "backward" in records[0]:
            part["backward"] = _by_node(records, "backward")
        if self._truth:
            truth = self._truth.advance()
            part["truth"] = truth[:, 1:]
            if self._central:
                part |= along_truth(problem, truth, readings)
        else:
            part["truth"] = np.full(part["estimate"][:, :, 0].shape, np.nan)
            if study.recording and study.recording.truth is not None:
                part["truth"][..., : problem.axes] = study.recording.truth[steps]
        if self._central:
            part |= track_centrally(self._central, problem, readings)
        return part

    def _sum_errors(self, records: Sequence[Arrays]) -> Arrays:
        study = self._study
        terms = _by_node(records, "contribution")
        steps = range(1, study.steps + 1)[self._steps]
        errors = {"consensus_error": _errors(study, terms, _by_node(records, "total"), steps)}
        if "trace" in records[0]:
            trace = _by_node(records, "trace")
            first = np.broadcast_to(terms[:, :1], trace.shape)
            errors["round_error"] = _errors(study, first, trace, [1] * trace.shape[1]).max(axis=2)
        return errors


def _by_node(records: Sequence[Arrays], name: str) -> NDArray[Any]:
    return np.stack([record[name] for record in records], axis=2)


def _errors(study: Study, terms: Floats, sums: Floats, steps: Sequence[int]) -> Floats:
    """Each node's error against the direct sum over the nodes that it could reach."""
    errors = np.zeros(sums.shape[:3])
    layout = message_layout(study.network.setups[0])
    columns: dict[frozenset[int], list[int]] = {}
    for column, step in enumerate(steps if study.network.fuses else ()):
        columns.setdefault(study.network.faults.silent_at(step), []).append(column)
    for silent, at in columns.items():
        for nodes in study.network.graph.without(silent).parts():
            when, who = np.ix_(at, nodes)
            errors[:, when, who] = relative_error(layout, terms[:, when, who], sums[:, when, who])
    return errors


def relative_error(layout: MessageLayout, terms: Floats, sums: Floats) -> Floats:
    """The worst over the message's blocks, each relative to its largest sum of magnitudes.

    For a FIM that is the largest entry of the sum itself. Arrays are (..., nodes, width).
    """
    wrong = np.abs(sums - terms.sum(axis=-2, keepdims=True))
    size = np.abs(terms).sum(axis=-2, keepdims=True) + 1e-300
    parts = layout.checked_blocks
    each = [wrong[..., part].max(axis=-1) / size[..., part].max(axis=-1) for part in parts]
    worst: Floats = np.max(each, axis=0)
    return worst
