"""dnode fit."""

import json
import shlex
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from dnode.analysis.fit.command import fit_scenario
from dnode.cli.arguments import out_folder, overrides, show
from dnode.cli.text import Summary, origin, table
from dnode.common.wording import counted
from dnode.inputs.scenario.load import load_scenario
from dnode.runtime.store.results import SCENARIO

_SHOWN_SENSORS = 20


def execute(args: Namespace) -> int:
    out = out_folder(args, "fit")
    summary = fit_scenario(load_scenario(args.scenario, overrides(args)), out, force=args.force)
    del summary["scenario"]
    show(args, summary, lambda: _lines(summary, out))
    return 0


def _lines(summary: Summary, out: Path) -> Iterator[str]:
    readings, steps = (counted(summary[f"{noun}s"], noun) for noun in ("reading", "step"))
    yield f"Fitted to {readings} in {steps}"
    yield from map(": ".join, origin(summary))
    keys = {f"target.{key}": value for key, value in summary["target"].items()}
    keys |= {f"fusion.{key}": value for key, value in summary["fusion"].items()}
    for kind in summary["kinds"]:
        keys |= kind["keys"]
    yield from table([("", key, json.dumps(value)) for key, value in keys.items()])
    sensors = [sensor for kind in summary["kinds"] for sensor in kind["sensors"]]
    rows = [
        (
            "",
            each["sensor"],
            each["readings"],
            _each(each["sigma"]),
            _each(each["bias"]),
            each["scale"],
        )
        for each in sensors[:_SHOWN_SENSORS]
    ]
    yield ""
    yield from table([("", "sensor", "readings", "sigma", "bias", "scale"), *rows])
    if len(sensors) > _SHOWN_SENSORS:
        yield f"  and {len(sensors) - _SHOWN_SENSORS:,} more"
    yield ""
    yield f"Wrote {', '.join(summary['files'])} in {out}"
    if not (summary["slip"] and summary["slip"]["settings"]):
        yield f"Next: dnode run {shlex.quote(str(out / SCENARIO))}"


def _each(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
