"""dnode place"""

import shlex
from argparse import Namespace
from collections.abc import Iterator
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
    def bound(score: Summary) -> str:
        blind = f"infinite: {counted(score['unobservable'], 'point')} cannot be observed"
        return blind if score["bound"] is None else f"{score['bound']:.4g} m"

    if goal := summary.get("goal"):
        yield f"{goal['error']:g} m everywhere takes {counted(summary['sensors'], 'sensor')}"
        rows = [
            (
                f"  {each['sensors']}",
                "some points have none" if each["error"] is None else f"{each['error']:.4g} m",
            )
            for each in goal["tried"]
        ]
        yield from table([("  sensors", f"worst {MEASURES[goal['by']]}"), *rows])
        yield ""
    if len(places := summary["places"]) <= _SHOWN_PLACES:
        cells = [[f"{v:.10g}" if isinstance(v, float) else v for v in p.values()] for p in places]
        yield from table([list(places[0]), *cells])
        yield ""
    what = "Worst value" if summary["minimised"] == "worst" else "Root mean square"
    present = summary["present"]
    yield f"{what} of the snapshot bound"
    yield from table(
        [
            ["  These places", bound(summary)],
            ["  The same, on a finer, shifted grid", bound(summary["finer_grid"])],
            [f"  The present {counted(present['sensors'], 'sensor')}", bound(present)],
            ["  The best random layout", bound(summary["best_random"])],
        ]
    )
    yield ""
    yield from describe(summary, out)
    yield f"Next: dnode run {shlex.quote(str(out / SCENARIO))}"
