"""The entry point: which process does what, and how failures become exit statuses.

A command that tracks goes one of three ways. Under a launcher, this process is one rank of the job.
Started bare, it checks the scenario and then replaces itself by an mpirun of the same command, with
a rank for each node. With --transport local, or without an MPI, it runs all nodes itself. Every
other command is one process.

The exit status is 2 after bad input or usage, and 1 after a failure or an interrupt.

Imports wait until they are needed. A worker rank loads only what a node needs, and the
BLAS thread count has to be set before NumPy loads.
"""

import atexit
import gc
import io
import os
import sys
import time
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from dnode.cli.parser import parse
from dnode.cli.terminal import PROGRESS, say
from dnode.common.compiler.cache import ANNOUNCED, compiling_ahead, notice
from dnode.errors import InputError, Interrupted, RunError, no_exit
from dnode.runtime.launcher import launchers, memory, mpi_library, signals

if TYPE_CHECKING:
    from dnode.cli.commands import Command
    from dnode.runtime.transport.mpi import MpiTransport

_TRACKING = ("run", "validate", "sweep", "reproduce")
_FIRST_TO_SPEAK = 2.0  # seconds for rank 0: a launcher may kill it as soon as another rank exits
_GARBAGE_THRESHOLD = 50_000  # allocations between two searches for garbage


def main() -> int:
    _prepare_process()
    launch = launchers.detect()
    try:
        with signals.interruptible(final=True):
            args = parse(sys.argv[1:])
            Interrupted.resumable = _keeps_work(args)
            if getattr(args, "json", False):
                sys.stdout = sys.stderr  # a user's model may print
            with no_exit():
                return _dispatch(args, launch)
    except (InputError, RunError, KeyboardInterrupt) as error:
        if launch and launch.rank and isinstance(error, InputError):
            time.sleep(_FIRST_TO_SPEAK)  # all ranks fail alike, and rank 0 gives the one message
            return 2
        return _report(error)
    except Exception as error:
        shortage = memory.shortage(error)
        if shortage:
            return _report(shortage)
        raise


def _prepare_process() -> None:
    launchers.limit_threads()
    # Looking for garbage among the imports, as they load and again at exit, is a third of start-up.
    gc.set_threshold(_GARBAGE_THRESHOLD)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _keeps_work(args: Namespace) -> bool:
    """Whether the command can be resumed after an interrupt."""
    if args.command == "validate":
        return args.out is not None
    return args.command in (*_TRACKING, "scale")


def _report(error: BaseException) -> int:
    """Show the error, and return the exit status."""
    if isinstance(error, KeyboardInterrupt):
        error = Interrupted()
    say(str(error))
    return 2 if isinstance(error, InputError) else 1


def _dispatch(args: Namespace, launch: launchers.Launch | None) -> int:
    tracks = args.command in _TRACKING
    if launch and tracks and args.transport != "local":
        return _as_rank(args, launch)
    if launch and _is_spare_task(args, launch):
        return 2
    if not tracks:
        module = import_module(f"dnode.cli.{args.command}")
        return int(module.execute(args))

    memory.require_address_space()
    command = _command(args)
    if args.transport != "local":
        was_in_shell = launchers.leave_shell()
        if was_in_shell and _is_lone_rank(command):
            return _as_rank(args, launchers.Launch("mpirun", rank=0, size=1))
        _hand_over_to_mpirun(command, insist=args.transport == "mpi")
    return _in_this_process(command)


def _is_spare_task(args: Namespace, launch: launchers.Launch) -> bool:
    """For work of one process: whether srun started several, and this one must leave it to task 0.

    Task 0 goes on, as it may be a shell whose other tasks have ended. Several processes of any
    other launcher are refused.
    """
    if launch.size in (1, None):
        return False
    what = "--transport local" if args.command in _TRACKING else f"dnode {args.command}"
    if launch.launcher != launchers.SRUN:
        raise InputError(f"{what} is one process. Start it without mpirun.")
    if launch.rank == 1:
        say(f"{what} is one process, so only task 0 runs it. Start it with srun -n 1.")
    return bool(launch.rank)


def _in_this_process(command: "Command") -> int:
    with compiling_ahead():
        from dnode.runtime.transport.local import LocalTransport

        return command.execute(LocalTransport())


def _command(args: Namespace) -> "Command":
    from dnode.cli.commands import COMMANDS

    return COMMANDS[args.command](args)


def _is_lone_rank(command: "Command") -> bool:
    """Whether this process, in what looks like a launcher's shell, should be the only rank itself.

    A job of one rank looks like a shell too. If it started an mpirun for its one node, that job
    would do the same, and so on for ever.
    """
    with suppress(mpi_library.NoMpi):
        return command.ranks() == 1 and mpi_library.vendor().name != "Open MPI"
    return False


def _as_rank(args: Namespace, launch: launchers.Launch) -> int:
    try:
        ranks = _join(launch)
    except launchers.WrongLauncher:
        raise
    except Exception as error:
        return _fail_to_join(error, launch)
    if ranks.ranks == 1 and launch.size is None and not args.transport:
        ranks.stop()
        say(f"{launch.launcher} gave MPI one rank, so every node runs in this one process.")
        return _in_this_process(_command(args))
    if ranks.rank == 0:
        return _lead(args, ranks)
    ranks.serve()
    return 0  # the job's status is rank 0's


def _join(launch: launchers.Launch) -> "MpiTransport":
    with mpi_library.start_up_watch():
        memory.require_address_space()
        comm = launchers.join(launch)
        if comm.Get_rank() == 0:
            notice.give_if_cold()
        from dnode.runtime.transport.mpi import MpiTransport

        return MpiTransport(comm)


def _lead(args: Namespace, ranks: "MpiTransport") -> int:
    """On rank 0: run the command, and then release the other ranks."""
    try:
        with no_exit():
            status = _command(args).execute(ranks)
    except (InputError, RunError) as error:
        if signals.received():
            ranks.abort(error)
        status = _report(error)
    except BaseException as error:
        ranks.abort(error)
    ranks.stop()
    return status


def _fail_to_join(error: Exception, launch: launchers.Launch) -> int:
    """The fault may be this host's alone. If it is not, the first rank to speak ends the others."""
    rank = launch.rank or 0
    launchers.wait_turn(rank, _FIRST_TO_SPEAK)
    explained = error if isinstance(error, InputError) else memory.shortage(error)
    say(f"rank {rank} on {os.uname().nodename}: {explained or repr(error)}")
    launchers.end_job(launch)
    return 2


def _hand_over_to_mpirun(command: "Command", insist: bool) -> None:
    """Become mpirun. Returns only if the nodes are to run in this process after all."""
    ranks = command.ranks()
    try:
        if ranks is None:
            raise InputError("the studies differ in their node counts, so no one job fits them.")
        line = launchers.mpirun(ranks, ["-P", "-m", "dnode", *sys.argv[1:]])
    except InputError as error:
        if insist:
            raise
        if isinstance(error, mpi_library.NoMpi):
            cause = error.cause
        else:
            cause = "the studies differ in their node counts"
        say(f"{cause}, so every node runs in this one process (--transport local).")
        return
    from dnode.runtime.planning.limits import require_room_for

    require_room_for(ranks)
    notice.give_if_cold()
    if notice.given:
        os.environ[ANNOUNCED] = "1"
    # Under mpirun a rank writes to a pipe, so tell it whether the user has a terminal.
    os.environ.setdefault(PROGRESS, "1" if sys.stderr.isatty() else "0")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # mpirun would swallow a calling script's input
    with signals.fatal():
        os.execv(line[0], line)
