"""Runs every benchmark and prints a Markdown table. Start it with launch/benchmark.sh.

The contenders take turns, and each figure is the median of the turns, so that a machine whose
speed drifts treats them alike.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
OWN = Path(sys.executable).parent
PEERS = Path(sys.argv[1])
TURNS = 3
# Each is a pair of settings on `paper`, the second ten times the work of the first.
GROWTH = {
    "particles": (["runs=4"], ["runs=4", "filter.particles=10000"]),
    "steps": (["runs=4"], ["runs=4", "steps=600"]),
    "runs": (["runs=20"], ["runs=200"]),
    "sensors": (["runs=4"], ["runs=4", "sensors.per_node=250", "sensors.active=30"]),
}


def output(*command):
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def paper(*settings):
    """The figures of one study on 9 ranks."""
    with tempfile.TemporaryDirectory() as out:
        flags = [f"--set={setting}" for setting in settings]
        began = time.perf_counter()
        summary = output(
            OWN / "mpirun", "-n", "9", OWN / "dnode", "run", "--json", "--out", out, *flags
        )
        return {
            **summary["job"],
            "seconds": summary["seconds"],
            "whole": time.perf_counter() - began,
        }


def one_turn():
    for name in ("dnode", "dnode-batch", "jax", "particles", "stonesoup"):
        folder = OWN if name.startswith("dnode") else PEERS
        yield name, output(folder / "python", HERE / "filters.py", name)
    for name, folder in (("dnode", OWN), ("filterpy", PEERS)):
        yield f"{name} ranges", output(folder / "python", HERE / "ranges.py", name)
    for ranks in ("2", "9"):
        for name, folder in (("dnode", OWN), ("disropt", PEERS)):
            script = folder / "python", HERE / "consensus.py", name
            yield f"{name} {ranks}", output(folder / "mpirun", "-n", ranks, *script)
    yield "8 bits", paper("runs=100")
    yield "16 bits", paper("runs=100", "quantizer.bits=16")
    yield "one run", paper("runs=1")
    for name, (small, large) in GROWTH.items():
        yield f"few {name}", paper(*small)
        yield f"many {name}", paper(*large)


def rows(get):
    """(work, dnode, beside it, ratio)"""

    def versus(work, ours, theirs, other, unit):
        return work, f"{ours:,.1f} {unit}", f"{other} {theirs:,.1f} {unit}", f"{ours / theirs:.3g}"

    for work, name in (("a run at a time", "dnode"), ("20 runs together", "dnode-batch")):
        for peer in ("jax", "particles", "stonesoup"):
            yield versus(
                f"Raw-bearing filter, {work}", get(name, "ns"), get(peer, "ns"), peer, "ns"
            )
    errors = (f"{name} {get(name, 'rmse'):.2f} m" for name in ("jax", "particles", "stonesoup"))
    yield "Its RMSE", f"{get('dnode', 'rmse'):.2f} m", ", ".join(errors), ""
    ours, theirs = (get(f"{name} ranges", "us") for name in ("dnode", "filterpy"))
    yield versus("A step of `kalman` on 8 raw ranges", ours, theirs, "filterpy's UKF", "us")
    ours, theirs = (get(f"{name} ranges", "rmse") for name in ("dnode", "filterpy"))
    yield "Its RMSE", f"{ours:.3f} m", f"filterpy {theirs:.3f} m", ""
    whole = 1e9 * get("8 bits", "cpu_seconds") / (100 * 60 * 1000)
    for work, share in (("all 18 filters", 1), ("for each filter", 18)):
        work = f"`paper` on 9 ranks, {work}"
        yield versus(work, whole / share, get("particles", "ns"), "one `particles` filter", "ns")
    for ranks in (2, 9):
        ours = f"dnode {ranks}"
        peer = f"disropt {ranks}"
        work = f"A round on {ranks} ranks"
        yield versus(work, get(ours, "round"), get(peer, "round"), "DISROPT", "us")
        yield versus(work, get(ours, "round"), get(ours, "bare"), "bare exchange", "us")
    work = "The sum to 1e-9 on 9 ranks"
    yield versus(work, get("dnode 9", "sum"), get("disropt 9", "sum"), "DISROPT", "us")
    yield versus(work, get("dnode 9", "sum"), get("dnode 9", "allreduce"), "Allreduce", "us")
    yield versus("16 bits", get("16 bits", "seconds"), get("8 bits", "seconds"), "8 bits", "s")
    for name in GROWTH:
        many, few = (get(f"{size} {name}", "seconds") for size in ("many", "few"))
        yield versus(f"10 times the {name}", many, few, "before", "s")
    for work, key in (("a worker", "rank_memory_mb"), ("rank 0", "root_memory_mb")):
        many = get("many runs", key)
        few = get("few runs", key)
        yield versus(f"Peak memory of {work}, 200 runs", many, few, "20 runs", "MB")
    yield "One run, from mpirun's start to its end", f"{get('one run', 'whole'):.1f} s", "", ""


def main():
    figures = defaultdict(list)
    for turn in range(1, TURNS + 1):
        for name, result in one_turn():
            print(f"turn {turn} of {TURNS}: {name}", file=sys.stderr)
            figures[name].append(result)
    table = rows(lambda name, key: median(result[key] for result in figures[name]))
    for row in [("Work", "dnode", "Beside it", "Ratio"), ("---",) * 4, *table]:
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
