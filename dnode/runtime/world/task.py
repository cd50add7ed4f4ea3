"""One node's part in a batch of runs, over a stretch of steps: feed it, and keep its record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.errors import RunError
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.consensus.radio import Faults, Program, Radio
from dnode.method.node.acquisition import Feed
from dnode.method.node.node import Node
from dnode.method.node.setup import NodeSetup
from dnode.runtime.variables import COLLECTORS
from dnode.runtime.world.moves import Moves
from dnode.runtime.world.padding import equally_long
from dnode.runtime.world.replay import Replay
from dnode.runtime.world.simulation import Simulation, Simulator

_TRACED_ROUNDS = 200
_NOTED_STEPS = 128  # are made into records together; more save calls, and hold more small arrays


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
        setup = self.setup
        runs = self.runs
        radio = Radio(self.node, self.neighbours, self.faults, setup.seed, runs)
        node = Node(setup, radio, runs, COLLECTORS)
        source = self.source.open(self.node, setup.sensors, runs)
        progress = Progress(radio, node, source)
        trace = _Trace(setup.role.plan.rounds, node.layout.checked, len(runs))
        if self.state:
            restore(progress, self.state)
        placed = [self.moves.at(setup.sensors, index) for index in range(len(self.steps))]
        feeds = zip(self.steps, source.feeds(placed), strict=True)
        pieces = []
        for _ in self.steps[::_NOTED_STEPS]:
            pieces.append((yield from self._track(progress, islice(feeds, _NOTED_STEPS), trace)))
        _pad_values(pieces)
        records = {name: np.concatenate([each[name] for each in pieces], 1) for name in pieces[0]}
        if not self.steps.start:
            records["trace"] = trace.sums
        return Stretch(records, checkpoint(progress) if self.goes_on else {})

    def _track(
        self, progress: Progress, feeds: Iterable[tuple[int, Feed]], trace: "_Trace"
    ) -> Program[Arrays]:
        """The records of these steps."""
        radio, node, _ = progress
        dt = self.setup.settings.problem.motion.dt
        notes = []
        for index, feed in feeds:
            radio.begin(index + 1)
            try:
                noted = yield from node.step(feed, dt, None if index else trace.note)
            except np.linalg.LinAlgError as error:
                raise self._breakdown(index, error) from error
            noted["traffic"] = radio.traffic()
            notes.append(noted)
            if self.on_step:
                self.on_step()
        _pad_values(notes)
        records = node.records(notes)
        sound = np.isfinite(records["estimate"].sum((0, 2)) + records["global_fim"].sum((0, 2, 3)))
        if not sound.all():
            raise self._breakdown(
                index + 1 - len(sound) + int(sound.argmin()), "a result is not finite"
            )
        return records

    def _breakdown(self, index: int, cause: object) -> RunError:
        return RunError(
            f"the arithmetic broke down at node {self.node}, step {index + 1} ({cause}). "
            "The scenario's scales are too far apart for double precision: check "
            "target.std, target.noise, sensors.sigma, the units and the consensus keys."
        )


def _pad_values(several: Sequence[Arrays]) -> None:
    """So that they can be joined, though the sensors gave more readings at some steps."""
    for arrays, values in zip(
        several, equally_long([each["values"] for each in several]), strict=True
    ):
        arrays["values"] = values


class _Trace:
    def __init__(self, rounds: int, columns: Ints, runs: int) -> None:
        traced = traced_rounds(rounds)
        self._slots = {int(number): slot for slot, number in enumerate(traced)}
        self._round = 0
        self._columns = columns
        self.sums = np.empty((runs, len(self._slots), len(self._columns)))

    def note(self, total: Floats) -> None:
        self._round += 1
        if self._round in self._slots:
            self.sums[:, self._slots[self._round]] = total[:, self._columns]
