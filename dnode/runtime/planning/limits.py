"""How much memory a study needs, and how many runs and steps may go together."""

import os

from dnode.common.memory import machine_memory
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario

_RANK_BYTES = 100e6  # an idle rank, without the libraries that ranks share
_BATCH_PARTICLES = 20_000  # enough to hide Python's overhead
_BATCH_RUNS = 25
_BATCH_BYTES = 20e6
_RUN_BYTES = 1e12
_STRETCH_WORK = 2e7  # particles times steps: several seconds of one node's work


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


def portions(
    scenario: Scenario, steps: int, channels: int, ranks_here: int | None
) -> tuple[int, int]:
    """The runs in a batch, and the steps in a stretch. Refuses what cannot fit this machine.

    `ranks_here` is the number of MPI ranks on this machine, or none if all nodes share a process.
    """
    nodes = scenario.network.nodes
    particles = scenario.filter.particles
    states = len(scenario.target.std)
    clouds = 8 * particles * (2 * states + 2)
    scratch = 8 * particles * (60 + 8 * states + states**2 / 2)
    working = ranks_here * (clouds + scratch) if ranks_here else nodes * clouds + scratch
    matrices = 12 if scenario.filter.smooth else 4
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
    _require_memory(
        working + 3 * records + 2 * nodes * clouds * (stretch < steps),
        "Lower filter.particles, or put fewer nodes on a machine.",
    )
    runs = min(_BATCH_RUNS, _BATCH_PARTICLES // particles, _BATCH_BYTES // records)
    return int(max(1, runs)) if stretch == steps else 1, stretch
