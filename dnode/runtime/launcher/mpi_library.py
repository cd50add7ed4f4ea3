"""The one module that imports mpi4py, which it does only when asked."""

import faulthandler
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dnode.errors import InputError
from dnode.runtime.launcher import signals

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Prequest, Request

    __all__ = ["Intracomm", "Prequest", "Request"]

START_UP = 600.0  # seconds to wait for a rank; imports from a busy shared disk can take minutes
_DEBIAN_MPICH = "libmpich.so.12"
_started_here = False  # whether dnode started MPI, and not a program that hosts it


class Vendor(NamedTuple):
    """Of the MPI library."""

    name: str
    version: str


class NoMpi(InputError):
    """This process has no MPI that it can use."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(f"{cause}. {fix}")
        self.cause = cause
        self.fix = fix

    def __reduce__(self) -> tuple[Any, ...]:
        return NoMpi, (self.cause, self.fix)


@cache
def library() -> Any:
    """mpi4py's MPI module, loaded without starting MPI."""
    try:
        return _import()
    except (ImportError, RuntimeError, OSError) as error:
        problems = str(error).splitlines()
    chosen = os.environ.get("MPI4PY_LIBMPI", _DEBIAN_MPICH)
    if sys.platform == "linux" and Path(chosen).name.startswith("libmpich"):
        from dnode.runtime.launcher.alias import load_as

        try:
            load_as("libmpi.so.12", chosen)
            return _import()
        except (ImportError, RuntimeError, OSError) as error:
            problems += str(error).splitlines()
    raise NoMpi(
        _cause(problems, chosen),
        "Load your site's MPI, install dnode with the extra [mpich], or use --transport local "
        "without mpirun.",
    )


def _import() -> Any:
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    return MPI


def _cause(problems: list[str], chosen: str) -> str:
    """Why no library loaded, from the loader's message for each name that mpi4py tried.

    Most of those names just do not exist. Only a library that exists and yet failed is quoted.
    """

    def is_absent(problem: str) -> bool:
        name = problem.partition(": ")[0]
        sought = name in chosen.split(os.pathsep) or "libmpi." in name
        return sought and "no such file" in problem.lower()

    failures = [
        problem
        for problem in dict.fromkeys(problems)  # each once, in order
        if problem != "cannot load MPI library" and not is_absent(problem)
    ]
    if failures:
        return f"the MPI library cannot be loaded ({'; '.join(failures)})"
    if "MPI4PY_LIBMPI" in os.environ:
        return f"no MPI is installed at MPI4PY_LIBMPI={chosen}"
    return "no MPI is installed"


def vendor() -> Vendor:
    name, version = library().get_vendor()
    return Vendor(name, ".".join(map(str, version)))


@contextmanager
def start_up_watch() -> Iterator[None]:
    """End this process, with a traceback, if the block takes longer than START_UP.

    It is the last resort where a rank is missing and the launcher does not mind. MPI's start holds
    Python's lock, so no thread of Python's could keep this watch.
    """
    faulthandler.dump_traceback_later(START_UP, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def join() -> "Intracomm":
    """Start MPI if need be, and return all ranks."""
    global _started_here
    mpi = library()
    if not mpi.Is_initialized():
        with signals.fatal():  # it waits for every rank
            mpi.Init_thread(mpi.THREAD_SERIALIZED)
        _started_here = True
    world: Intracomm = mpi.COMM_WORLD
    return world


def allows_a_thread() -> bool:
    """Whether a second thread may call MPI.

    dnode's threads take turns under a lock. A program that started MPI itself may call it at any
    time without that lock, so then MPI must allow several calls at once.
    """
    mpi = library()
    needed = mpi.THREAD_SERIALIZED if _started_here else mpi.THREAD_MULTIPLE
    return bool(mpi.Query_thread() >= needed)
