"""Max-consensus: every node learns the best bid in the network."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.radio import Conversation, Radio


class Election:
    """A bid is its cost, the bidder's node, and a payload. The lowest cost wins, then node."""

    def __init__(self, radio: Radio, rounds: int, payload: int) -> None:
        self.node = radio.node
        self._radio = radio
        self._rounds = rounds
        self._box = radio.mailbox(2 + payload)

    def hold(self, cost: Floats, payload: Floats) -> Conversation[Floats]:
        """Returns each run's winning bid."""
        best = self._box.outgoing
        best[:, 0] = cost
        best[:, 1] = self.node
        best[:, 2:] = payload
        for delivered in self._radio.deliveries(self._rounds):
            yield self._box
            for bid, arrived in zip(self._box.incoming, delivered, strict=True):
                tied = (bid[:, 0] == best[:, 0]) & (bid[:, 1] < best[:, 1])
                np.copyto(best, bid, where=(arrived & ((bid[:, 0] < best[:, 0]) | tied))[:, None])
        return best.copy()
