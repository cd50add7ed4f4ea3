"""Weak and strong scaling. Each point is a job of its own, so that its peak memory is its own."""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dnode.analysis.csv_table import write_table
from dnode.analysis.experiments.scale_plot import plot_scaling
from dnode.analysis.experiments.series import series
from dnode.errors import InputError, RunError
from dnode.inputs.scenario.load import load_scenario, to_toml
from dnode.inputs.scenario.schema import Scenario
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.plan import plan_consensus
from dnode.runtime.launcher import launchers
from dnode.runtime.planning.limits import require_room_for
from dnode.runtime.store.results import read_summary
from dnode.runtime.study.options import Options

# Far from the target a node cannot track alone, and one run keeps the batches of all sizes alike.
_WEAK = {"filter.feedback": True, "runs": 1}
_DEFAULT_NODES = (1, 4, 9, 16)
_PROJECTED_SIDE = 100  # of a grid of nodes
_NEIGHBOURS = 4  # of a node in that grid


class ScalingPoint(NamedTuple):
    scaling: str
    ranks: int
    scenario: Scenario

    @property
    def name(self) -> str:
        return f"{self.scaling}-{self.ranks}"


class LinkModel(NamedTuple):
    latency: float
    bandwidth: float


def scaling_points(
    source: str,
    overrides: Mapping[str, Any],
    nodes: Sequence[int] | None,
    ranks: Sequence[int] | None,
) -> list[ScalingPoint]:
    """Weak scaling on the squarest grids of `nodes`; strong scaling of the scenario on `ranks`."""
    fixed = load_scenario(source, overrides)
    if fixed.sensors.file is not None:
        raise InputError("scale grows the network, so it places the sensors. Use sensors.per_node.")
    points = []
    for count in sorted(set(_DEFAULT_NODES if nodes is None else nodes)):
        rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
        grid = {**_WEAK, **overrides, "network.links": None, "network.grid": [count // rows, rows]}
        points.append(ScalingPoint("weak", count, load_scenario(source, grid)))
    size = fixed.network.nodes
    for count in sorted(set((size, 2 * size) if ranks is None else ranks)):
        if count % size:
            raise InputError(
                f"--ranks {count} is no multiple of the {size} nodes. Use {size}, {2 * size}, ..."
            )
        points.append(ScalingPoint("strong", count, fixed))
    if not points:
        raise InputError("there is nothing to measure. Give --nodes or --ranks.")
    return points


def scale(
    points: Sequence[ScalingPoint],
    out: Path,
    options: Options,
    link: LinkModel,
    *,
    local: bool,
    announce: Callable[[str], None],
) -> dict[str, Any]:
    if not local:
        require_room_for(max(point.ranks for point in points))
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    names = [point.name for point in points]
    size = "nodes" if local else "ranks"
    with series(out, names, ("scale.csv", "scale.png"), options) as (work, summary):
        rows = []
        for number, point in enumerate(points, 1):
            place = f"study {number} of {len(points)}"
            announce(f"{place}, {point.scaling} scaling: {point.ranks} {size}")
            _run_job(point, work / point.name, options, local)
            rows.append(_row(point, read_summary(work / point.name), cores))
        write_table(work / "scale.csv", rows)
        plot_scaling(work / "scale.png", rows, cores)
        summary |= {"cores": cores, "points": rows, "projection": _project(points, rows, link)}
    return summary


def _run_job(point: ScalingPoint, out: Path, options: Options, local: bool) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".toml", encoding="utf-8") as file:
        file.write(to_toml(point.scenario))
        file.flush()
        arguments = ["-P", "-m", "dnode", "run", file.name, f"--out={out}"]
        flags = {
            "--reference": options.centralized,
            "--force": options.force,
            "--resume": options.resume,
        }
        arguments += [flag for flag, given in flags.items() if given]
        if local:
            line = [sys.executable, *arguments, "--transport=local"]
        else:
            line = launchers.mpirun(point.ranks, arguments)
        with subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as job:
            try:
                status = job.wait()
            finally:
                job.terminate()
    if status:
        failure = InputError if status == 2 else RunError
        raise failure(f"{point.name} failed, as shown above.")


def _row(point: ScalingPoint, summary: Mapping[str, Any], cores: int) -> dict[str, Any]:
    job = summary["job"]
    consensus = summary["consensus"]
    node_steps = summary["nodes"] * summary["steps"]
    tracked = node_steps * max(summary["runs"] - job["resumed_runs"], 1)
    return {
        "scaling": point.scaling,
        "transport": job["transport"],
        "nodes": summary["nodes"],
        "ranks": job["ranks"],
        "oversubscribed": job["ranks_here"] > cores,
        "seconds": job["tracking_seconds"],
        "compute_ms": 1e3 * job["compute_seconds"] / tracked,
        "waiting_ms": 1e3 * job["waiting_seconds"] / tracked,
        "method": consensus["method"],
        "rounds": consensus["rounds_per_step"],
        "bytes": round(consensus["bytes"] / node_steps / summary["runs"]),
        "message_bytes": round(consensus["bytes"] / max(consensus["messages"], 1)),
        "memory_mb": job["rank_memory_mb"],
        "root_memory_mb": job["root_memory_mb"],
        "max_error": consensus["max_error"],
        "rmse": summary["rmse"],
        "bound": summary["bound"],
    }


def _project(
    points: Sequence[ScalingPoint], rows: Sequence[Mapping[str, Any]], link: LinkModel
) -> dict[str, Any]:
    """A step is the least measured compute, then the planned rounds on four links."""
    grid = Graph.grid(_PROJECTED_SIDE, _PROJECTED_SIDE)
    rounds = plan_consensus(grid, tolerance=points[0].scenario.consensus.tolerance).rounds
    compute = min(row["compute_ms"] for row in rows) / 1e3
    message_bytes = max(row["message_bytes"] for row in rows)
    per_round = link.latency + _NEIGHBOURS * message_bytes / link.bandwidth
    return {
        "note": "a projection from a latency and bandwidth model, not a measurement",
        "nodes": len(grid),
        "rounds": rounds,
        **link._asdict(),
        "seconds_per_step": compute + rounds * per_round,
    }
