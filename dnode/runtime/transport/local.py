"""Every node in one process."""

import time
from collections.abc import Generator, Sequence
from typing import Any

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
    cpu = time.process_time()
    wall = time.perf_counter()
    waiting = 0.0
    while True:
        finished, yielded = advance(programs, replies)
        if finished:
            break
        began = time.perf_counter()  # the CPU's clock is too slow to read at every sum
        replies = converse(yielded, links)
        waiting += time.perf_counter() - began
    each = (time.process_time() - cpu) / len(tasks)
    talking = waiting / (time.perf_counter() - wall)
    cost = each * (1 - talking), waiting / len(tasks), each, peak_memory()
    return [Outcome(result, *cost) for result in yielded]


def converse(
    conversations: Sequence[Conversation[Any]], links: Sequence[Sequence[int]]
) -> list[Any]:
    """Carry one conversation of every node to its end. `links` are each node's neighbours."""
    nothing = [None] * len(links)
    boxes: list[Mailbox] = []
    routes: list[Any] = []
    while True:
        finished, yielded = advance(conversations, nothing)
        if finished:
            return yielded
        if yielded != boxes:
            boxes = yielded
            sent = {
                (node, near[link]): row
                for node, (near, box) in enumerate(zip(links, boxes, strict=True))
                for link, row in zip(box.sends, box.rows, strict=True)
            }
            routes = [
                (box.incoming[slot], sent[near[link], node])
                for node, (near, box) in enumerate(zip(links, boxes, strict=True))
                for slot, link in enumerate(box.receives)
            ]
        for destination, source in routes:
            destination[...] = source
        for box in boxes:
            box.exchanges += 1


def advance(
    generators: Sequence[Generator[Any, Any, Any]], replies: Sequence[Any]
) -> tuple[bool, list[Any]]:
    """Whether all have finished, and what each yielded or returned."""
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
