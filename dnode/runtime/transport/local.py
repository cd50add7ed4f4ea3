"""Every node in one process.

The nodes take turns. Each runs until it yields, and when all have yielded their mailboxes, a round
is a copy of each outgoing row into the incoming row at the other end of its link.
"""

import time
from collections.abc import Generator, Sequence
from typing import Any

from numpy.typing import NDArray

from dnode.method.consensus.radio import Conversation, Mailbox
from dnode.runtime.transport.base import Outcome, Task, peak_memory


class LocalTransport:
    name = "local"
    ranks = 1
    ranks_here = None

    def versions(self) -> dict[str, str]:
        return {}

    def copies(self, nodes: int) -> int:
        return 1

    def run(self, networks: Sequence[Sequence[Task]], timeout: float) -> list[list[Outcome]]:
        from dnode.common.compiler.jit import load_cached

        load_cached()
        return [_run_network(tasks) for tasks in networks]


def _run_network(tasks: Sequence[Task]) -> list[Outcome]:
    """The nodes take turns, so each is charged an equal share of the time."""
    links = [task.neighbours for task in tasks]
    programs = [task.start() for task in tasks]
    replies: list[Any] = [None] * len(tasks)
    cpu_at_start = time.process_time()
    wall_at_start = time.perf_counter()
    talking_wall = 0.0
    while True:
        finished, yielded = advance(programs, replies)
        if finished:
            break
        wall_before = time.perf_counter()  # the CPU's clock is too slow to read at every sum
        replies = converse(yielded, links)
        talking_wall += time.perf_counter() - wall_before
    cpu = (time.process_time() - cpu_at_start) / len(tasks)
    talking_share = talking_wall / (time.perf_counter() - wall_at_start)
    cost = Outcome(
        result=None,
        compute=cpu * (1 - talking_share),
        waiting=talking_wall / len(tasks),
        cpu=cpu,
        memory=peak_memory(),
    )
    return [cost._replace(result=result) for result in yielded]


def converse(
    conversations: Sequence[Conversation[Any]], links: Sequence[Sequence[int]]
) -> list[Any]:
    """Carry one conversation of every node to its end. `links` are each node's neighbours."""
    no_replies = [None] * len(links)
    boxes: list[Mailbox] = []
    routes: list[tuple[NDArray[Any], NDArray[Any]]] = []
    while True:
        finished, yielded = advance(conversations, no_replies)
        if finished:
            return yielded
        # A route pairs an incoming row with its outgoing one, and holds until a mailbox changes.
        if yielded != boxes:
            boxes = yielded
            outgoing = {
                (sender, links[sender][link]): row
                for sender, box in enumerate(boxes)
                for link, row in zip(box.sends, box.rows, strict=True)
            }
            routes = [
                (box.incoming[slot], outgoing[links[receiver][link], receiver])
                for receiver, box in enumerate(boxes)
                for slot, link in enumerate(box.receives)
            ]
        for destination, source in routes:
            destination[...] = source
        for box in boxes:
            box.exchanges += 1


def advance(
    generators: Sequence[Generator[Any, Any, Any]], replies: Sequence[Any]
) -> tuple[bool, list[Any]]:
    """Send each its reply. Returns whether all have finished, and what each yielded or returned."""
    values = list(replies)
    finished = 0
    for node, generator in enumerate(generators):
        try:
            values[node] = generator.send(replies[node])
        except StopIteration as end:
            values[node] = end.value
            finished += 1
    if 0 < finished < len(generators):
        raise RuntimeError("the nodes fell out of lock step")
    return finished > 0, values
