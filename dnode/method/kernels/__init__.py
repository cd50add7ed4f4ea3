"""Compiled loops over particles. Each treats a run on its own, so batching changes no result.

    Motion          turn, noise
    Sensors         geometry, walls
    Likelihood      cell (one cell's probability), likelihood (of readings), scan (in clutter)
    Information     cell_information (exact), patches (fits through that), edges (cells that
                    follow the prediction), fisher (from those to a FIM about the state)
    ... in clutter  scan_integral (exact), scan_information (a lattice of that), node_table
    Filters         cloud, resampling, mixture, cubature, kalman (a whole recording)
    Matrices        algebra (the equations of a step), matrices
    Consensus       mixing
    Arithmetic      scalar, horner, levels

common/compiler/jit.py has the decorators, and the names of the types: F3 is a contiguous array of
floats with three axes. Much that looks odd here has one of these reasons.

- The caller makes the arrays for the results, and passes them last. A docstring says which
  arguments are filled, added to or changed. Nothing checks an index.
- Only an innermost loop vectorises, and only if it touches few arrays and calls nothing but
  `inline` functions. So the loop over particles, whose index is i, is innermost, rows get names
  before it, and one formula is often spread over several such loops. A choice within one is
  written with min, max, `&` or `a if c else b`, which need no branch.
- Array expressions and most of NumPy's functions are slow to compile, and so are written as loops.
- The cache of compiled code notices changes only in this folder and in common/compiler. So every
  constant that a kernel uses is defined here.

Importing a file of kernels imports Numba, which is slow. The catalogue of sensors is read by
processes that never track, so it writes `kernels.geometry.bearing`, which imports on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnode.method.kernels import geometry, matrices, turn

__all__ = ["geometry", "matrices", "turn"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
