"""A study on MPI ranks, one for each node. Spare ranks run further copies of the network.

Rank 0 is a node too, and it alone reads and writes the study's files. It calls `run` for each batch
and `stop` at the end. The other ranks spend the whole study in `serve`. Each of them exchanges
these messages with rank 0:

    reply None       once, when it has loaded its imports and kernels
    order _Batch     it runs the task, talking only to its neighbours, and replies with an Outcome
    order None       a heartbeat, which has no reply
    order _Stop      it replies None, and `serve` returns

A stuck rank must not hold up a job for ever, but a batch may take any time. So the `patience` for a
reply is the time-out plus a multiple of what the batch took on the waiting rank itself.

Between batches rank 0 may read, plan or save for long. A second thread then sends heartbeats, and
the others give up only when those cease. If MPI allows no second thread, they wait without limit.

Rank 0 answers an InputError or RunError between batches with `stop`. After any failure within a
batch the ranks are out of step, so the rank that meets it aborts the job.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from dnode.common.compiler.cache import notice
from dnode.common.wording import counted
from dnode.errors import InputError, RunError, no_exit
from dnode.runtime.launcher import mpi_library, signals
from dnode.runtime.launcher.mpi_library import START_UP
from dnode.runtime.transport import objects
from dnode.runtime.transport.abort import abort_job
from dnode.runtime.transport.base import Outcome, Task
from dnode.runtime.transport.links import run_task
from dnode.runtime.transport.waiting import outlasting

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

_ORDER_TAG = 3  # tags 1 and 2 are those of `Links`
_REPLY_TAG = 4
_TASKS = "dnode.runtime.world.task"  # what the first batch would import as it is unpickled
_HEARTBEAT = 0.5  # seconds
_SLOWER = 3.0  # how many times as long as this rank another may take over its batch


class _Batch(NamedTuple):
    task: Task | None  # None for a copy of the network that has no runs left
    first: int  # the rank of node 0 in this copy
    timeout: float
    heartbeat: bool  # whether rank 0 will give signs of life after the batch


class _Stop(NamedTuple):
    message: Any


def _compile_kernels() -> None:
    """Before tracking, where a rank that stopped to compile would be taken for a stuck one."""
    from dnode.common.compiler.jit import compile_all

    compile_all()


def _ranks_on_this_machine() -> int:
    """As MPICH's or Open MPI's launcher tells it, and otherwise 1."""
    for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"):
        if os.environ.get(name):
            return int(os.environ[name])
    return 1


def _patience(timeout: float, began: float) -> float:
    """How long to wait for another rank, after a batch that this rank `began` at that time."""
    return timeout + _SLOWER * (time.monotonic() - began)


class MpiTransport:
    """`wording` rewrites a message before `abort` shows it."""

    name = "mpi"

    def __init__(self, comm: "Intracomm", wording: Callable[[str], str] = str) -> None:
        self._world = comm
        with signals.fatal():  # it waits for every rank
            self._comm = comm.Dup()  # so that our messages cannot meet the caller's
        self._wording = wording
        self.rank = comm.Get_rank()
        self.ranks = comm.Get_size()
        self.ranks_here = _ranks_on_this_machine()
        self._ready = False  # whether every other rank has started up
        self._timeout = START_UP
        self._speaking = threading.Lock()  # held by whichever thread of rank 0 is calling MPI
        self._stopped = threading.Event()
        self._heartbeat = self.rank == 0 and mpi_library.allows_a_thread()
        notice.muted = self.rank > 0
        if self._heartbeat:
            threading.Thread(target=self._beat, daemon=True).start()

    def versions(self) -> dict[str, str]:
        return {"mpi": " ".join(mpi_library.vendor()), "mpi4py": sys.modules["mpi4py"].__version__}

    def copies(self, nodes: int) -> int:
        if self.ranks % nodes:
            raise InputError(
                f"the scenario has {nodes} nodes but the job has "
                f"{counted(self.ranks, 'rank')}. Start it with mpirun -n {nodes} or a multiple of "
                f"{nodes}, or without mpirun."
            )
        return self.ranks // nodes

    def run(self, networks: Sequence[Sequence[Task]], timeout: float) -> list[list[Outcome]]:
        """On rank 0. The networks take the ranks in order, and any ranks left over stay idle."""
        nodes = len(networks[0])
        self._timeout = timeout
        tasks = [task for network in networks for task in network]

        def batch(rank: int) -> _Batch:
            task = tasks[rank] if rank < len(tasks) else None
            first = rank - rank % nodes
            return _Batch(task, first, timeout, self._heartbeat)

        with self._speaking:
            try:
                if not self._ready:
                    _compile_kernels()
                self._await_start_up()
                self._order(batch, timeout)
                began = time.monotonic()
                with no_exit():
                    outcomes = [run_task(self._comm, tasks[0], first=0, timeout=timeout)]
                patience = _patience(timeout, began)
                for rank in range(1, len(tasks)):
                    outcomes.append(self._receive_reply(rank, patience))
            except BaseException as error:
                self.abort(error)
        return [outcomes[first : first + nodes] for first in range(0, len(tasks), nodes)]

    def stop(self, message: Any = None) -> None:
        """On rank 0: make `serve` return `message` on the others."""
        self._stopped.set()
        with self._speaking:
            try:
                self._await_start_up()
                self._order(lambda _: _Stop(message), self._timeout)
                # MPI's shutdown would wait for ever for a stuck rank, so each must answer first.
                for rank in range(1, self.ranks):
                    self._receive_reply(rank, self._timeout)
            except BaseException as error:
                self.abort(error)
            self._comm.Free()

    def serve(self) -> Any:
        """On the other ranks: load the slow imports, then work until rank 0 stops."""
        try:
            import_module(_TASKS)
            _compile_kernels()
            self._reply(None, START_UP)
            patience = START_UP
            while True:
                order = objects.receive(self._comm, 0, _ORDER_TAG, patience)
                if isinstance(order, _Stop):
                    break
                if isinstance(order, _Batch):  # anything else is a heartbeat
                    patience = self._work(order)
            self._reply(None, patience)
        except BaseException as error:
            self.abort(error)
        self._comm.Free()
        return order.message

    def abort(self, error: BaseException) -> NoReturn:
        """Show the error and end the job, whatever the other ranks are doing."""
        self._stopped.set()
        abort_job(self._world, error, self._wording)

    def _work(self, batch: _Batch) -> float:
        """Run the task and reply. Returns how long rank 0 may then keep silent."""
        if batch.task is None:
            return math.inf  # the working ranks keep watch
        began = time.monotonic()
        with no_exit():
            outcome = run_task(self._comm, batch.task, batch.first, batch.timeout)
        # Rank 0 may be waiting for a stuck rank: let it be the first to name the cause.
        patience = outlasting(_patience(batch.timeout, began))
        self._reply(outcome, patience)
        return patience if batch.heartbeat else math.inf

    def _await_start_up(self) -> None:
        """So that a rank that is still compiling is not taken for a stuck one."""
        if not self._ready:
            for rank in range(1, self.ranks):
                self._receive_reply(rank, START_UP)
            self._ready = True

    def _order(self, order_for: Callable[[int], object], patience: float) -> None:
        """Send every other rank its order. All sends start before any is awaited."""
        sends = {
            rank: objects.send(self._comm, order_for(rank), rank, _ORDER_TAG)
            for rank in range(1, self.ranks)
        }
        for rank, requests in sends.items():
            objects.complete(requests, rank, patience)

    def _beat(self) -> None:
        """While rank 0 reads, plans or saves, tell the others that it is not stuck."""
        while not self._stopped.wait(_HEARTBEAT):
            with self._speaking:
                if self._ready and not self._stopped.is_set():
                    try:
                        self._order(lambda _: None, self._timeout)
                    except RunError as error:
                        self.abort(error)

    def _receive_reply(self, rank: int, patience: float) -> Any:
        return objects.receive(self._comm, rank, _REPLY_TAG, patience)

    def _reply(self, item: object, patience: float) -> None:
        requests = objects.send(self._comm, item, 0, _REPLY_TAG)
        objects.complete(requests, 0, patience)
