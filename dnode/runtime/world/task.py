"""One node's part in a batch of runs, over a stretch of steps: feed it, and keep its record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.errors import RunError
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.consensus.radio import Faults, Program, Radio
from dnode.method.node.node import Node
from dnode.method.node.setup import NodeSetup
from dnode.runtime.variables import COLLECTORS
from dnode.runtime.world.moves import Moves
from dnode.runtime.world.padding import joined_scans
from dnode.runtime.world.replay import Replay
from dnode.runtime.world.simulation import Simulation, Simulator

_TRACED_ROUNDS = 200


def traced_rounds(rounds: int) -> Ints:
    """The rounds of each run's first step after which the sums are kept, from 1."""
    return np.unique(np.linspace(1, rounds, min(rounds, _TRACED_ROUNDS)).round().astype(np.int64))


class Progress(NamedTuple):
    """Where a node is in a batch."""

    radio: Radio
    node: Node
    source: Simulator | Replay


class Stretch(NamedTuple):
    """What a task gives back."""

    records: Arrays  # with `traffic`, as (runs, steps, ...); at first also `trace`
    state: Arrays  # to go on from; empty after the last step


@dataclass(frozen=True)
class NodeTask:
    node: int
    neighbours: Sequence[int]
    setup: NodeSetup
    faults: Faults
    runs: Sequence[int]
    steps: range  # from 0; the source and the moves cover just these
    source: Simulation | Replay
    moves: Moves
    state: Arrays  # as the stretch before left it
    goes_on: bool
    on_step: Callable[[], object] | None = None

    def start(self) -> Program[Stretch]:
        setup, runs = self.setup, self.runs
        radio = Radio(self.node, self.neighbours, self.faults, setup.seed, runs)
        node, dt = Node(setup, radio, runs, COLLECTORS), setup.settings.problem.motion.dt
        source = self.source.open(self.node, setup.sensors, runs)
        progress = Progress(radio, node, source)
        trace = _Trace(setup.role.plan.rounds, node.layout.checked, len(runs))
        if self.state:
            restore(progress, self.state)
        placed = [self.moves.at(setup.sensors, index) for index in range(len(self.steps))]
        records: Arrays = {}
        scans = []  # they differ in shape
        for index, feed in enumerate(source.feeds(placed)):
            step = self.steps[index] + 1
            radio.begin(step)
            try:
                record = yield from node.step(feed, dt, trace.note if step == 1 else None)
                if not np.isfinite(record["estimate"].sum() + record["global_fim"].sum()):
                    raise np.linalg.LinAlgError("a result is not finite")
            except np.linalg.LinAlgError as error:
                raise RunError(
                    f"the arithmetic broke down at node {self.node}, step {step} ({error}). "
                    "The scenario's scales are too far apart for double precision: check "
                    "target.std, target.noise, sensors.sigma, the units and the consensus keys."
                ) from error
            if "scans" in record:
                scans.append(record.pop("scans")[:, None])
            for name, values in {**record, "traffic": radio.traffic()}.items():
                if not index:
                    shape = (len(runs), len(self.steps), *values.shape[1:])
                    records[name] = np.empty(shape, values.dtype)
                records[name][:, index] = values
            if self.on_step:
                self.on_step()
        if scans:
            records["scans"] = joined_scans(scans, axis=1)
        if not self.steps.start:
            records["trace"] = trace.sums
        return Stretch(records, checkpoint(progress) if self.goes_on else {})


class _Trace:
    def __init__(self, rounds: int, columns: Ints, runs: int) -> None:
        traced = traced_rounds(rounds)
        self._slots = {int(number): slot for slot, number in enumerate(traced)}
        self._round, self._columns = 0, columns
        self.sums = np.empty((runs, len(self._slots), len(self._columns)))

    def note(self, total: Floats) -> None:
        self._round += 1
        if self._round in self._slots:
            self.sums[:, self._slots[self._round]] = total[:, self._columns]
