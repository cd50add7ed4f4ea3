"""Whether the truth's clock runs ahead of the readings', or behind."""

import math
from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings, TruePath, median_by

EXPLAINED = 0.35  # of the readings' spread: a larger residual is no explanation
_BETTER, _SHIFTS = 1.5, 60


def spread(recorded: KindReadings) -> Floats:
    """Each output's median distance from its middle."""
    value = recorded.value.copy()
    angles = value[:, recorded.circular]
    middle = np.angle(np.exp(1j * np.radians(angles)).sum(axis=0), deg=True)
    value[:, recorded.circular] = about(angles, middle)
    found: Floats = np.median(np.abs(value - np.median(value, axis=0)), axis=0)
    return found


def clock_offset(by_kind: Sequence[KindReadings], truth: TruePath) -> float:
    """The seconds to add to the truth's times; 0 unless the readings then fit far better."""
    from scipy.optimize import minimize_scalar

    def scatters(delay: float) -> Floats:
        path, found = truth.changed(delay=delay), []
        for recorded in by_kind:
            known = recorded.only(path.covers(recorded.time))
            if len(known) < max(len(recorded) / 3, 20) and delay:
                found += [math.inf] * recorded.value.shape[1]
                continue
            for residual in known.residuals(path.states(known.time)).T:
                scatter = np.abs(residual - median_by(known.sensor, residual))
                found.append(float(np.percentile(scatter, 70)) + 1e-9)
        return np.array(found)

    def cost(delay: float) -> float:
        return float(np.log(scatters(delay)).mean().clip(max=1e3))

    by_kind = [recorded for recorded in by_kind if truth.covers(recorded.time).sum() >= 20]
    if not by_kind:
        return 0.0
    span = max(float(np.ptp(recorded.time)) for recorded in by_kind)
    reach = span * np.union1d(np.geomspace(1e-5, 0.02, 15), np.linspace(0.02, 0.65, _SHIFTS))
    delays = np.r_[-reach[::-1], 0.0, reach]
    best = int(np.argmin([cost(delay) for delay in delays]))
    around = delays[max(best - 1, 0)], delays[min(best + 1, len(delays) - 1)]
    delay = float(minimize_scalar(cost, bounds=around, options={"xatol": 1e-7 * span}).x)
    spreads = np.concatenate([spread(recorded) for recorded in by_kind])
    gain = cost(0.0) - cost(delay)
    explained = (scatters(delay) < EXPLAINED * spreads).any()
    return delay if explained and gain > math.log(_BETTER) else 0.0
