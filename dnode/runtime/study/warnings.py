"""The summary's warnings: where a study's figures should not be taken at face value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.method.models.outputs import BEARING, ELEVATION
from dnode.runtime.planning.assumptions import default_noise_warnings
from dnode.runtime.planning.scanning import detection_warnings
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import scored_steps
from dnode.runtime.study.totals import SPREAD_RATIO, Totals
from dnode.runtime.study.trouble import about_tracking

_APART_SHARE, _OUTSIDE_SHARE = 0.01, 0.1
_NODES_DIFFER, _GAPS_DOMINATE = 1.1, 1.5


def about_scenario(study: Study) -> Iterator[str]:
    target = study.scenario.target
    yield from study.deployment.warnings
    yield from study.world.warnings
    if study.recording:
        yield from detection_warnings(study.deployment, study.recording)
    yield from default_noise_warnings(study.deployment)
    yield from (text for model in study.network.user_models().values() for text in model.warnings)
    if study.network.faults and study.network.plan.method not in ("robust", "none"):
        yield f'{study.network.plan.method} consensus is biased by faults. Use the method "auto".'
    if target.acceleration and target.model != "turn":
        yield 'target.acceleration has no effect, as target.model is not "turn".'
    if target.jump and target.jump[0] > study.steps:
        yield "target.jump has no effect, as it comes after the last step."
    yield from dict.fromkeys(_about_sensors(study))


def _about_sensors(study: Study) -> Iterator[str]:
    scenario, keys = study.scenario, study.scenario.sensors
    most = max(map(len, study.network.owned))
    if keys.budget is None and isinstance(keys.active, int) and keys.active > most:
        yield (
            f"sensors.active is {keys.active}, but no node has more than {most}, "
            "so all are woken. Lower it, or give the nodes more sensors."
        )
    if keys.budget is not None and keys.budget > len(study.sensors):
        yield f"sensors.budget is {keys.budget}, but there are only {len(study.sensors)} sensors."
    if study.network.policy.lottery and (keys.selection != "random" or study.recording):
        yield (
            'under fusion.method = "none" the nodes cannot agree on whom to wake, so '
            "sensors.budget is shared among them by lot, and each chooses among its own."
        )
    for name in scenario.kinds.keys() - study.deployment.kinds.keys():
        if keys.file is not None:
            yield f"no sensor is of the kind {name!r}. Name it in the sensor table's column kind."
    for kind in study.deployment.kinds.values():
        quantities = {each.output.quantity for each in kind.measurements}
        if BEARING in quantities and not kind.keys.near_field:
            yield (
                f"with {kind.key('near_field')} = 0 the bound is erratic when the target nears a "
                "sensor."
            )
        if kind.reads_velocity and scenario.target.model not in MOTION_MODELS:
            yield (
                f"{kind.key('model')} takes the states right after the position as the velocity, "
                "in m/s. Check that your motion model has it there."
            )
        if ELEVATION in quantities and not scenario.target.has_heights:
            yield "in a plane every elevation is 0. Set target.dimensions = 3, or target.height."
        if kind.keys.height is not None and (
            keys.file is not None or not scenario.target.has_heights
        ):
            yield (
                f"{kind.key('height')} has no effect. It places simulated sensors, and needs "
                "target.height or target.dimensions = 3; a sensor table has the column z."
            )
        limits = [
            kind.key(name) for name in ("max_range", "field_of_view") if getattr(kind.keys, name)
        ]
        limits += ["area.walls"] * bool(study.deployment.walls)
        asked = keys.selection == "bound" or (
            keys.selection == "nearest" and study.sensors.has_shadows
        )
        if study.recording and not (asked or kind.may_miss):
            yield from (
                f"{key} has no effect, as every recorded reading is used." for key in limits
            )
        if kind.cells.centre == "prediction" and not np.any(kind.cells.bits):
            yield f"{kind.key('centre')} has no effect on raw readings. Set {kind.key('bits')}."


def about_results(study: Study, summary: Mapping[str, Any], totals: Totals) -> Iterator[str]:
    yield from about_tracking(study, summary, totals)
    yield from _about_cells(study, totals.counts)
    yield from _about_nodes(study, summary, totals)
    yield from _about_the_bound(summary, totals.counts)
    yield from totals.out_of_area.warnings(totals.counts)


def _about_nodes(study: Study, summary: Mapping[str, Any], totals: Totals) -> Iterator[str]:
    consensus, worst = summary["consensus"], summary["worst_node"]
    if consensus["max_error"] > consensus["tolerance"]:
        bits = study.scenario.consensus.bits
        cause = f"with {bits}-bit messages, consensus" if bits else "consensus"
        yield (
            f"{cause} is short of consensus.tolerance: sums are off by up to "
            f"{consensus['max_error']:.2g}, and nodes disagree by up to "
            f"{consensus['position_disagreement']:.3g} m in position and "
            f"{consensus['bound_disagreement']:.2%} in the bound."
        )
    name, label = ("bound", "bound") if worst["rmse"] is None else ("rmse", "RMSE")
    by_node = np.sqrt(totals.mean(f"{name}_by_node"))
    if by_node.max() > _NODES_DIFFER * by_node.min():
        yield (
            f"the nodes differ, and the headline figures are node 0's. The {label} runs from "
            f"{by_node.min():.3g} m at node {by_node.argmin()} to {by_node.max():.3g} m at node "
            f"{worst['node']}."
        )


def _about_cells(study: Study, counts: Mapping[str, int]) -> Iterator[str]:
    if counts["outside"] > _OUTSIDE_SHARE * counts["values"] and not study.recording:
        yield (
            f"{counts['outside'] / counts['values']:.0%} of the readings fell outside "
            "quantizer.range. Check its limits and units."
        )


def _about_the_bound(summary: Mapping[str, Any], counts: Mapping[str, int]) -> Iterator[str]:
    if counts["apart"] > _APART_SHARE * (steps := summary["runs"] * summary["steps"]):
        yield (
            f"the bound and the filter's own spread differ over {SPREAD_RATIO:g} times at "
            f"{counts['apart']} of {steps} steps, so the bound is a poor guide there. The "
            "usual causes are a very wide prior, and cells far wider than the noise."
        )
    read = summary["with_readings"]
    if read["bound"] and summary["bound"] > _GAPS_DOMINATE * read["bound"]:
        yield (
            f"only {read['steps']:g} of {scored_steps(summary)} steps have a reading, and the gaps "
            "dominate the headline figures. At the steps that have one, the bound is "
            f"{read['bound']:.3g} m; the summary keeps that under with_readings."
        )
    if "median_error" in summary and "forecast" not in summary:
        yield (
            "the bound assumes white noise. Errors in real readings are usually correlated in "
            "time, which makes it optimistic. `dnode fit` measures that, for a forecast of the "
            "real error."
        )
