"""Linear consensus methods as schedules of one recurrence, and the error that each guarantees.

Round k is x += gain[k] * (-Laplacian x) + momentum[k] * (the last round's change), so a schedule
is a polynomial p with p(0) = 1. A node's sum is its value times the node count N. Its error is
at most N max|p(eigenvalue)| times the sum of the terms' magnitudes, wherever the terms start.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.spectrum import Spectrum

MOST_ROUNDS = 1_000_000  # a plan with more is refused, as its study would seem to hang
_MOST_DEFLATED = 8  # eigenvalues; more can save rounds on a long graph, and magnifies rounding


@dataclass(frozen=True)
class Schedule:
    """The gain and the momentum of each round, both (rounds,)."""

    gains: Floats
    momenta: Floats
    metropolis: bool  # which link weights the Laplacian has
    error: float  # the guarantee

    def __len__(self) -> int:
        return len(self.gains)

    def then(self, other: "Schedule") -> "Schedule":
        """One after the other. The caller has to work out the guarantee."""
        gains = np.append(self.gains, other.gains)
        momenta = np.append(self.momenta, other.momenta)
        return Schedule(gains, momenta, self.metropolis, math.inf)


def _plain(gains: Floats, spectrum: Spectrum, error: float = math.inf) -> Schedule:
    return Schedule(gains, np.zeros(len(gains)), spectrum.metropolis, error)


def rehearse(schedule: Schedule, spectrum: Spectrum, bits: int | None = None) -> float:
    """The worst error that floating point, and messages of `bits`, really leave on the probes."""
    value = spectrum.probes()
    change = np.zeros_like(value)
    published = np.zeros_like(value)
    random = np.random.default_rng(0)
    with np.errstate(over="ignore", invalid="ignore"):
        for gain, momentum in zip(schedule.gains, schedule.momenta, strict=True):
            # Twice the codec's rounding error: near instability a few probes can be lucky.
            blur = 2.0 ** (2 - bits) * random.uniform(-1, 1, value.shape) if bits else 0.0
            published = value + blur * (value - published)
            change = momentum * change - gain * (spectrum.laplacian @ published)
            value = value + change
        return float(np.nan_to_num(np.abs(spectrum.size * value - 1).max(), nan=math.inf))


def metropolis(spectrum: Spectrum, tolerance: float, rounds: int | None) -> Schedule:
    """Plain averaging: p(s) = (1 - s)^rounds. `spectrum` has Metropolis weights."""
    rates = np.abs(1 - spectrum.values)

    def error(count: int) -> float:
        if spectrum.vectors is None:
            return float(spectrum.size * max(rates[0], spectrum.top - 1) ** count)
        # By Cauchy-Schwarz no entry of the error matrix exceeds this: far tighter than N p.
        return float(spectrum.size * (spectrum.vectors**2 @ rates**count).max())

    if rounds is None:
        rounds = bisect_left(range(MOST_ROUNDS + 1), True, key=lambda n: error(n) <= tolerance)
    return _plain(np.ones(rounds), spectrum, error(rounds))


def finite_time(spectrum: Spectrum, rounds: int | None) -> Schedule:
    """p(s) = the product of 1 - s / s_k over the distinct eigenvalues s_k, a round for each.

    It is exact in theory, so its error is measured.
    """
    left = list(spectrum.distinct)
    roots = [left.pop()]
    while left:  # Leja's order keeps the partial products small
        distance = np.log(np.abs(np.subtract.outer(left, roots))).sum(axis=1) + np.log(left)
        roots.append(left.pop(int(distance.argmax())))
    roots += [spectrum.top] * ((rounds or 0) - len(roots))  # spare rounds average gently
    schedule = _plain(1 / np.array(roots[:rounds]), spectrum)
    # Real messages round differently from the probes: leave a factor of ten for that.
    return replace(schedule, error=10 * rehearse(schedule, spectrum))


def chebyshev(spectrum: Spectrum, tolerance: float, rounds: int | None, deflate: bool) -> Schedule:
    """p(s) = T_n((m - s) / r) / T_n(m / r), for eigenvalues within r of m.

    The Chebyshev polynomial T_n makes that the least on this interval of all of its degree. With
    `deflate`, the slowest few eigenvalues get a round each, which narrows the interval.
    """
    most = min(_MOST_DEFLATED, len(spectrum.distinct) // 4) if deflate else 0
    plain = _chebyshev(spectrum, tolerance, rounds, 0)
    options = [_chebyshev(spectrum, tolerance, rounds, count) for count in range(1, most + 1)]
    for option in sorted(options, key=_merit):
        # Deflation magnifies rounding and the eigenvalues' own error, so try it out first.
        better = _merit(option) < _merit(plain) and len(option) <= MOST_ROUNDS
        if better and rehearse(option, spectrum) <= max(option.error, tolerance):
            return option
    return plain


def _merit(schedule: Schedule) -> tuple[int, float]:
    return len(schedule), schedule.error


def _chebyshev(spectrum: Spectrum, tolerance: float, rounds: int | None, deflated: int) -> Schedule:
    roots = spectrum.distinct[:deflated]
    low = float(spectrum.distinct[deflated])
    middle = (spectrum.top + low) / 2
    width = max((spectrum.top - low) / 2 / middle, 1e-15)
    rate = math.acosh(1 / width)
    growth = spectrum.size * float(np.prod(np.maximum(spectrum.top / roots - 1, 1.0)))
    # Deflation goes between two halves: the first damps what it magnifies, the second its rounding.
    growth *= 4 if deflated else 2  # a Chebyshev polynomial of degree n exceeds exp(n rate) / 2
    if rounds is None:
        rounds = deflated + math.ceil(math.log(growth / tolerance) / rate)
    degree = min(rounds, MOST_ROUNDS + 1) - deflated
    if degree < 0:
        return _plain(np.zeros(rounds), spectrum)

    def part(count: int) -> Schedule:
        omega = np.ones(count)
        for k in range(1, count):
            omega[k] = 1 / (1 - width**2 * (0.5 if k == 1 else omega[k - 1] / 4))
        return Schedule(omega / middle, omega - 1, spectrum.metropolis, math.inf)

    first = degree // 2 if deflated else 0
    schedule = part(first).then(_plain(1 / roots, spectrum)).then(part(degree - first))
    return replace(schedule, error=growth * math.exp(-degree * rate))
