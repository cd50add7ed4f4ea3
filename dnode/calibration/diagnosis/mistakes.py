"""The usual mistakes in describing a recording, each as a hypothesis about what the files mean."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple, get_args

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause, Hypothesis
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter, signal_law
from dnode.calibration.inference.rough_tracks import fixed_tracks, prior_track
from dnode.calibration.inference.start import first_estimate
from dnode.common.arrays import Floats
from dnode.inputs.radians import fits_radians
from dnode.inputs.tables import AngleConvention, FileFormat, convention, length_guesses
from dnode.method.models.catalogue import CATALOGUE
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings

_FIXES = 100  # for the rough track of each hypothesis
# The models that readings of one value may have been meant for.
_MODELS = {
    name: each
    for name, (each, *more) in CATALOGUE.items()
    if not (more or each.output.quantity.timed or each.reads_velocity)
}
_IN_ITS_UNIT = ", and give the noise and the quantizer in that model's unit"


class _Guess(NamedTuple):
    claim: str
    cause: Cause
    by_kind: Sequence[KindReadings]
    truth_size: float = 1.0
    more: Sequence[Parameter] = ()  # what has to be fitted with it

    def found(self, _: Estimate) -> Cause:
        return self.cause


def file_mistakes(
    base: Estimate, files: FileFormat, suspects: Sequence[int]
) -> Iterator[Hypothesis]:
    """Only the sensors that are `suspects` are swapped."""
    recorded = base.recorded
    by_kind = base.recorded.by_kind
    laws = [key for key in base.values if key.name in ("bias", "slope")]
    for guesses in (
        list(_angles(by_kind, files)),
        list(_lengths(by_kind, files, recorded.truth is not None)),
        list(_models(by_kind)),
        list(_swaps(by_kind, suspects)),
    ):
        for guess in guesses:
            truth = recorded.truth and recorded.truth.changed(size=guess.truth_size)
            supposed = replace(recorded, by_kind=guess.by_kind, truth=truth)
            track = None
            if truth is None:
                fixed = () if guess.more or laws else fixed_tracks(supposed, _FIXES)
                track = next(iter(fixed), None) or prior_track(supposed)
            estimate = first_estimate(supposed, track, [*laws, *guess.more])
            yield Hypothesis(guess.claim, estimate, guess.found, len(guesses))


def _mistake(name: str, claim: str, settings: dict[str, Any], more: str = "") -> tuple[str, Cause]:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {shown(v)}" for key, v in value.items()) + " }"
        return f'"{value}"'

    keys = " and ".join(f"{key} = {shown(value)}" for key, value in settings.items())
    return claim, Cause(name, f"the readings fit far better {claim}. Set {keys}{more}.", settings)


def _angles(by_kind: Sequence[KindReadings], files: FileFormat) -> Iterator[_Guess]:
    zero, sign = convention(files)

    def as_written(recorded: KindReadings) -> tuple[Floats, Floats]:
        """The file's own numbers, and what the sensor table adds to them."""
        table = recorded.table
        outputs = recorded.value.shape[1]
        bias = table.bias[recorded.sensor, :outputs]
        added = np.where(
            recorded.circular, sign * (table.heading[recorded.sensor, None] - bias), -bias
        )
        turned = np.where(recorded.circular, sign * (recorded.value - zero), recorded.value)
        return about(turned - added, 0.0), added

    written = [as_written(recorded)[0][:, recorded.circular].ravel() for recorded in by_kind]
    if not any(map(len, written)):
        return
    small = files.angle_unit is None and fits_radians(
        np.percentile(np.abs(np.concatenate(written)), 95)
    )
    for radians, name in product((False, True)[: 1 + small], get_args(AngleConvention)):
        new_zero, new_sign = convention(FileFormat(angle_convention=name))
        settings = {"files.angle_unit": "rad"} if radians else {}
        if (new_zero, new_sign) != (zero, sign):
            settings["files.angle_convention"] = name
        supposed = []
        for recorded in by_kind:
            angles = np.array([o.quantity.is_angle for o in recorded.kind.outputs])
            gain = np.where(angles & radians, math.degrees(1), 1.0)
            value = np.where(angles, gain * np.add(*as_written(recorded)), recorded.value)
            value = np.where(recorded.circular, new_zero + new_sign * value, value)
            supposed.append(replace(recorded, value=value, gain=gain))
        if settings:
            claim = f"as angles {'in radians, ' * radians}{name.replace('-', ' ')}"
            yield _Guess(
                *_mistake("radians" if radians else "angle convention", claim, settings), supposed
            )


