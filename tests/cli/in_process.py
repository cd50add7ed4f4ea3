"""The command line without the cost of starting Python."""

import gc
import io
import os
import signal
import sys
from subprocess import CompletedProcess

import pytest

from dnode.cli.main import main
from dnode.errors import Interrupted


def cli_here(*arguments, status=0):
    """Like support.cli. What `main` does to its process is undone, or kept from happening."""
    line = ["dnode", *map(str, arguments)]
    stdout = io.StringIO()
    stderr = io.StringIO()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", line)
        patch.setattr(sys, "stdout", stdout)
        patch.setattr(sys, "__stdout__", stdout)
        patch.setattr(sys, "stderr", stderr)
        patch.setattr(gc, "set_threshold", lambda *_: None)
        patch.setattr(gc, "freeze", lambda: None)
        patch.setattr(os, "execv", lambda *_: pytest.fail("the command would become mpirun"))
        patch.setattr(Interrupted, "resumable", Interrupted.resumable)
        try:
            returned = main()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    assert returned == status, stdout.getvalue() + stderr.getvalue()
    return CompletedProcess(line, returned, stdout.getvalue(), stderr.getvalue())
