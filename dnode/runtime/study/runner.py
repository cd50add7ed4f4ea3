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
from typing import Any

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
        summary |= {
            "seconds": time.perf_counter() - began,
            "job": {
                "transport": transport.name,
                "ranks": transport.ranks,
                "ranks_here": transport.ranks_here or 1,
                "resumed_runs": sum(len(runs) for runs in done if done[runs] == study.steps),
                "resumed_steps": sum(len(runs) * done[runs] for runs in done),
                **costs.result(),
            },
            "fingerprint": fingerprint(wanted),
        }
        write_summary(folder.work, summary)
        folder.publish()
    return summary


def _track(
    study: Study, transport: Transport, saved: SavedParts, done: dict[range, int], options: Options
) -> "_Costs":
    """Each copy of the network takes one stretch of a batch at a time."""
    costs = _Costs()
    nodes = len(study.network.graph)
    waiting = deque((runs, first) for runs, first in done.items() if first < study.steps)
    waiting += ((runs, 0) for runs in _batches(study, {run for runs in done for run in runs}))
    with _progress(study, sum(len(runs) * done[runs] for runs in done), options) as advance:
        while waiting:
            together = [waiting.popleft() for _ in range(min(study.copies, len(waiting)))]
            on_step = partial(advance, sum(len(runs) for runs, _ in together))
            networks: list[list[NodeTask]] = []
            observers = []
            for runs, first in together:
                steps = study.stretch_from(first)
                *states, own = saved.states(runs, first, nodes + 1)
                networks.append(study.tasks(runs, steps, states, None if networks else on_step))
                observers.append(Observer(study, runs, steps, own, options.centralized))
            began = time.perf_counter()
            outcomes = transport.run(networks, study.scenario.network.timeout)
            costs.add(outcomes, time.perf_counter() - began)
            for (runs, first), observer in zip(together, observers, strict=True):
                steps = study.stretch_from(first)
                _save(study, saved, runs, steps, observer, outcomes.pop(0))
                if steps.stop < study.steps:
                    waiting.appendleft((runs, steps.stop))
    return costs


def _save(
    study: Study,
    saved: SavedParts,
    runs: range,
    steps: slice,
    observer: Observer,
    outcomes: list[Outcome],
) -> None:
    arrays = observer.merge([outcome.result.records for outcome in outcomes])
    states = [*(outcome.result.state for outcome in outcomes), observer.state()]
    saved.save(Part(runs, steps, arrays), states if steps.stop < study.steps else ())


def _batches(study: Study, saved: set[int]) -> list[range]:
    """Stretches of unsaved runs, sized to keep every copy of the network equally busy."""
    left = study.scenario.runs - len(saved)
    turns = math.ceil(left / (study.batch * study.copies))
    size = math.ceil(left / (turns * study.copies)) if left else 1
    batches = []
    for done, stretch in groupby(range(1, study.scenario.runs + 1), saved.__contains__):
        runs = [] if done else list(stretch)
        batches += [range(run, min(run + size, runs[-1] + 1)) for run in runs[::size]]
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
        self._memory = max(self._memory, *(each.memory for each in outcomes[1:] or outcomes))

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
