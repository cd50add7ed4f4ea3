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
_ROUNDING_MARGIN = 10  # on a measured error, as real messages round differently from the probes
_NARROWEST = 1e-15  # the relative width of an interval that holds a single eigenvalue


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
            blur: Floats | float = 0.0
            if bits:  # twice the codec's error, since near instability a few probes can be lucky
                blur = 2.0 ** (2 - bits) * random.uniform(-1, 1, value.shape)
            published = value + blur * (value - published)
            change = momentum * change - gain * (spectrum.laplacian @ published)
            value = value + change
        worst = np.abs(spectrum.size * value - 1).max()
        return float(np.nan_to_num(worst, nan=math.inf))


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
    roots = _in_leja_order(spectrum.distinct)
    if rounds is not None:
        spare = max(rounds - len(roots), 0)
        roots = roots[:rounds] + [spectrum.top] * spare  # spare rounds average gently
    schedule = _plain(1 / np.array(roots), spectrum)
    return replace(schedule, error=_ROUNDING_MARGIN * rehearse(schedule, spectrum))


def _in_leja_order(values: Floats) -> list[float]:
    """From the largest on, each is the one farthest from 0 and those before it, by their product.

    That order keeps the partial products of p small, and with them the rounding.
    """
    left = list(values)
    ordered = [left.pop()]
    while left:
        log_distance = np.log(np.abs(np.subtract.outer(left, ordered))).sum(axis=1) + np.log(left)
        ordered.append(left.pop(int(log_distance.argmax())))
    return ordered


def chebyshev(spectrum: Spectrum, tolerance: float, rounds: int | None, deflate: bool) -> Schedule:
    """p(s) = T_n((m - s) / r) / T_n(m / r), for eigenvalues within r of m.

    The Chebyshev polynomial T_n makes that the least on this interval of all of its degree. With
    `deflate`, the slowest few eigenvalues get a round each, which narrows the interval.
    """
    most = min(_MOST_DEFLATED, len(spectrum.distinct) // 4) if deflate else 0
    plain = _chebyshev(spectrum, tolerance, rounds, 0)
    options = [_chebyshev(spectrum, tolerance, rounds, count) for count in range(1, most + 1)]
    for option in sorted(options, key=merit):
        # Deflation magnifies rounding and the eigenvalues' own error, so try it out first.
        better = merit(option) < merit(plain) and len(option) <= MOST_ROUNDS
        if better and rehearse(option, spectrum) <= max(option.error, tolerance):
            return option
    return plain


def merit(schedule: Schedule) -> tuple[int, float]:
    """Less is better: the rounds, and then the error."""
    return len(schedule), schedule.error


def _chebyshev(spectrum: Spectrum, tolerance: float, rounds: int | None, deflated: int) -> Schedule:
    """With the `deflated` slowest eigenvalues as roots of p, and T_n on the interval of the rest.

    There |p| is at most 1 / T_n(m / r), and T_n(m / r) exceeds exp(n rate) / 2, with
    rate = acosh(m / r). So the error is at most growth exp(-n rate), where the growth gathers that
    2, the node count, and what the roots' factors magnify at the top of the interval.
    """
    roots = spectrum.distinct[:deflated]
    low = float(spectrum.distinct[deflated])
    middle = (spectrum.top + low) / 2
    width = max((spectrum.top - low) / 2 / middle, _NARROWEST)  # r / m
    rate = math.acosh(1 / width)

    magnified = float(np.prod(np.maximum(spectrum.top / roots - 1, 1.0)))
    # Deflation goes between two halves: the first damps what it magnifies, the second its rounding.
    pieces = 2 if deflated else 1
    growth = spectrum.size * magnified * 2**pieces
    if rounds is None:
        rounds = deflated + math.ceil(math.log(growth / tolerance) / rate)
    degree = min(rounds, MOST_ROUNDS + 1) - deflated
    if degree < 0:
        return _plain(np.zeros(rounds), spectrum)

    def piece(count: int) -> Schedule:
        omega = _chebyshev_weights(width, count)
        return Schedule(omega / middle, omega - 1, spectrum.metropolis, math.inf)

    before = degree // 2 if deflated else 0
    schedule = piece(before).then(_plain(1 / roots, spectrum)).then(piece(degree - before))
    return replace(schedule, error=growth * math.exp(-degree * rate))


def _chebyshev_weights(width: float, count: int) -> Floats:
    """The omega of each round, which follow from T_(k+1)(x) = 2 x T_k(x) - T_(k-1)(x)."""
    omega = np.ones(count)
    if count > 1:
        omega[1] = 1 / (1 - width**2 * 0.5)
    for k in range(2, count):
        omega[k] = 1 / (1 - width**2 * (omega[k - 1] / 4))
    return omega
