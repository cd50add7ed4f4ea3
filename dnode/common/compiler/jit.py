"""Declaring functions for Numba. Each is compiled, or loaded from the cache, when first called.

    kernel      is called from Python, with the stated types, and is kept in the cache
    helper      is called from kernels; it is compiled once, and linked into each
    summing     is a helper whose sums vectorise
    inline      is a helper that may be called within a loop that must vectorise
    pasted      is a named step of a longer function, and is compiled as a part of that

In all of them a division by 0 gives an infinity or NaN, as in NumPy, and a product and a sum may be
fused into one instruction. A sum over a loop vectorises only if its terms may also be reordered.

Processes that find the cache cold share the work. Each takes the lock of a file of kernels that no
other has, and compiles those. One that needs a kernel from a locked file compiles other files in
the meantime. Where the cache cannot be used at all, a process compiles for itself.
"""

import gc
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.extending import typeof_impl

from dnode.common.compiler import cache as disk
from dnode.common.compiler import quick_load
from dnode.common.compiler.address_space import require_free_space

Function = TypeVar("Function", bound=Callable[..., object])

# Array types for signatures: contiguous, by element type and number of axes.
F1 = numba.float64[::1]
F2 = numba.float64[:, ::1]
F3 = numba.float64[:, :, ::1]
F4 = numba.float64[:, :, :, ::1]
B1 = numba.boolean[::1]
B2 = numba.boolean[:, ::1]
I2 = numba.int64[:, ::1]
# Of any layout, such as a few columns of a message. No loop over them vectorises.
A2 = numba.float64[:, :]
A4 = numba.float64[:, :, :, :]
ANY_B2 = numba.boolean[:, :]
FLOAT = numba.float64
BOOL = numba.boolean

# LLVM's flags for the liberties that it may take with floats.
_FUSING = {"contract"}
_REORDERING = {"contract", "reassoc", "nsz"}

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # while compiling
_KERNELS: list["_Kernel"] = []
_SETTINGS = threading.RLock()  # Numba's settings belong to the whole process


def inline(function: Function) -> Function:
    """A scalar helper that melts into its caller's loop, so that the loop vectorises."""
    return cast(Function, _Helper(function, fastmath=_FUSING, forceinline=True))


def helper(function: Function) -> Function:
    """A function that kernels call."""
    return cast(Function, _Helper(function, fastmath=_FUSING))


def summing(function: Function) -> Function:
    """A helper whose additions may be reordered into vector lanes."""
    return cast(Function, _Helper(function, fastmath=_REORDERING))


def pasted(function: Function) -> Function:
    """A named step, whose code is pasted into its caller and compiled as a part of that.

    With one caller, that compiles sooner than a helper, and sums may be reordered if the caller's
    may. Each array that is passed can cost an update of its reference count.
    """
    return cast(Function, _Pasted(function))


def kernel(
    *arguments: object, sums: bool = False, optional: bool = False
) -> Callable[[Function], Function]:
    """Compile for these argument types; `sums` lets additions be reordered into vector lanes.

    An `optional` kernel serves a feature that most studies lack, and costs those nothing.
    """
    fastmath = _REORDERING if sums else _FUSING

    def decorate(function: Function) -> Function:
        declared = _Kernel(function, arguments, optional, fastmath=fastmath)
        _KERNELS.append(declared)
        return cast(Function, declared)

    return decorate


def compile_all(*, optional: bool = False) -> None:
    """Leave no kernel to be compiled later. Processes that call this together share the work."""
    if _missing(optional):
        disk.notice.give()
        with suppress(*disk.UNUSABLE), disk.a_core(_root()):
            compile_share(optional=optional)
    for kernel in _kernels(optional):
        kernel.load()


def compile_optional(files: Collection[str]) -> None:
    """The kernels in the files of these names, for a study that will call them."""
    if not files:
        return
    for kernel in _kernels(optional=True):
        if kernel.file.stem in files:
            kernel.load()


def load_cached() -> None:
    """Load the kernels that are compiled already, so that this does not count as a step's work."""
    missing = _missing()
    for kernel in _kernels():
        if kernel not in missing:
            kernel.load()


def compile_share(enough: Callable[[], bool] = lambda: False, *, optional: bool = False) -> None:
    """Fill the cache with the kernels on which no other process is at work, until it is `enough`.

    A file's kernels share helpers, so one process takes them all. Long files go first.
    """
    kernels = sorted(
        _missing(optional), key=lambda kernel: (-kernel.file.stat().st_size, kernel.file)
    )
    for file, siblings in groupby(kernels, lambda kernel: kernel.file):
        with disk.locked(_root() / file.name, wait=False) as held:
            if not held:
                continue
            for kernel in siblings:
                if enough():
                    return
                kernel.fill()


def _kernels(optional: bool = False) -> list["_Kernel"]:
    """Those that every study needs, and the `optional` ones if asked. Importing declares them."""
    for file in disk.kernel_files():
        import_module(f"{disk.KERNELS}.{file.stem}")
    return [kernel for kernel in _KERNELS if optional or not kernel.optional]


