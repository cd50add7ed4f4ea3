"""Hypotheses about a whole kind of sensor: it has biases, a scale, or another path loss."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dnode.calibration.diagnosis.advice import BY_A_FIT
from dnode.calibration.diagnosis.hypotheses import Cause, Hypothesis
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter, signal_law
from dnode.calibration.inference.rough_tracks import prior_track
from dnode.calibration.inference.start import first_estimate, with_biases
from dnode.runtime.planning.residuals import KindReadings


def kind_faults(base: Estimate, readings: KindReadings) -> Iterator[Hypothesis]:
    kind = readings.kind
    if not any(key.name == "bias" and key.centred and key.kind == kind.name for key in base.values):
        biased = with_biases(base, [kind.name])
        yield Hypothesis("with a bias for each sensor", biased, partial(_biases, readings))

    for index, output in enumerate(kind.outputs):
        if output.gain == "scale":
            scale = Parameter("slope", kind.name, index)
            cause = partial(_scale, readings, scale)
            yield Hypothesis("with the ranges scaled", base.freed([scale]), cause)

    law = signal_law(readings)
    if law and law[-1] not in base.values:
        # Under a wrong law the track is wrong too, so this starts from a new one.
        recorded = base.recorded
        track = None if recorded.truth else prior_track(recorded)
        estimate = first_estimate(recorded, track, [*base.values, *law])
        yield Hypothesis("under another path loss", estimate, partial(_path_loss, readings))


def _biases(readings: KindReadings, fitted: Estimate) -> Cause:
    channels = fitted.recorded.channels
    biases = channels.total("bias", fitted.values)[channels.kind == readings.kind.name]
    largest = np.abs(biases).max()
    return Cause("biases", f"{readings.whose} have biases of up to {largest:.2g}. {BY_A_FIT}")


def _scale(readings: KindReadings, scale: Parameter, fitted: Estimate) -> Cause:
    error = fitted.values[scale]
    way = "long" if error > 0 else "short"
    advice = (
        f"{readings.whose} have a scale error: the ranges are {abs(error):.1%} too {way}. Give "
        "sensors.file the column scale, or let dnode fit measure it."
    )
    return Cause("scale", advice)


def _path_loss(readings: KindReadings, fitted: Estimate) -> Cause:
    kind = readings.kind
    bias, slope = signal_law(readings)
    level = kind.keys.power_at_1m + fitted.values[bias]
    loss = kind.keys.path_loss * (1 + fitted.values[slope])
    advice = (
        f"{readings.whose} follow another law of distance. Set {kind.key('power_at_1m')} = "
        f"{level:.3g} and {kind.key('path_loss')} = {loss:.3g}, or let dnode fit measure them."
    )
    remedy = {kind.key("power_at_1m"): level, kind.key("path_loss"): loss}
    return Cause("path loss", advice, remedy=remedy)
