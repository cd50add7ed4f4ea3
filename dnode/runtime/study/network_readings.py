"""What all the nodes read over a stretch of steps, put together again from their records."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.method.filters.normaliser import log_normaliser
from dnode.method.gaussian import Gaussian
from dnode.method.models.quantizer import Aim
from dnode.method.node.reference_election import network_reference
from dnode.method.sensing.arrivals import given_reference
from dnode.method.sensing.readings import Readings
from dnode.runtime.planning.study import Study
from dnode.runtime.world.padding import equally_long
from dnode.runtime.world.records import side_by_side, woken_rows


class NetworkReadings:
    """All nodes' slots side by side, with the sensors as rows of the whole table.

    Arrays are (runs, steps, slots, ...).
    """

    def __init__(self, study: Study, records: Sequence[Arrays], steps: slice) -> None:
        self._sensors = study.sensors
        moves = study.world.moves
        self._placed = [moves.at(study.sensors, step) for step in range(study.steps)[steps]]
        self._slots_of_nodes = [record["sensors"].shape[2] for record in records]

        self._woken = woken_rows(records, study.network.owned)
        values = [record["values"] for record in records]
        self._values: Floats = side_by_side(equally_long(values))
        self._aims: Floats | None = None
        if "aims" in records[0]:
            self._aims = side_by_side([record["aims"] for record in records])

        self._readings = Readings.of(self._sensors, self._woken, self._values, self._aims)
        if reference := network_reference(records):
            self._readings = given_reference(self._readings, reference)

    def by_step(self) -> Iterator[Readings]:
        """Each step's, with the sensors as they then stood."""
        for step, sensors in enumerate(self._placed):
            yield self._readings.only(np.s_[:, step], sensors)

    def information(self, states: Floats) -> Floats:
        """The J (runs, steps, read, read) of the woken sensors at `states` (runs, steps, ...)."""
        by_step = []
        for step, sensors in enumerate(self._placed):
            aims = None if self._aims is None else self._aims[:, step]
            by_slot = sensors.information(
                states[:, step, :, None].copy(), self._woken[:, step], aims
            )
            by_step.append(by_slot.sum(axis=1))
        return np.stack(by_step, axis=1)

    def log_likelihood(self, record: Arrays) -> Floats:
        """Of each step's readings (runs, steps), by the filter of the node that made the record."""
        if "log_normaliser" in record:
            return record["log_normaliser"] + self._readings.log_constant()
        runs = len(self._woken)
        normalisers = np.empty((runs, len(self._placed)))
        # Steps at which the sensors stand alike are taken together, as if they were runs.
        for _, alike in groupby(range(len(self._placed)), lambda step: id(self._placed[step])):
            steps = np.fromiter(alike, np.int64)
            at = (np.repeat(np.arange(runs), len(steps)), np.tile(steps, runs))
            predicted = Gaussian(record["predicted_mean"][at], record["predicted_covariance"][at])
            updated = Gaussian(record["updated_mean"][at], record["updated_covariance"][at])
            readings = self._readings.only(at, self._placed[steps[0]])
            normalisers[at] = log_normaliser(predicted, updated, readings)
        return normalisers + self._readings.log_constant()

    def arrays(self) -> Arrays:
        """What is saved and counted of them."""
        arrays: Arrays = {
            "woken": self._woken,
            "sensor_bits": self._by_node(self._readings.bits()),
            "values": np.isfinite(self._values).sum(axis=(2, 3, 4)),
            "outside": self._outside_their_range(),
        }
        if self._aims is not None:
            bits = np.nan_to_num(Aim.of(self._aims).bits).sum(axis=3)
            arrays["downlink_bits"] = self._by_node(bits)
        return arrays | self._edges()

    def _edges(self) -> Arrays:
        """Results keep lone readings in a table by sensor, and the others in a list of scans."""
        lower, upper = self._readings.edges()
        scanning = self._sensors.ambiguous[self._woken][..., None]
        edges = {
            "lower": np.where(scanning, np.nan, lower[..., 0, :]),
            "upper": np.where(scanning, np.nan, upper[..., 0, :]),
        }
        if self._sensors.traits.ambiguous:
            edges["scans_lower"] = np.where(scanning[..., None], lower, np.nan)
            edges["scans_upper"] = np.where(scanning[..., None], upper, np.nan)
        return edges

    def _outside_their_range(self) -> Ints:
        """For each run, the number of values outside their quantizer's range."""
        count = np.zeros(len(self._woken), np.int64)
        for bank in self._sensors.banks:
            outside = bank.likelihood.quantizer.is_outside(self._values[..., bank.columns])
            count += (outside & bank.holds(self._woken)[..., None, None]).sum(axis=(1, 2, 3, 4))
        return count

    def _by_node(self, by_slot: NDArray[Any]) -> Ints:
        """The sums over each node's slots, of which a node may have none."""
        running = np.pad(by_slot.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        ends = np.cumsum([0, *self._slots_of_nodes])
        return np.diff(running[..., ends]).astype(np.int64)
