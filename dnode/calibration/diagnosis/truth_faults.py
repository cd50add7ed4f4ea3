"""Hypotheses about the truth: that its clock, or its frame, is not that of the readings."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause, Hypothesis
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import sized
from dnode.runtime.planning.residuals import median_by

_SHIFTS, _SAMPLE, _FEWEST = 60, 1000, 20  # delays tried either way; readings of a kind


def truth_faults(base: Estimate, whole: Recorded) -> Iterator[Hypothesis]:
    """`whole` also has the readings that the truth does not cover now."""
    if whole.truth is None:
        return
    if base.recorded.truth is whole.truth and (delay := _best_delay(whole)):
        change = f"Add {delay:.4g} s to" if delay > 0 else f"Subtract {-delay:.4g} s from"
        claim = "with the truth's clock moved"
        cause = Cause(
            "clock offset", f"the readings fit far better {claim}. {change} its times.", delay=delay
        )
        shifted = replace(base.recorded, truth=whole.truth.changed(delay=delay))
        estimate = Estimate(Likelihood(shifted, None, base.values), base.values)
        sigmas = [key for key in base.values if key.name == "sigma" and key.sensor is None]
        yield Hypothesis(claim, sized(estimate, sigmas), lambda _: cause, freedom=1)
    axes = [Parameter("place", output=axis) for axis in range(whole.target.dimensions)]

    def shifted_frame(found: Estimate) -> Cause:
        by = ", ".join(f"{-found.values[key]:.3g}" for key in axes)
        return Cause(
            "truth offset",
            f"the readings fit far better with the whole truth shifted. Add ({by}) m to its "
            "places, if it is of another point on the target or has another origin.",
        )

    if axes[0] not in base.values:
        yield Hypothesis("with the whole truth shifted", base.freed(axes), shifted_frame)


def _best_delay(whole: Recorded) -> float:
    """The seconds to add to the truth's times for the least scatter. It has many local minima."""
    from scipy.optimize import minimize_scalar

    truth = whole.truth
    by_kind = []
    assert truth
    for own in whole.by_kind:
        rank = np.unique(own.step, return_inverse=True)[1]
        some = own.only(rank % -(-len(own) // _SAMPLE) == 0)
        by_kind += [some] * (int(truth.covers(some.time).sum()) >= _FEWEST)

    def cost(delay: float) -> float:
        path = truth.changed(delay=delay)
        found = []
        for own in by_kind:
            known = own.only(path.covers(own.time))
            if len(known) < max(len(own) / 3, _FEWEST) and delay:
                return 1e3
            for residual in known.residuals(path.states(known.time)).T:
                scatter = np.abs(residual - median_by(known.sensor, residual))
                found.append(math.log(np.percentile(scatter, 70) + 1e-9))
        return float(np.mean(found))

    if not by_kind or not (span := max(float(np.ptp(own.time)) for own in by_kind)):
        return 0.0
    reach = span * np.union1d(np.geomspace(1e-5, 0.02, 15), np.linspace(0.02, 0.65, _SHIFTS))
    delays = np.r_[-reach[::-1], 0.0, reach]
    best = int(np.argmin([cost(delay) for delay in delays]))
    around = delays[max(best - 1, 0)], delays[min(best + 1, len(delays) - 1)]
    return float(minimize_scalar(cost, bounds=around, options={"xatol": 1e-7 * span}).x)
