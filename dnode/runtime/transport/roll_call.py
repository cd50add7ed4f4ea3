"""Between a script's studies: end the job when a rank drops out, as the others would wait for ever.

MPI's shutdown waits for every rank, so a rank that fails or leaves early never exits, and no
launcher notices. So every rank answers a roll call before each study or tracker, and once as it
leaves.
"""

import atexit
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dnode.errors import RunError
from dnode.runtime.launcher import mpi_library, signals
from dnode.runtime.transport.mpi import abort_job

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

_FAILED, _LEAVING, _FOR_TRACKER, _FOR_STUDY = range(4)
_GRACE = 2.0  # seconds, in which ranks that fail alike can all show why and leave in order
_LONGEST_NAP = 0.02


class RollCall:
    def __init__(self) -> None:
        self._mpi = mpi = mpi_library.library()
        with signals.fatal():  # it waits for every rank
            self._comm: Intracomm = mpi.COMM_WORLD.Dup()
        self._process = os.getpid()
        self._left = False
        self._error: BaseException | None = None
        # Called as this rank leaves the script, with the exception that ended it, if any.
        self.farewells: list[Callable[[BaseException | None], None]] = []
        self.stuck = False  # some rank has timed out, so it may never answer
        self._show_exception = sys.excepthook
        sys.excepthook = self._note_exception
        atexit.register(self._leave)
        # A script may call MPI's Finalize itself, which first deletes this attribute.
        key = mpi.Comm.Create_keyval(delete_fn=lambda *_: self._leave())
        mpi.COMM_SELF.Set_attr(key, self)

    def attend(self, *, live: bool = False) -> None:
        """Returns once every rank has come to this study, or to this `live` tracker."""
        own = _FOR_TRACKER if live else _FOR_STUDY
        answer, rank = self._answer(own)
        if answer == _FAILED:
            self._end_job(f"the script failed on rank {rank}, so the whole job ends.")
        if answer == _LEAVING and live:
            self._end_job(
                f"rank {rank} has left the script, so the tracker cannot start. Every rank must "
                "open each dnode.Tracker."
            )
        if answer == _LEAVING:
            self._end_job(
                f"rank {rank} has left the script, so the next study cannot start. Every rank "
                "must call dnode.run equally often, though only rank 0 gets the results."
            )
        if answer != own:
            self._end_job(
                f"rank {rank} opens a dnode.Tracker where this rank calls dnode.run. Every rank "
                'must make both calls, in the same order, or else pass transport="local".'
            )

    def _note_exception(self, *error: Any) -> None:
        self._error = error[1]
        self._show_exception(*error)

    def _leave(self) -> None:
        if self._left or os.getpid() != self._process:
            return
        self._left = True
        with suppress(OSError, ValueError):  # an abort would lose what it holds
            sys.stdout.flush()
        for farewell in list(self.farewells):
            farewell(self._error)
        self._answer(_LEAVING if self._error is None else _FAILED)

    def _answer(self, own: int) -> tuple[int, int]:
        """The gravest answer of any rank, and the lowest rank that gave it."""
        ranks = self._comm.Get_size()
        began = time.monotonic()
        given = np.array([own * ranks + self._comm.Get_rank()])
        least = np.empty(1, np.int64)
        request = self._comm.Iallreduce(given, least, self._mpi.MIN)
        with signals.fatal():
            while not request.Test():
                if (waited := time.monotonic() - began) > _GRACE and (own == _FAILED or self.stuck):
                    self._end_job("the script failed on this rank, so the whole job ends.")
                time.sleep(min(waited / 10, _LONGEST_NAP))
        return divmod(int(least[0]), ranks)

    def _end_job(self, cause: str) -> NoReturn:
        abort_job(self._mpi.COMM_WORLD, RunError(cause))


roll_call = cache(RollCall)  # one for the process, from its first study on
