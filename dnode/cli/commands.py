"""The commands that track: each checks its scenarios first, and then runs on a transport."""

import tempfile
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dnode.analysis.experiments.points import paper_points, sweep_points
from dnode.analysis.experiments.values import sweep_values
from dnode.calibration import likely_cause
from dnode.cli import text
from dnode.cli.arguments import options, out_folder, overrides, show, split_setting
from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.sensor_table import count_nodes
from dnode.runtime.transport.base import Transport


class Command(ABC):
    """`execute` imports the tracking code, which a process that becomes mpirun never needs."""

    def __init__(self, args: Namespace, scenarios: Sequence[Scenario]) -> None:
        self.args = args
        self.scenarios = scenarios

    def ranks(self) -> int | None:
        """The node count, if all the scenarios share it."""
        counts = {count_nodes(scenario) for scenario in self.scenarios}
        return counts.pop() if len(counts) == 1 else None

    @abstractmethod
    def execute(self, transport: Transport) -> int: ...


class Run(Command):
    def __init__(self, args: Namespace) -> None:
        super().__init__(args, [load_scenario(args.scenario, overrides(args))])

    def execute(self, transport: Transport) -> int:
        out = out_folder(self.args, Path(self.args.scenario).stem)
        summary = self.study(transport, out)
        show(self.args, summary, lambda: text.study(summary, out))
        return 0

    def study(self, transport: Transport, out: Path) -> dict[str, Any]:
        from dnode.runtime.planning.study import Study
        from dnode.runtime.study.runner import run_study

        study = Study(self.scenarios[0], transport)
        return run_study(study, transport, out, options(self.args), likely_cause)


class Validate(Run):
    """Keeps its results only if given a folder."""

    def execute(self, transport: Transport) -> int:
        from dnode.runtime.store.netcdf import worst_round_errors

        with tempfile.TemporaryDirectory(prefix="dnode-") as scratch:
            out = self.args.out or Path(scratch)
            summary = self.study(transport, out)
            by_round = worst_round_errors(out)
        passed = summary["consensus"]["max_error"] <= summary["consensus"]["tolerance"]
        show(self.args, summary, lambda: text.validation(summary, by_round, passed))
        return 0 if passed else 1


class Sweep(Command):
    def __init__(self, args: Namespace) -> None:
        words = list(args.words)
        names_scenario = "=" not in words[0] or Path(words[0]).is_file()
        source = words.pop(0) if names_scenario else args.scenario
        texts = dict(map(split_setting, words))
        if not texts or len(texts) < len(words):
            raise InputError("name each key to sweep once, as in: dnode sweep quantizer.bits=4,6,8")
        fixed = overrides(args)
        self.points = sweep_points(source, fixed, sweep_values(source, fixed, texts))
        super().__init__(args, [point.scenario for point in self.points])

    def execute(self, transport: Transport) -> int:
        from dnode.analysis.experiments.sweep import sweep

        out = out_folder(self.args, "sweep")
        summary = sweep(self.points, transport, out, options(self.args))
        show(self.args, summary, lambda: text.sweep(summary, out))
        return 0


class Reproduce(Command):
    def __init__(self, args: Namespace) -> None:
        self.points = paper_points(overrides(args))
        super().__init__(args, [point.scenario for point in self.points])

    def execute(self, transport: Transport) -> int:
        from dnode.analysis.experiments.reproduce import reproduce

        out = out_folder(self.args, "reproduce")
        summary = reproduce(self.points, transport, out, options(self.args))
        show(self.args, summary, lambda: text.claims(summary, out))
        return 0


COMMANDS: dict[str, type[Run | Sweep | Reproduce]] = {
    "run": Run,
    "validate": Validate,
    "sweep": Sweep,
    "reproduce": Reproduce,
}
