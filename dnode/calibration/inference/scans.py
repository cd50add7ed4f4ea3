"""One kind's recorded scans, and which of their readings may be the target's."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.linalg import times
from dnode.method.models.quantizer import about
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import KindReadings
from dnode.runtime.planning.scanning import first_rows

_SUREST = 0.999  # of a reading's noise: a track that is as unsure as that rests on it alone


class Rates(NamedTuple):
    """The two keys, each with its standard error."""

    detection: float
    clutter: float
    detection_error: float = 0.0
    clutter_error: float = 0.0


class Foreseen(NamedTuple):
    """Each reading against a track: (readings, outputs), and (readings, outputs, outputs)."""

    residual: Floats
    noise: Floats  # the variance
    spread: Floats  # the covariance of the track's own error, as the sensor sees it


@dataclass(frozen=True)
class Scans:
    """`rows` has every reading, and a row of NaN for each scan without one."""

    rows: KindReadings

    @cached_property
    def _firsts(self) -> Ints:
        return first_rows(self.rows.step, self.rows.sensor)

    @cached_property
    def heads(self) -> KindReadings:
        """A row for each scan."""
        return self.rows.only(self._firsts)

    @cached_property
    def readings(self) -> KindReadings:
        return self.rows.only(~np.isnan(self.rows.value[:, 0]))

    @cached_property
    def scan(self) -> Ints:
        """Of each reading."""
        rows = np.flatnonzero(~np.isnan(self.rows.value[:, 0]))
        return np.searchsorted(self._firsts, rows, side="right") - 1

    @cached_property
    def spans(self) -> list[tuple[float, float]]:
        """Over which false readings fall: the stated range, or else that of all the readings."""
        kind = self.rows.kind
        found = []
        for stated, output, value in zip(
            kind.each("range"), kind.outputs, self.readings.value.T, strict=True
        ):
            grain = 10.0 ** math.floor(math.log10(np.ptp(value) or 1.0) - 1.5)
            low = math.floor(value.min() / grain)
            high = math.floor(value.max() / grain) + 1
            seen = float(f"{low * grain:.12g}"), float(f"{high * grain:.12g}")
            found.append(stated or output.quantity.limits or seen)
        return found

    def seen(self, deployment: Deployment, states: Floats) -> Floats:
        """1 for each scan whose sensor can see the target at `states` (scans, states), or 0."""
        sensors = deployment.sensors
        heads = self.heads
        bank = deployment.banks_of(heads.kind)[0]
        sites = sensors.sites(bank, heads.sensor[:, None])._replace(
            places=heads.place[:, None].copy()
        )
        seen = bank.visibility(sites, states[..., None].copy())
        return np.ones(len(heads)) if seen is None else seen.ravel()

    def rates(self, shares: Floats, seen: Floats) -> Rates:
        """From each reading's probability of being the target's, under the priors of Jeffreys."""
        chances = seen.sum() + 1
        found = float(shares @ seen[self.scan]) + 0.5
        detection = found / chances
        false = len(shares) - shares.sum() + 0.5
        room = len(self.heads) * math.prod(high - low for low, high in self.spans)
        # What the counts do not know takes away from their information (Louis, 1982).
        each = np.bincount(self.scan, shares, len(seen))[seen > 0]
        known = max(detection * (1 - detection) * chances - each @ (1 - each), 0.25 / chances)
        error = min(detection * (1 - detection) / math.sqrt(known), 0.5)
        return Rates(detection, false / room, error, math.sqrt(false) / room)

    def shares(self, foreseen: Foreseen, rates: Rates, seen: Floats) -> tuple[Floats, float]:
        """Each reading's probability of being the target's, and the scans' track score."""
        residual, noise, spread = foreseen
        residual = np.where(self.rows.circular, about(residual, 0.0), residual)
        covariance = spread + noise[..., None] * np.eye(noise.shape[1])
        square = (residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(axis=1)
        density = np.exp(-0.5 * (square + np.linalg.slogdet(math.tau * covariance)[1]))
        odds = rates.detection * seen[self.scan] * density / rates.clutter
        whole = 1 - rates.detection * seen + np.bincount(self.scan, odds, len(seen))
        return odds / whole[self.scan], float(np.log(whole).sum())

    def drawn(self, shares: Floats, random: np.random.Generator) -> Ints:
        """The rows of one reading or none from each scan, by those probabilities."""
        below = shares.cumsum() - shares
        draws = (
            random.random(len(self.heads))[self.scan] + below[np.searchsorted(self.scan, self.scan)]
        )
        return np.flatnonzero((below <= draws) & (draws < below + shares))

    def left_out(self, foreseen: Foreseen, chosen: Ints) -> Foreseen:
        """As each scan would be foreseen had the track not used its `chosen` reading.

        With the spread S, the noise R and the chosen residual r, let K = S (R - S)^-1. The scan's
        residuals then grow by K r, and S by K S.
        """
        residual, noise, spread = foreseen
        root = np.sqrt(noise[chosen])
        values, vectors = np.linalg.eigh(spread[chosen] / root[:, None] / root[..., None])
        values = values.clip(0.0, _SUREST)
        back = root[..., None] * vectors
        shift, growth = (
            np.zeros((len(self.heads), *each.shape[1:])) for each in (residual, spread)
        )
        gain = values / (1 - values)
        shift[self.scan[chosen]] = times(back, gain * times(vectors.mT, residual[chosen] / root))
        growth[self.scan[chosen]] = (back * (gain * values)[:, None]) @ back.mT
        return Foreseen(residual + shift[self.scan], noise, spread + growth[self.scan])
