"""dnode map"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from dnode.analysis.design.maps import make_map
from dnode.cli.arguments import out_folder, overrides, show
from dnode.cli.text import Summary, origin, table
from dnode.common.wording import counted
from dnode.inputs.scenario.load import load_scenario

_SOURCES = {
    "area": "from [area]",
    "cells": "the nodes' cells, as [area] does not give it",
    "sensors": "the sensors' extent, as [area] does not give it",
}
_LAYERS = {"snapshot": "Snapshot bound", "steady": "Steady bound", "forecast": "Forecast error"}


def execute(args: Namespace) -> int:
    scenario = load_scenario(args.scenario, overrides(args))
    out = out_folder(args, f"{Path(args.scenario).stem}-map")
    summary = make_map(scenario, out, force=args.force).summary
    show(args, summary, lambda: describe(summary, out))
    return 0


def describe(summary: Summary, out: Path) -> Iterator[str]:
    area = summary["area"]
    spans = [f"{axis} {area[axis][0]:.9g} to {area[axis][1]:.9g} m" for axis in "xy"]
    if "z" in area:
        spans.append(f"z {area['z']:g} m")
    yield f"Area: {', '.join(spans)} ({_SOURCES[area['source']]})"
    for label, text in origin(summary):
        yield f"{label}: {text}"
    counts = {"sensor": summary["sensors"], "wall": area.get("walls"), "point": area["points"]}
    yield ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    if state := summary.get("linearised_at"):
        held = ", ".join(f"{value:g}" for value in state)
        yield f"The velocity, and any further state, is held at that of target.mean: {held}"
    rows: list[list[object]] = [["", "RMS", "Median", "Best", "Worst", "Unobservable points"]]
    for name, label in _LAYERS.items():
        if name not in summary:
            continue
        values = (summary[name][key] for key in ("rms", "median", "best", "worst"))
        metres = ("-" if value is None else f"{value:.4g} m" for value in values)
        rows.append([label, *metres, summary[name]["unobservable"]])
    yield from table(rows)
    yield f"Wrote {', '.join(summary['files'])} in {out}"
