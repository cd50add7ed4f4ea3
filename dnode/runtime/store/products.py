"""The folder of a command that tracks nothing, such as a fit or a map."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dnode.common.atomic import flush
from dnode.errors import InputError
from dnode.runtime.store.folder import locked, own_summary, refuse_to_overwrite
from dnode.runtime.store.results import FORMAT, SUMMARY, write_summary


def refuse_to_replace(out: Path, command: str, files: tuple[str, ...], *, force: bool) -> None:
    """Refuse to replace anything but the command's own earlier files, and those without `force`."""
    stored = own_summary(out)
    if not stored:
        refuse_to_overwrite([out / SUMMARY])
    elif stored.get("command") != command:
        raise InputError(f"{out} holds results of another command. Choose another --out.")
    elif not force:
        raise InputError(
            f"{out} holds results. Choose another --out, or replace them with --force."
        )
    written_earlier = stored.get("files", ())
    refuse_to_overwrite([out / name for name in files if name not in written_earlier])


@contextmanager
def products(
    out: Path, command: str, files: tuple[str, ...], *, force: bool
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Hold `out`, and yield a folder to write `files` in and a summary to fill.

    They take the place of earlier ones only when all are written.
    """
    with locked(out, resumable=False):
        refuse_to_replace(out, command, files, force=force)
        summary: dict[str, Any] = {"format": FORMAT, "command": command, "files": list(files)}
        draft = out / ".draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft, summary
            write_summary(draft, summary)
            for name in (*files, SUMMARY):
                flush(draft / name)
                (draft / name).replace(out / name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
