"""Recognising the launcher that started this process, and starting one."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dnode.errors import InputError
from dnode.transport import world

if TYPE_CHECKING:
    from dnode.transport.world import Intracomm

# The variables for rank and size. mpirun comes first, as it may itself run under srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Launch(NamedTuple):
    launcher: str
    rank: int
    size: int | None


def detect() -> Launch | None:
    """How this process was started; none if bare."""
    for name, rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            launch = Launch(name, int(os.environ.get(rank, "0")), int(os.environ[size]))
            if name != "srun" or launch.size != 1:  # a one-task step is usually a shell
                return launch
    if "PMIX_RANK" in os.environ and "SLURM_STEP_NUM_TASKS" not in os.environ:
        return Launch("a PMIx launcher", int(os.environ["PMIX_RANK"]), None)
    return None


def limit_threads() -> None:
    """One BLAS thread, unless the user has chosen. It works only before NumPy is imported."""
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def join(launch: Launch) -> "Intracomm":
    """All ranks of the job. Refuses a launcher that left each process in a world of its own."""
    name = world.vendor()[0]
    # Starting MPI under the other family's launcher may crash, so look before trying.
    foreign = launch.launcher.startswith("Open MPI") and name != "Open MPI"
    foreign |= "HYDI_CONTROL_FD" in os.environ and name == "Open MPI"
    if not foreign:
        comm = world.join()
        if launch.size in (None, comm.Get_size()) and launch.rank == comm.Get_rank():
            return comm
    raise InputError(
        f"wrong launcher: {launch.launcher} started {launch.size or 'several'} processes, but "
        f"dnode uses {name}, and each would be alone in a world of size 1. Use that MPI's own "
        f"mpirun ({find_mpirun() or 'not found'}), or srun with its --mpi option "
        "(pmi2 for MPICH, pmix for Open MPI)."
    )


def find_mpirun() -> str | None:
    """The one beside this Python comes first: an MPI wheel puts it there."""
    places = [Path(sys.executable).parent, Path(sys.argv[0]).absolute().parent]
    path = os.pathsep.join([*map(str, places), os.environ.get("PATH", "")])
    return shutil.which("mpirun", path=path) or shutil.which("mpiexec", path=path)


def mpirun(ranks: int, python_arguments: Sequence[str]) -> list[str]:
    """The command that starts this Python on so many ranks, with only its own MPI's flags."""
    name, program = world.vendor()[0], find_mpirun()
    if program is None:
        raise InputError(f"{name} is installed, but its mpirun is not on PATH. Add it.")
    flags = []
    if name == "Open MPI":
        flags = ["--oversubscribe", "--bind-to", "none"]
        flags += ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return [program, *flags, "-n", str(ranks), sys.executable, *python_arguments]
