"""One rank's links to its neighbours, which use point-to-point calls alone.

A mailbox keeps its buffers, so it gets one persistent request for each row that it sends or
receives. A round starts them all, and tests them until they are done. Between tests the rank first
only yields its core, as most rounds end within microseconds, and later it sleeps.

The nodes run in lock step, so one stuck node soon stalls them all, and each sees only that a
neighbour is late. To name the node that is really stuck, a rank goes through these stages as its
wait reaches a share of the time-out:

    1/4   It discards the notes that earlier waits have left.
    1/2   It sends each neighbour an empty note, which means "I am only waiting".
    1     It blames the late neighbours that have sent no note.

If all its late neighbours have sent one, the stuck node is further off. The rank then waits on, so
that the stuck node's own neighbours speak first.
"""

import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dnode.errors import RunError
from dnode.method.consensus.radio import Conversation, Mailbox
from dnode.runtime.launcher.mpi_library import library
from dnode.runtime.transport.base import Outcome, Task, peak_memory
from dnode.runtime.transport.waiting import outlasting, pause

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm, Prequest, Request

_YIELDS = 200  # how often a rank yields its core before it starts to sleep
# After long work the nodes are far out of step, and yielding for them only burns CPU.
_LONG_WORK = 2e-3  # seconds since the last conversation
_LAGGING_ROUNDS = 5  # the rounds that the nodes then take to get back in step
_LAGGING_YIELDS = 2  # in each of those rounds


class Links:
    """`first` is the rank of node 0 in this rank's copy of the network.

    A mailbox's rows travel with the `tag`, and the notes of a waiting rank with the one after it.
    """

    def __init__(
        self, comm: "Intracomm", neighbours: Sequence[int], first: int, timeout: float, tag: int = 1
    ) -> None:
        self._comm = comm
        self._first = first
        self._timeout = timeout
        self._row_tag = tag
        self._note_tag = tag + 1
        self._ranks = [first + node for node in neighbours]
        self._requests: dict[Mailbox, list[Prequest]] = {}
        self._notes: list[Request] = []
        self._last_talked = time.monotonic()
        self._start = library().Prequest.Startall
        self._test = library().Request.Testall

    def converse(self, conversation: Conversation[Any]) -> Any:
        """Carry all its rounds, and return its result."""
        start = self._start
        test = self._test
        worked_long = time.monotonic() - self._last_talked > _LONG_WORK
        lagging_rounds = _LAGGING_ROUNDS if worked_long else 0
        while True:
            try:
                box = next(conversation)
            except StopIteration as end:
                self._last_talked = time.monotonic()
                return end.value
            if not (box.sends or box.receives):
                continue
            yields = _LAGGING_YIELDS if lagging_rounds > 0 else _YIELDS
            lagging_rounds -= 1
            requests = self._requests.get(box) or self._connect(box)
            start(requests)
            for _ in range(yields):
                if test(requests):
                    break
                os.sched_yield()
            else:
                self._wait(box)
            box.exchanges += 1

    def close(self) -> None:
        self._take_notes()
        for requests in self._requests.values():
            for request in requests:
                request.Free()
        for note in self._notes:
            note.Free()

    def _connect(self, box: Mailbox) -> "list[Prequest]":
        """Make the mailbox's requests. Those that receive come first."""
        requests = []
        for row, link in zip(box.incoming, box.receives, strict=True):
            requests.append(self._comm.Recv_init(row, self._ranks[link], self._row_tag))
        for row, link in zip(box.rows, box.sends, strict=True):
            requests.append(self._comm.Send_init(row, self._ranks[link], self._row_tag))
        self._requests[box] = requests
        return requests

    def _wait(self, box: Mailbox) -> None:
        """Until the round is done, through the stages at the top of this file."""
        began = time.monotonic()
        requests = self._requests[box]
        if self._done_by(requests, began, self._timeout / 4):
            return
        self._take_notes()
        if self._done_by(requests, began, self._timeout / 2):
            return
        self._send_notes()
        if self._done_by(requests, began, self._timeout):
            return
        late = self._late_ranks(box)
        stuck = late - self._take_notes()
        if not stuck and self._done_by(requests, began, outlasting(self._timeout)):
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
        """For a subclass, which may raise here to end the wait."""

    def _late_ranks(self, box: Mailbox) -> set[int]:
        links = (*box.receives, *box.sends)
        pending = zip(links, self._requests[box], strict=True)
        return {self._ranks[link] for link, request in pending if not request.Test()}

    def _send_notes(self) -> None:
        self._notes = [note for note in self._notes if not note.Test()]
        for rank in self._ranks:
            self._notes.append(self._comm.Isend(b"", rank, self._note_tag))

    def _take_notes(self) -> set[int]:
        """Receive all notes that have arrived, and return the ranks that sent them."""
        senders = set()
        tag = self._note_tag
        for rank in self._ranks:
            # A first probe may only move the note into view.
            while self._comm.Iprobe(rank, tag) or self._comm.Iprobe(rank, tag):
                self._comm.Recv(bytearray(), rank, tag)
                senders.add(rank)
        return senders


def run_task(comm: "Intracomm", task: Task, first: int, timeout: float) -> Outcome:
    """Run one node's task on this rank, while its neighbours run theirs."""
    links = Links(comm, task.neighbours, first, timeout)
    program = task.start()
    cpu_at_start = time.process_time()
    talking_cpu = 0.0
    talking_wall = 0.0
    reply = None
    while True:
        try:
            conversation = program.send(reply)
        except StopIteration as end:
            links.close()
            cpu = time.process_time() - cpu_at_start
            return Outcome(
                result=end.value,
                compute=cpu - talking_cpu,
                waiting=talking_wall,
                cpu=cpu,
                memory=peak_memory(),
            )
        cpu_before = time.process_time()
        wall_before = time.perf_counter()
        reply = links.converse(conversation)
        talking_cpu += time.process_time() - cpu_before
        talking_wall += time.perf_counter() - wall_before
