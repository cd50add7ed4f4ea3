"""The work of an unfinished study, saved a part at a time.

A part holds the records of a batch of runs over a stretch of steps. Most batches are one part. A
run that is too long for that also leaves a checkpoint after each stretch but its last, with the
state of every node and of the observer. The names of the files say what they hold:

    runs-FIRST-LAST-START-STOP.npz   the runs FIRST to LAST, from 1, over the steps [START, STOP)
    state-FIRST-LAST-STOP.npz        the checkpoint of those runs after STOP steps

The numbers are padded with zeros, so the names sort by run and then by step.

A job may be killed at any moment. So each file is written under another name and then renamed, and
saving goes in this order: the part, its checkpoint, and the removal of the checkpoint before. A
kill then loses at most the stretch that was being saved.

Resuming trusts no file whose checksum fails. For each batch it follows the parts from step 0 until
one is missing or damaged. If they do not reach the end, it falls back to the latest checkpoint
within them, or to the start, and deletes the later parts. The random streams are keyed by the run,
and their state is in the checkpoint, so the steps that are done again give the same numbers.
"""

import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.atomic import replacing


class Part(NamedTuple):
    runs: range  # from 1
    steps: slice  # from 0
    arrays: Arrays


class _PartFile(NamedTuple):
    path: Path
    runs: range
    steps: slice


class SavedParts:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def progress(self, steps: int) -> dict[range, int]:
        """How many of its `steps` each saved batch has done. Parts beyond that are deleted."""
        done = self._unbroken_steps()
        for runs, count in done.items():
            if count < steps:
                done[runs] = self._latest_checkpoint(runs, within=count)
        for file in self._part_files():
            if file.steps.stop > done.get(file.runs, 0):
                file.path.unlink()
        return {runs: count for runs, count in done.items() if count}

    def save(self, part: Part, states: Sequence[Arrays]) -> None:
        """`states` are those to go on from. There are none if the runs have ended."""
        self.replace(part)
        earlier = self._checkpoints(part.runs)
        checkpoint = self._checkpoint(part.runs, part.steps.stop)
        if states:
            arrays = {}
            for number, state in enumerate(states):
                for key, values in state.items():
                    arrays[f"{number}/{key}"] = values
            _write(checkpoint, arrays)
        for path in earlier:
            if path != checkpoint:
                path.unlink()

    def replace(self, part: Part) -> None:
        """Write the part alone, and leave the checkpoints as they are."""
        runs, steps, arrays = part
        _write(self._folder / f"runs-{_name(runs)}-{steps.start:08}-{steps.stop:08}.npz", arrays)

    def states(self, runs: range, done: int, count: int) -> list[Arrays]:
        """The `count` states that were saved after `done` steps. At the start they are empty."""
        states: list[Arrays] = [{} for _ in range(count)]
        if done:
            with np.load(self._checkpoint(runs, done)) as archive:
                for name, values in archive.items():
                    number, _, key = name.partition("/")
                    states[int(number)][key] = values
        return states

    def parts(
        self, names: Collection[str] | None = None, *, backwards: bool = False
    ) -> Iterator[Part]:
        """In the order of the runs, and then of the steps, with the named arrays or else all.

        A part is emptied when the next is asked for, so that only one is in memory.
        """
        files = self._part_files()
        if backwards:
            files.reverse()
        for file in files:
            with np.load(file.path) as archive:
                arrays = {name: archive[name] for name in names or archive}
            yield Part(file.runs, file.steps, arrays)
            arrays.clear()

    def _unbroken_steps(self) -> dict[range, int]:
        """For each batch, how far its whole parts reach from step 0 without a gap."""
        reached: dict[range, int] = {}
        for file in self._part_files():
            if file.steps.start == reached.get(file.runs, 0) and _is_whole(file.path):
                reached[file.runs] = file.steps.stop
        return reached

    def _latest_checkpoint(self, runs: range, within: int) -> int:
        """The steps done at the last whole checkpoint `within` so many steps, or else 0."""
        latest = 0
        for path in self._checkpoints(runs):
            if _is_whole(path):
                done = int(path.stem.rpartition("-")[2])
                if latest < done <= within:
                    latest = done
        return latest

    def _part_files(self) -> list[_PartFile]:
        files = []
        for path in sorted(self._folder.glob("runs-*.npz")):
            first, last, start, stop = map(int, path.stem.split("-")[1:])
            files.append(_PartFile(path, range(first, last + 1), slice(start, stop)))
        return files

    def _checkpoint(self, runs: range, done: int) -> Path:
        return self._folder / f"state-{_name(runs)}-{done:08}.npz"

    def _checkpoints(self, runs: range) -> list[Path]:
        return list(self._folder.glob(f"state-{_name(runs)}-*.npz"))


def _name(runs: range) -> str:
    return f"{runs[0]:07}-{runs[-1]:07}"


def _write(path: Path, arrays: Arrays) -> None:
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, allow_pickle=False, **arrays)


def _is_whole(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.testzip() is None
    return False
