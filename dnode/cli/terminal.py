"""Messages on standard error, and whether someone is watching it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

PROGRESS = "DNODE_PROGRESS"
_GENERATIONS = 3  # of parent processes, among which the launcher is looked for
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
        for _ in range(_GENERATIONS):
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                its_stderr = (process / "fd" / "2").readlink()
                return str(its_stderr).startswith(("/dev/pts", "/dev/tty"))
            process = _parent(process)
    return False


def _parent(process: Path) -> Path:
    """The file `stat` starts "id (name) state parent", and the name may hold anything."""
    after_name = (process / "stat").read_text().rpartition(")")[2]
    return process.with_name(after_name.split()[1])