def _missing(optional: bool = False) -> list["_Kernel"]:
    return [kernel for kernel in _kernels(optional) if not kernel.is_ready()]


class _Helper:
    """A function that Numba compiles for whatever types it is called with."""

    def __init__(self, function: Callable[..., object], **options: object) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def __call__(self, *arguments: object, **named: object) -> object:
        with _numba_settings():
            return self._for_python(*arguments, **named)

    def __reduce__(self) -> str:
        return self._function.__qualname__  # pickled by its name, as a function is

    @cached_property
    def for_kernels(self) -> Any:
        """Without the wrapper through which Python calls, which is slow to compile."""
        return numba.njit(no_cpython_wrapper=True, **self._options)(self._function)

    @cached_property
    def _for_python(self) -> Any:
        return numba.njit(**self._options)(self._function)


class _Pasted(_Helper):
    """Numba pastes whatever has the two attributes that njit(inline="always") would give it.

    A version that did not would call it as any other helper.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function, fastmath=_FUSING)
        self.targetoptions = {"inline": "always"}
        self.py_func = function


# This lets compiled code call a _Helper, as if it were its `for_kernels`.
typeof_impl.register(_Helper)(lambda helper, _: numba.typeof(helper.for_kernels))


class _Kernel(_Helper):
    """A function that is compiled for one signature, and has an entry in the cache."""

    def __init__(
        self, function: Callable[..., object], types: object, optional: bool, **options: object
    ) -> None:
        super().__init__(function, **options)
        self.optional = optional
        self.file = Path(function.__code__.co_filename)
        self._types = types
        self._compiled: Callable[..., object] | None = None

    # A node's step calls some thirty kernels, so no Python frame stands between it and their code.
    __call__: Any = property(attrgetter("_loaded"))

    @cached_property
    def _loaded(self) -> Callable[..., object]:
        return self._compiled or self.load()

    def is_ready(self) -> bool:
        """Whether it needs no compiling."""
        with suppress(*disk.UNUSABLE):
            return self._compiled is not None or self._entry.is_sealed()
        return False

    def load(self) -> Callable[..., object]:
        try:
            if not self.is_ready():
                self._fill_or_wait()
            if self._compiled is None:
                self._compiled = self._from_cache()
        except disk.UNUSABLE:
            if self._compiled is None:
                self._compiled = self._compile(folder=None)
        return self._compiled

    def fill(self) -> None:
        """Compile it into the cache. The caller holds the lock of this kernel's file."""
        if not self.is_ready():
            with self._entry.filling():
                self._compiled = self._compile(self._entry.folder)

    @property
    def _entry(self) -> disk.Entry:
        return disk.Entry(_root() / f"{self.file.stem}-{self._function.__name__}")

    def _fill_or_wait(self) -> None:
        disk.notice.give()
        lock = _root() / self.file.name
        with disk.locked(lock, wait=False) as held:
            if held:
                self.fill()
                return
        compile_share(enough=self.is_ready)  # rather than stand in a queue
        if not self.is_ready():
            with disk.locked(lock):
                self.fill()

    def _from_cache(self) -> Callable[..., object]:
        if quick_load.is_tested():
            with suppress(Exception), _numba_settings(), quick_load.loading():
                return self._build(self._entry.folder)
        return self._build(self._entry.folder)

    def _compile(self, folder: Path | None) -> Callable[..., object]:
        disk.notice.give()
        require_free_space("compile the kernels")
        _check_overlap_row_by_row()
        with _collecting_seldom():
            return self._build(folder)

    def _build(self, folder: Path | None) -> Callable[..., object]:
        """Numba loads the kernel if the `folder` holds it, and else compiles it."""
        with _numba_settings(), quick_load.setting(numba.config, "CACHE_DIR", str(folder or "")):
            compiler = numba.njit([self._types], cache=bool(folder), **self._options)
            return cast(Callable[..., object], compiler(self._function))


@contextmanager
def _numba_settings() -> Iterator[None]:
    """The kernels cannot run as Python, so NUMBA_DISABLE_JIT holds only for the user's own code."""
    with _SETTINGS, quick_load.setting(numba.config, "DISABLE_JIT", 0):
        yield


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Compiling makes so many objects that the search for garbage takes a twentieth of its time."""
    with _SETTINGS:
        thresholds = gc.get_threshold()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        try:
            yield
        finally:
            gc.set_threshold(*thresholds)


@cache
def _check_overlap_row_by_row() -> None:
    """A loop runs in vectors only if its arrays do not overlap.

    From version 18, LLVM checks that once for all turns of an outer loop. Then the rows of one
    array always seem to overlap, and the slow form of the loop runs.
    """
    if binding.llvm_version_info >= (18,):
        binding.set_option("dnode", "--hoist-runtime-checks=false")


@cache
def _root() -> Path:
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    # Numba compiles anew when these change, which it cannot do in the midst of a quick load.
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, bool(numba.config.ENABLE_AVX)
    return disk.root((numba.__version__, host, chosen))
