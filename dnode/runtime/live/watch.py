"""Feeding a study's checks with the steps of live nodes.

The notes of a few steps are held, and made into records together, which saves most of the calls.
Only this process's nodes are looked at, so the checks send no message.
"""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.runtime.checks.check import Review
from dnode.runtime.live.share import Share
from dnode.runtime.world.records import merged, woken_rows
from dnode.runtime.world.stepping import RunningNode

BLOCK_STEPS = 20  # between two looks. More save calls, and delay the findings.


class Watch:
    """`sensors_moved` is for its owner to set, once a sensor is not where the plan has it."""

    def __init__(self, share: Share, nodes: Sequence[RunningNode]) -> None:
        self._checks = share.checks
        self._table_rows = share.table_rows
        self._axes = share.nodes[0].setup.settings.problem.axes
        self._nodes = nodes
        self._held: list[Sequence[Arrays]] = []  # for each step, the notes of each node
        self._steps = 0
        self._was_contradicted = False
        self.sensors_moved = False

    def add(self, notes: Sequence[Arrays], contradicted: bool) -> list[Finding]:
        """Take in a step, and `look` if a block is full. The first contradiction does not wait."""
        self._held.append(notes)
        self._steps += 1
        urgent = contradicted and not self._was_contradicted
        self._was_contradicted |= contradicted
        if urgent or self._steps % BLOCK_STEPS == 0:
            return self.look()
        return []

    def look(self) -> list[Finding]:
        """All that holds now, also if it was found before. Nothing, if no step is new."""
        held = self._held
        if not held:
            return []
        self._held = []
        notes_by_node = zip(*held, strict=True)
        records = [
            node.records(notes) for node, notes in zip(self._nodes, notes_by_node, strict=True)
        ]
        arrays = merged(records, self._axes)
        arrays["woken"] = woken_rows(records, self._table_rows)
        run = {name: values[0] for name, values in arrays.items()}
        run["sensors_moved"] = np.array(self.sensors_moved)
        self._checks.add(run, slice(self._steps - len(held), self._steps))
        return self._checks.findings(Review())
