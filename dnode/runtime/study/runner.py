"""Running a study: batches of runs go out to the nodes, come back, and are saved."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from dnode.runtime.checks.check import LikelyCause
from dnode.runtime.planning.study import Study
from dnode.runtime.store.folder import Folder, locked
from dnode.runtime.store.identity import fingerprint, identity
from dnode.runtime.store.parts import Part, SavedParts
from dnode.runtime.store.results import reused_summary, write_summary
from dnode.runtime.study.merge import Observer
from dnode.runtime.study.options import Options
from dnode.runtime.study.output import write_tables
from dnode.runtime.transport.base import Outcome, Transport, peak_memory
from dnode.runtime.world.task import NodeTask


def run_study(
    study: Study, transport: Transport, out: Path, options: Options, likely_cause: LikelyCause
) -> dict[str, Any]:
    """Returns the summary."""
    began = time.perf_counter()
    folder = Folder(out)
    wanted = identity(study, options.centralized)
    with locked(out):
        if study.world.origin:
            folder.refuse_foreign_track()
        if not folder.begin(wanted, force=options.force, resume=options.resume):
            return reused_summary(out)
        done = folder.saved.progress(study.steps)
        costs = _track(study, transport, folder.saved, done, options)
        summary = write_tables(study, folder, options.centralized, likely_cause)
        summary["versions"] |= transport.versions()
        summary["seconds"] = time.perf_counter() - began
        summary["job"] = _job(study, transport, done) | costs.result()
        summary["fingerprint"] = fingerprint(wanted)
        write_summary(folder.work, summary)
        folder.publish()
    return summary


def _job(study: Study, transport: Transport, done: dict[range, int]) -> dict[str, Any]:
    return {
        "transport": transport.name,
        "ranks": transport.ranks,
        "ranks_here": transport.ranks_here or 1,
        "resumed_runs": sum(len(runs) for runs, steps in done.items() if steps == study.steps),
        "resumed_steps": _steps_in(done),
    }


def _steps_in(done: dict[range, int]) -> int:
    return sum(len(runs) * steps for runs, steps in done.items())


class _Turn(NamedTuple):
    """A stretch of a batch: what one copy of the network tracks at a time."""

    runs: range
    steps: slice


def _track(
    study: Study, transport: Transport, saved: SavedParts, done: dict[range, int], options: Options
) -> "_Costs":
    """Track and save what is missing. `done` has the steps that each batch has already saved."""
    costs = _Costs()
    waiting = deque(_first_turns(study, done))
    with _progress(study, _steps_in(done), options) as advance:
        while waiting:
            turns = [waiting.popleft() for _ in range(min(study.copies, len(waiting)))]
            on_step = partial(advance, sum(len(turn.runs) for turn in turns))
            networks, observers = _set_up(study, saved, turns, on_step, options.centralized)

            began = time.perf_counter()
            outcomes = transport.run(networks, study.scenario.network.timeout)
            costs.add(outcomes, time.perf_counter() - began)

            for turn, observer in zip(turns, observers, strict=True):
                _save(study, saved, turn, observer, outcomes.pop(0))  # which frees its records
                if turn.steps.stop < study.steps:
                    waiting.appendleft(_Turn(turn.runs, study.stretch_from(turn.steps.stop)))
    return costs


def _first_turns(study: Study, done: dict[range, int]) -> Iterator[_Turn]:
    """Of the batches that were begun, and then of new ones."""
    for runs, steps in done.items():
        if steps < study.steps:
            yield _Turn(runs, study.stretch_from(steps))
    begun = {run for runs in done for run in runs}
    for runs in _batches(study, begun):
        yield _Turn(runs, study.stretch_from(0))


def _set_up(
    study: Study,
    saved: SavedParts,
    turns: Sequence[_Turn],
    on_step: Callable[[], object],
    centralized: bool,
) -> tuple[list[list[NodeTask]], list[Observer]]:
    """For each turn, the nodes' tasks and an observer. The first turn reports the steps of all."""
    nodes = len(study.network.graph)
    networks: list[list[NodeTask]] = []
    observers = []
    for runs, steps in turns:
        *of_nodes, of_observer = saved.states(runs, steps.start, nodes + 1)
        networks.append(study.tasks(runs, steps, of_nodes, None if networks else on_step))
        observers.append(Observer(study, runs, steps, of_observer, centralized))
    return networks, observers


def _save(
    study: Study, saved: SavedParts, turn: _Turn, observer: Observer, outcomes: list[Outcome]
) -> None:
    arrays = observer.merge([outcome.result.records for outcome in outcomes])
    states = []
    if turn.steps.stop < study.steps:
        states = [*(outcome.result.state for outcome in outcomes), observer.state()]
    saved.save(Part(turn.runs, turn.steps, arrays), states)


def _batches(study: Study, saved: set[int]) -> list[range]:
    """Ranges of unsaved runs, sized to keep every copy of the network equally busy."""
    left = study.scenario.runs - len(saved)
    turns = math.ceil(left / (study.batch * study.copies))
    size = math.ceil(left / (turns * study.copies)) if left else 1
    batches = []
    for is_saved, group in groupby(range(1, study.scenario.runs + 1), saved.__contains__):
        if not is_saved:
            runs = list(group)
            batches += [range(first, min(first + size, runs[-1] + 1)) for first in runs[::size]]
    return batches


class _Costs:
    """This job's time and memory while tracking."""

    def __init__(self) -> None:
        self._memory = 0.0
        self._seconds = dict.fromkeys(("tracking", "compute", "waiting", "cpu"), 0.0)

    def add(self, networks: Sequence[Sequence[Outcome]], wall: float) -> None:
        outcomes = [outcome for network in networks for outcome in network]
        self._seconds["tracking"] += wall
        for name in ("compute", "waiting", "cpu"):
            self._seconds[name] += sum(getattr(outcome, name) for outcome in outcomes)
        workers = outcomes[1:] or outcomes  # rank 0 also does the paperwork, and counts apart
        self._memory = max(self._memory, *(outcome.memory for outcome in workers))

    def result(self) -> dict[str, float]:
        seconds = {f"{name}_seconds": value for name, value in self._seconds.items()}
        memory = {"rank_memory_mb": self._memory, "root_memory_mb": peak_memory()}
        return seconds | memory


@contextmanager
def _progress(study: Study, done: int, options: Options) -> Iterator[Callable[[int], object]]:
    if not options.progress:
        if options.label:
            print(f"dnode: {options.label}", file=sys.stderr, flush=True)
        yield lambda _: None
        return
    from tqdm import tqdm

    total = study.scenario.runs * study.steps
    with tqdm(
        desc=options.label, total=total, initial=done, unit="step", leave=False, ncols=80
    ) as bar:
        yield bar.update
