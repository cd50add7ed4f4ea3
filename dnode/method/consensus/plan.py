"""Choosing the consensus method and its rounds. Done once, at set-up, by one process."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from dnode.errors import InputError
from dnode.method.consensus import schedules
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.radio import Faults
from dnode.method.consensus.robust import rounds_needed
from dnode.method.consensus.schedules import MOST_ROUNDS, Schedule
from dnode.method.consensus.spectrum import DENSE_NODES, Spectrum
from dnode.method.consensus.tree import spanning_tree

# With too few rounds, the error up to which an accelerated method is still preferred. More gains
# accuracy on average, and risks a sum that overshoots, such as a FIM that is not positive.
_USABLE = 0.05
# With quantized messages, the error that "auto" aims at, and the most that it accepts in rehearsal.
# Less costs rounds, and soon all the bytes that quantizing saved.
_QUANTIZED_AIM = 0.001
_USABLE_QUANTIZED = 0.005
_FLOOD_FAILURE = 1e-9  # the chance that a node is not reached; each tenth of it costs a round or so


@dataclass(frozen=True)
class Plan:
    """How every sum is done: by which method, and in how many rounds."""

    method: str
    rounds: int
    schedule: Schedule | None  # only for the linear methods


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
    """The `method` with the fewest rounds whose error is within `tolerance`, or just `rounds`.

    The error is relative to the sum of the terms' magnitudes. "auto" compares the linear methods,
    or takes the robust one for `faults` in the first `steps`. Messages have `bits` a number.
    """
    if method == "tree":
        plan = Plan(method, 2 * spanning_tree(graph)[0].height, None)
    elif method == "robust" or (method == "auto" and faults):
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
        if bits and method == "auto":
            tolerance = max(tolerance, _QUANTIZED_AIM)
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
    even = Spectrum(graph, metropolis=False)
    weighted = Spectrum(graph, metropolis=True)
    options: list[tuple[str, Schedule]] = []

    def offer(name: str, schedule: Schedule, spectrum: Spectrum) -> None:
        # These methods overshoot on purpose, which also magnifies the error of coarse messages.
        allowed = _USABLE_QUANTIZED if method == "auto" else 1.0 if rounds is None else math.inf
        if not bits or schedules.rehearse(schedule, spectrum, bits) <= max(
            allowed, 2 * schedule.error
        ):
            options.append((name, schedule))

    if method in ("auto", "finite-time") and len(graph) <= DENSE_NODES:
        exact = schedules.finite_time(even, rounds)
        cut_short = method == "finite-time" and len(exact) < len(even.distinct)
        if exact.error <= tolerance or cut_short:
            offer("finite-time", exact, even)
    if method in ("auto", "chebyshev"):
        spare = (1, 10, 100) if bits and method == "auto" else (1,)  # for coarse messages
        for spectrum, margin in product((even, weighted), spare):
            fast = schedules.chebyshev(spectrum, tolerance / margin, rounds, deflate=not bits)
            if method == "chebyshev" or rounds is None or fast.error <= _USABLE:
                offer("chebyshev", fast, spectrum)
    if method in ("auto", "metropolis"):
        plain = schedules.metropolis(weighted, tolerance, rounds)
        # A round cannot correct more digits than its messages hold.
        least = math.ceil(math.log2(tolerance) / (2 - bits)) if bits and rounds is None else 0
        if len(plain) < least:
            plain = schedules.metropolis(weighted, tolerance, least)
        options.append(("metropolis", plain))
    if not options:
        coarse = f" and the error of {bits}-bit messages" if bits else ""
        raise InputError(
            f"{method} consensus cannot be shown to reach {tolerance:g} on this graph of "
            f'{len(graph)} nodes, as it magnifies rounding{coarse}. Use consensus.method = "auto".'
        )
    return min(options, key=lambda option: (len(option[1]), option[1].error))


def plan_flood(graph: Graph, faults: Faults, steps: int) -> int:
    """Rounds for one node's news to reach all that it can, bar a one in a billion chance.

    That is the diameter, plus a quantile of the negative binomial count of losses on the way.
    """
    hops = max(graph.without(silent).diameter() for silent in faults.silent_sets(steps))
    if not (faults.loss and hops):
        return hops
    from scipy.stats import nbinom

    lost = nbinom.isf(_FLOOD_FAILURE / len(graph), hops, 1 - faults.loss)
    return hops + math.ceil(lost)
