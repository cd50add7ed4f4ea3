"""The ranks' side of test_live.py. The first argument names the function to run."""

import os
import pickle
import signal
import sys
import time
from pathlib import Path

from mpi4py import MPI

import dnode

RANK = MPI.COMM_WORLD.Get_rank()
LINE = {"network.grid": [3, 1], "filter.particles": 50, "sensors.sigma": 1, "sensors.per_node": 1}


def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (dnode.InputError, dnode.RunError) as error:
        return f"{type(error).__name__}: {error}"
    return "accepted"


def replay(folder):
    """Each case is a scenario and its steps. Every step is first tried in wrong ways."""
    found = []
    for keys, steps in pickle.loads(Path(folder, "cases").read_bytes()):
        woken = []
        states = []
        with dnode.Tracker(keys if RANK == 0 else "not read") as tracker:
            for readings in steps:
                own = {name: readings[name] for name in tracker.sensors if name in readings}
                uneven = refusal(tracker.predict, 1.0 + (RANK == 2))
                woken.append(tracker.predict())
                foreign = refusal(tracker.update, {"n0s0": 1.0}) if RANK == 1 else None
                states.append(vars(tracker.update(own)))
        found.append((tracker.node, tracker.sensors, woken, states, uneven, foreign))
    Path(folder, f"replayed-{RANK}").write_bytes(pickle.dumps(found))


def part_ways(folder):
    """Trackers that fail one after another, in a job that goes on."""

    def steps(count, fail=False, keys=LINE, **options):
        with dnode.Tracker(keys, **options) as tracker:
            for _ in range(count):
                tracker.step({})
            if fail:
                raise dnode.InputError("no signal")

    said = {
        "raises": refusal(steps, 2 if RANK == 2 else 9, fail=RANK == 2),
        "closes": refusal(steps, 1 if RANK == 0 else 9),
        "nodes": refusal(steps, 1, keys=LINE | {"network.grid": [2, 1]}),
        "run": refusal(steps, 1, run=1 + RANK),
        "sound": refusal(steps, 3),
    }
    Path(folder, f"said-{RANK}").write_bytes(pickle.dumps(said))


def replay_and_part_ways(folder):
    replay(folder)
    part_ways(folder)


def drop_out(how):
    """Rank 2 does, and no `with` block tells the others."""
    if how == "never comes" and RANK == 2:
        dnode.Tracker(LINE).close()
        return
    if how == "never comes":
        dnode.Tracker(LINE).close()
    tracker = dnode.Tracker(LINE | {"network.timeout": 2 if how == "sticks" else 600})
    for step in range(9):
        if (RANK, step) == (2, 3):
            {
                "raises": lambda: 1 / 0,
                "exits": sys.exit,
                "is killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
                "sticks": lambda: time.sleep(600),
            }[how]()
        tracker.step({})


globals()[sys.argv[1]](sys.argv[2])
