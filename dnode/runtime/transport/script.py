"""A user's script as the ranks of a job: each calls `dnode.run`, and rank 0 does the study."""

import atexit
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from dnode.common.compiler.cache import notice
from dnode.errors import InputError, RunError
from dnode.runtime.launcher import launchers, mpi_library
from dnode.runtime.transport.base import Transport
from dnode.runtime.transport.mpi import MpiTransport
from dnode.runtime.transport.roll_call import roll_call

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

Result = TypeVar("Result")


def join(launch: launchers.Launch | None, *, live: bool = False) -> "Intracomm":
    """Returns once every rank has come to this study, or to this `live` tracker."""
    comm = mpi_library.join() if launch is None else _join_launched(launch)
    if comm.Get_size() > 1:
        roll_call().attend(live=live)
    return comm


def _join_launched(launch: launchers.Launch) -> "Intracomm":
    try:
        with mpi_library.start_up_watch():
            return launchers.join(launch)
    except launchers.WrongLauncher as error:
        raise InputError(f'{error} Or run in this one process, with transport="local".') from None
    except mpi_library.NoMpi:
        atexit.register(_end_job_if_script_failed, launch)
        raise


def _end_job_if_script_failed(launch: launchers.Launch) -> None:
    """The script may instead have caught the error, and gone on without MPI."""
    if hasattr(sys, "last_value"):  # Python sets it when an exception ends the script
        launchers.end_job(launch)


def on_ranks(study: Callable[[Transport], Result], ranks: MpiTransport) -> Result | None:
    """Returns the result on rank 0, and None on the others.

    An InputError or RunError that rank 0 meets outside a batch is raised on every rank.
    """
    if ranks.rank > 0:
        failure = ranks.serve()
        if failure:
            raise failure
        return None
    notice.give_if_cold()
    try:
        results = study(ranks)
    except (InputError, RunError) as error:
        ranks.stop(error)
        raise
    except BaseException as error:
        ranks.abort(error)
    ranks.stop()
    return results
