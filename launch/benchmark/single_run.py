"""The cost of one node's step in a single run, and beside another commit. Prints a Markdown table.

Usage: python single_run.py SCENARIO [COMMIT]. With a commit it needs the repository's history.

Each tree stays loaded in a process of its own, and they take many short turns, so that a machine
whose speed drifts treats them alike. Calls are counted by cProfile, as the difference between a
long run and a short one, which leaves out setting up.
"""

import cProfile
import json
import os
import pstats
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from settings import ROOT, unpack

STEPS = 400
TURNS = 15


def track(scenario, steps):
    """The CPU time of tracking, for one node and one step, and the number of nodes."""
    import dnode

    loaded = dnode.load_scenario(scenario, {"runs": 1, "steps": steps})
    with tempfile.TemporaryDirectory() as out:
        nodes = dnode.run(loaded, out=out, transport="local").sizes["node"]
        summary = json.loads(Path(out, "summary.json").read_text())
    return summary["job"]["cpu_seconds"] / (steps * nodes), nodes


def calls(scenario):
    """Those made while the transport runs the nodes."""
    from dnode.runtime.transport.local import LocalTransport

    run = LocalTransport.run
    totals = []
    _, nodes = track(scenario, 2 * STEPS)
    for steps in (STEPS, 2 * STEPS):
        profile = cProfile.Profile()
        LocalTransport.run = lambda *arguments, profile=profile: profile.runcall(run, *arguments)
        track(scenario, steps)
        totals.append(pstats.Stats(profile).total_calls)
    return (totals[1] - totals[0]) / (STEPS * nodes)


def serve(scenario):
    for _ in sys.stdin:
        print(track(scenario, STEPS)[0], flush=True)


def take_turns(scenario, trees):
    """For each turn, each tree's time."""
    with ExitStack() as stack:
        line = [sys.executable, __file__, "--serve", scenario]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        workers = [
            stack.enter_context(
                subprocess.Popen(line, env={**os.environ, "PYTHONPATH": str(tree)}, **pipes)
            )
            for tree in trees
        ]

        def turn(worker):
            worker.stdin.write("\n")
            return float(worker.stdout.readline())

        return [[turn(worker) for worker in workers] for _ in range(1 + TURNS)][1:]


def main(scenario, commit=None):
    with tempfile.TemporaryDirectory() as scratch:
        turns = take_turns(scenario, [ROOT, unpack(commit, scratch)] if commit else [ROOT])
    print("| One node's step | |\n| --- | --- |")
    print(f"| Function calls | {calls(scenario):.0f} |")
    print(f"| CPU time | {1e6 * median(turn[0] for turn in turns):.0f} us |")
    if commit:
        print(f"| Over {commit} | {median(now / then for now, then in turns):.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(*sys.argv[1:])
