"""The summary's warnings: where a study's figures should not be taken at face value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dnode.common.findings import Finding
from dnode.runtime.planning.oversights import about_models, about_sensors
from dnode.runtime.planning.scanning import detection_warnings
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import scored_steps
from dnode.runtime.study.totals import SPREAD_RATIO, Totals
from dnode.runtime.study.trouble import LikelyCause, about_tracking

_APART_SHARE = 0.01
_OUTSIDE_SHARE = 0.1
_NODES_DIFFER = 1.1
_GAPS_DOMINATE = 1.5


def about_scenario(study: Study) -> Iterator[Finding]:
    target = study.scenario.target
    yield from study.deployment.warnings
    yield from study.world.warnings
    if study.recording:
        yield from detection_warnings(study.deployment, study.recording)
    yield from about_models(study.deployment, study.network)
    if target.jump and target.jump[0] > study.steps:
        yield Finding(
            "key-has-no-effect",
            "target.jump has no effect, as it comes after the last step.",
            key="target.jump",
        )
    yield from dict.fromkeys(
        about_sensors(study.deployment, study.network, recorded=bool(study.recording))
    )


def about_results(
    study: Study, summary: Mapping[str, Any], totals: Totals, likely_cause: LikelyCause
) -> Iterator[Finding]:
    yield from about_tracking(study, summary, totals, likely_cause)
    yield from _about_cells(study, totals.counts)
    yield from _about_nodes(study, summary, totals)
    yield from _about_the_bound(summary, totals.counts)
    yield from totals.out_of_area.warnings(totals.counts)


def _about_nodes(study: Study, summary: Mapping[str, Any], totals: Totals) -> Iterator[Finding]:
    consensus = summary["consensus"]
    worst = summary["worst_node"]
    if consensus["max_error"] > consensus["tolerance"]:
        bits = study.scenario.consensus.bits
        cause = f"with {bits}-bit messages, consensus" if bits else "consensus"
        yield Finding(
            "consensus-short-of-tolerance",
            f"{cause} is short of consensus.tolerance: sums are off by up to "
            f"{consensus['max_error']:.2g}, and nodes disagree by up to "
            f"{consensus['position_disagreement']:.3g} m in position and "
            f"{consensus['bound_disagreement']:.2%} in the bound.",
            error=consensus["max_error"],
            tolerance=consensus["tolerance"],
        )
    name, label = ("bound", "bound") if worst["rmse"] is None else ("rmse", "RMSE")
    by_node = np.sqrt(totals.mean(f"{name}_by_node"))
    if by_node.max() > _NODES_DIFFER * by_node.min():
        yield Finding(
            "nodes-differ",
            f"the nodes differ, and the headline figures are node 0's. The {label} runs from "
            f"{by_node.min():.3g} m at node {by_node.argmin()} to {by_node.max():.3g} m at node "
            f"{worst['node']}.",
            figure=name,
            lowest=by_node.min(),
            highest=by_node.max(),
            node=worst["node"],
        )


def _about_cells(study: Study, counts: Mapping[str, int]) -> Iterator[Finding]:
    if counts["outside"] > _OUTSIDE_SHARE * counts["values"] and not study.recording:
        share = counts["outside"] / counts["values"]
        yield Finding(
            "quantizer-saturated",
            f"{share:.0%} of the readings fell outside quantizer.range. Check its limits and "
            "units.",
            share=share,
        )


def _about_the_bound(summary: Mapping[str, Any], counts: Mapping[str, int]) -> Iterator[Finding]:
    if counts["apart"] > _APART_SHARE * (steps := summary["runs"] * summary["steps"]):
        yield Finding(
            "bound-unlike-spread",
            f"the bound and the filter's own spread differ over {SPREAD_RATIO:g} times at "
            f"{counts['apart']} of {steps} steps, so the bound is a poor guide there. The "
            "usual causes are a very wide prior, and cells far wider than the noise.",
            count=counts["apart"],
            steps=steps,
        )
    read = summary["with_readings"]
    if read["bound"] and summary["bound"] > _GAPS_DOMINATE * read["bound"]:
        yield Finding(
            "gaps-dominate",
            f"only {read['steps']:g} of {scored_steps(summary)} steps have a reading, and the gaps "
            "dominate the headline figures. At the steps that have one, the bound is "
            f"{read['bound']:.3g} m; the summary keeps that under with_readings.",
            count=read["steps"],
            steps=scored_steps(summary),
            bound=read["bound"],
        )
    if "median_error" in summary and "forecast" not in summary:
        yield Finding(
            "white-noise-assumed",
            "the bound assumes white noise. Errors in real readings are usually correlated in "
            "time, which makes it optimistic. `dnode fit` measures that, for a forecast of the "
            "real error.",
        )
