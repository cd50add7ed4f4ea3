"""Carrying the talk of live nodes, which keep their links from one call to the next.

On MPI no rank is in charge. Each is stepped by the user's script, and may close its tracker or fail
at any step. The others should learn of that at once, and not by a time-out.

So every rank counts its finished talks, where a talk is one call of `run` or `least`. As it leaves,
it sends each neighbour a farewell with that count and the cause. A rank that has to wait looks at
the farewells that have arrived. If a neighbour finished no more talks than this rank has, it will
never take part in the present one. This rank then leaves for the same cause, which so spreads over
the network. A neighbour that finished more has done its part, and its messages are on their way.
"""

from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from dnode.errors import RunError
from dnode.method.consensus.radio import Conversation, Mailbox, Program
from dnode.runtime.launcher import mpi_library, signals
from dnode.runtime.transport.links import Links
from dnode.runtime.transport.local import advance, converse
from dnode.runtime.transport.roll_call import roll_call

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm, Request

SET_UP = 0  # the tag of what rank 0 hands out
_FAREWELL = np.dtype([("talks", np.int64), ("cause", "S1000")])
# A tracker takes three tags, one for its farewells and two for its links. Each has its own, so
# what one leaves unread cannot reach the next.
_TAGS = count(start=1, step=3)
_UNFINISHED: "list[Request]" = []  # of closed links: MPI may still use their buffers


class Carrier(Protocol):
    """For the nodes of one process. All processes make the same calls in the same order."""

    def run(self, programs: Sequence[Program[Any]]) -> list[Any]:
        """Run the program of each node here to its end, and return their results."""

    def least(self, values: Sequence[float]) -> list[float]:
        """The minimum of each number over all processes."""

    def leave(self, cause: str) -> None:
        """A process that goes on without this one gets a RunError with this text."""


class InProcess:
    """All nodes are here. `links` are the neighbours of each."""

    def __init__(self, links: Sequence[Sequence[int]]) -> None:
        self._links = links

    def run(self, programs: Sequence[Program[Any]]) -> list[Any]:
        replies: list[Any] = [None] * len(programs)
        while True:
            finished, yielded = advance(programs, replies)
            if finished:
                return yielded
            replies = converse(yielded, self._links)

    def least(self, values: Sequence[float]) -> list[float]:
        return list(values)

    def leave(self, cause: str) -> None:
        """There is no other process to tell."""


@cache
def communicator() -> "Intracomm":
    """One for all trackers, whose messages then cannot meet the script's."""
    with signals.fatal():  # it waits for every rank
        comm: Intracomm = mpi_library.library().COMM_WORLD.Dup()
    return comm


class OnRank(Links):
    """This rank is one node, at most `hops` from any other."""

    def __init__(self, neighbours: Sequence[int], hops: int, timeout: float) -> None:
        tag = next(_TAGS)
        super().__init__(communicator(), neighbours, first=0, timeout=timeout, tag=tag + 1)
        self._hops = hops
        self._farewell_tag = tag
        self._talks = 0
        self._floods: dict[int, Mailbox] = {}  # by the count of numbers that they hold
        self._talking = False  # it stays true if a conversation is broken off
        self._left = False
        self._farewells = np.zeros((len(neighbours), 1), _FAREWELL)
        self._listening = [
            self._comm.Irecv(farewell.view(np.uint8), rank, tag)
            for farewell, rank in zip(self._farewells, neighbours, strict=True)
        ]

    def run(self, programs: Sequence[Program[Any]]) -> list[Any]:
        (program,) = programs
        reply = None
        while True:
            try:
                conversation = program.send(reply)
            except StopIteration as end:
                self._talks += 1
                return [end.value]
            reply = self.converse(conversation)

    def least(self, values: Sequence[float]) -> list[float]:
        least: list[float] = self.converse(self._flood(values))
        self._talks += 1
        return least

    def converse(self, conversation: Conversation[Any]) -> Any:
        self._talking = True
        reply = super().converse(conversation)
        self._talking = False
        return reply

    def leave(self, cause: str) -> None:
        if self._left:
            return
        self._left = True
        self._bid_farewell(cause)
        if self._talking:
            self._abandon_round()
        else:
            self.close()

    def _bid_farewell(self, cause: str) -> None:
        farewell = np.array([(self._talks, cause.encode(errors="replace"))], _FAREWELL)
        _UNFINISHED[:] = [request for request in _UNFINISHED if not request.Test()]
        _UNFINISHED.extend(self._listening)
        for rank in self._ranks:
            _UNFINISHED.append(self._comm.Isend(farewell.view(np.uint8), rank, self._farewell_tag))

    def _abandon_round(self) -> None:
        """A request that is under way cannot be freed, and a send cannot be cancelled."""
        for box, requests in self._requests.items():
            for receive in requests[: len(box.receives)]:
                if not receive.Test():
                    receive.Cancel()
            _UNFINISHED.extend(requests)

    def _flood(self, values: Sequence[float]) -> Conversation[list[float]]:
        """Min-consensus. It is no part of the method, so simulated faults spare it."""
        width = len(values)
        if width not in self._floods:
            links = range(len(self._ranks))
            self._floods[width] = Mailbox(
                sends=links, receives=links, shape=(1, width), dtype=float, same=True
            )
        box = self._floods[width]
        box.outgoing[0] = values
        for _ in range(self._hops):
            yield box
            np.minimum(box.outgoing, box.incoming.min(axis=0), out=box.outgoing)
        return list(box.outgoing[0].tolist())

    def _wait(self, box: Mailbox) -> None:
        try:
            super()._wait(box)
        except RunError as error:
            if not self._left:  # so it was a time-out, and no farewell
                roll_call().stuck = True
            self.leave(str(error))
            raise

    def _while_waiting(self) -> None:
        for request, (farewell,) in zip(self._listening, self._farewells, strict=True):
            if request.Test() and farewell["talks"] <= self._talks:
                cause = farewell["cause"].decode(errors="ignore")
                self.leave(cause)
                raise RunError(cause)
