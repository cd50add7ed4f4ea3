"""Choosing the consensus method and its rounds. Done once, at set-up, by one process."""

import math
from dataclasses import dataclass

import numpy as np

from dnode.consensus import schedules
from dnode.consensus.graph import Graph
from dnode.consensus.radio import Faults
from dnode.consensus.robust import rounds_needed
from dnode.consensus.schedules import MOST_ROUNDS, Schedule
from dnode.consensus.spectrum import DENSE_NODES, Spectrum
from dnode.errors import InputError

_USABLE = 0.05  # the error up to which a method that can overshoot is still preferred
_FLOOD_FAILURE = 1e-9


@dataclass(frozen=True)
class Plan:
    method: str
    rounds: int
    schedule: Schedule | None  # none for the robust method


def plan_consensus(
    graph: Graph,
    method: str = "auto",
    tolerance: float = 1e-9,
    rounds: int | None = None,
    *,
    bits: int | None = None,
    faults: Faults | None = None,
    steps: int = 1,
) -> Plan:
    if method == "robust" or (method == "auto" and faults):
        if rounds is None:
            faults = faults or Faults()
            rounds = max(
                rounds_needed(graph.without(silent), faults.loss, tolerance, MOST_ROUNDS)
                for silent in faults.silent_sets(steps)
            )
        plan = Plan("robust", rounds, None)
    elif len(graph) == 1:
        nothing = Schedule(np.empty(0), np.empty(0), False, 0.0)
        plan = Plan("finite-time" if method == "auto" else method, 0, nothing)
    else:
        method, schedule = _linear(graph, method, tolerance, rounds, bits)
        plan = Plan(method, len(schedule), schedule)
    if plan.rounds > MOST_ROUNDS:
        raise InputError(
            f"{plan.method} consensus needs over {MOST_ROUNDS:,} rounds a step on this graph. "
            'Use consensus.method = "auto", a larger consensus.tolerance, or more links.'
        )
    return plan


def _linear(
    graph: Graph, method: str, tolerance: float, rounds: int | None, bits: int | None
) -> tuple[str, Schedule]:
    even, weighted = Spectrum(graph, metropolis=False), Spectrum(graph, metropolis=True)
    options: list[tuple[str, Schedule]] = []
    if method in ("auto", "finite-time") and len(graph) <= DENSE_NODES:
        exact = schedules.finite_time(even, rounds)
        sound = exact.error <= tolerance
        if method == "auto" and bits:
            sound = sound and schedules.rehearse(exact, even, bits) <= _USABLE
        if sound or (method == "finite-time" and len(exact) < len(even.distinct)):
            options.append(("finite-time", exact))
    if method in ("auto", "chebyshev"):
        for spectrum in (even, weighted):
            fast = schedules.chebyshev(spectrum, tolerance, rounds, deflate=not bits)
            if method == "chebyshev" or rounds is None or fast.error <= _USABLE:
                options.append(("chebyshev", fast))
    if method in ("auto", "metropolis"):
        options.append(("metropolis", schedules.metropolis(weighted, tolerance, rounds)))
    if not options:
        raise InputError(
            f"finite-time consensus cannot be shown to reach {tolerance:g} on this graph of "
            f'{len(graph)} nodes, as it magnifies rounding. Use consensus.method = "auto".'
        )
    return min(options, key=lambda option: (len(option[1]), option[1].error))


def plan_flood(graph: Graph, faults: Faults, steps: int) -> int:
    """Rounds for one node's news to reach all that it can, bar a one in a billion chance."""
    hops = max(graph.without(silent).diameter() for silent in faults.silent_sets(steps))
    if not (faults.loss and hops):
        return hops
    from scipy.stats import nbinom

    lost = nbinom.isf(_FLOOD_FAILURE / len(graph), hops, 1 - faults.loss)
    return hops + math.ceil(lost)
