"""Max-consensus: every node learns the best bid in the network.

In each round a node sends the best bid that it knows of, and keeps any better one that it hears.
So after as many rounds as the network has hops across, all hold the same.
"""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.radio import Conversation, Radio

# The columns of a bid.
COST = 0
BIDDER = 1
PAYLOAD = slice(2, None)


class Election:
    """A bid is its cost, the bidder's node, and a payload. The lowest cost wins, then node."""

    def __init__(self, radio: Radio, rounds: int, payload: int) -> None:
        self.node = radio.node
        self._radio = radio
        self._rounds = rounds
        self._box = radio.mailbox(PAYLOAD.start + payload)

    def hold(self, cost: Floats, payload: Floats) -> Conversation[Floats]:
        """Returns each run's winning bid."""
        best = self._box.outgoing
        best[:, COST] = cost
        best[:, BIDDER] = self.node
        best[:, PAYLOAD] = payload
        for delivered in self._radio.deliveries(self._rounds):
            yield self._box
            for bid, arrived in zip(self._box.incoming, delivered, strict=True):
                cheaper = bid[:, COST] < best[:, COST]
                wins_tie = (bid[:, COST] == best[:, COST]) & (bid[:, BIDDER] < best[:, BIDDER])
                better = arrived & (cheaper | wins_tie)
                np.copyto(best, bid, where=better[:, None])
        return best.copy()
