"""The figures of summary.json."""

import math
import platform
from collections import Counter
from typing import Any

import numpy as np

from dnode.common.findings import summary_entries
from dnode.method.node.message import REPAIRS
from dnode.runtime.checks.check import LikelyCause, Review
from dnode.runtime.checks.consistency import Consistency
from dnode.runtime.checks.failures import Contradiction
from dnode.runtime.checks.rule import RuleSuitability
from dnode.runtime.planning.fusion import rule_name
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import FORMAT
from dnode.runtime.study.totals import Totals
from dnode.runtime.variables import AVERAGED
from dnode.version import __version__


def summarise(study: Study, totals: Totals, likely_cause: LikelyCause) -> dict[str, Any]:
    summary = _figures(study, totals)
    review = Review(summary=summary, by_node=totals.by_node(), likely_cause=likely_cause)
    findings = [*study.plan.findings(), *totals.checks.findings(review)]
    return summary | summary_entries(findings)


def _figures(study: Study, totals: Totals) -> dict[str, Any]:
    counts = totals.counts
    origin = study.world.origin
    return {
        "format": FORMAT,
        "nodes": len(study.network.graph),
        "runs": study.scenario.runs,
        "steps": study.steps,
        **({"origin": list(origin)} if origin else {}),
        **_accuracy(study, totals),
        "log_likelihood": totals.log_likelihood if math.isfinite(totals.log_likelihood) else None,
        "consistency": totals.checks[Consistency].figures(),
        "contradicted_steps": totals.checks[Contradiction].count,
        **_recording(study, totals),
        "fusion": {
            "method": rule_name(study.scenario),
            "misfit_runs": counts["misfit_runs"],
            "exact_share": counts["sent_exact"] / (study.scenario.runs * study.steps),
        },
        "consensus": _consensus(study, totals),
        "sensors": _sensors(study, counts),
        "regularisation": {name: counts[name] for name in REPAIRS},
        "versions": {
            "dnode": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
        **_scans(study, totals),
        **_choices(study),
    }


def _accuracy(study: Study, totals: Totals) -> dict[str, Any]:
    figures: dict[str, Any] = _headline(totals)
    if study.problem.axes == 3:
        figures["rmse_horizontal"] = totals.root_mean("rmse_horizontal")
        figures["bound_horizontal"] = totals.root_mean("bound_horizontal")
    if study.scenario.filter.smooth:
        names = [name for name in figures if name.startswith(("rmse", "bound"))]
        figures["smoothed"] = {name: totals.root_mean(f"smoothed_{name}") for name in names}
    figures["lost_runs"] = None if figures["rmse"] is None else totals.counts["lost"]
    figures["worst_node"] = _worst_node(totals)
    figures["with_readings"] = {
        "steps": _per_run(totals.counts["steps_with_readings"], study.scenario.runs),
        **_headline(totals, "_with_readings"),
    }
    if not totals.scored.all():
        figures["steps_with_truth"] = int(totals.scored.sum())
        figures["all_steps"] = _headline(totals, "_all_steps")
        del figures["all_steps"]["rmse"]
    if (gap := totals.mean("central_gap")) is not None:
        figures["central_rmse"] = totals.root_mean("central_rmse")
        figures["central_bound"] = totals.root_mean("central_bound")
        figures["central_gap"] = float(gap)
    return figures


def _headline(totals: Totals, suffix: str = "") -> dict[str, float | None]:
    """The RMSE, and the declared averages that this study has."""
    figures = {"rmse": totals.root_mean(f"rmse{suffix}")}
    for variable in AVERAGED:
        if totals.figure(variable) is not None:
            figures[variable.name] = totals.figure(variable, suffix)
    return figures


def _worst_node(totals: Totals) -> dict[str, Any]:
    """By the RMSE, or without a truth by the bound."""
    errors = totals.mean("rmse_by_node")
    bounds = totals.mean("bound_by_node")
    node = int((bounds if errors is None else errors).argmax())
    return {
        "node": node,
        "rmse": None if errors is None else math.sqrt(errors[node]),
        "bound": math.sqrt(bounds[node]),
    }


def _per_run(count: int, runs: int) -> float:
    """An integer, if it comes out even."""
    whole, rest = divmod(count, runs)
    return whole + rest / runs if rest else whole


def _recording(study: Study, totals: Totals) -> dict[str, Any]:
    recording = study.recording
    if recording is None:
        return {}
    figures: dict[str, Any] = {}
    errors = np.concatenate(totals.errors)
    if len(errors):
        figures["median_error"], figures["p95_error"] = np.percentile(errors, [50, 95]).tolist()
    steps_with_reading = np.unique(recording.step[~np.isnan(recording.value[:, 0])])
    ignored = {name: list(columns) for name, columns in recording.ignored.items() if columns}
    return figures | {
        "readings": {
            "used": recording.used,
            "left_out": recording.left_out,
            "empty": recording.empty,
        },
        "recording": {
            "unselected_rows": recording.unselected,
            "ignored_columns": ignored,
            "silent_sensors": list(recording.silent),
            "steps_without_reading": study.steps - len(steps_with_reading),
            "available_steps": recording.available_steps,
        },
    }


def _sensors(study: Study, counts: Counter[str]) -> dict[str, Any]:
    table = study.deployment.table
    figures: dict[str, Any] = {
        "woken": counts["woken"],
        "bits": counts["sensor_bits"],
        "downlink_bits": counts["downlink_bits"],
    }
    if study.scenario.kinds:
        figures["kinds"] = dict(Counter(table.kind))
    if table.ignored and not study.sensors.labels:  # a user's model may read any column
        figures["ignored_columns"] = list(table.ignored)
    return figures


def _consensus(study: Study, totals: Totals) -> dict[str, Any]:
    network = study.network
    policy = network.policy
    figures: dict[str, Any] = {
        "method": network.plan.method,
        "rounds_per_step": network.plan.rounds,
        "selection_rounds_per_step": (policy.flood_rounds or 0) * (policy.count or 0),
    }
    if network.reference_rounds:
        figures["reference_rounds_per_step"] = network.reference_rounds
    return figures | {
        "messages": totals.counts["messages"],
        "bytes": totals.counts["bytes"],
        "fim_bytes": totals.counts["fim_bits"] // 8,
        "tolerance": study.scenario.consensus.tolerance,
        "max_error": totals.worst["sum"],
        "position_disagreement": totals.worst["position"],
        "bound_disagreement": totals.worst["bound"],
    }


def _scans(study: Study, totals: Totals) -> dict[str, Any]:
    if not study.problem.traits.ambiguous:
        return {}
    check = totals.checks[RuleSuitability]
    return {
        "scans": {"count": check.scans, "readings": totals.counts["scanned"], "doubt": check.doubt}
    }


def _choices(study: Study) -> dict[str, Any]:
    """What the scenario left to dnode."""
    choices: dict[str, Any] = {}
    if study.prior_was_chosen:
        target = study.scenario.target
        choices["chosen_prior"] = {"mean": list(target.centre), "std": list(target.std)}
    if study.deployment.nodes_were_chosen:
        names = study.deployment.table.names
        choices["chosen_network"] = {
            "sensors": [[names[row] for row in rows] for rows in study.network.owned],
            "links": study.network.graph.links.tolist(),
        }
    return choices
