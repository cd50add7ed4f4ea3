"""How much memory a study needs, and how many runs and steps may go together."""

import os
from typing import NamedTuple

from dnode.common.memory import machine_memory
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario

_RANK_BYTES = 100e6  # an idle rank, without the libraries that ranks share
_BATCH_PARTICLES = 20_000  # enough to hide Python's overhead
_BATCH_RUNS = 25  # at most
_BATCH_BYTES = 20e6  # of the records that are in memory together
_RUN_BYTES = 1e12  # of the results of one run
_STRETCH_WORK = 2e7  # particles times steps: several seconds of one node's work


class Portions(NamedTuple):
    batch: int  # runs that are stepped together
    stretch: int  # steps between two savings


def _require_memory(needed: float, fix: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"this needs about {needed / 1e9:,.1f} GB of memory, and the machine has "
            f"{machine_memory() / 1e9:,.1f} GB. {fix}"
        )


def require_room_for(ranks: int) -> None:
    """Before dnode itself starts so many ranks on this machine."""
    if "SLURM_JOB_ID" not in os.environ:  # in an allocation they spread over its machines
        fix = f"Use --transport local for {ranks} nodes, or start mpirun on a cluster."
        _require_memory(ranks * _RANK_BYTES, fix)


def portions(scenario: Scenario, steps: int, channels: int, ranks_here: int | None) -> Portions:
    """Refuses what cannot fit this machine. The sizes are rough, and in bytes.

    `channels` are the values that the sensors can read at one step.
    `ranks_here` is the number of MPI ranks on this machine, or none if all nodes share a process.
    """
    nodes = scenario.network.nodes
    particles = scenario.filter.particles
    states = len(scenario.target.std)
    clouds = 8 * particles * (2 * states + 2)  # what a node keeps
    scratch = 8 * particles * (60 + 8 * states + states**2 / 2)  # what a process needs in a step
    working = ranks_here * (clouds + scratch) if ranks_here else nodes * clouds + scratch
    matrices = 12 if scenario.filter.smooth else 4  # that a node records at each step
    each_step = 8 * nodes * (matrices * states**2 + 20) + 10 * channels
    if steps * each_step > _RUN_BYTES:
        raise InputError(
            f"one run would give {steps * each_step / 1e12:,.1f} TB of results, and the limit is "
            f"{_RUN_BYTES / 1e12:g} TB. Lower steps, or use fewer nodes."
        )
    stretch = int(max(1, min(steps, _BATCH_BYTES // each_step, _STRETCH_WORK // particles)))
    records = stretch * each_step
    # Rank 0 holds each node's record, the merged copy, and one more while saving; and between
    # stretches, every node's particles.
    in_stretches = stretch < steps
    carried = 2 * nodes * clouds if in_stretches else 0
    _require_memory(
        working + 3 * records + carried, "Lower filter.particles, or put fewer nodes on a machine."
    )
    if in_stretches:
        return Portions(1, stretch)
    runs = min(_BATCH_RUNS, _BATCH_PARTICLES // particles, _BATCH_BYTES // records)
    return Portions(int(max(1, runs)), stretch)
