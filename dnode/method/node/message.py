"""The one sum of each step: a list of parts, each of which adds over the nodes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import ClassVar

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.consensus.radio import Program
from dnode.method.filters.problem import Update
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule
from dnode.method.linalg import from_triangle, times
from dnode.method.node.setup import NodeSetup
from dnode.method.sensing.readings import Readings

REPAIRS = ("local_projection", "fused_projection", "partial_update", "widening")
# Numbers of each block that are recorded, to check the sum against a direct one. All of a FIM's
# are; all of a log-likelihood's would multiply the results by the particles.
_MOST_CHECKED = 32


@dataclass
class Step:
    """What a node knows of the step under way. The parts fill in the last three."""

    dt: float
    readings: Readings
    centre: Floats  # (runs, read): the predicted mean
    local: LocalResult
    notes: Arrays  # by name, each (runs, ...). An array that is noted is never changed.
    update: Update = field(init=False)  # of the fusion filter
    information: Floats = field(init=False)  # (runs, read, read): the network's J
    inflation: Floats = field(init=False)  # (runs,): above 1 where the track seems lost


class MessagePart(ABC):
    """Some numbers of the message: a node's term of them, and what it does with their total."""

    is_fim: ClassVar[bool] = False  # its numbers count as the FIM's traffic
    prepares: ClassVar[bool] = False  # it has a `prepare`
    carried: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setup: NodeSetup, context: NodeContext, rule: Rule) -> None:
        self.problem = setup.settings.problem
        self.rule = rule
        self.fused = rule.fused

    @staticmethod
    @abstractmethod
    def blocks(setup: NodeSetup) -> tuple[int, ...]:
        """The lengths of its blocks, each of like units. Their sum is its width."""

    @classmethod
    def scales(cls, setup: NodeSetup) -> Floats:
        """Factors (width,) that make up for a state that is read but is not in metres."""
        return np.ones(sum(cls.blocks(setup)))

    def prepare(self, dt: float) -> None:  # noqa: B027
        """Before the fusion filter leaves the last step. It is called only if `prepares`."""

    @abstractmethod
    def contribute(self, step: Step) -> Floats:
        """This node's term: (runs, width)."""

    @abstractmethod
    def absorb(self, total: Floats, step: Step) -> Program[None] | None:
        """Use the network's total, and add to the step's notes.

        A part that needs further sums is a generator here, and yields them.
        """

    def complete(self, records: Arrays) -> None:  # noqa: B027
        """Turn its notes of many steps, each (runs, steps, ...), into what is recorded.

        The records already hold flags for each of the REPAIRS, to which it may add its own.
        """


class MessageLayout:
    """Where the parts lie in a vector (runs, width)."""

    def __init__(self, parts: Sequence[type[MessagePart]], setup: NodeSetup) -> None:
        blocks_by_part = [part.blocks(setup) for part in parts]
        self.blocks = tuple(length for blocks in blocks_by_part for length in blocks)
        self.width = sum(self.blocks)
        self.scales = np.concatenate([part.scales(setup) for part in parts])
        self.fim_width = sum(sum(part.blocks(setup)) for part in parts if part.is_fim)
        self.part_columns = _slices([sum(blocks) for blocks in blocks_by_part])
        self._block_columns = _slices(self.blocks)

        # The columns that are recorded, and the blocks among those: enough to check the sum.
        columns = np.arange(self.width)
        self.checked = np.concatenate(
            [columns[each][:_MOST_CHECKED] for each in self._block_columns]
        )
        self.checked_blocks = _slices([min(length, _MOST_CHECKED) for length in self.blocks])

    def recentre(self, vectors: Floats, centre: Floats) -> Floats:
        """The same vectors with the Gaussian factor that follows the FIM written about `centre`.

        With x = centre + d, the factor (A, b) of x is the factor (A, b - A centre) of d.
        """
        moved = vectors.copy()
        _fim, matrix, vector, *_ = self._block_columns
        moved[..., vector] -= times(from_triangle(vectors[..., matrix]), centre)
        return moved


def _slices(lengths: Sequence[int]) -> list[slice]:
    stops = accumulate(lengths)
    return [slice(stop - length, stop) for stop, length in zip(stops, lengths, strict=True)]
