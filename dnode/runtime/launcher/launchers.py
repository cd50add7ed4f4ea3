"""Recognising the launcher that started this process, and starting one.

A launcher is a program such as mpirun or srun. It is recognised by the variables that it sets in
the environment, before MPI starts, because a process that was started bare may have no MPI at all.

Those variables can mislead in two ways. A launcher may have opened a shell, whose commands inherit
them without being ranks: see `Launch.is_shell`. And a launcher may belong to another MPI than the
one that is loaded, so that each process takes itself for the whole job: see `join`.
"""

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


class _Variables(NamedTuple):
    """The names of the variables in which a launcher tells a process its place in the job."""

    launcher: str
    rank: str
    size: str = ""  # empty if it does not tell


SRUN = "srun"
_OPEN_MPI = "Open MPI's mpirun"
# An mpirun comes first, as it may itself run under another launcher.
_LAUNCHERS = (
    _Variables(_OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    _Variables("MPICH's mpirun", "PMI_ID"),  # with -pmi-port
    _Variables("a PMI launcher", "PMI_RANK", "PMI_SIZE"),
    _Variables("Cray's PALS", "PALS_RANKID"),
    _Variables("Cray's aprun", "ALPS_APP_PE"),
    _Variables("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    _Variables("Flux", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    _Variables("a PMIx launcher", "PMIX_RANK"),
)
# With one of these, Slurm's variables are only inherited from the step in which an mpirun runs.
_MPIRUN_MARKS = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALNRANKS", "FLUX_TASK_RANK")
_CHANNELS = ("PMI_FD", "PMI_PORT", "PMI_CONTROL_PORT")  # to a launcher of any other name
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_TURN = 0.3  # seconds from one rank's turn to show its error to the next one's
_TURNS = 8  # ranks beyond these share a turn, as a longer queue would delay a lone error
_FORWARDING = 0.5  # seconds for the launcher to pass an error on, before it is told to end the job


class WrongLauncher(InputError):
    """MPI started, but without the launcher's other processes. None waits for another."""


class Launch(NamedTuple):
    """This process's place in a job. The rank or the size is None if the launcher does not tell."""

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
            is_the_task = os.getpgrp() == leader and os.getsid(0) == leader
            return self.size == 1 or not is_the_task
        # A job of one process may be a shell, except under Open MPI, whose jobs cannot be nested.
        return self.size == 1 and self.launcher != _OPEN_MPI


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _launch() -> Launch | None:
    """What the environment says, even if it is only inherited from a shell."""
    tasks = _number("SLURM_STEP_NUM_TASKS")
    nested = any(mark in os.environ for mark in _MPIRUN_MARKS)
    if tasks and not nested and _number("PMI_SIZE") in (None, tasks):
        return Launch(SRUN, _number("SLURM_PROCID") or 0, tasks)
    for variables in _LAUNCHERS:
        rank = _number(variables.rank)
        if rank is not None:
            return Launch(variables.launcher, rank, _number(variables.size))
    if any(channel in os.environ for channel in _CHANNELS):
        return Launch("a PMI launcher", None, _number("PMI_SIZE"))
    return None


def detect() -> Launch | None:
    """How this process was started. None if bare, or from a shell that a launcher opened."""
    launch = _launch()
    return None if launch is None or launch.is_shell else launch


def leave_shell() -> bool:
    """Keep a shell's own launcher from the MPI that starts next. Returns whether there was one."""
    launch = _launch()
    if launch is None or not launch.is_shell:
        return False
    for name in list(os.environ):
        is_users_setting = "_MCA_" in name
        if name.startswith(("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL")) and not is_users_setting:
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
    vendor = mpi_library.vendor().name
    # Starting MPI under the other family's launcher may crash, so look before trying.
    foreign = _is_foreign(launch, vendor)
    if not foreign:
        comm = mpi_library.join()
        size_agrees = launch.size in (None, comm.Get_size())
        rank_agrees = launch.rank in (None, comm.Get_rank())
        if size_agrees and rank_agrees:
            return comm
    cause = (
        f"wrong launcher: {launch.launcher} started {launch.size or 'several'} processes, but "
        f"dnode uses {vendor}, and each would be alone in a world of size 1"
    )
    fix = (
        f"Use that MPI's own mpirun ({find_mpirun(vendor) or 'not found'}), or srun with its --mpi "
        "option (pmi2 for MPICH, pmix for Open MPI)."
    )
    if foreign:
        raise mpi_library.NoMpi(cause, fix)
    raise WrongLauncher(f"{cause}. {fix}")


def _is_foreign(launch: Launch, vendor: str) -> bool:
    """Whether Open MPI's library meets MPICH's mpirun, or Open MPI's mpirun another library."""
    if vendor == "Open MPI":
        return "HYDI_CONTROL_FD" in os.environ
    return launch.launcher == _OPEN_MPI


def wait_turn(rank: int, head_start: float) -> None:
    """Before a rank shows its error. When all fail alike, the first to speak ends the others.

    Rank 0 speaks at once, and has `head_start` seconds to do so. The rest take turns.
    """
    if rank > 0:
        turn = (rank - 1) % _TURNS
        time.sleep(head_start + _TURN * turn)


def end_job(launch: Launch) -> None:
    """End the job from a rank that cannot start MPI, and is about to exit with status 2.

    MPICH's mpirun and srun take no notice of such an exit, and the others would wait for ever. So
    this asks the launcher to abort, in PMI, the protocol in which an MPI library would ask it.
    """
    time.sleep(_FORWARDING)
    channel = _number("PMI_FD")
    with suppress(OSError):
        if channel is not None and stat.S_ISSOCK(os.fstat(channel).st_mode):
            if launch.launcher == SRUN:  # which listens only after a greeting
                os.write(channel, b"cmd=init pmi_version=1 pmi_subversion=1\n")
                os.read(channel, 1024)
            os.write(channel, b"cmd=abort exitcode=2\n")
            return
    if "PMI_PORT" in os.environ:  # there is no open channel, but it notices a death by signal
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def find_mpirun(vendor: str) -> str | None:
    """The one beside this Python comes first: an MPI wheel puts it there.

    Debian's plain mpirun may belong to either MPI, so there each has a name of its own.
    """
    names = [f"mpirun.{vendor.lower().replace(' ', '')}", "mpirun", "mpiexec"]
    places = [Path(sys.executable).parent, Path(sys.argv[0]).absolute().parent, *os.get_exec_path()]
    for place in places:
        for name in names:
            program = shutil.which(name, path=str(place))
            if program:
                return program
    return None


def mpirun(ranks: int, python_arguments: Sequence[str]) -> list[str]:
    """The command that starts this Python on so many ranks, with only its own MPI's flags."""
    vendor = mpi_library.vendor().name
    program = find_mpirun(vendor)
    if program is None:
        raise mpi_library.NoMpi(f"{vendor} is installed, but its mpirun is not on PATH", "Add it.")
    flags = []
    if vendor == "Open MPI":
        flags = ["--oversubscribe", "--bind-to", "none"]
        if os.geteuid() == 0:
            flags.append("--allow-run-as-root")
    return [program, *flags, "-n", str(ranks), sys.executable, *python_arguments]
