"""One kind's recorded scans, and which of their readings may be the target's.

A scan is all that one sensor reported at one step. If the sensor can see the target, the scan holds
the target's reading with the probability D, the key `detection`. Its other readings are false, and
fall evenly with the density c, the key `clutter`.

Let reading j have the residual r_j against a track, with the covariance C_j. As in probabilistic
data association (Bar-Shalom and Tse, 1975), its share is the probability that it is the target's:

    b_j = o_j / (1 - D + sum of the scan's o),      o_j = D N(r_j; 0, C_j) / c.

The divisor is the scan's likelihood over its likelihood if there were no target. Its logarithm,
summed over the scans, is the track score (Sittler, 1964).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.linalg import times
from dnode.method.models.quantizer import about
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import KindReadings
from dnode.runtime.planning.scanning import first_rows

_SUREST = 0.999  # of a reading's noise: a track that is as unsure as that rests on it alone
_JEFFREYS = 0.5  # what that prior adds to each count


class Rates(NamedTuple):
    """The two keys, each with its standard error."""

    detection: float
    clutter: float
    detection_error: float = 0.0
    clutter_error: float = 0.0


class Foreseen(NamedTuple):
    """Each reading against a track. C is the spread, plus the noise on its diagonal."""

    residual: Floats  # (readings, outputs)
    noise: Floats  # (readings, outputs): the variance
    spread: Floats  # (readings, outputs, outputs): of the track's own error, as the sensor sees it


class Weighed(NamedTuple):
    shares: Floats  # b, for each reading
    track_score: float


@dataclass(frozen=True)
class Scans:
    """`rows` has every reading, and a row of NaN for each scan without one."""

    rows: KindReadings

    @property
    def kind(self) -> Kind:
        return self.rows.kind

    @cached_property
    def heads(self) -> KindReadings:
        """The first row of each scan, for its sensor, step and time."""
        return self.rows.only(self._first_rows)

    @cached_property
    def readings(self) -> KindReadings:
        return self.rows.only(self._is_reading)

    @cached_property
    def scan_of_reading(self) -> Ints:
        rows = np.flatnonzero(self._is_reading)
        return np.searchsorted(self._first_rows, rows, side="right") - 1

    @cached_property
    def spans(self) -> list[tuple[float, float]]:
        """For each output, the range over which false readings fall.

        That is the stated range, or else the quantity's own limits, or else that of the readings.
        """
        stated = self.kind.each("range")
        return [
            stated[index] or output.quantity.limits or _round_span(self.readings.value[:, index])
            for index, output in enumerate(self.kind.outputs)
        ]

    def visible(self, deployment: Deployment, states: Floats) -> Floats:
        """1 for each scan whose sensor can see the target at `states` (scans, states), or 0."""
        heads = self.heads
        bank = deployment.banks_of(self.kind)[0]
        sites = deployment.sensors.sites(bank, heads.sensor[:, None])
        sites = sites._replace(places=heads.place[:, None].copy())  # as sensors may move
        visible = bank.visibility(sites, states[..., None].copy())
        return np.ones(len(heads)) if visible is None else visible.ravel()

    def weighed(self, foreseen: Foreseen, rates: Rates, visible: Floats) -> Weighed:
        """By the equation above, with D = 0 for a scan in which the target is not `visible`."""
        scan = self.scan_of_reading
        residual = np.where(self.rows.circular, about(foreseen.residual, 0.0), foreseen.residual)
        covariance = foreseen.spread + foreseen.noise[..., None] * np.eye(residual.shape[1])
        detection = rates.detection * visible
        odds = detection[scan] * _normal_density(residual, covariance) / rates.clutter
        likelihood_ratio = 1 - detection + self._scan_totals(odds)
        return Weighed(odds / likelihood_ratio[scan], float(np.log(likelihood_ratio).sum()))

    def rates(self, shares: Floats, visible: Floats) -> Rates:
        """From the counts that the `shares` imply, under the priors of Jeffreys.

        D is the target's readings over the scans that could see it. c is the other readings over
        the volume of all the scans, and their count is Poisson.
        """
        chances = visible.sum() + 2 * _JEFFREYS
        detections = float(shares @ visible[self.scan_of_reading]) + _JEFFREYS
        detection = detections / chances
        detected = self._scan_totals(shares)[visible > 0]

        false = len(shares) - shares.sum() + _JEFFREYS
        volume = len(self.heads) * math.prod(high - low for low, high in self.spans)
        return Rates(
            detection=detection,
            clutter=false / volume,
            detection_error=_detection_error(detection, chances, detected),
            clutter_error=math.sqrt(false) / volume,
        )

    def drawn(self, shares: Floats, random: np.random.Generator) -> Ints:
        """Among the `readings`, the rows of one or none from each scan, drawn by their shares.

        The shares are laid end to end. Each scan throws one point, evenly over a length of 1 from
        the start of its own shares. That hits one of them, or falls beyond them for a miss.
        """
        scan = self.scan_of_reading
        starts = shares.cumsum() - shares
        first_of_its_scan = np.searchsorted(scan, scan)
        points = random.random(len(self.heads))[scan] + starts[first_of_its_scan]
        return np.flatnonzero((starts <= points) & (points < starts + shares))

    def left_out(self, foreseen: Foreseen, used: Ints) -> Foreseen:
        """As each scan would be foreseen had the track not `used` a reading of it.

        A track is drawn towards the readings that it was fitted to, so they would always be chosen
        again. This undoes the Kalman update by each. With the spread S, the noise R and the used
        reading's residual r, let K = S (R - S)^-1. The scan's residuals then grow by K r, and S
        by K S.

        K is found where R is the identity and S is diagonal, as there S can be kept below R.
        """
        residual, noise, spread = foreseen
        sigma = np.sqrt(noise[used])
        whitened_spread = spread[used] / sigma[:, None] / sigma[..., None]
        variances, directions = np.linalg.eigh(whitened_spread)
        variances = variances.clip(0.0, _SUREST)
        gain = variances / (1 - variances)
        along_directions = times(directions.mT, residual[used] / sigma)
        to_outputs = sigma[..., None] * directions

        scan = self.scan_of_reading
        shift = np.zeros((len(self.heads), *residual.shape[1:]))
        growth = np.zeros((len(self.heads), *spread.shape[1:]))
        shift[scan[used]] = times(to_outputs, gain * along_directions)
        growth[scan[used]] = (to_outputs * (gain * variances)[:, None]) @ to_outputs.mT
        return Foreseen(residual + shift[scan], noise, spread + growth[scan])

    def _scan_totals(self, of_readings: Floats) -> Floats:
        totals = np.bincount(self.scan_of_reading, of_readings, minlength=len(self.heads))
        return np.asarray(totals, np.float64)

    @cached_property
    def _first_rows(self) -> Ints:
        return first_rows(self.rows.step, self.rows.sensor)

    @cached_property
    def _is_reading(self) -> Flags:
        return ~np.isnan(self.rows.value[:, 0])


def _round_span(values: Floats) -> tuple[float, float]:
    """Round numbers just outside the values, as they may be written into a scenario."""
    width = np.ptp(values) or 1.0
    grain = 10.0 ** math.floor(math.log10(width) - 1.5)  # from a 300th to a 30th of the width
    low = math.floor(values.min() / grain) * grain
    high = (math.floor(values.max() / grain) + 1) * grain
    return float(f"{low:.12g}"), float(f"{high:.12g}")


def _normal_density(residual: Floats, covariance: Floats) -> Floats:
    solved = np.linalg.solve(covariance, residual[..., None])[..., 0]
    square = (residual * solved).sum(axis=1)
    _, log_determinant = np.linalg.slogdet(math.tau * covariance)
    density: Floats = np.exp(-0.5 * (square + log_determinant))
    return density


def _detection_error(detection: float, chances: float, detected: Floats) -> float:
    """`detected` has the probability q that a scan holds the target's reading, for each chance.

    n known outcomes would give the information n D (1 - D) about the log odds of D. Each that is
    in doubt takes q (1 - q) away from that (Louis, 1982).
    """
    variance = detection * (1 - detection)
    missing = float(detected @ (1 - detected))
    information = max(variance * chances - missing, 0.25 / chances)  # it has to stay positive
    return min(variance / math.sqrt(information), 0.5)  # no probability is less sure than that
