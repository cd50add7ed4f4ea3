"""dnode place"""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from dnode.analysis.design.goal import MEASURES
from dnode.analysis.design.placing import place_sensors
from dnode.cli.arguments import out_folder, overrides, show
from dnode.cli.map import describe
from dnode.cli.text import Summary, table
from dnode.common.wording import counted
from dnode.inputs.scenario.load import load_scenario
from dnode.runtime.store.results import SCENARIO

_SHOWN_PLACES = 20


def execute(args: Namespace) -> int:
    scenario = load_scenario(args.scenario, overrides(args))
    out = out_folder(args, f"{Path(args.scenario).stem}-place")
    summary = place_sensors(
        scenario,
        args.sensors,
        out,
        goal=args.goal,
        candidates=args.candidates,
        worst=args.worst,
        force=args.force,
    )
    del summary["scenario"]
    show(args, summary, lambda: _describe(summary, out))
    return 0


def _describe(summary: Summary, out: Path) -> Iterator[str]:
    if "goal" in summary:
        yield from _goal(summary["goal"], summary["sensors"])
        yield ""
    if len(summary["places"]) <= _SHOWN_PLACES:
        yield from _places(summary["places"])
        yield ""
    what = "Worst value" if summary["minimised"] == "worst" else "Root mean square"
    present = summary["present"]
    yield f"{what} of the snapshot bound"
    yield from table(
        [
            ["  These places", _bound(summary)],
            ["  The same, on a finer, shifted grid", _bound(summary["finer_grid"])],
            [f"  The present {counted(present['sensors'], 'sensor')}", _bound(present)],
            ["  The best random layout", _bound(summary["best_random"])],
        ]
    )
    yield ""
    yield from describe(summary, out)
    yield f"Next: dnode run {shlex.quote(str(out / SCENARIO))}"


def _goal(goal: Summary, sensors: int) -> Iterator[str]:
    yield f"{goal['error']:g} m everywhere takes {counted(sensors, 'sensor')}"
    rows = [("  sensors", f"worst {MEASURES[goal['by']]}")]
    for tried in goal["tried"]:
        error = "some points have none" if tried["error"] is None else f"{tried['error']:.4g} m"
        rows.append((f"  {tried['sensors']}", error))
    yield from table(rows)


def _places(places: Sequence[Summary]) -> Iterator[str]:
    rows = [
        [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in place.values()]
        for place in places
    ]
    return table([list(places[0]), *rows])


def _bound(score: Summary) -> str:
    if score["bound"] is None:
        return f"infinite: {counted(score['unobservable'], 'point')} cannot be observed"
    return f"{score['bound']:.4g} m"
