"""Times `paper` under several settings, beside the last release. Prints a Markdown table.

Usage: python settings.py [COMMIT]. It needs the repository's history. The contenders take turns,
and each figure is the median of the turns.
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

import numpy as np

ROOT = Path(__file__).parents[2]
TURNS = 5
FEEDBACK = "filter.feedback=true"
THRESHOLDS = np.sort(np.random.default_rng(1).uniform(-180, 180, 70)).tolist()
# The tree, and the settings.
STUDIES = {
    "paper": ("now", []),
    "paper then": ("then", []),
    "1 bit": ("now", ["quantizer.bits=1"]),
    "2 bits": ("now", ["quantizer.bits=2"]),
    "70 thresholds": ("now", [f"quantizer.thresholds={THRESHOLDS}"]),
    "feedback": ("now", [FEEDBACK]),
    "feedback then": ("then", [FEEDBACK]),
    "selection by the bound": ("now", [FEEDBACK, "sensors.selection=bound"]),
    "one run": ("now", ["runs=1"]),
    "one run then": ("then", ["runs=1"]),
}
RATIOS = [
    *((name, "paper") for name in ("1 bit", "2 bits", "70 thresholds")),
    ("selection by the bound", "feedback"),
    *((name, f"{name} then") for name in ("paper", "feedback", "one run", "first run")),
]


def run(tree, settings, cache):
    """On 9 ranks. Returns the CPU time of tracking, and the wall time of the whole command."""
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "dnode", "run", "--json", "--out", out]
        line += [f"--set={setting}" for setting in settings]
        environment = {**os.environ, "PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(cache)}
        began = time.perf_counter()
        done = subprocess.run(line, env=environment, cwd=out, check=True, capture_output=True)
        return json.loads(done.stdout)["job"]["cpu_seconds"], time.perf_counter() - began


def unpack(commit, folder):
    """The package as it was."""
    line = ["git", "archive", commit, "dnode"]
    archive = subprocess.run(line, cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder)


def main(commit="c8c9349"):
    seconds = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        trees = {"now": ROOT, "then": unpack(commit, scratch)}
        for turn in range(TURNS):
            cache = Path(scratch, f"cache-{min(turn, 2)}")
            for name, tree in (
                (("first run", "now"), ("first run then", "then")) if turn < 3 else ()
            ):
                seconds[name].append(run(trees[tree], ["runs=1"], cache)[1])
            for name, (tree, settings) in STUDIES.items():
                seconds[name].append(run(trees[tree], settings, cache)[0])
    print("| Work | Seconds | Beside | Seconds | Ratio |\n| --- | --- | --- | --- | --- |")
    for names in RATIOS:
        ours, theirs = (median(seconds[name]) for name in names)
        print(f"| {names[0]} | {ours:.2f} | {names[1]} | {theirs:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
