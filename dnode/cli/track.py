"""dnode track: rows on standard input, and a line of JSON for each step on standard output."""

import json
import os
import select
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress

from dnode.cli.arguments import overrides
from dnode.cli.terminal import say
from dnode.errors import InputError, RunError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.tables import StreamStep
from dnode.runtime.live.stream import StreamTracker

_INPUT = 0
_OUTPUT = 1
_ERRORS = 2
_AT_ONCE = 1 << 14  # bytes
_LONGEST_WAIT = 1e9  # seconds; select refuses a timeout that is far longer


class _Stop:
    """Ctrl-C and SIGTERM end the input, and never a step halfway.

    A signal sets `asked`, and makes the pipe `alarm` readable, which ends any wait for input. The
    same signal a second time has its usual effect.
    """

    def __init__(self) -> None:
        self.asked = False
        self.alarm, ringer = os.pipe()
        os.set_blocking(ringer, False)
        signal.set_wakeup_fd(ringer)
        self._usual_handlers = {
            number: signal.signal(number, self._ask) for number in (signal.SIGINT, signal.SIGTERM)
        }

    def _ask(self, number: int, _: object) -> None:
        self.asked = True
        signal.signal(number, self._usual_handlers[signal.Signals(number)])


def execute(args: Namespace) -> int:
    if sys.stdin is None or sys.stdout is None:
        raise InputError("dnode track needs standard input and output. Open both.")
    output = os.dup(_OUTPUT)
    os.dup2(_ERRORS, _OUTPUT)  # a user's model may print, also from C
    sys.stdout = sys.stderr
    tracker = StreamTracker(load_scenario(args.scenario, overrides(args)), _tell)
    stop = _Stop()
    answered = 0
    if os.isatty(_INPUT):
        say("waiting for rows of time,sensor,value. Ctrl-D or Ctrl-C ends them.")
    for step in _steps(tracker, stop, args.wait):
        if not _write(output, json.dumps(tracker.answer(step), allow_nan=False)):
            return 0
        answered += 1
    tracker.close()
    if tracker.had_rows and not (answered or stop.asked):
        raise InputError(
            "no line of the input had a reading that could be used. Send rows of time,sensor,value."
        )
    return 0


def _steps(tracker: StreamTracker, stop: _Stop, wait: float | None) -> Iterator[StreamStep]:
    input_ended = False
    while not input_ended and not stop.asked:
        patience = min(wait, _LONGEST_WAIT) if wait and tracker.grid.is_waiting else None
        ready = select.select([_INPUT, stop.alarm], [], [], patience)[0]
        if stop.alarm in ready:
            os.read(stop.alarm, _AT_ONCE)
        elif not ready:
            yield from tracker.grid.flush()
        else:
            data = _read()
            input_ended = not data
            for step in tracker.steps(data):
                yield step
                if stop.asked:
                    return
    yield from tracker.grid.flush()


def _read() -> bytes:
    try:
        return os.read(_INPUT, _AT_ONCE)
    except OSError as error:
        raise RunError(f"cannot read standard input: {error.strerror}.") from None


def _write(output: int, line: str) -> bool:
    """Whether anyone still reads. Nothing is buffered."""
    rest = f"{line}\n".encode()
    try:
        while rest:
            select.select([], [output], [])
            written = os.write(output, rest)
            rest = rest[written:]
    except (BrokenPipeError, ConnectionResetError):
        return False
    except OSError as error:
        raise RunError(f"cannot write to standard output: {error.strerror}.") from None
    return True


def _tell(message: str) -> None:
    with suppress(OSError):  # the answers matter more
        say(message)
