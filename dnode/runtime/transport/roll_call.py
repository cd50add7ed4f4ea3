"""The roll call, which ends a script's job when a rank drops out between its studies.

MPI's shutdown waits for every rank. So a rank that fails or leaves the script early never exits, no
launcher notices, and the others would wait for it at their next study for ever.

Therefore every rank gives an answer before each study or tracker, and a last one as it leaves the
script. The answers meet in one reduction, which tells every rank the gravest answer and the lowest
rank that gave it. A rank that came for a study goes on only if that is its own answer, and
otherwise says what happened and aborts the job.

A roll call has no time limit, as a script may do any work between studies. There are two
exceptions, because then some rank may never answer: this rank's script has failed, while another
may be waiting for it in an MPI call of the script's own, or a tracker has timed out. A rank then
waits for a short grace, and aborts.
"""

import atexit
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dnode.errors import RunError
from dnode.runtime.launcher import mpi_library, signals
from dnode.runtime.transport.abort import abort_job

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm

_GRACE = 2.0  # seconds, in which ranks that fail alike can all show why and leave in order
_SHARE_SLEPT = 0.1  # of the time waited so far
_LONGEST_SLEEP = 0.02  # seconds


class _Answer(IntEnum):
    """The gravest comes first."""

    FAILED = 0
    LEAVING = 1
    FOR_TRACKER = 2
    FOR_STUDY = 3


class RollCall:
    """Every rank makes one, which from then on watches how its script ends."""

    def __init__(self) -> None:
        mpi = mpi_library.library()
        self._mpi = mpi
        with signals.fatal():  # it waits for every rank
            self._comm: Intracomm = mpi.COMM_WORLD.Dup()
        self._process = os.getpid()  # a forked child inherits the hooks below, but is no rank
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
        purpose = _Answer.FOR_TRACKER if live else _Answer.FOR_STUDY
        gravest, rank = self._answer(purpose)
        if gravest == _Answer.FAILED:
            self._end_job(f"the script failed on rank {rank}, so the whole job ends.")
        if gravest == _Answer.LEAVING and live:
            self._end_job(
                f"rank {rank} has left the script, so the tracker cannot start. Every rank must "
                "open each dnode.Tracker."
            )
        if gravest == _Answer.LEAVING:
            self._end_job(
                f"rank {rank} has left the script, so the next study cannot start. Every rank "
                "must call dnode.run equally often, though only rank 0 gets the results."
            )
        if gravest != purpose:
            self._end_job(
                f"rank {rank} opens a dnode.Tracker where this rank calls dnode.run. Every rank "
                'must make both calls, in the same order, or else pass transport="local".'
            )

    def _note_exception(self, kind: type[BaseException], error: BaseException, trace: Any) -> None:
        self._error = error
        self._show_exception(kind, error, trace)

    def _leave(self) -> None:
        if self._left or os.getpid() != self._process:
            return
        self._left = True
        with suppress(OSError, ValueError):  # an abort would lose what it holds
            sys.stdout.flush()
        for farewell in list(self.farewells):
            farewell(self._error)
        self._answer(_Answer.LEAVING if self._error is None else _Answer.FAILED)

    def _answer(self, answer: _Answer) -> tuple[_Answer, int]:
        """Give this rank's. Returns the gravest of any rank, and the lowest rank that gave it."""
        ranks = self._comm.Get_size()
        began = time.monotonic()
        # One number holds both, so that its minimum is by the answer first and then by the rank.
        code = np.array([answer.value * ranks + self._comm.Get_rank()])
        least_code = np.empty(1, np.int64)
        request = self._comm.Iallreduce(code, least_code, self._mpi.MIN)
        impatient = answer == _Answer.FAILED or self.stuck
        with signals.fatal():
            while not request.Test():
                waited = time.monotonic() - began
                if impatient and waited > _GRACE:
                    self._end_job("the script failed on this rank, so the whole job ends.")
                time.sleep(min(waited * _SHARE_SLEPT, _LONGEST_SLEEP))
        gravest, rank = divmod(int(least_code[0]), ranks)
        return _Answer(gravest), rank

    def _end_job(self, cause: str) -> NoReturn:
        abort_job(self._mpi.COMM_WORLD, RunError(cause))


roll_call = cache(RollCall)  # one for the process, from its first study on
