"""The figures of summary.json."""

import math
import platform
from collections import Counter
from typing import Any

import numpy as np

from dnode.common.findings import summary_entries
from dnode.method.node.message import REPAIRS
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import FORMAT
from dnode.runtime.study.totals import Totals
from dnode.runtime.study.trouble import LikelyCause
from dnode.runtime.study.warnings import about_results, about_scenario
from dnode.runtime.variables import AVERAGED
from dnode.version import __version__


def summarise(study: Study, totals: Totals, likely_cause: LikelyCause) -> dict[str, Any]:
    counts = totals.counts
    method = study.scenario.fusion.method
    name = method.rpartition(":")[2] if isinstance(method, str) else type(method).__name__
    summary: dict[str, Any] = {
        "format": FORMAT,
        "nodes": len(study.network.graph),
        "runs": study.scenario.runs,
        "steps": study.steps,
        **({"origin": list(origin)} if (origin := study.world.origin) else {}),
        **_accuracy(study, totals),
        "log_likelihood": totals.log_likelihood if math.isfinite(totals.log_likelihood) else None,
        "consistency": totals.consistency.figures(),
        "contradicted_steps": counts["contradicted"],
        **_recording(study, totals),
        "fusion": {
            "method": name,
            "misfit_runs": counts["misfit_runs"],
            "exact_share": counts["sent_exact"] / (study.scenario.runs * study.steps),
        },
        "consensus": _consensus(study, totals),
        "sensors": _sensors(study, counts),
        "regularisation": {name: counts[name] for name in REPAIRS},
        "versions": {
            "dnode": __version__, "python": platform.python_version(), "numpy": np.__version__
        },
    }  # fmt: skip
    if study.problem.traits.ambiguous:
        summary["scans"] = {
            "count": counts["scans"],
            "readings": counts["scanned"],
            "doubt": totals.doubt,
        }
    if study.prior_was_chosen:
        target = study.scenario.target
        summary["chosen_prior"] = {"mean": list(target.centre), "std": list(target.std)}
    if study.deployment.nodes_were_chosen:
        names = study.deployment.table.names
        sensors = [[names[row] for row in own] for own in study.network.owned]
        summary["chosen_network"] = {
            "sensors": sensors,
            "links": study.network.graph.links.tolist(),
        }
    warnings = [*about_scenario(study), *about_results(study, summary, totals, likely_cause)]
    return summary | summary_entries(warnings)


def _accuracy(study: Study, totals: Totals) -> dict[str, Any]:
    def figures(*names: str) -> dict[str, float | None]:
        return {name: totals.root_mean(name) for name in names}

    def headline(suffix: str) -> dict[str, float | None]:
        declared = (each for each in AVERAGED if totals.figure(each) is not None)
        averages = {each.name: totals.figure(each, suffix) for each in declared}
        return {"rmse": totals.root_mean(f"rmse{suffix}"), **averages}

    found: dict[str, Any] = headline("")
    if study.problem.axes == 3:
        found |= figures("rmse_horizontal", "bound_horizontal")
    if study.scenario.filter.smooth:
        names = [name for name in found if name.startswith(("rmse", "bound"))]
        found["smoothed"] = {name: totals.root_mean(f"smoothed_{name}") for name in names}
    found["lost_runs"] = None if found["rmse"] is None else totals.counts["lost"]
    errors = totals.mean("rmse_by_node")
    bounds = totals.mean("bound_by_node")
    node = int((bounds if errors is None else errors).argmax())
    found["worst_node"] = {
        "node": node,
        "rmse": None if errors is None else math.sqrt(errors[node]),
        "bound": math.sqrt(bounds[node]),
    }
    steps, rest = divmod(totals.counts["steps_with_readings"], study.scenario.runs)
    found["with_readings"] = {
        "steps": steps + rest / study.scenario.runs if rest else steps,
        **headline("_with_readings"),
    }
    if not totals.scored.all():
        found["steps_with_truth"] = int(totals.scored.sum())
        found["all_steps"] = {k: v for k, v in headline("_all_steps").items() if k != "rmse"}
    if (gap := totals.mean("central_gap")) is not None:
        found |= figures("central_rmse", "central_bound") | {"central_gap": float(gap)}
    return found


def _recording(study: Study, totals: Totals) -> dict[str, Any]:
    if (recording := study.recording) is None:
        return {}
    found: dict[str, Any] = {}
    if len(errors := np.concatenate(totals.errors)):
        found["median_error"], found["p95_error"] = np.percentile(errors, [50, 95]).tolist()
    return found | {
        "readings": {
            "used": recording.used,
            "left_out": recording.left_out,
            "empty": recording.empty,
        },
        "recording": {
            "unselected_rows": recording.unselected,
            "ignored_columns": {name: list(own) for name, own in recording.ignored.items() if own},
            "silent_sensors": list(recording.silent),
            "steps_without_reading": study.steps
            - len(np.unique(recording.step[~np.isnan(recording.value[:, 0])])),
            "available_steps": recording.available_steps,
        },
    }


def _sensors(study: Study, counts: Counter[str]) -> dict[str, Any]:
    table = study.deployment.table
    found: dict[str, Any] = {
        "woken": counts["woken"],
        "bits": counts["sensor_bits"],
        "downlink_bits": counts["downlink_bits"],
    }
    if study.scenario.kinds:
        found["kinds"] = dict(Counter(table.kind))
    if table.ignored and not study.sensors.labels:  # a user's model may read any column
        found["ignored_columns"] = list(table.ignored)
    return found


def _consensus(study: Study, totals: Totals) -> dict[str, Any]:
    plan = study.network.plan
    policy = study.network.policy
    rounds = study.network.reference_rounds
    voting = {"reference_rounds_per_step": rounds} if rounds else {}
    return {
        "method": plan.method,
        "rounds_per_step": plan.rounds,
        "selection_rounds_per_step": (policy.flood_rounds or 0) * (policy.count or 0),
        **voting,
        "messages": totals.counts["messages"],
        "bytes": totals.counts["bytes"],
        "fim_bytes": totals.counts["fim_bits"] // 8,
        "tolerance": study.scenario.consensus.tolerance,
        "max_error": totals.worst["sum"],
        "position_disagreement": totals.worst["position"],
        "bound_disagreement": totals.worst["bound"],
    }
