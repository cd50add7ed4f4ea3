"""One rank's links to its neighbours: persistent point-to-point requests, and nothing else."""

import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dnode.errors import RunError
from dnode.method.consensus.radio import Conversation, Mailbox
from dnode.runtime.launcher.mpi_library import library
from dnode.runtime.transport.base import Outcome, Task, peak_memory

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm, Prequest, Request

_YIELDS = 200  # before a wait starts to sleep
_LAGGING_ROUNDS = 5
_LONG_WORK = 2e-3
_SHORTEST_SLEEP = 5e-5
_LONGEST_SLEEP = 0.01


def pause(waited: float) -> None:
    """Sleep for a small share of the time already waited: cheap, yet quick to wake."""
    time.sleep(min(max(waited / 8, _SHORTEST_SLEEP), _LONGEST_SLEEP))


class Links:
    """`first` is the rank of node 0 in this rank's copy of the network.

    Messages have the `tag`, or the one after it.
    """

    def __init__(
        self, comm: "Intracomm", neighbours: Sequence[int], first: int, timeout: float, tag: int = 1
    ) -> None:
        self._comm = comm
        self._first = first
        self._timeout = timeout
        self._data = tag
        self._still_here = tag + 1
        self._ranks = [first + node for node in neighbours]
        self._requests: dict[Mailbox, list[Prequest]] = {}
        self._notes: list[Request] = []
        self._last_talked = time.monotonic()
        self._start = library().Prequest.Startall
        self._test = library().Request.Testall

    def converse(self, conversation: Conversation[Any]) -> Any:
        start = self._start
        test = self._test
        # After long work the nodes are far out of step, and yielding for them only burns CPU.
        lagging = _LAGGING_ROUNDS if time.monotonic() - self._last_talked > _LONG_WORK else 0
        while True:
            try:
                box = next(conversation)
            except StopIteration as end:
                self._last_talked = time.monotonic()
                return end.value
            if not (box.sends or box.receives):
                continue
            lagging -= 1
            requests = self._requests.get(box) or self._connect(box)
            start(requests)
            # MPI's own wait spins, which starves the neighbour when ranks outnumber cores.
            for _ in range(_YIELDS if lagging < 0 else 2):
                if test(requests):
                    break
                os.sched_yield()
            else:
                self._wait(box)
            box.exchanges += 1

    def close(self) -> None:
        self._heard_from()
        for requests in self._requests.values():
            for request in requests:
                request.Free()
        for note in self._notes:
            note.Free()

    def _connect(self, box: Mailbox) -> "list[Prequest]":
        heard = zip(box.incoming, box.receives, strict=True)
        told = zip(box.rows, box.sends, strict=True)
        comm = self._comm
        ranks = self._ranks
        receives = [comm.Recv_init(row, ranks[link], self._data) for row, link in heard]
        sends = [comm.Send_init(row, ranks[link], self._data) for row, link in told]
        self._requests[box] = receives + sends
        return self._requests[box]

    def _wait(self, box: Mailbox) -> None:
        """A stuck node stalls the whole network, so ranks that are only waiting say so."""
        began = time.monotonic()
        requests = self._requests[box]
        if self._done_by(requests, began, self._timeout / 4):
            return
        self._heard_from()  # forget the notes of earlier waits
        if self._done_by(requests, began, self._timeout / 2):
            return
        self._notes = [note for note in self._notes if not note.Test()]
        self._notes += [self._comm.Isend(b"", rank, self._still_here) for rank in self._ranks]
        if self._done_by(requests, began, self._timeout):
            return
        pending = zip((*box.receives, *box.sends), requests, strict=True)
        late = {self._ranks[link] for link, request in pending if not request.Test()}
        stuck = late - self._heard_from()
        # If the stuck node is further off, leave its own neighbours time to name it.
        if not stuck and self._done_by(requests, began, 2 * self._timeout + 5):
            return
        names = (f"node {rank - self._first} (rank {rank})" for rank in sorted(stuck or late))
        raise RunError(
            f"timed out after {self._timeout:g} s waiting for {', '.join(names)}. If it is only "
            "slow, raise network.timeout."
        )

    def _done_by(self, requests: "list[Prequest]", began: float, limit: float) -> bool:
        while not self._test(requests):
            waited = time.monotonic() - began
            if waited > limit:
                return False
            self._while_waiting()
            pause(waited)
        return True

    def _while_waiting(self) -> None:
        """It may raise, to end the wait."""

    def _heard_from(self) -> set[int]:
        ranks = set()
        tag = self._still_here
        for rank in self._ranks:
            # A first probe may only move the note into view.
            while self._comm.Iprobe(rank, tag) or self._comm.Iprobe(rank, tag):
                self._comm.Recv(bytearray(), rank, tag)
                ranks.add(rank)
        return ranks


def run_task(comm: "Intracomm", task: Task, first: int, timeout: float) -> Outcome:
    links = Links(comm, task.neighbours, first, timeout)
    program = task.start()
    began = time.process_time()
    talking = 0.0
    waiting = 0.0
    reply = None
    while True:
        try:
            conversation = program.send(reply)
        except StopIteration as end:
            links.close()
            total = time.process_time() - began
            return Outcome(end.value, total - talking, waiting, total, peak_memory())
        cpu = time.process_time()
        wall = time.perf_counter()
        reply = links.converse(conversation)
        talking += time.process_time() - cpu
        waiting += time.perf_counter() - wall
