"""A check for address space. Without it LLVM aborts, and SciPy's BLAS hangs as it loads."""

import mmap
import sys

_TO_WORK = 60_000_000  # bytes that must be free in any case
_FOR_BLAS = 120_000_000  # and those that SciPy's BLAS takes as it loads


def require_free_space(purpose: str) -> None:
    """Raise MemoryError unless there is room, which is tried by mapping it for a moment.

    Numba loads SciPy as it compiles, so the room for that counts until it has happened.
    """
    loaded = "scipy.linalg" in sys.modules or "scipy.special" in sys.modules
    needed = _TO_WORK if loaded else _TO_WORK + _FOR_BLAS
    try:
        mmap.mmap(-1, needed, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError(f"no room to {purpose}; see ulimit -v") from None
