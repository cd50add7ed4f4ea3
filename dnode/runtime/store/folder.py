"""The results folder: its lock, what may be resumed or replaced, and finishing it.

A job may be killed at any moment, so the folder's state is read from two files alone:

    unfinished/identity.json    A study has begun. The file says which, and its parts lie beside it.
    summary.json                A study is finished. Its `fingerprint` says which.

Both exist while a study replaces earlier results, which stay until it is done. The finished files
are first written to `unfinished` too. Publishing removes the old summary, moves the files up with
the new summary last, and only then removes the identity and the parts. So a summary never stands
beside another study's arrays, and a job that is killed while it publishes can still be resumed.
"""

import errno
import fcntl
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from dnode.common.atomic import flush, replacing
from dnode.errors import InputError, RunError
from dnode.runtime.store.identity import VERSION, earlier_fingerprint, fingerprint
from dnode.runtime.store.parts import SavedParts
from dnode.runtime.store.results import (
    ARRAYS,
    REPORT,
    SCENARIO,
    STEPS,
    SUMMARY,
    TRACK,
    UNFINISHED,
    read_summary,
)
from dnode.runtime.store.track import is_own_track
from dnode.version import __version__

_OUTPUTS = (SCENARIO, STEPS, ARRAYS, SUMMARY)  # the summary comes last: it marks a folder finished
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.EACCES)
_IDENTITY = "identity.json"
_LOCK = ".lock"
_MOST_NAMED_CHANGES = 5


@contextmanager
def locked(folder: Path, *, resumable: bool = True) -> Iterator[None]:
    """Make the folder and hold it. The system frees the lock however the process ends.

    A fault of the disk within the block becomes a RunError.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    with lock:
        _take_lock(lock, folder)
        try:
            yield
        except OSError as error:
            if error.errno not in _DISK_FAULTS:
                raise
            message = f"cannot write to {folder}: {error.strerror}. Mend that."
            if resumable:
                message += (
                    " A study's work so far is kept: to go on, repeat the same command with "
                    "--resume and without --force."
                )
            raise RunError(message) from error


def _take_lock(lock: IO[str], folder: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Other errors mean a file system without locks, as some clusters have.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError(
                f"another job is writing to {folder}. Wait for it, or choose another --out."
            ) from None


def own_summary(folder: Path) -> dict[str, Any]:
    """The folder's summary, or nothing if it has none that dnode wrote."""
    with suppress(InputError):
        return read_summary(folder)
    return {}


def refuse_to_overwrite(paths: Sequence[Path]) -> None:
    """For files that dnode did not write, which not even --force replaces."""
    for path in paths:
        if path.exists():
            raise InputError(
                f"{path} is not part of results that dnode can read, and would be overwritten. "
                "Move it, or choose another --out."
            )


class Folder:
    """A study's results folder. Use it while holding `locked(path)`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / UNFINISHED
        self.saved = SavedParts(self.work)

    def begin(self, wanted: dict[str, Any], *, force: bool, resume: bool) -> bool:
        """Make ready for the study whose identity is `wanted`, or refuse with an InputError.

        Returns whether there is anything left to do.
        """
        path = self.path
        begun = (self.work / _IDENTITY).exists()
        stored = own_summary(self.path)
        if "studies" in stored:
            raise InputError(f"{path} holds a series of studies. Choose another --out.")
        finished = "fingerprint" in stored
        if resume and begun:
            self._check_unfinished(wanted)
            return True
        if resume and finished:
            self._check_finished(stored, wanted)
            return False
        if begun and not force:
            raise InputError(
                f"{path} holds an unfinished study. Continue it with --resume, or start again "
                "with --force."
            )
        if finished and not force:
            raise InputError(
                f"{path} holds finished results. Choose another --out, or replace them with "
                "--force."
            )
        self.refuse_if_foreign()
        shutil.rmtree(self.work, ignore_errors=True)
        self.work.mkdir()
        with replacing(self.work / _IDENTITY) as draft:
            draft.write_text(json.dumps(wanted), encoding="utf-8")
        return True

    def refuse_if_foreign(self) -> None:
        """Refuse if files that are no study's have the names of a study's."""
        if not self._holds_a_study():
            outputs = [self.path / name for name in (*_OUTPUTS, REPORT)]
            refuse_to_overwrite([*outputs, *self.work.glob("[!.]*")])

    def refuse_foreign_track(self) -> None:
        """For a study that will write a track: refuse if the user has a file of that name."""
        if not is_own_track(self.path / TRACK):
            refuse_to_overwrite([self.path / TRACK])

    def discard(self) -> None:
        """Remove a study's own files, and the folder if that empties it."""
        if self._holds_a_study():
            for name in (REPORT, _LOCK, *_OUTPUTS):
                (self.path / name).unlink(missing_ok=True)
            self._remove_track()
            shutil.rmtree(self.work, ignore_errors=True)
            with suppress(OSError):
                self.path.rmdir()

    def take(self, other: Path) -> None:
        """Move in the finished study in `other`, or the rest of it after an interrupted move."""
        self.path.mkdir(exist_ok=True)
        for name in (TRACK, *_OUTPUTS):
            if (other / name).exists():
                (other / name).replace(self.path / name)

    def publish(self) -> None:
        """Move the finished files, written to `work`, into place."""
        outputs = (TRACK, *_OUTPUTS) if (self.work / TRACK).exists() else _OUTPUTS
        for name in outputs:
            flush(self.work / name)
        for name in (SUMMARY, REPORT):
            (self.path / name).unlink(missing_ok=True)
        self._remove_track()
        for name in outputs:
            (self.work / name).replace(self.path / name)
        (self.work / _IDENTITY).unlink()
        shutil.rmtree(self.work)

    def _remove_track(self) -> None:
        if is_own_track(self.path / TRACK):
            (self.path / TRACK).unlink()

    def _holds_a_study(self) -> bool:
        return (self.work / _IDENTITY).exists() or "fingerprint" in own_summary(self.path)

    def _check_finished(self, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
        version = stored["versions"]["dnode"]
        if version == __version__:
            if stored["fingerprint"] != fingerprint(wanted):
                raise InputError(
                    f"{self.path} holds finished results of a different scenario, input files or "
                    "options. Choose another --out, or replace them with --force."
                )
        elif stored["fingerprint"] != earlier_fingerprint(wanted, self.path / SCENARIO, version):
            raise InputError(
                f"{self.path} holds finished results of dnode {version}, and this version, "
                f"{__version__}, cannot confirm that they are of the same scenario, models and "
                "files. They still open with dnode report. To run the study, choose another "
                "--out, or replace them with --force."
            )

    def _check_unfinished(self, wanted: dict[str, Any]) -> None:
        try:
            stored = json.loads((self.work / _IDENTITY).read_text(encoding="utf-8"))
        except ValueError:
            raise InputError(f"{self.work} is damaged. Start again with --force.") from None
        version = stored.get(VERSION)
        if version != __version__:
            raise InputError(
                f"cannot resume {self.path}: it was begun with dnode {version}, and this is "
                f"{__version__}. Finish it with that version, or start again with --force."
            )
        changed = sorted(key for key in stored | wanted if stored.get(key) != wanted.get(key))
        if changed:
            named = ", ".join(changed[:_MOST_NAMED_CHANGES])
            raise InputError(
                f"cannot resume {self.path}: it was begun with a different scenario ({named}). "
                "Repeat the first command with --resume, or start again with --force."
            )
