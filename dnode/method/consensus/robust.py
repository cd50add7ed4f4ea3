"""Ratio consensus with running sums (Hadjicostis, Vaidya and Domínguez-García, 2015).

In each round a node shares its mass y equally between itself and its neighbours. A message is the
total that its sender has ever pushed along that link, so the next one to arrive makes good all that
were lost. Beside its values each node starts with a unit of weight z, and y / z tends to their
mean. We add a token t, of which only the lowest-numbered node's survives. Then z / t counts the
nodes that really took part, and the sum is round(z / t) y / z.
"""

from collections.abc import Callable

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.radio import Conversation, Radio
from dnode.method.kernels.mixing import push_mass
from dnode.method.streams import Purpose, stream

EXTRA_COLUMNS = 3  # weight, token, and the token's node
# The rehearsals of a sum, and the margin on their rounds: a study has thousands of steps, some
# unluckier than any of the trials. More trials slow the set-up, and more margin costs messages.
_TRIALS = 32
_MARGIN = 1.25


class _Ledger:
    """One node's state during one sum. `sent` is (links, runs, columns)."""

    def __init__(self, node: int, values: Floats, sent: Floats) -> None:
        self._mass = np.column_stack([values, np.tile([1.0, 1.0, node], (len(values), 1))])
        sent[:] = 0.0
        sent[..., -1] = node
        self.sent = sent
        self._taken = np.zeros(sent.shape)
        self._alive = np.zeros(sent.shape[:2], dtype=bool)

    def settle(self, heard: Floats, delivered: Flags) -> None:
        push_mass(self._mass, self.sent, self._taken, heard, delivered, self._alive)

    def total(self, nodes: int) -> Floats:
        weight, token = np.maximum(self._mass[:, -3:-1], 1e-300).T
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
        self._box = radio.mailbox(width + EXTRA_COLUMNS, same=False, fim_bits=64 * fim_width)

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
    size = len(graph)
    random = stream(0, Purpose.PLANNING)
    # In each trial everything starts on one node, the slowest case.
    starts = np.linspace(0, size - 1, _TRIALS).round()
    values = (np.arange(size)[:, None] == starts).astype(np.float64)[..., None]
    expected = np.empty_like(values)
    for part in graph.parts():
        expected[part] = values[part].sum(axis=0)

    ends = [(node, other) for node, near in enumerate(graph.neighbours) for other in near]
    place = {end: index for index, end in enumerate(ends)}
    opposite = np.array([place[other, node] for node, other in ends], dtype=np.int64)
    sent = np.zeros((len(ends), _TRIALS, 1 + EXTRA_COLUMNS))
    stops = np.cumsum(graph.degrees)
    links = [slice(stop - degree, stop) for stop, degree in zip(stops, graph.degrees, strict=True)]
    ledgers = [_Ledger(node, values[node], sent[links[node]]) for node in range(size)]

    rounds = 0
    while rounds <= most:
        totals = np.array([ledger.total(size) for ledger in ledgers])
        if np.abs(totals - expected).max() <= tolerance:
            break
        for _ in range(1 + rounds // 20):
            heard = sent[opposite]
            delivered = random.random(sent.shape[:2]) >= loss
            for ledger, own in zip(ledgers, links, strict=True):
                ledger.settle(heard[own], delivered[own])
            rounds += 1
    return int(_MARGIN * rounds) + 10 if rounds else 0
