"""What a user should know about a layout that `place` found."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dnode.analysis.design.trial_path import TrialPath
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import SensorTable
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.scanning import TO_SIMULATE

_OVERFITTED = 1.05  # the bound between the grid's points, over that on them
_CLEARLY_BETTER = 1 + 1e-6  # a ratio of two bounds that is more than rounding
_SAME_BOUND = 1e-4  # the relative gap up to which the search and the map agree


def placing_warnings(
    scenario: Scenario,
    summary: Mapping[str, Any],
    *,
    present: Deployment,
    stock: Deployment,
    path: TrialPath,
) -> Iterator[Finding]:
    yield from dict.fromkeys(present.warnings + stock.warnings)
    yield from _about_candidates(present.table, stock.table)
    yield from _about_the_bound(scenario, summary)
    yield from _about_what_is_dropped(scenario, present, path)
    yield from path.warnings


def _about_candidates(present: SensorTable, candidates: SensorTable) -> Iterator[Finding]:
    low = present.position[:, 2].min()
    high = present.position[:, 2].max()
    if (low or high) and not candidates.has_heights:
        heights = f"{low:g}"
        if high > low:
            heights += f" to {high:g}"
        yield Finding(
            "candidates-without-heights",
            "the candidates have no column z, so they stand at the height 0, while the present "
            f"sensors are at {heights} m. Add that column.",
            lowest=low,
            highest=high,
        )
    if candidates.geodetic and not present.origin:
        yield Finding(
            "origin-from-candidates",
            "the candidates have latitude and longitude, but nothing says where the area's x and y "
            "are 0, so that is taken to be the candidates' centre. Set files.origin.",
        )


def _about_the_bound(scenario: Scenario, summary: Mapping[str, Any]) -> Iterator[Finding]:
    """In a summary, a bound of None is infinite."""
    bound = summary["bound"]
    finer_bound = summary["finer_grid"]["bound"]
    if bound and (finer_bound or math.inf) > _OVERFITTED * bound:
        there = f"{finer_bound:.3g} m" if finer_bound else "infinite in places"
        yield Finding(
            "layout-overfits-grid",
            "the places suit the grid's points better than the ground between them: on a "
            f"finer, shifted grid the bound is {there}, against {bound:.3g} m. Trust that "
            "grid. Lower area.spacing, or widen the area.",
            bound=bound,
            finer_bound=finer_bound,
        )

    present = summary["present"]
    is_better = (present["bound"] or math.inf) * _CLEARLY_BETTER < (bound or math.inf)
    if is_better and present["sensors"] == summary["sensors"]:
        yield Finding(
            "present-layout-better",
            f"the present layout is better, at {present['bound']:.3g} m, but it is not among "
            "those allowed. To allow it, list its sensors in --candidates.",
            bound=present["bound"],
        )

    on_the_map = summary["snapshot"][summary["minimised"]] or math.inf
    has_limit = scenario.sensors.active != "all" or scenario.sensors.budget is not None
    if has_limit and bound and not np.isclose(on_the_map, bound, rtol=_SAME_BOUND, atol=0):
        yield Finding(
            "all-awake-assumed",
            "the search and its bound take every sensor as awake. The map, and the snapshot "
            "and steady figures, follow sensors.active and sensors.budget.",
        )


def _about_what_is_dropped(
    scenario: Scenario, present: Deployment, path: TrialPath
) -> Iterator[Finding]:
    if scenario.sensors.path is not None:
        yield Finding(
            "sensor-paths-dropped",
            "sensors.path belongs to the old sensors, so the new ones stand still. The "
            "present layout is judged at its places in the sensor table.",
        )
    if not scenario.recording:
        return
    along = ", with the target on its recorded path" if path.recorded else ""
    yield Finding(
        "recording-dropped",
        "the recording belongs to the old sensors, so the new scenario simulates its "
        f"readings{along}. Both layouts are judged as if every sensor stood still and "
        "read at every step.",
    )
    for kind in present.kinds.values():
        ranges = zip(kind.each("range"), kind.outputs, strict=True)
        has_ranges = all(stated or output.quantity.limits for stated, output in ranges)
        if kind.keys.clutter and not has_ranges:
            yield Finding(
                "clutter-needs-range",
                f"to run it, note that {kind.without_range(TO_SIMULATE)}",
                key=kind.key("range"),
            )
