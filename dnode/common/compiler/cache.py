"""A disk cache of compiled kernels that many ranks can share. It does not import Numba.

Numba's own cache has no lock and no checksum, and misses changes in inlined helpers. So each
kernel gets a folder that one process fills and then seals; any other state is compiled again.

    <cache>/dnode/<installation>/       one for each copy of dnode, of Python and of Numba
        sources                         the state of the sources when a kernel was last compiled
        <processor>/
            <file>-<kernel>/            Numba's own cache of that kernel
            <file>-<kernel>.seal        a checksum of that folder and of the sources' state
            <file>.py.lock              held by the process that compiles that file's kernels
            core-<n>-of-<host>.lock     held by the process that compiles on that core

The sources are the files of kernels and those beside this one, and their state is the times at
which they were last changed. So a change in any of them breaks every seal.
"""

import fcntl
import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

KERNELS = "dnode.method.kernels"  # the package that holds them all
UNUSABLE = (OSError, RuntimeError)  # no home, a read-only or full disk, or no locks
ANNOUNCED = "DNODE_COMPILING_ANNOUNCED"  # set for the ranks by a process that becomes mpirun


def kernel_files() -> list[Path]:
    folder = Path(__file__).parents[3].joinpath(*KERNELS.split("."))
    return sorted(folder.glob("[!_.]*.py"))


class Entry:
    """One kernel's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._seal = folder.with_name(f"{folder.name}.seal")

    def is_sealed(self) -> bool:
        with suppress(OSError):
            return self._seal.read_bytes() == self._checksum()
        return False

    @contextmanager
    def filling(self) -> Iterator[None]:
        """Empty the folder, and seal it after the block unless that fails."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(exist_ok=True)
        yield
        self._seal.write_bytes(self._checksum())
        if _is_cold():
            _stamp().write_bytes(_sources())

    def _checksum(self) -> bytes:
        digest = hashlib.sha256(_sources())
        for path in sorted(self.folder.glob("*/*")):
            digest.update(path.read_bytes())
        return digest.digest()


@contextmanager
def locked(name: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether the lock is held, which it is unless `wait` is false and another has it."""
    name.parent.mkdir(parents=True, exist_ok=True)
    operation = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
    with name.with_name(f"{name.name}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, operation)
            held = True
        except BlockingIOError:
            held = False
        yield held


@contextmanager
def a_core(root: Path) -> Iterator[None]:
    """Wait for one of this host's cores: more compilers than cores only repeat shared work."""
    cores = [root / f"core-{n}-of-{os.uname().nodename}" for n in range(os.cpu_count() or 1)]
    for core in cores:
        with locked(core, wait=False) as held:
            if held:
                yield
                return
    with locked(cores[os.getpid() % len(cores)]):  # all are busy, so queue for one
        yield


def root(processor: object) -> Path:
    """One folder per installation and processor, as a cluster's hosts share a home."""
    return _installation() / _digest(processor)


class _Notice:
    """The line that explains the wait. A job gives it once, so all ranks but one are `muted`."""

    def __init__(self) -> None:
        self.given = ANNOUNCED in os.environ
        self.muted = False

    def give(self) -> None:
        if not (self.given or self.muted):
            self.given = True
            line = "dnode: compiling the kernels. This takes some seconds; later runs reuse them."
            print(line, file=sys.stderr, flush=True)

    def give_if_cold(self) -> None:
        """This can be called ahead of the slow imports."""
        if _is_cold():
            self.give()


notice = _Notice()


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """On a cold cache, let a second core compile the kernels that this process is yet to call."""
    if not _is_cold() or (os.cpu_count() or 1) < 2:
        yield
        return
    import subprocess

    notice.give()
    code = (
        "import sys; sys.path[:] = sys.argv[1:]; "
        "from dnode.common.compiler.jit import compile_share; compile_share()"
    )
    with ExitStack() as stack:
        with suppress(OSError):  # this process compiles whatever the other does not
            nowhere = subprocess.DEVNULL
            command = [sys.executable, "-c", code, *map(str, sys.path)]
            compiler = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
            stack.enter_context(compiler)
            stack.callback(compiler.kill)
        yield


def _is_cold() -> bool:
    """Whether nothing was ever compiled from these sources."""
    with suppress(*UNUSABLE):
        return _stamp().read_bytes() != _sources()
    return True


def _stamp() -> Path:
    return _installation() / "sources"


@cache
def _sources() -> bytes:
    """Their state, as it was when this process first asked."""
    files = [*kernel_files(), *sorted(Path(__file__).parent.glob("*.py"))]
    return repr([(path.name, path.stat().st_mtime_ns) for path in files]).encode()


@cache
def _installation() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    base = Path(chosen) if chosen else Path.home() / ".cache"
    return base / "dnode" / _digest((__file__, sys.version, _when_numba_was_installed()))


def _when_numba_was_installed() -> int | None:
    """This stands for its version, which only importing it would tell."""
    numba = find_spec("numba")
    if numba is None or numba.origin is None:
        return None
    return Path(numba.origin).stat().st_mtime_ns


def _digest(identity: object) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
