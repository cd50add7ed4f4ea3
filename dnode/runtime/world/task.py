"""One node's part in a batch of runs, over a stretch of steps: feed it, and keep its record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.method.checkpoint import checkpoint, restore
from dnode.method.consensus.radio import Program, Radio
from dnode.method.node.acquisition import Feed
from dnode.method.node.node import Node
from dnode.runtime.world.moves import Moves
from dnode.runtime.world.records import one_after_another
from dnode.runtime.world.replay import Replay
from dnode.runtime.world.simulation import Simulation, Simulator
from dnode.runtime.world.stepping import NodePlan, RunningNode

_TRACED_ROUNDS = 200
_NOTED_STEPS = 128  # are made into records together; more save calls, and hold more small arrays


def traced_rounds(rounds: int) -> Ints:
    """The rounds of each run's first step after which the sums are kept, from 1."""
    evenly_spread = np.linspace(1, rounds, min(rounds, _TRACED_ROUNDS))
    return np.unique(evenly_spread.round().astype(np.int64))


class Progress(NamedTuple):
    """Where a node is in a batch: all that is carried from one stretch to the next."""

    radio: Radio
    node: Node
    source: Simulator | Replay


class Stretch(NamedTuple):
    """What a task gives back."""

    records: Arrays  # with `traffic`, as (runs, steps, ...); at first also `trace`
    state: Arrays  # to go on from; empty after the last step


@dataclass(frozen=True)
class NodeTask:
    """A transport sends it to the node's process, and there drives the program of `start`."""

    node: NodePlan
    runs: Sequence[int]
    steps: range  # from 0; the source and the moves cover just these
    source: Simulation | Replay
    moves: Moves
    state: Arrays  # as the stretch before left it
    goes_on: bool  # another stretch follows
    on_step: Callable[[], object] | None = None

    @property
    def neighbours(self) -> Sequence[int]:
        return self.node.neighbours

    def start(self) -> Program[Stretch]:
        setup = self.node.setup
        running = RunningNode(self.node, self.runs)
        source = self.source.open(self.node.number, setup.sensors, self.runs)
        progress = Progress(running.radio, running.node, source)
        if self.state:
            restore(progress, self.state)

        trace = _Trace(setup.role.plan.rounds, running.node.layout.checked, len(self.runs))
        placed = self.moves.at_each_step(setup.sensors, len(self.steps))
        feeds = zip(self.steps, source.feeds(placed), strict=True)
        pieces = []
        for _ in self.steps[::_NOTED_STEPS]:
            piece = yield from self._track(running, islice(feeds, _NOTED_STEPS), trace)
            pieces.append(piece)

        records = one_after_another(pieces)
        if self.steps.start == 0:
            records["trace"] = trace.sums
        return Stretch(records, checkpoint(progress) if self.goes_on else {})

    def _track(
        self, running: RunningNode, feeds: Iterable[tuple[int, Feed]], trace: "_Trace"
    ) -> Program[Arrays]:
        """The records of these steps."""
        dt = self.node.setup.settings.problem.motion.dt
        notes = []
        for index, feed in feeds:
            running.begin(index + 1)
            try:
                noted = yield from running.node.step(feed, dt, trace.note if index == 0 else None)
            except np.linalg.LinAlgError as error:
                raise running.breakdown(error) from error
            noted["traffic"] = running.radio.traffic()
            notes.append(noted)
            if self.on_step:
                self.on_step()
        return running.records(notes)


class _Trace:
    """Some `columns` of the sum, as they stand after each of the `traced_rounds`."""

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
