"""One processing node. It gets its own readings and talks to its neighbours: nothing else.

A node does no input or output. Its step is a generator, which yields a conversation whenever it
has to talk, and is sent the result: see consensus/radio.py. So any transport can carry it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.method.consensus.codec import Codec
from dnode.method.consensus.radio import Program, Radio
from dnode.method.fusion.rule import NodeContext
from dnode.method.node.acquisition import Acquisition, Feed
from dnode.method.node.message import REPAIRS, MessageLayout, Step
from dnode.method.node.parts import message_parts
from dnode.method.node.setup import NodeSetup

# Reads a figure (runs, ...) off a step, before its particles are resampled; none if it has none.
Collector = Callable[[Step], NDArray[Any] | None]


def message_layout(setup: NodeSetup) -> MessageLayout:
    """Of the one sum of each step. It is the same at every node."""
    return MessageLayout(message_parts(setup), setup)


class Node:
    """Steps a batch of runs together, so that one message serves them all."""

    carried = ("_rule", "_acquisition", "_parts")

    def __init__(
        self,
        setup: NodeSetup,
        radio: Radio,
        runs: Sequence[int],
        collectors: Mapping[str, Collector] | None = None,
    ) -> None:
        context = NodeContext(setup.seed, runs, radio, setup.role)
        self._rule = setup.rule(setup.settings, context)
        self._collectors = list((collectors or {}).items())
        self._acquisition = Acquisition(setup, context)
        self._parts = [part(setup, context, self._rule) for part in message_parts(setup)]
        self._preparing = [part for part in self._parts if part.prepares]
        self._read = setup.sensors.states_read
        layout = message_layout(setup)
        self.layout = layout
        codec = None
        if setup.message_bits:
            codec = Codec(
                setup.message_bits, layout.blocks, self._read, layout.recentre, layout.scales
            )
        self._sum = setup.role.open(radio, layout.width, layout.fim_width, codec)

    def step(
        self, feed: Feed, dt: float, trace: Callable[[Floats], None] | None = None
    ) -> Program[Arrays]:
        """One step of the paper's algorithm, `dt` seconds after the last.

        Returns its notes: arrays by name, whose first axis is the run. `trace` is given the sum
        as it stands after each round of consensus.
        """
        yield from self.predict(feed, dt)
        return (yield from self.update(feed, trace))

    def predict(self, feed: Feed, dt: float) -> Program[Ints]:
        """The half of a step before any sensor reads. Returns those woken: (runs, slots)."""
        # 1. Predict the particles and the FIM.
        self._dt = dt
        for part in self._preparing:
            part.prepare(dt)
        self._rule.predict(dt)

        # 2. Wake some sensors ...
        self._woken = yield from self._acquisition.wake(feed, self._rule.fused)
        return self._woken.sensors

    def update(self, feed: Feed, trace: Callable[[Floats], None] | None = None) -> Program[Arrays]:
        """The other half. Returns the step's notes."""
        rule = self._rule
        dt = self._dt
        centre = rule.fused.filter.predicted.mean[:, : self._read]

        # ... and receive their quantized readings.
        readings, notes = yield from self._acquisition.read(feed, self._woken, centre)

        # 3. Find the information that they add (Result 1), and 4. the fusion rule's contribution.
        step = Step(dt, readings, centre, rule.contribute(readings), notes)
        terms = np.concatenate([part.contribute(step) for part in self._parts], axis=1)

        # 5. Sum both over the network, in one message.
        total = yield self._sum.sum(terms, centre, trace)

        # 6. Update the fusion filter (Lemma 2), and 7. the global FIM (Result 2).
        for part, columns in zip(self._parts, self.layout.part_columns, strict=True):
            further_sums = part.absorb(total[:, columns], step)
            if further_sums is not None:
                yield from further_sums

        # Note what is recorded, and make ready for the next step.
        for name, collect in self._collectors:
            figure = collect(step)
            if figure is not None:
                notes[name] = figure
        notes |= rule.finish(step.inflation, readings)
        notes |= rule.repairs
        checked = self.layout.checked
        if checked.size < self.layout.width:
            terms = terms.take(checked, 1)
            total = total.take(checked, 1)
        notes["contribution"] = terms
        notes["total"] = total
        return notes

    def records(self, notes: Sequence[Arrays]) -> Arrays:
        """What is recorded of some steps, as (runs, steps, ...), from their notes."""
        records = {
            name: np.array([step[name] for step in notes]).swapaxes(0, 1) for name in notes[0]
        }
        for name in REPAIRS:
            records.setdefault(name, np.zeros(records["total"].shape[:2], dtype=bool))
        for part in self._parts:
            part.complete(records)
        records["repairs"] = np.stack([records.pop(name) for name in REPAIRS], axis=2)
        return records
