"""The nodes' records of one batch, merged and checked against directly computed sums."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Floats
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.filters.normaliser import MOMENTS, log_normaliser
from dnode.method.linalg import position_bound
from dnode.method.models.bank import NO_SENSOR, Readings
from dnode.method.models.quantizer import Aim
from dnode.method.models.sensor_set import SensorSet
from dnode.method.node.emission import network_reference
from dnode.method.node.message import MessageLayout
from dnode.method.node.node import message_layout
from dnode.runtime.planning.study import Study
from dnode.runtime.study.centralized import along_truth, centralized_filter, track_centrally
from dnode.runtime.variables import VARIABLES
from dnode.runtime.world.padding import joined_scans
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
        readings, values = _network_wide(study, records)
        part |= _sensor_counts(study, readings, values)

        placed = [study.world.moves.at(study.sensors, step) for step in range(study.steps)[steps]]
        part["log_likelihood"] = _log_likelihood(records[0], placed, readings)
        if problem.misses or problem.cluttered:
            part["log_likelihood"] += study.sensors.log_constant(readings)
        if "backward" in records[0]:
            part["backward"] = _by_node(records, "backward")
        if self._truth:
            truth = self._truth.advance()
            part["truth"] = truth[:, 1:]
            if self._central:
                part |= along_truth(problem, placed, truth, readings)
        else:
            part["truth"] = np.full(part["estimate"][:, :, 0].shape, np.nan)
            if study.recording and study.recording.truth is not None:
                part["truth"][..., : problem.axes] = study.recording.truth[steps]
        if self._central:
            part |= track_centrally(self._central, problem, placed, readings)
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


def _log_likelihood(record: Arrays, placed: Sequence[SensorSet], readings: Readings) -> Floats:
    """(runs, steps), by the filter of the node that made the `record`."""
    if "log_normaliser" in record:
        return record["log_normaliser"]
    found = np.empty(record["estimate"].shape[:2])
    # Steps at which the sensors stand alike are taken together, as if they were runs.
    for _, alike in groupby(range(len(placed)), lambda step: id(placed[step])):
        steps = np.fromiter(alike, np.int64)
        at = np.repeat(np.arange(len(found)), len(steps)), np.tile(steps, len(found))
        moments = [record[name][at] for name in MOMENTS]
        found[at] = log_normaliser(moments, placed[steps[0]], readings.only(at))
    return found


def _network_wide(study: Study, records: Sequence[Arrays]) -> tuple[Readings, Floats]:
    """All nodes' slots side by side, with the sensors as rows of the whole table.

    Also all the raw values, as (runs, steps, slots, readings, outputs).
    """

    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([record[name] for record in records], axis=2)

    pairs = zip(study.network.owned, records, strict=True)
    sensors = np.concatenate([np.append(own, NO_SENSOR)[t["sensors"]] for own, t in pairs], axis=2)
    values = joined("values")
    readings = study.sensors.quantize(
        sensors, values, joined("aims") if "aims" in records[0] else None
    )
    readings = readings._replace(reference_arrival=network_reference(records))
    if not study.sensors.cluttered:
        return readings, values[:, :, :, None]
    scans = joined_scans([record["scans"] for record in records], axis=2)
    readings = readings._replace(scans=study.sensors.quantize_scans(sensors, scans))
    return readings, np.concatenate([values[:, :, :, None], scans], axis=3)


def _sensor_counts(study: Study, readings: Readings, values: Floats) -> Arrays:
    sensors = study.sensors
    woken = readings.sensors
    read = np.isfinite(values).sum(axis=3)
    sizes = [study.network.policy.slots(len(own)) for own in study.network.owned]

    def by_node(bits: Floats) -> NDArray[np.int64]:
        running = np.pad(bits.sum(axis=3).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        return np.diff(running[..., np.cumsum([0, *sizes])]).astype(np.int64)

    outside = np.zeros(len(woken), np.int64)
    for bank in sensors.banks:
        beyond = bank.likelihood.quantizer.is_outside(values[..., bank.columns])
        outside += (beyond & bank.holds(woken)[..., None, None]).sum(axis=(1, 2, 3, 4))
    bits = sensors.by_output(lambda bank: bank.likelihood.quantizer.bits_per_value)
    counts = {
        "woken": woken,
        "lower": readings.lower,
        "upper": readings.upper,
        "sensor_bits": by_node(bits[woken] * read),
        "values": read.sum(axis=(2, 3)),
        "outside": outside,
    }
    if readings.aims is not None:
        counts["downlink_bits"] = by_node(np.nan_to_num(Aim.of(readings.aims).bits))
    if readings.scans:
        counts |= {"scans_lower": readings.scans.lower, "scans_upper": readings.scans.upper}
    return counts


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
