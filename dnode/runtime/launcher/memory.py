"""A cap on address space, as `ulimit -v` and some batch systems set.

Under it a library fails in its own way: it raises anything, aborts, or tries again for ever. So
dnode refuses a cap that is surely too low, checks for room before SciPy loads, and blames the cap
for a failure to load that comes close to it.
"""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from dnode.common.compiler.address_space import require_free_space
from dnode.common.memory import address_cap
from dnode.errors import InputError, RunError

_LEAST = 380e6  # bytes, in which the libraries and the smallest study do not fit
_ENOUGH = 2_048_000_000  # bytes: the least cap that is advised
_LARGEST_LIBRARY = 200e6  # bytes that loading one library may ask for
_LONGEST_QUOTE = 100  # characters of the original error


def require_address_space() -> None:
    """Only for a process that is dnode's own, as the hook on imports can never be removed."""
    cap = address_cap()
    if not cap:
        return
    if cap < _LEAST:
        raise InputError(_advice(cap))
    sys.addaudithook(_before_import)


def _before_import(event: str, details: tuple[Any, ...]) -> None:
    if event == "import" and details[0] in ("scipy.linalg", "scipy.special"):
        require_free_space("load SciPy")


def shortage(error: BaseException) -> RunError | None:
    """The message to give instead of this unexpected error, if it comes from a lack of memory."""
    cap = address_cap()
    if cap and _is_due_to_cap(error, cap):
        last_line = str(error).strip().rpartition("\n")[2]
        quote = last_line[:_LONGEST_QUOTE] or type(error).__name__
        return RunError(f"{_advice(cap)} The failure was: {quote}")
    if isinstance(error, MemoryError):
        return RunError("out of memory. Lower filter.particles, or put fewer nodes on a machine.")
    return None


def process_figure(field: str) -> int | None:
    """One of Linux's figures for this process's memory, in bytes."""
    with suppress(OSError, IndexError):
        status = Path("/proc/self/status").read_text()
        kilobytes = status.split(f"{field}:")[1].split()[0]
        return int(kilobytes) * 1024
    return None


def _is_due_to_cap(error: BaseException, cap: int) -> bool:
    if isinstance(error, MemoryError):
        return True
    if not isinstance(error, ImportError | OSError | RuntimeError | SystemError):
        return False  # a library that fails to load raises one of those
    peak = process_figure("VmPeak") or 0
    return peak + _LARGEST_LIBRARY > cap


def _advice(cap: int) -> str:
    return (
        f"out of memory: this process may address only {cap / 1e6:.0f} MB (ulimit -v). Raise that "
        f"limit, as with ulimit -v {max(_ENOUGH, 2 * cap) / 1024:.0f}, or ask your batch system "
        "for more virtual memory."
    )
