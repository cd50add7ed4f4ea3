"""The summary's warnings: where a study's figures should not be taken at face value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dnode.common.wording import counted
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.method.fusion.cf_dpf import CfDpf
from dnode.method.models.outputs import BEARING, ELEVATION
from dnode.runtime.diagnosis.causes import likely_cause
from dnode.runtime.planning.assumptions import default_noise_warnings
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import scored_steps
from dnode.runtime.study.totals import SPREAD_RATIO, Totals

_APART_SHARE, _OUTSIDE_SHARE, _CONTRADICTING_SHARE = 0.01, 0.1, 0.02
_NODES_DIFFER, _GAPS_DOMINATE = 1.1, 1.5


def about_scenario(study: Study) -> Iterator[str]:
    scenario, target = study.scenario, study.scenario.target
    yield from study.deployment.table.warnings
    yield from study.world.warnings
    yield from default_noise_warnings(study.deployment)
    yield from (text for model in study.network.user_models().values() for text in model.warnings)
    if study.network.rule is CfDpf and not scenario.filter.feedback and _local_filters_drift(study):
        yield (
            "filter.feedback is off, and some nodes read too little to locate the target "
            "alone: their local filters will drift. Set filter.feedback = true."
        )
    if study.network.faults and study.network.plan.method not in ("robust", "none"):
        yield f'{study.network.plan.method} consensus is biased by faults. Use the method "auto".'
    if target.acceleration and target.model != "turn":
        yield 'target.acceleration has no effect, as target.model is not "turn".'
    if target.jump and target.jump[0] > study.steps:
        yield "target.jump has no effect, as it comes after the last step."
    yield from dict.fromkeys(_about_sensors(study))


def _local_filters_drift(study: Study) -> bool:
    keys, kinds = study.scenario.sensors, study.deployment.kinds.values()
    choosing = keys.budget is not None or (keys.selection != "random" and keys.active != "all")
    fewest = min(study.network.policy.slots(len(own)) for own in study.network.owned)
    circles = all(kind.is_all(lambda each: each.reads_distance) for kind in kinds)
    needed = study.problem.axes + circles + study.problem.nuisance.count  # circles cross twice
    values = fewest * min(len(kind.outputs) for kind in kinds)
    return len(study.network.graph) > 1 and (choosing or values < needed)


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
        if kind.keys.max_range and study.recording and keys.selection != "bound":
            yield f"{kind.key('max_range')} has no effect, as every recorded reading is used."
        if kind.cells.centre == "prediction" and not np.any(kind.cells.bits):
            yield f"{kind.key('centre')} has no effect on raw readings. Set {kind.key('bits')}."


def about_results(study: Study, summary: Mapping[str, Any], totals: Totals) -> Iterator[str]:
    yield from _about_readings(study, summary, totals.counts)
    yield from _about_nodes(study, summary, totals)
    yield from _about_the_bound(summary, totals.counts)
    yield from totals.out_of_area.warnings(totals.counts)


def _of_all_steps(summary: Mapping[str, Any]) -> str:
    return f"of {summary['runs'] * summary['steps']} steps"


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
    if misfits := summary["fusion"]["misfit_runs"]:
        yield (
            f"in {misfits} of {counted(summary['runs'], 'run')}, one Gaussian could not describe a "
            "node's readings, as with a ring or two modes. The fused track may then be lost while "
            'the bound stays small. Use fusion.method = "exact".'
        )
    if lost := summary["lost_runs"]:
        yield (
            f"the track was lost in {lost} of {counted(summary['runs'], 'run')}: over the last "
            "third the error was above five times the bound. Those runs count in the RMSE."
        )


def _about_readings(
    study: Study, summary: Mapping[str, Any], counts: Mapping[str, int]
) -> Iterator[str]:
    if counts["contradicted"]:
        yield (
            f"readings kept contradicting the filter at {counts['contradicted']} "
            f"{_of_all_steps(summary)}, and it searched anew. The bound means little there: see "
            "the column `contradicted` of steps.csv."
        )
    contradicting = counts["contradicting_values"]
    troubled = counts["contradicted"] or counts["partial_update"] or summary["lost_runs"]
    if counts["partial_update"]:
        updates = counted(counts["partial_update"], "update")
        yield f"{updates} had readings too far off to apply in full."
    elif (
        study.recording
        and not study.problem.outliers
        and contradicting > _CONTRADICTING_SHARE * counts["values"]
    ):
        troubled = True
        yield (
            f"{contradicting:,} of {counts['values']:,} values lay far from all that the filter "
            "expected."
        )
    if troubled and (cause := likely_cause(study.deployment, study.world, summary, counts)):
        about_files = study.deployment.table.warnings or study.world.warnings
        first = " A warning about your files may explain this, so act on that first."
        yield f"the likely cause: {cause}" + first * bool(about_files)
    elif troubled and study.recording:
        yield (
            "no test singled out a cause. Check target.mean, target.noise, sensors.sigma and, if "
            "the sensors give outliers, sensors.outliers."
        )
    if counts["outside"] > _OUTSIDE_SHARE * counts["values"] and not study.recording:
        yield (
            f"{counts['outside'] / counts['values']:.0%} of the readings fell outside "
            "quantizer.range. Check its limits and units."
        )


def _about_the_bound(summary: Mapping[str, Any], counts: Mapping[str, int]) -> Iterator[str]:
    if counts["apart"] > _APART_SHARE * summary["runs"] * summary["steps"]:
        yield (
            f"the bound and the filter's own spread differ over {SPREAD_RATIO:g} times at "
            f"{counts['apart']} {_of_all_steps(summary)}, so the bound is a poor guide there. The "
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
