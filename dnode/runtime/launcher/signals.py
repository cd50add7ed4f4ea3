"""Making sure that Ctrl-C and SIGTERM stop the work.

A handler stops the work by raising KeyboardInterrupt, but one exception is not enough. Python drops
an exception that is raised in a finaliser or in a callback from C, and Numba and HDF5 run many of
those. A library may also catch it, or turn it into an error of its own. Therefore:

- The first signal is remembered, and a thread repeats it until the `interruptible` block has ended.
- Each repeat raises KeyboardInterrupt, unless one is already being handled or the interrupted code
  would be left broken.
- After a signal the block ends in KeyboardInterrupt, whatever the code within it did.
- A process that is dnode's own exits after a grace time, even if it is still cleaning up.

No handler of Python's runs while a call blocks in C. Such calls go in a `fatal` block.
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
_REPEAT = 0.05  # seconds between the repeats of a signal
_GRACE = 5.0  # seconds for cleaning up


class _Interrupter:
    """The signal handler. If it is `final`, the process ends at the latest after the grace time."""

    def __init__(self, final: bool) -> None:
        self.received = False
        self.active = True  # until the block ends
        self._final = final
        self._main_thread = threading.get_ident()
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
        """Keep Python from printing each KeyboardInterrupt that it drops."""
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            self._other_hook(dropped)

    def _insist(self, number: int) -> None:
        deadline = time.monotonic() + _GRACE
        while self.active or self._final:
            if self._final and time.monotonic() > deadline:
                if self.active:  # after the block, the message is the main thread's to give
                    with suppress(OSError):
                        os.write(2, f"dnode: {Interrupted()}\n".encode())
                os._exit(1)
            if self.active:
                signal.pthread_kill(self._main_thread, number)  # a real signal also ends a sleep
            time.sleep(_REPEAT)


def _is_unwinding() -> bool:
    """Whether a KeyboardInterrupt is being handled. A second would only break the cleaning up."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _is_fragile(frame: FrameType | None) -> bool:
    """Whether an exception would do harm here.

    LLVM would go on with half a module, and this file's own steps must not be cut short.
    """
    modules = (str(caller.f_globals.get("__name__")) for caller, _ in walk_stack(frame))
    return any(module.startswith(("llvmlite", __name__)) for module in modules)


@contextmanager
def interruptible(*, final: bool) -> Iterator[None]:
    """After a signal the block ends in KeyboardInterrupt, whatever became of the first one.

    `final` is for a process that ends with the block. Otherwise the process is a host program's,
    and only Ctrl-C is touched, and only if the host has left it as Python sets it.
    """
    untouched = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    may_handle = final or (untouched and _is_main_thread())
    if not may_handle:
        yield
        return
    interrupter = _Interrupter(final)
    earlier_hook = sys.unraisablehook
    sys.unraisablehook = interrupter.hide_dropped
    _handle(_BOTH if final else [signal.SIGINT], interrupter)
    try:
        yield
    except BaseException:
        if not interrupter.received:
            raise
    finally:
        interrupter.active = False
        sys.unraisablehook = earlier_hook
        if not final:
            if interrupter.received:
                time.sleep(2 * _REPEAT)  # a last repeat may be on its way
            signal.signal(signal.SIGINT, signal.default_int_handler)
        elif not interrupter.received:
            # After a signal the idle handler stays, as launchers pass one on more than once.
            _handle(_BOTH, signal.SIG_DFL)
    if interrupter.received:
        raise KeyboardInterrupt


def received() -> bool:
    """Whether a signal came. A library may have turned its exception into an error of its own."""
    handler = signal.getsignal(signal.SIGINT)
    return isinstance(handler, _Interrupter) and handler.received


@contextmanager
def fatal() -> Iterator[None]:
    """For a call that may block in C, where no handler of Python's runs: a signal just kills."""
    interrupters = _interrupters() if _is_main_thread() else {}
    _handle(interrupters, signal.SIG_DFL)
    try:
        if any(interrupter.received for interrupter in interrupters.values()):
            raise KeyboardInterrupt
        yield
    finally:
        for number, interrupter in interrupters.items():
            signal.signal(number, interrupter)


def _interrupters() -> dict[int, _Interrupter]:
    """By signal, the handlers that are dnode's. Those of a host program are left alone."""
    interrupters: dict[int, _Interrupter] = {}
    for number in _BOTH:
        handler = signal.getsignal(number)
        if isinstance(handler, _Interrupter):
            interrupters[number] = handler
    return interrupters


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _handle(numbers: Iterable[int], handler: Any) -> None:
    for number in numbers:
        signal.signal(number, handler)