def _lengths(
    by_kind: Sequence[KindReadings], files: FileFormat, has_truth: bool
) -> Iterator[_Guess]:
    quantities = [output.quantity for own in by_kind for output in own.kind.outputs]
    if not (has_truth or any(each.has_length for each in quantities)):
        return  # angles and signal levels fit a layout of any size
    for guess in length_guesses(files, has_truth=has_truth):
        size = guess.size
        if size["readings"] != 1 and not any(q.has_length and not q.timed for q in quantities):
            continue
        supposed = []
        for recorded in by_kind:
            lengths = np.array(
                [
                    output.quantity.has_length and not recorded.timed
                    for output in recorded.kind.outputs
                ]
            )
            gain = np.where(lengths, size["readings"], 1.0)
            place, reference = (
                size["sensors"] * part for part in (recorded.place, recorded.reference)
            )
            bias = (recorded.table.bias / recorded.table.scale[:, None])[
                recorded.sensor, : len(lengths)
            ]
            value = gain * recorded.value + lengths * bias * (size["readings"] - size["sensors"])
            supposed.append(
                replace(recorded, value=value, gain=gain, place=place, reference=reference)
            )
        settings = {"files.length_unit": guess.setting}
        claim = f"with the lengths of {guess}"
        yield _Guess(*_mistake("length unit", claim, settings), supposed, size["truth"])


def _models(by_kind: Sequence[KindReadings]) -> Iterator[_Guess]:
    for (index, recorded), (name, measurement) in product(enumerate(by_kind), _MODELS.items()):
        kind = recorded.kind
        table = recorded.table
        if kind.user or len(kind.outputs) > 1 or recorded.timed or name == kind.keys.model:
            continue
        settings = {kind.key("model"): name}
        reference = recorded.reference
        if measurement.output.differenced:
            members = {row for row, own in enumerate(table.kind) if own == kind.name}
            if len(silent := members - set(recorded.sensor.tolist())) != 1:
                continue
            settings[kind.key("reference")] = table.names[row := silent.pop()]
            reference = np.tile(table.position[row], (len(recorded), 1))
        is_signal = measurement.output.gain == "path loss"
        if is_signal and np.median(recorded.value) >= 0:
            continue
        keys = kind.keys.model_copy(update={"model": name})
        other = replace(kind, keys=keys, outputs=(measurement.output,), measurements=(measurement,))
        supposed = list(by_kind)
        supposed[index] = replace(
            recorded, kind=other, reference=reference, wrapped=bool(recorded.circular[0])
        )
        mistake = _mistake(
            "sensor model", f"under the sensor model {name!r}", settings, _IN_ITS_UNIT
        )
        yield _Guess(*mistake, supposed, more=signal_law(supposed[index]))


def _swaps(by_kind: Sequence[KindReadings], suspects: Sequence[int]) -> Iterator[_Guess]:
    table = by_kind[0].table
    for one, other in combinations(sorted(suspects), 2):
        moves = np.zeros((len(table.names) + 1, 3))  # the last is no sensor
        moves[one] = table.position[other] - table.position[one]
        moves[other] = -moves[one]
        if moves.any():
            supposed = [own.moved(moves) for own in by_kind]
            names = [table.names[one], table.names[other]]
            claim = "with the names {!r} and {!r} swapped".format(*names)
            advice = f"the readings fit far better {claim}. Swap them in sensors.file."
            yield _Guess(claim, Cause("swapped sensors", advice, sensors=names), supposed)
