"""The usual mistakes in describing a recording, each as a hypothesis about what the files mean.

The files are not read again. Each guess changes the readings, the places or the model to what they
would have been under its keys. The old track means nothing then, so each is fitted from a new one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple, get_args

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause, Hypothesis
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter, signal_law
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.rough_tracks import fixed_tracks, prior_track
from dnode.calibration.inference.start import first_estimate
from dnode.common.arrays import Floats
from dnode.inputs.radians import fits_radians
from dnode.inputs.tables import AngleConvention, FileFormat, convention, length_guesses
from dnode.method.gaussian import Gaussian
from dnode.method.models.catalogue import CATALOGUE
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings

SWAPPED = "swapped sensors"
_FIXES = 100  # for the rough track of each hypothesis
# The models that readings of one output may have been meant for.
_MODELS = {
    name: measurement
    for name, (measurement, *further_outputs) in CATALOGUE.items()
    if not (further_outputs or measurement.output.quantity.timed or measurement.reads_velocity)
}


class _Guess(NamedTuple):
    claim: str
    cause: Cause
    by_kind: Sequence[KindReadings]  # as they would have been read
    truth_size: float = 1.0  # the factor on the truth's lengths
    laws: Sequence[Parameter] = ()  # of a signal strength, which have to be fitted with it


class _FileAngles(NamedTuple):
    """In the files' own convention, as (readings, outputs). Only the angles' columns hold."""

    written: Floats  # the numbers in the file of readings
    added: Floats  # what the sensor table's heading and bias add to them


def file_mistakes(
    base: Estimate, files: FileFormat, suspects: Sequence[int]
) -> Iterator[Hypothesis]:
    """The guesses of one family are one another's rivals. Only the `suspects` are swapped."""
    recorded = base.recorded
    families = [
        list(_other_angles(recorded.by_kind, files)),
        list(_other_lengths(recorded, files)),
        list(_other_models(recorded.by_kind)),
        list(_swaps(recorded, suspects)),
    ]
    for guesses in families:
        for guess in guesses:
            yield _hypothesis(guess, base, rivals=len(guesses))


def _hypothesis(guess: _Guess, base: Estimate, rivals: int) -> Hypothesis:
    recorded = base.recorded
    truth = recorded.truth.changed(size=guess.truth_size) if recorded.truth else None
    supposed = replace(recorded, by_kind=guess.by_kind, truth=truth)
    laws = [key for key in base.values if key.name in ("bias", "slope")]
    laws += guess.laws
    estimate = first_estimate(supposed, _rough_track(supposed, has_laws=bool(laws)), laws)
    return Hypothesis(guess.claim, estimate, lambda _: guess.cause, rivals)


def _rough_track(supposed: Recorded, *, has_laws: bool) -> Gaussian | None:
    if supposed.truth:
        return None
    if has_laws:  # signal strengths fix no place while their law is unknown
        return prior_track(supposed)
    fixed = next(fixed_tracks(supposed, _FIXES), None)
    return prior_track(supposed) if fixed is None else fixed


def _mended_by(name: str, claim: str, settings: dict[str, Any], further_advice: str = "") -> Cause:
    keys = " and ".join(f"{key} = {_as_toml(value)}" for key, value in settings.items())
    advice = f"the readings fit far better {claim}. Set {keys}{further_advice}."
    return Cause(name, advice, settings)


def _as_toml(value: Any) -> str:
    """Of a text, or of a table of texts."""
    if isinstance(value, dict):
        entries = ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {entries} }}"
    return f'"{value}"'


def _other_angles(by_kind: Sequence[KindReadings], files: FileFormat) -> Iterator[_Guess]:
    """Every other convention. If the numbers are small enough, also all of them in radians."""
    in_files = [_file_angles(readings, files) for readings in by_kind]
    pairs = list(zip(by_kind, in_files, strict=True))
    bearings = np.concatenate(
        [angles.written[:, readings.circular].ravel() for readings, angles in pairs]
    )
    if not len(bearings):
        return
    in_radians = [False]
    if files.angle_unit is None and fits_radians(np.percentile(np.abs(bearings), 95)):
        in_radians.append(True)

    for radians, name in product(in_radians, get_args(AngleConvention)):
        other_files = FileFormat(angle_convention=name)
        settings = {}
        if radians:
            settings["files.angle_unit"] = "rad"
        if convention(other_files) != convention(files):
            settings["files.angle_convention"] = name
        if not settings:
            continue
        direction = name.replace("-", " ")
        claim = f"as angles in radians, {direction}" if radians else f"as angles {direction}"
        cause = _mended_by("radians" if radians else "angle convention", claim, settings)
        supposed = [
            _with_angles(readings, angles, other_files, radians=radians)
            for readings, angles in pairs
        ]
        yield _Guess(claim, cause, supposed)


def _file_angles(readings: KindReadings, files: FileFormat) -> _FileAngles:
    """This undoes the reading of a bearing as zero + sign (written + added)."""
    zero, sign = convention(files)
    table = readings.table
    bias = table.bias[readings.sensor, : readings.value.shape[1]]
    heading = table.heading[readings.sensor, None]
    added = np.where(readings.circular, sign * (heading - bias), -bias)
    together = np.where(readings.circular, sign * (readings.value - zero), readings.value)
    return _FileAngles(written=about(together - added, 0.0), added=added)


