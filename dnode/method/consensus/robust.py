"""Ratio consensus with running sums (Hadjicostis, Vaidya and Domínguez-García, 2015).

In each round a node shares its mass y equally between itself and its neighbours. A message is the
total that its sender has ever pushed along that link, so the next one to arrive makes good all that
were lost. Beside its values each node starts with a unit of weight z, and y / z tends to their
mean. We add a token t, of which only the lowest-numbered node's survives. Then z / t counts the
nodes that really took part, and the sum is round(z / t) y / z.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from dnode.common.arrays import TINY, Flags, Floats, Ints
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.radio import FLOAT_BITS, Conversation, Radio
from dnode.method.kernels.mixing import push_mass
from dnode.method.streams import Purpose, stream

# The columns that follow a message's values.
_WEIGHT = -3
_TOKEN = -2
_TOKENS_NODE = -1
EXTRA_COLUMNS = 3
# The rehearsals of a sum, and the margin on their rounds: a study has thousands of steps, some
# unluckier than any of the trials. More trials slow the set-up, and more margin costs messages.
_TRIALS = 32
_MARGIN = 1.25
_SPARE_ROUNDS = 10


class _Ledger:
    """One node's state during one sum. `sent` is (links, runs, columns)."""

    def __init__(self, node: int, values: Floats, sent: Floats) -> None:
        extra = np.tile([1.0, 1.0, node], (len(values), 1))
        self._mass = np.column_stack([values, extra])
        sent[:] = 0.0
        sent[..., _TOKENS_NODE] = node
        self.sent = sent
        self._taken = np.zeros(sent.shape)  # of each neighbour's running sum
        self._alive = np.zeros(sent.shape[:2], dtype=bool)  # the links that it has heard on

    def settle(self, heard: Floats, delivered: Flags) -> None:
        """Take in one round's messages, and push a share of the mass along each link."""
        push_mass(self._mass, self.sent, self._taken, heard, delivered, self._alive)

    def total(self, nodes: int) -> Floats:
        """The sum as it now stands, over at most so many nodes."""
        weight, token = np.maximum(self._mass[:, [_WEIGHT, _TOKEN]], TINY).T
        members = np.clip(np.rint(weight / token), 1, nodes)
        total: Floats = self._mass[:, :-EXTRA_COLUMNS] * (members / weight)[:, None]
        return total


class RobustConsensus:
    """A `Sum` over at most `nodes`, which lost messages delay but do not bias."""

    def __init__(
        self, radio: Radio, nodes: int, rounds: int, width: int, fim_width: int = 0
    ) -> None:
        self._radio = radio
        self._nodes = nodes
        self._rounds = rounds
        fim_bits = FLOAT_BITS * fim_width
        self._box = radio.mailbox(width + EXTRA_COLUMNS, same=False, fim_bits=fim_bits)

    def sum(
        self, values: Floats, centre: Floats, trace: Callable[[Floats], None] | None = None
    ) -> Conversation[Floats]:
        ledger = _Ledger(self._radio.node, values, self._box.outgoing)
        for delivered in self._radio.deliveries(self._rounds):
            yield self._box
            ledger.settle(self._box.incoming, delivered)
            if trace:
                trace(ledger.total(self._nodes))
        return ledger.total(self._nodes)


def rounds_needed(graph: Graph, loss: float, tolerance: float, most: int) -> int:
    """Losses are random, so no count is sure: rehearse on this graph, and add a margin."""
    rehearsal = _Rehearsal(graph, loss)
    rounds = 0
    while rounds <= most and not rehearsal.error() <= tolerance:
        for _ in range(1 + rounds // 20):  # a long rehearsal looks at its error less often
            rehearsal.exchange()
            rounds += 1
    return int(_MARGIN * rounds) + _SPARE_ROUNDS if rounds else 0


class _Rehearsal:
    """All nodes' ledgers in one process, with the trials in place of runs.

    In each trial everything starts on one node, which is the slowest case.
    """

    def __init__(self, graph: Graph, loss: float) -> None:
        self._size = len(graph)
        self._loss = loss
        self._random = stream(0, Purpose.PLANNING)
        starts = np.linspace(0, self._size - 1, _TRIALS).round()
        values = (np.arange(self._size)[:, None] == starts).astype(np.float64)[..., None]
        self._expected = np.empty_like(values)
        for part in graph.parts():
            self._expected[part] = values[part].sum(axis=0)

        # A row for each end of each link, node by node.
        self._opposite = _opposite_ends(graph)
        self._sent = np.zeros((len(self._opposite), _TRIALS, 1 + EXTRA_COLUMNS))
        self._ends = [slice(*pair) for pair in pairwise([0, *np.cumsum(graph.degrees)])]
        self._ledgers = [
            _Ledger(node, values[node], self._sent[ends]) for node, ends in enumerate(self._ends)
        ]

    def exchange(self) -> None:
        heard = self._sent[self._opposite]
        delivered = self._random.random(self._sent.shape[:2]) >= self._loss
        for ledger, ends in zip(self._ledgers, self._ends, strict=True):
            ledger.settle(heard[ends], delivered[ends])

    def error(self) -> float:
        totals = np.array([ledger.total(self._size) for ledger in self._ledgers])
        return float(np.abs(totals - self._expected).max())


def _opposite_ends(graph: Graph) -> Ints:
    """For each end of a link, the row of the other."""
    ends = [(node, other) for node, near in enumerate(graph.neighbours) for other in near]
    row = {end: index for index, end in enumerate(ends)}
    return np.array([row[other, node] for node, other in ends], dtype=np.int64)
