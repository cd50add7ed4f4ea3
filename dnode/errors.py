"""Failures and warnings that reach users as a message, and their wording for Python callers."""

import os
import re
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

_ARGUMENTS = {
    "--force": "force=True",
    "--resume": "resume=True",
    "--reference": "reference=True",
    "--transport local": 'transport="local"',
    "--transport mpi": 'transport="mpi"',
    "--out": "`out`",
    "--set": "`overrides`",
    "--goal": "`goal`",
    "--sensors": "`sensors`",
    "--candidates": "`candidates`",
    "--worst": "worst=True",
    "the same command": "the same call",
    "the first command": "the first call",
}
# A flag counts only as a word of its own, and not inside the quotes that hold a user's text.
_FLAG = rf"(?<![^\s(])(?:{'|'.join(_ARGUMENTS)})(?=[.,;:)]*(?:\s|$))"
_QUOTED = r"""(?<!\w)'[^']*'(?!\w)|(?<!\w)"[^"]*"(?!\w)"""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix; the exit status is 2."""

    about_recording = False  # it arose as the recording was read, which a live tracker can spare


class RunError(RuntimeError):
    """A study that started cannot go on; the exit status is 1."""


class Interrupted(RunError):
    """Ctrl-C or SIGTERM."""

    resumable = False  # whether this process keeps a study's work, which its entry point sets

    def __str__(self) -> str:
        if not Interrupted.resumable:
            return "interrupted; nothing was written."
        return (
            "interrupted. A study's work so far is saved: to go on, repeat the same command with "
            "--resume and without --force."
        )


class StudyWarning(UserWarning):
    """A study finished, but its figures should not be taken at face value.

    `code` and `values` are those of the finding, as in the summary's `findings`.
    """

    code: str
    values: Mapping[str, Any]


@contextmanager
def no_exit() -> Iterator[None]:
    """A model that calls sys.exit(0) must not pass for a finished study."""
    try:
        yield
    except SystemExit as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise RunError(
            f"{place.filename}, line {place.lineno}, called sys.exit({error.code!r}) before the "
            "study was finished. Remove that call."
        ) from error


class Wording:
    """Puts Python's arguments in the place of flags, except within what the user has `given`."""

    def __init__(self, *given: object) -> None:
        self.given = list(given)

    def __call__(self, message: str) -> str:
        texts = {text for text in _texts(self.given) if re.search(_FLAG, text)}
        kept = map(re.escape, sorted(texts - _ARGUMENTS.keys(), key=len, reverse=True))
        pattern = "|".join([*kept, _QUOTED, _FLAG])
        return re.sub(pattern, lambda match: _ARGUMENTS.get(match[0], match[0]), message)


@contextmanager
def python_call(*given: object) -> Iterator[Wording]:
    """The body of a public function, to which the user has `given` these paths and scenarios.

    NumPy treats floating-point errors in its default way, whatever the host program has chosen,
    and messages name arguments, not flags.
    """
    import numpy as np

    wording = Wording(*given)
    try:
        with np.errstate(all="warn", under="ignore"), no_exit():
            yield wording
    except (InputError, RunError) as error:
        error.args = tuple(wording(part) if isinstance(part, str) else part for part in error.args)
        raise


def _texts(given: object) -> Iterator[str]:
    """Each name in each text: a message may show a path in another form than it had."""
    if isinstance(given, str | os.PathLike):
        yield from PurePath(given).parts
    elif isinstance(given, Mapping):
        yield from _texts(list(given.values()))
    elif isinstance(given, list | tuple):
        for item in given:
            yield from _texts(item)
    elif hasattr(type(given), "model_fields"):  # a scenario, or one of its tables
        yield from _texts(vars(given))
