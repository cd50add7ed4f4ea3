"""One rank for each node. Rank 0 also hands out batches and collects them to be saved.

Only rank 0 reads or writes files. Between batches the other ranks wait in `serve`.
"""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from dnode.common.compiler.cache import notice
from dnode.common.wording import counted
from dnode.errors import InputError, Interrupted, RunError, no_exit
from dnode.runtime.launcher import launchers, memory, mpi_library, signals
from dnode.runtime.launcher.mpi_library import START_UP
from dnode.runtime.transport import objects
from dnode.runtime.transport.base import Outcome, Task
from dnode.runtime.transport.links import run_task

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

_ORDER = 3
_RESULT = 4
_TASKS = "dnode.runtime.world.task"  # what the first batch would import as it is unpickled
_HEARTBEAT = 0.5
_SLOWER = 3.0  # how many times as long as this rank another may take over its batch


class _Batch(NamedTuple):
    task: Task | None  # none for a copy of the network that has no runs left
    first: int
    timeout: float
    heartbeat: bool  # whether rank 0 will give signs of life after the batch


class _Stop(NamedTuple):
    message: Any


def _compile_kernels() -> None:
    """Before tracking, where a rank that stopped to compile would be taken for a stuck one."""
    from dnode.common.compiler.jit import compile_all

    compile_all()


def abort_job(
    world: "Intracomm", error: BaseException, wording: Callable[[str], str] = str
) -> NoReturn:
    """Show this rank's error and end the whole job."""
    try:
        interrupted = isinstance(error, KeyboardInterrupt) or signals.received()
        launchers.wait_turn(world.Get_rank(), head_start=0.5)
        if interrupted:
            error = Interrupted()
        elif not isinstance(error, InputError | RunError):
            error = memory.shortage(error) or error
        if isinstance(error, InputError | RunError):
            text = wording(str(error))
        else:
            text = "".join(traceback.format_exception(error)).strip()
        print(f"\ndnode: rank {world.Get_rank()}: {text}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # for the launcher to pass it on
    finally:
        # Only on the world does MPICH tell its launcher, which then keeps the status.
        world.Abort(2 if isinstance(error, InputError) else 1)
        os._exit(1)


class MpiTransport:
    """`wording` rewrites a message before `abort` shows it."""

    name = "mpi"

    def __init__(self, comm: "Intracomm", wording: Callable[[str], str] = str) -> None:
        with signals.fatal():  # it waits for every rank
            self._world, self._comm = comm, comm.Dup()  # our messages cannot meet the caller's
        self._wording = wording
        self.rank = comm.Get_rank()
        self.ranks = comm.Get_size()
        counts = (
            os.environ.get(name) for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
        )
        self.ranks_here = int(next(filter(None, counts), 1))
        self._ready = False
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
        nodes = len(networks[0])
        self._timeout = timeout
        tasks = [task for network in networks for task in network]

        def batch(rank: int) -> _Batch:
            task = tasks[rank] if rank < len(tasks) else None
            return _Batch(task, rank - rank % nodes, timeout, self._heartbeat)

        with self._speaking:
            try:
                if not self._ready:
                    _compile_kernels()
                self._await_start_up()
                self._order(batch, timeout)
                began = time.monotonic()
                with no_exit():
                    outcomes = [run_task(self._comm, tasks[0], 0, timeout)]
                patience = timeout + _SLOWER * (time.monotonic() - began)
                outcomes += [
                    self._receive(rank, _RESULT, patience) for rank in range(1, len(tasks))
                ]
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
                for rank in range(1, self.ranks):  # MPI's shutdown would wait for ever
                    self._receive(rank, _RESULT, self._timeout)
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
            while not isinstance(order := self._receive(0, _ORDER, patience), _Stop):
                if order is not None:  # else a heartbeat
                    patience = self._work(order)
            self._reply(None, patience)
        except BaseException as error:
            self.abort(error)
        self._comm.Free()
        return order.message

    def abort(self, error: BaseException) -> NoReturn:
        """The other ranks may be mid-round."""
        self._stopped.set()
        abort_job(self._world, error, self._wording)

    def _work(self, batch: _Batch) -> float:
        """Returns how long rank 0 may then keep silent."""
        if batch.task is None:
            return float("inf")  # the working ranks keep watch
        began = time.monotonic()
        with no_exit():
            outcome = run_task(self._comm, batch.task, batch.first, batch.timeout)
        patience = batch.timeout + _SLOWER * (time.monotonic() - began)
        # Rank 0 may be waiting for a stuck rank: let it be the first to name the cause.
        patience = 2 * patience + 5
        self._reply(outcome, patience)
        return patience if batch.heartbeat else float("inf")

    def _await_start_up(self) -> None:
        """So that a rank that is still compiling is not taken for a stuck one."""
        if not self._ready:
            for rank in range(1, self.ranks):
                self._receive(rank, _RESULT, START_UP)
            self._ready = True

    def _order(self, order: Callable[[int], object], patience: float) -> None:
        sends = {
            rank: objects.send(self._comm, order(rank), rank, _ORDER)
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

    def _receive(self, rank: int, tag: int, patience: float) -> Any:
        return objects.receive(self._comm, rank, tag, patience)

    def _reply(self, item: object, patience: float) -> None:
        objects.complete(objects.send(self._comm, item, 0, _RESULT), 0, patience)