def _with_angles(
    readings: KindReadings, angles: _FileAngles, files: FileFormat, *, radians: bool
) -> KindReadings:
    """As they would be read in the convention of these `files`."""
    zero, sign = convention(files)
    is_angle = np.array([output.quantity.is_angle for output in readings.kind.outputs])
    gain = np.where(is_angle, math.degrees(1) if radians else 1.0, 1.0)
    value = np.where(is_angle, gain * (angles.written + angles.added), readings.value)
    value = np.where(readings.circular, zero + sign * value, value)
    return replace(readings, value=value, gain=gain)


def _other_lengths(recorded: Recorded, files: FileFormat) -> Iterator[_Guess]:
    """The usual wrong units, in the tables where they would make a difference."""
    has_truth = recorded.truth is not None
    outputs = [output for readings in recorded.by_kind for output in readings.kind.outputs]
    lengths = [output.quantity for output in outputs if output.quantity.has_length]
    if not (has_truth or lengths):
        return  # angles and signal levels fit a layout of any size
    written_as_lengths = any(not quantity.timed for quantity in lengths)
    for guess in length_guesses(files, has_truth=has_truth):
        if guess.size["readings"] != 1 and not written_as_lengths:
            continue
        claim = f"with the lengths of {guess}"
        cause = _mended_by("length unit", claim, {"files.length_unit": guess.setting})
        supposed = [
            _with_lengths(readings, guess.size["readings"], guess.size["sensors"])
            for readings in recorded.by_kind
        ]
        yield _Guess(claim, cause, supposed, truth_size=guess.size["truth"])


def _with_lengths(readings: KindReadings, of_readings: float, of_sensors: float) -> KindReadings:
    """With these factors on the lengths in the file of readings, and in the sensor table.

    A value is (written - bias) / scale. The bias is in the sensor table, and takes its factor.
    """
    outputs = readings.kind.outputs
    table = readings.table
    is_length = np.array([output.quantity.has_length and not readings.timed for output in outputs])
    gain = np.where(is_length, of_readings, 1.0)
    bias = (table.bias / table.scale[:, None])[readings.sensor, : len(outputs)]
    for_the_bias = np.where(is_length, bias * (of_readings - of_sensors), 0.0)
    return replace(
        readings,
        value=gain * readings.value + for_the_bias,
        gain=gain,
        place=of_sensors * readings.place,
        reference=of_sensors * readings.reference,
    )


def _other_models(by_kind: Sequence[KindReadings]) -> Iterator[_Guess]:
    """For one kind at a time, if it has a built-in model of one output, and no arrival times."""
    for index, readings in enumerate(by_kind):
        kind = readings.kind
        if kind.user or len(kind.outputs) > 1 or readings.timed:
            continue
        for name in _MODELS:
            guess = None if name == kind.keys.model else _under_model(by_kind, index, name)
            if guess:
                yield guess


def _under_model(by_kind: Sequence[KindReadings], index: int, name: str) -> _Guess | None:
    """None if the readings of the kind at this `index` cannot be of that model."""
    readings = by_kind[index]
    kind = readings.kind
    measurement = _MODELS[name]
    if measurement.output.gain == "path loss" and np.median(readings.value) >= 0:
        return None  # signal strengths are negative decibels
    settings = {kind.key("model"): name}
    reference = readings.reference
    if measurement.output.differenced:
        row = _only_silent_sensor(readings)
        if row is None:
            return None
        settings[kind.key("reference")] = readings.table.names[row]
        reference = np.tile(readings.table.position[row], (len(readings), 1))

    other_kind = replace(
        kind,
        keys=kind.keys.model_copy(update={"model": name}),
        outputs=(measurement.output,),
        measurements=(measurement,),
    )
    supposed = list(by_kind)
    supposed[index] = replace(
        readings, kind=other_kind, reference=reference, wrapped=bool(readings.circular[0])
    )
    claim = f"under the sensor model {name!r}"
    in_its_unit = ", and give the noise and the quantizer in that model's unit"
    cause = _mended_by("sensor model", claim, settings, in_its_unit)
    return _Guess(claim, cause, supposed, laws=signal_law(supposed[index]))


def _only_silent_sensor(readings: KindReadings) -> int | None:
    """If just one sensor of the kind has no reading, the others may be measured against it."""
    members = {row for row, kind in enumerate(readings.table.kind) if kind == readings.kind.name}
    silent = members - set(readings.sensor.tolist())
    return silent.pop() if len(silent) == 1 else None


def _swaps(recorded: Recorded, suspects: Sequence[int]) -> Iterator[_Guess]:
    table = recorded.by_kind[0].table
    for one, other in combinations(sorted(suspects), 2):
        moves = recorded.no_moves()
        moves[one] = table.position[other] - table.position[one]
        moves[other] = -moves[one]
        if not moves.any():
            continue
        names = [table.names[one], table.names[other]]
        claim = f"with the names {names[0]!r} and {names[1]!r} swapped"
        advice = f"the readings fit far better {claim}. Swap them in sensors.file."
        supposed = [readings.moved(moves) for readings in recorded.by_kind]
        yield _Guess(claim, Cause(SWAPPED, advice, sensors=names), supposed)
