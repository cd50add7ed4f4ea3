"""Choosing the consensus method and its rounds. Done once, at set-up, by one process."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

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
            rounds = _robust_rounds(graph, faults or Faults(), tolerance, steps)
        plan = Plan("robust", rounds, None)
    elif len(graph) == 1:
        nothing = Schedule(np.empty(0), np.empty(0), metropolis=False, error=0.0)
        plan = Plan("finite-time" if method == "auto" else method, 0, nothing)
    else:
        if bits and method == "auto":
            tolerance = max(tolerance, _QUANTIZED_AIM)
        plan = _best_linear(graph, _Request(method, tolerance, rounds, bits))
    if plan.rounds > MOST_ROUNDS:
        raise InputError(
            f"{plan.method} consensus needs over {MOST_ROUNDS:,} rounds a step on this graph. "
            'Use consensus.method = "auto", a larger consensus.tolerance, or more links.'
        )
    return plan


def _robust_rounds(graph: Graph, faults: Faults, tolerance: float, steps: int) -> int:
    """Enough for the worst of the graphs that silent nodes leave."""
    return max(
        rounds_needed(graph.without(silent), faults.loss, tolerance, MOST_ROUNDS)
        for silent in faults.silent_sets(steps)
    )


class _Request(NamedTuple):
    """What is asked of a linear method: the arguments of `plan_consensus`."""

    method: str
    tolerance: float
    rounds: int | None
    bits: int | None


def _best_linear(graph: Graph, request: _Request) -> Plan:
    """Of the schedules that would do, the shortest, and among those the most exact."""
    even = Spectrum(graph, metropolis=False)
    weighted = Spectrum(graph, metropolis=True)
    options: list[tuple[str, Schedule]] = []
    if request.method in ("auto", "finite-time") and len(graph) <= DENSE_NODES:
        options += [("finite-time", each) for each in _finite_time(even, request)]
    if request.method in ("auto", "chebyshev"):
        for spectrum in (even, weighted):
            options += [("chebyshev", each) for each in _chebyshev(spectrum, request)]
    if request.method in ("auto", "metropolis"):
        options.append(("metropolis", _metropolis(weighted, request)))
    if not options:
        coarse = f" and the error of {request.bits}-bit messages" if request.bits else ""
        raise InputError(
            f"{request.method} consensus cannot be shown to reach {request.tolerance:g} on this "
            f"graph of {len(graph)} nodes, as it magnifies rounding{coarse}. Use "
            'consensus.method = "auto".'
        )
    method, schedule = min(options, key=lambda option: schedules.merit(option[1]))
    return Plan(method, len(schedule), schedule)


def _finite_time(spectrum: Spectrum, request: _Request) -> Iterator[Schedule]:
    """It is offered if it reaches the tolerance, or if the user asked for it in too few rounds."""
    schedule = schedules.finite_time(spectrum, request.rounds)
    cut_short = request.method == "finite-time" and len(schedule) < len(spectrum.distinct)
    accurate = schedule.error <= request.tolerance
    if (accurate or cut_short) and _bears_quantizing(schedule, spectrum, request):
        yield schedule


def _chebyshev(spectrum: Spectrum, request: _Request) -> Iterator[Schedule]:
    """Coarse messages may need a schedule that aims below the tolerance, so "auto" tries some."""
    method, tolerance, rounds, bits = request
    margins = (1, 10, 100) if bits and method == "auto" else (1,)
    for margin in margins:
        schedule = schedules.chebyshev(spectrum, tolerance / margin, rounds, deflate=not bits)
        usable = method == "chebyshev" or rounds is None or schedule.error <= _USABLE
        if usable and _bears_quantizing(schedule, spectrum, request):
            yield schedule


def _metropolis(spectrum: Spectrum, request: _Request) -> Schedule:
    _, tolerance, rounds, bits = request
    schedule = schedules.metropolis(spectrum, tolerance, rounds)
    if bits and rounds is None:
        # A round cannot correct more digits than its messages hold.
        fewest = math.ceil(math.log2(tolerance) / (2 - bits))
        if len(schedule) < fewest:
            return schedules.metropolis(spectrum, tolerance, fewest)
    return schedule


def _bears_quantizing(schedule: Schedule, spectrum: Spectrum, request: _Request) -> bool:
    """Fast methods overshoot on purpose, which also magnifies the error of coarse messages."""
    if not request.bits:
        return True
    if request.method == "auto":
        allowed = _USABLE_QUANTIZED
    elif request.rounds is None:
        allowed = 1.0  # the user chose the method, so it only must not diverge
    else:
        allowed = math.inf  # and here its rounds too
    return schedules.rehearse(schedule, spectrum, request.bits) <= max(allowed, 2 * schedule.error)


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
