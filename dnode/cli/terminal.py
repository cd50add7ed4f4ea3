"""Messages on standard error, and whether someone is watching it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

PROGRESS = "DNODE_PROGRESS"
_LAUNCHERS = ("mpirun", "mpiexec", "prterun")


def say(message: str) -> None:
    print(f"dnode: {message}", file=sys.stderr, flush=True)


def is_watched() -> bool:
    """Under mpirun a rank writes to a pipe, so look at where mpirun itself writes."""
    if PROGRESS in os.environ:
        return os.environ[PROGRESS] == "1"
    if sys.stderr.isatty():
        return True
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        for _ in range(3):
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return str((process / "fd" / "2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = process.with_name(
                (process / "stat").read_text().rpartition(")")[2].split()[1]
            )
    return False
