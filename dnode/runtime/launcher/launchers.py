"""Recognising the launcher that started this process, and starting one."""

import os
import shutil
import signal
import stat
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dnode.errors import InputError
from dnode.runtime.launcher import mpi_library

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

SRUN = "srun"
_OPEN_MPI = "Open MPI's mpirun"
# The variables for rank and size. An mpirun comes first, as it may itself run under another.
_LAUNCHERS = (
    (_OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH's mpirun", "PMI_ID", ""),  # with -pmi-port
    ("a PMI launcher", "PMI_RANK", "PMI_SIZE"),
    ("Cray's PALS", "PALS_RANKID", ""),
    ("Cray's aprun", "ALPS_APP_PE", ""),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("Flux", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    ("a PMIx launcher", "PMIX_RANK", ""),
)
_MPIRUN_MARKS = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALNRANKS", "FLUX_TASK_RANK")
_CHANNELS = ("PMI_FD", "PMI_PORT", "PMI_CONTROL_PORT")  # to a launcher of any other name
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_TURN, _TURNS = 0.3, 8  # seconds, and places in the queue: more would delay a lone error


class WrongLauncher(InputError):
    """MPI started, but without the launcher's other processes. None waits for another."""


class Launch(NamedTuple):
    """What the launcher does not tell is none."""

    launcher: str
    rank: int | None
    size: int | None

    @property
    def is_shell(self) -> bool:
        """Whether the launcher started a shell, and not one dnode for each rank."""
        if self.launcher == SRUN and "SLURM_PTY_PORT" in os.environ and self.rank == 0:
            # An interactive shell gives each command a process group of its own, and a notebook
            # gives its kernel a whole session. Only the task itself leads both.
            leader = _number("SLURM_TASK_PID") or os.getsid(0)
            return self.size == 1 or {os.getpgrp(), os.getsid(0)} != {leader}
        return self.size == 1 and self.launcher != _OPEN_MPI  # which cannot be nested


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _launch() -> Launch | None:
    tasks = _number("SLURM_STEP_NUM_TASKS")
    nested = any(mark in os.environ for mark in _MPIRUN_MARKS)
    if tasks and not nested and _number("PMI_SIZE") in (None, tasks):
        return Launch(SRUN, _number("SLURM_PROCID") or 0, tasks)
    for name, rank, size in _LAUNCHERS:
        if _number(rank) is not None:
            return Launch(name, _number(rank), _number(size))
    if any(channel in os.environ for channel in _CHANNELS):
        return Launch("a PMI launcher", None, _number("PMI_SIZE"))
    return None


def detect() -> Launch | None:
    """How this process was started; none if bare, or from a shell that a launcher opened."""
    launch = _launch()
    return None if launch is None or launch.is_shell else launch


def leave_shell() -> bool:
    """Keep a shell's own launcher from the MPI that starts next. Returns whether there was one."""
    launch = _launch()
    if launch is None or not launch.is_shell:
        return False
    for name in list(os.environ):
        if name.startswith(("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL")) and "_MCA_" not in name:
            del os.environ[name]
    if launch.launcher == SRUN:  # mpirun may call srun, and the shell holds the allocation's cores
        os.environ.setdefault("SLURM_OVERLAP", "1")
    return True


def limit_threads() -> None:
    """One BLAS thread, unless the user has chosen. It works only before NumPy is imported."""
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def join(launch: Launch) -> "Intracomm":
    """All ranks of the job. Refuses a launcher that left each process in a world of its own.

    After NoMpi the other ranks may be waiting for this one: see `end_job`.
    """
    name = mpi_library.vendor()[0]
    cause = (
        f"wrong launcher: {launch.launcher} started {launch.size or 'several'} processes, but "
        f"dnode uses {name}, and each would be alone in a world of size 1"
    )
    # Starting MPI under the other family's launcher may crash, so look before trying.
    foreign = launch.launcher == _OPEN_MPI and name != "Open MPI"
    foreign |= "HYDI_CONTROL_FD" in os.environ and name == "Open MPI"
    if not foreign:
        comm = mpi_library.join()
        if launch.size in (None, comm.Get_size()) and launch.rank in (None, comm.Get_rank()):
            return comm
    fix = (
        f"Use that MPI's own mpirun ({find_mpirun(name) or 'not found'}), or srun with its --mpi "
        "option (pmi2 for MPICH, pmix for Open MPI)."
    )
    raise mpi_library.NoMpi(cause, fix) if foreign else WrongLauncher(f"{cause}. {fix}")


def wait_turn(rank: int, head_start: float) -> None:
    """Before a rank shows its error. When all fail alike, the first to speak ends the others.

    Rank 0 speaks at once, and has `head_start` seconds to do so. The rest take turns.
    """
    time.sleep(head_start + _TURN * ((rank - 1) % _TURNS) if rank else 0.0)


def end_job(launch: Launch) -> None:
    """From a rank that cannot start MPI, and is about to exit with status 2.

    MPICH's mpirun and srun take no notice of such an exit, and the others would wait for ever.
    """
    time.sleep(0.5)  # or the launcher may end the job before it has passed on the error
    channel = _number("PMI_FD")
    with suppress(OSError):
        if channel is not None and stat.S_ISSOCK(os.fstat(channel).st_mode):
            if launch.launcher == SRUN:  # which listens only after a greeting
                os.write(channel, b"cmd=init pmi_version=1 pmi_subversion=1\n")
                os.read(channel, 1024)
            os.write(channel, b"cmd=abort exitcode=2\n")
            return
    if "PMI_PORT" in os.environ:  # a death by signal it does notice
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def find_mpirun(vendor: str) -> str | None:
    """The one beside this Python comes first: an MPI wheel puts it there.

    Debian's plain mpirun may belong to either MPI, so there each has a name of its own.
    """
    names = [f"mpirun.{vendor.lower().replace(' ', '')}", "mpirun", "mpiexec"]
    places = [Path(sys.executable).parent, Path(sys.argv[0]).absolute().parent, *os.get_exec_path()]
    found = (shutil.which(name, path=str(place)) for place in places for name in names)
    return next(filter(None, found), None)


def mpirun(ranks: int, python_arguments: Sequence[str]) -> list[str]:
    """The command that starts this Python on so many ranks, with only its own MPI's flags."""
    name = mpi_library.vendor()[0]
    if (program := find_mpirun(name)) is None:
        raise mpi_library.NoMpi(f"{name} is installed, but its mpirun is not on PATH", "Add it.")
    flags = []
    if name == "Open MPI":
        flags = ["--oversubscribe", "--bind-to", "none"]
        flags += ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return [program, *flags, "-n", str(ranks), sys.executable, *python_arguments]
