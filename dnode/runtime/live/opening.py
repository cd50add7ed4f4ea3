"""Setting up live nodes: all in this process, or one on each rank."""

import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING

from dnode.common.compiler.cache import compiling_ahead, notice
from dnode.common.wording import counted
from dnode.errors import InputError, RunError
from dnode.runtime.launcher.mpi_library import START_UP
from dnode.runtime.live.nodes import LiveNodes
from dnode.runtime.live.share import Share, Shares
from dnode.runtime.planning.plan import Plan
from dnode.runtime.transport import objects
from dnode.runtime.transport.live import SET_UP, InProcess, OnRank, communicator
from dnode.runtime.transport.roll_call import roll_call

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm


def in_this_process(plan: Plan, run: int) -> LiveNodes:
    share = Shares(plan).of(list(range(len(plan.graph))))
    with compiling_ahead():
        return LiveNodes(share, InProcess(plan.graph.neighbours), run)


def on_this_rank(make_plan: Callable[[], Plan], run: int) -> LiveNodes:
    """Every rank calls this. Rank 0 alone plans, and its failure is raised on all."""
    comm = communicator()
    notice.muted = comm.Get_rank() > 0
    share = _hand_out(comm, make_plan) if comm.Get_rank() == 0 else _receive(comm)
    carrier = OnRank(share.nodes[0].neighbours, share.hops, share.timeout)
    nodes = LiveNodes(share, carrier, run)
    roll_call().attend(live=True)  # so that a rank that still compiles is not taken for stuck
    return nodes


def _hand_out(comm: "Intracomm", make_plan: Callable[[], Plan]) -> Share:
    """Every other rank gets its share, or else the error. Returns that of rank 0."""
    ranks = comm.Get_size()

    def send(rank: int, item: object) -> None:
        objects.complete(objects.send(comm, item, rank, SET_UP), rank, START_UP)

    try:
        plan = make_plan()
        nodes = len(plan.graph)
        if nodes != ranks:
            raise InputError(
                f"the scenario has {counted(nodes, 'node')} but the job has "
                f"{counted(ranks, 'rank')}, and a live node is one rank. Start it with mpirun -n "
                f"{nodes}, or without mpirun."
            )
        shares = Shares(plan)
        first = shares.of([0])
        # All are pickled before any is sent, so that a failure can still be told to every rank.
        others = [pickle.dumps(shares.of([rank])) for rank in range(1, ranks)]
    except BaseException as error:
        failure: Exception = RunError(f"rank 0 could not set the tracker up: {error!r}")
        if isinstance(error, InputError):
            failure = InputError(str(error))
        for rank in range(1, ranks):
            send(rank, failure)
        raise
    for rank, share in enumerate(others, 1):
        send(rank, share)
    return first


def _receive(comm: "Intracomm") -> Share:
    received = objects.receive(comm, 0, SET_UP, START_UP)
    if isinstance(received, Exception):
        raise received
    share: Share = pickle.loads(received)
    return share
