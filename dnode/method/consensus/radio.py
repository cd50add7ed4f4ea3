"""A node's end of its links: buffers to exchange, simulated faults, and a count of the traffic.

Code that talks is a generator. It fills a mailbox and yields it; when it resumes, each link
in `sends` has been sent its row of `outgoing`, and `incoming` holds a row from each in `receives`.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from dnode.common.arrays import Flags, Ints
from dnode.method.streams import Purpose, Streams

Result = TypeVar("Result")

FLOAT_BITS = 64  # of a number in a message that is not quantized


class Mailbox:
    """Buffers that live for a whole batch. A message holds `width` numbers for each run."""

    def __init__(
        self,
        sends: Sequence[int],
        receives: Sequence[int],
        shape: tuple[int, int],
        dtype: DTypeLike,
        same: bool,
    ) -> None:
        self.sends = sends
        self.receives = receives
        self.incoming = np.zeros((len(receives), *shape), dtype)
        # With `same`, one (runs, width) array goes to every neighbour.
        self.outgoing = np.zeros(shape if same else (len(sends), *shape), dtype)
        self.rows = [self.outgoing] * len(sends) if same else list(self.outgoing)
        self.exchanges = 0  # counted by the transport


Conversation = Generator[Mailbox, None, Result]
# A node's work: it yields conversations, and is sent what each returns.
Program = Generator[Conversation[Any], Any, Result]


@dataclass(frozen=True)
class Faults:
    """Each message is lost with the probability `loss`. A silent node neither sends nor hears."""

    loss: float = 0.0
    silent: tuple[tuple[int, int, int], ...] = ()  # node, first step, last step

    def __bool__(self) -> bool:
        return bool(self.loss or self.silent)

    def silent_at(self, step: int) -> frozenset[int]:
        """The nodes that are silent at this step."""
        return frozenset(node for node, first, last in self.silent if first <= step <= last)

    def silent_sets(self, steps: int) -> set[frozenset[int]]:
        """Every set of nodes that is silent together at some step."""
        changes = {1}
        for _, first, last in self.silent:
            changes |= {first, last + 1}
        return {self.silent_at(step) for step in changes if step <= steps}


class Radio:
    """Faults are applied on receipt, so rounds stay in lock step and a sender learns nothing."""

    carried = ("_losses",)

    def __init__(
        self, node: int, neighbours: Sequence[int], faults: Faults, seed: int, runs: Sequence[int]
    ) -> None:
        self.node = node
        self.runs = len(runs)
        self.faulty = bool(faults)
        self._neighbours = neighbours
        self._faults = faults
        self._losses = Streams.keyed(seed, Purpose.LOSS, runs if faults.loss else (), node)
        # Traffic is counted as messages, bytes and bits of FIM.
        self._costs: list[tuple[Mailbox, Ints]] = []  # of one exchange, for one run
        self._sent = np.zeros((self.runs, 3), np.int64)
        self._silent: frozenset[int] = frozenset()

    def mailbox(
        self,
        width: int,
        dtype: DTypeLike = np.float64,
        *,
        same: bool = True,
        sends: Sequence[int] | None = None,
        receives: Sequence[int] | None = None,
        fim_bits: int = 0,
    ) -> Mailbox:
        """By default for all links. `fim_bits` of a message count as the FIM's traffic."""
        every = range(len(self._neighbours))
        sends = every if sends is None else sends
        receives = every if receives is None else receives
        box = Mailbox(sends, receives, (self.runs, width), dtype, same)
        message_bytes = width * box.outgoing.itemsize
        self._costs.append((box, len(sends) * np.array([1, message_bytes, fim_bits])))
        return box

    def begin(self, step: int) -> None:
        """Call at the start of each step, which counts from 1."""
        if self.faulty:
            self._silent = self._faults.silent_at(step)

    def deliveries(self, rounds: int) -> Flags:
        """Which messages of the next rounds arrive: (rounds, links, runs)."""
        links = len(self._neighbours)
        arrives = np.ones((rounds, links, self.runs), dtype=bool)
        if self._faults.loss:
            draws = np.moveaxis(self._losses.uniform(rounds, links), 0, 2)
            arrives[:] = draws >= self._faults.loss
        if self.node in self._silent:
            arrives[:] = False
        elif self._silent:
            arrives[:, [other in self._silent for other in self._neighbours]] = False
        return arrives

    def charge(self, rows: Ints | slice = slice(None)) -> None:
        """Count the exchanges since the last call, for the runs that needed them."""
        for box, cost in self._costs:
            if box.exchanges and self.node not in self._silent:
                self._sent[rows] += box.exchanges * cost
            box.exchanges = 0

    def traffic(self) -> Ints:
        """Each run's messages, bytes and bits of FIM since the last call."""
        self.charge()
        sent = self._sent
        self._sent = np.zeros(self._sent.shape, np.int64)
        return sent
