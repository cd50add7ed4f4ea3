"""The usual mistakes in describing a recording, each tried to see whether the readings then fit.

Residuals are compared in the numbers of the readings' file, so that a smaller unit gains nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, get_args

import numpy as np

from dnode.common.arrays import Floats
from dnode.inputs.radians import fits_radians
from dnode.inputs.tables import (
    AngleConvention,
    FileFormat,
    convention,
    length_guesses,
)
from dnode.method.models.catalogue import CATALOGUE
from dnode.method.models.quantizer import about
from dnode.runtime.diagnosis.clock_offset import EXPLAINED, clock_offset, spread
from dnode.runtime.planning.position_fix import PositionFix
from dnode.runtime.planning.residuals import KindReadings, TruePath

_BETTER, _WORSE, _TIE = 3.0, 2.0, 0.25  # the last is in log residuals
_NO_RANGE = -10.0
_MOST = 1500  # readings of a kind
# The models that readings of one value may have been meant for.
_MODELS = {
    name: each
    for name, (each, *more) in CATALOGUE.items()
    if not (more or each.output.quantity.timed or each.reads_velocity)
}
_IN_ITS_UNIT = ", and give the noise and the quantizer in that model's unit"


@dataclass(frozen=True)
class Mistake:
    name: str
    advice: str
    settings: dict[str, Any]  # by dotted key
    delay: float = 0.0  # to add to the truth's times, which no key can do


@dataclass(frozen=True)
class _Guess:
    mistake: Mistake
    by_kind: Sequence[KindReadings]
    truth_size: float = 1.0
    explained: float = EXPLAINED


def mistake_against_truth(
    by_kind: Sequence[KindReadings], truth: TruePath, files: FileFormat
) -> Mistake | None:
    by_kind = [recorded.thinned(_MOST) for recorded in by_kind]
    known = [recorded.only(truth.covers(recorded.time)) for recorded in by_kind]
    known = [recorded for recorded in known if len(recorded)]

    def residuals(supposed: Sequence[KindReadings], size: float) -> list[Floats]:
        path = truth.changed(size=size)
        return [_freed(recorded, path.states(recorded.time)) for recorded in supposed]

    guesses = [*_angles(known, files), *_lengths(known, files, True), *_models(known, True)]
    if mistake := _best(known, guesses, residuals):
        return mistake
    if delay := clock_offset(by_kind, truth):
        change = f"Add {delay:.4g} s to" if delay > 0 else f"Subtract {-delay:.4g} s from"
        advice = f"the readings fit far better with the truth's clock moved. {change} its times."
        return Mistake("clock offset", advice, {}, delay)
    return None


def mistake_without_truth(
    by_kind: Sequence[KindReadings], state: Floats, files: FileFormat
) -> Mistake | None:
    """`by_kind` holds a few steps, each with values to spare."""
    guesses = [
        *_angles(by_kind, files),
        *_lengths(by_kind, files, False),
        *_models(by_kind, False),
    ]
    if mistake := _best(by_kind, guesses, lambda then, _: PositionFix(then, state).residuals()):
        return mistake
    for recorded in by_kind:
        if (
            recorded.kind.is_all(lambda each: each.output.positive)
            and np.percentile(recorded.value, 90) < _NO_RANGE
        ):
            finding = "as signal strengths, for they are negative"
            return _mistake(
                "sensor model", finding, {recorded.kind.key("model"): "power"}, _IN_ITS_UNIT
            )
    return None


def _best(
    by_kind: Sequence[KindReadings],
    guesses: Sequence[_Guess],
    residuals: Callable[[Sequence[KindReadings], float], list[Floats]],
) -> Mistake | None:
    def sizes(supposed: Sequence[KindReadings], size: float) -> Floats:
        pairs = zip(supposed, residuals(supposed, size), strict=True)
        return np.concatenate(
            [np.median(np.abs(r), axis=0) / recorded.gain for recorded, r in pairs]
        )

    if not by_kind:
        return None
    least = 1e-6 * np.concatenate([spread(recorded) for recorded in by_kind]) + 1e-12
    now, scored = sizes(by_kind, 1.0) + least, []
    for guess in guesses:
        then = sizes(guess.by_kind, guess.truth_size) + least
        spreads = np.concatenate([spread(recorded) / recorded.gain for recorded in guess.by_kind])
        mended = (_BETTER * then < now) & (then < guess.explained * spreads)
        if mended.any() and (then < _WORSE * now).all():
            scored.append((float(np.log(then / now).sum()), guess.mistake))
    # Readings in mm look just like sensors in km, so the likelier guesses come first.
    lowest = min((score for score, _ in scored), default=0.0)
    return next((mistake for score, mistake in scored if score <= lowest + _TIE), None)


def _freed(recorded: KindReadings, states: Floats) -> Floats:
    """The residuals, with a signal's level and path loss left free, as nobody knows them."""
    residual = recorded.residuals(states)
    if recorded.kind.outputs[0].gain != "path loss":
        return residual
    mean = recorded.expect(states).mean[:, 0, 0]
    near = mean > np.median(mean)
    if near.any():
        rise = [np.median(part[near]) - np.median(part[~near]) for part in (residual[:, 0], mean)]
        loss = recorded.kind.keys.path_loss
        residual -= np.clip(rise[0] / rise[1], 0.5 / loss - 1, 8 / loss - 1) * mean[:, None]
    freed: Floats = residual - np.median(residual)
    return freed


