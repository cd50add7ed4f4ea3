"""The work of an unfinished study, saved a part at a time.

A part holds some runs over a stretch of steps. A run that is too long for one part also leaves a
checkpoint: the state of every node after its last saved stretch.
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


class SavedParts:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def progress(self, steps: int) -> dict[range, int]:
        """How many steps each saved batch has done. What cannot be built on is dropped."""
        done: dict[range, int] = {}
        for path, runs, stretch in self._listed():
            if stretch.start == done.get(runs, 0) and _is_whole(path):
                done[runs] = stretch.stop
        for runs in [runs for runs, count in done.items() if count < steps]:
            checkpoints = (path for path in self._checkpoints(runs) if _is_whole(path))
            reached = (int(path.stem.rpartition("-")[2]) for path in checkpoints)
            done[runs] = max((count for count in reached if count <= done[runs]), default=0)
        for path, runs, stretch in self._listed():
            if stretch.stop > done.get(runs, 0):
                path.unlink()
        return {runs: count for runs, count in done.items() if count}

    def save(self, part: Part, states: Sequence[Arrays]) -> None:
        """`states` are those to go on from, unless the runs have ended."""
        runs, steps, _ = part
        self.replace(part)
        earlier = self._checkpoints(runs)
        path = self._checkpoint(runs, steps.stop)
        if states:
            _write(
                path, {f"{n}/{key}": each for n, s in enumerate(states) for key, each in s.items()}
            )
        for old in set(earlier) - {path}:
            old.unlink()

    def replace(self, part: Part) -> None:
        runs, steps, arrays = part
        _write(self._folder / f"runs-{_name(runs)}-{steps.start:08}-{steps.stop:08}.npz", arrays)

    def states(self, runs: range, done: int, count: int) -> list[Arrays]:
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
        """In the order of the runs, and then of the steps."""
        for path, runs, steps in list(self._listed())[:: -1 if backwards else 1]:
            with np.load(path) as archive:
                arrays = {name: archive[name] for name in names or archive}
            yield Part(runs, steps, arrays)
            arrays.clear()  # or two parts would be in memory while the next one loads

    def _listed(self) -> Iterator[tuple[Path, range, slice]]:
        for path in sorted(self._folder.glob("runs-*.npz")):
            first, last, start, stop = map(int, path.stem.split("-")[1:])
            yield path, range(first, last + 1), slice(start, stop)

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
