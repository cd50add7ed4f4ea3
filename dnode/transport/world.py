"""The one module that imports mpi4py, which it does only when asked."""

from typing import TYPE_CHECKING, Any

from dnode.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Prequest, Request

    __all__ = ["Intracomm", "Prequest", "Request"]


def library() -> Any:
    """mpi4py's MPI module, loaded without starting MPI."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your site's MPI, "
            "install dnode with the extra [mpich], or use --transport local without mpirun."
        ) from error
    return MPI


def vendor() -> tuple[str, str]:
    """The MPI library's name and version."""
    name, version = library().get_vendor()
    return name, ".".join(map(str, version))


def join() -> "Intracomm":
    """Start MPI if need be, and return all ranks."""
    mpi = library()
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_SERIALIZED)
    world: Intracomm = mpi.COMM_WORLD
    return world