def _mistake(name: str, finding: str, settings: dict[str, Any], more: str = "") -> Mistake:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {shown(v)}" for key, v in value.items()) + " }"
        return f'"{value}"'

    keys = " and ".join(f"{key} = {shown(value)}" for key, value in settings.items())
    return Mistake(name, f"the readings fit far better {finding}. Set {keys}{more}.", settings)


def _angles(by_kind: Sequence[KindReadings], files: FileFormat) -> Iterator[_Guess]:
    zero, sign = convention(files)

    def as_written(recorded: KindReadings) -> tuple[Floats, Floats]:
        """The file's own numbers, and what the sensor table adds to them."""
        table, outputs = recorded.table, recorded.value.shape[1]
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
            finding = f"as angles in {'radians' if radians else 'another convention'}"
            mistake = _mistake("radians" if radians else "angle convention", finding, settings)
            yield _Guess(mistake, supposed)


def _lengths(
    by_kind: Sequence[KindReadings], files: FileFormat, has_truth: bool
) -> Iterator[_Guess]:
    for guess in length_guesses(files, has_truth=has_truth):
        size = guess.size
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
        finding = f"with the lengths of {guess}"
        yield _Guess(_mistake("length unit", finding, settings), supposed, size["truth"])


def _models(by_kind: Sequence[KindReadings], has_truth: bool) -> Iterator[_Guess]:
    for (index, recorded), (name, measurement) in product(enumerate(by_kind), _MODELS.items()):
        kind, table = recorded.kind, recorded.table
        if kind.user or len(kind.outputs) > 1 or recorded.timed or name == kind.keys.model:
            continue
        settings, reference = {kind.key("model"): name}, recorded.reference
        if measurement.output.differenced:
            members = {row for row, own in enumerate(table.kind) if own == kind.name}
            if len(silent := members - set(recorded.sensor.tolist())) != 1:
                continue
            settings[kind.key("reference")] = table.names[row := silent.pop()]
            reference = np.tile(table.position[row], (len(recorded), 1))
        is_signal = measurement.output.gain == "path loss"
        if is_signal and not (has_truth and np.median(recorded.value) < 0):
            continue
        keys = kind.keys.model_copy(update={"model": name})
        other = replace(kind, keys=keys, outputs=(measurement.output,), measurements=(measurement,))
        supposed = list(by_kind)
        supposed[index] = replace(
            recorded, kind=other, reference=reference, wrapped=bool(recorded.circular[0])
        )
        mistake = _mistake("sensor model", "under another sensor model", settings, _IN_ITS_UNIT)
        # Signal strengths scatter almost as much as they vary with distance.
        yield _Guess(mistake, supposed, explained=1.0 if is_signal else EXPLAINED)
