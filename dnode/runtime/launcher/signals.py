"""Ctrl-C and SIGTERM, made sure of.

Python drops an exception that is raised in a finaliser or in a callback from C, and Numba and
HDF5 run many of those. So a signal is repeated until its KeyboardInterrupt is being handled.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from traceback import walk_stack
from types import FrameType
from typing import Any

from dnode.errors import Interrupted

_BOTH = (signal.SIGINT, signal.SIGTERM)
_REPEAT, _GRACE = 0.05, 5.0  # seconds


class _Interrupter:
    """If `final`, the process ends after a grace time even if its cleaning up does not."""

    def __init__(self, final: bool) -> None:
        self.received = False
        self.active = True
        self._final = final
        self._main = threading.get_ident()
        self._other_hook = sys.unraisablehook

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.received:
            self.received = True
            with suppress(RuntimeError):  # no room for a thread
                # Unlike threading, this takes no lock that the interrupted code might hold.
                _thread.start_new_thread(self._insist, (number,))
        if self.active and not _is_unwinding() and not _is_fragile(frame):
            raise KeyboardInterrupt

    def hide_dropped(self, dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            self._other_hook(dropped)

    def _insist(self, number: int) -> None:
        deadline = time.monotonic() + _GRACE
        while self.active or self._final:
            if self._final and time.monotonic() > deadline:
                with suppress(OSError):
                    os.write(2, f"dnode: {Interrupted()}\n".encode() if self.active else b"")
                os._exit(1)
            if self.active:
                signal.pthread_kill(self._main, number)  # a real signal also ends a sleep
            time.sleep(_REPEAT)


def _is_unwinding() -> bool:
    """Then a second exception would only break the cleaning up."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _is_fragile(frame: FrameType | None) -> bool:
    """LLVM would go on with half a module, and this file's own steps must not be cut short."""
    names = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
    return any(name.startswith(("llvmlite", __name__)) for name in names)


@contextmanager
def interruptible(*, final: bool) -> Iterator[None]:
    """After a signal the block ends in KeyboardInterrupt, whatever became of the first one.

    `final` is for a process that ends with the block. Otherwise the process is a host program's,
    and only Ctrl-C is touched, and only if the host has left it as Python sets it.
    """
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (final or (ours and _is_main_thread())):
        yield
        return
    interrupter = _Interrupter(final)
    hook = sys.unraisablehook
    sys.unraisablehook = interrupter.hide_dropped
    _handle(_BOTH if final else [signal.SIGINT], interrupter)
    try:
        yield
    except BaseException:
        if not interrupter.received:
            raise
    finally:
        interrupter.active = False
        sys.unraisablehook = hook
        if not final:
            time.sleep(2 * _REPEAT * interrupter.received)  # a last repeat may be on its way
            signal.signal(signal.SIGINT, signal.default_int_handler)
        elif not interrupter.received:  # launchers pass a signal on more than once
            _handle(_BOTH, signal.SIG_DFL)
    if interrupter.received:
        raise KeyboardInterrupt


def received() -> bool:
    """A library may have turned the KeyboardInterrupt into an error of its own."""
    handler = signal.getsignal(signal.SIGINT)
    return isinstance(handler, _Interrupter) and handler.received


@contextmanager
def fatal() -> Iterator[None]:
    """For a call that may block in C, where no handler of Python's runs: a signal just kills."""
    handlers = {number: signal.getsignal(number) for number in _BOTH if _is_main_thread()}
    ours = {n: handler for n, handler in handlers.items() if isinstance(handler, _Interrupter)}
    _handle(ours, signal.SIG_DFL)
    try:
        if any(handler.received for handler in ours.values()):
            raise KeyboardInterrupt
        yield
    finally:
        for number, handler in ours.items():
            signal.signal(number, handler)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _handle(numbers: Iterable[int], handler: Any) -> None:
    for number in numbers:
        signal.signal(number, handler)
