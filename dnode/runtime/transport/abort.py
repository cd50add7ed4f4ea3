"""Ending the whole job from one rank, when the others may be in the middle of a round."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from dnode.errors import InputError, Interrupted, RunError
from dnode.runtime.launcher import launchers, memory, signals

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

_HEAD_START = 0.5  # seconds in which rank 0 may show its own error, before any other rank does
_FORWARDING = 0.2  # seconds for the launcher to pass the message on


def abort_job(
    world: "Intracomm", error: BaseException, wording: Callable[[str], str] = str
) -> NoReturn:
    """Show this rank's error and end the whole job. `wording` rewrites a message of dnode's."""
    try:
        interrupted = isinstance(error, KeyboardInterrupt) or signals.received()
        launchers.wait_turn(world.Get_rank(), _HEAD_START)
        if interrupted:
            error = Interrupted()
        elif not isinstance(error, InputError | RunError):
            error = memory.shortage(error) or error
        if isinstance(error, InputError | RunError):
            text = wording(str(error))
        else:
            text = "".join(traceback.format_exception(error)).strip()
        print(f"\ndnode: rank {world.Get_rank()}: {text}", file=sys.stderr, flush=True)
        time.sleep(_FORWARDING)
    finally:
        # Only on the world does MPICH tell its launcher, which then keeps the status.
        world.Abort(2 if isinstance(error, InputError) else 1)
        os._exit(1)
