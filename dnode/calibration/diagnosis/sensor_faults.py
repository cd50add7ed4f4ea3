"""Hypotheses about one sensor: it is noisy, broken, biased or misplaced.

Each frees a few parameters of that sensor alone. While a sensor is far off, its readings pass for
outliers, and do not pull on a bias or a place. So those two faults also free the sensor's own
sigma, which starts as large as its residuals and can shrink as the fault is found.

A sensor is known by its `row` in the sensor table. `sensor_faults` also gathers the hypotheses of
kind_faults.py.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dnode.calibration.diagnosis.advice import BY_A_FIT, allowing_for_outliers
from dnode.calibration.diagnosis.hypotheses import ODDS_AGAINST, Cause, Hypothesis, penalty
from dnode.calibration.diagnosis.kind_faults import kind_faults
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Name, Parameter
from dnode.calibration.inference.start import with_sigmas
from dnode.common.arrays import Floats
from dnode.inputs.tables import SensorTable, to_geodetic

MISPLACED = "misplaced sensor"
QUIET = "quiet sensor"
_SUSPECTS = 5  # each costs several hypotheses
_WORST = 5.0  # sigmas: a residual that is larger makes a sensor no more suspect
_FIRST_BROKEN = 2.0  # added to the log odds of a broken sensor's outliers, to start from
_LEAST_MOVE = 1e-9  # metres, so that its logarithm is finite


def suspects(base: Estimate) -> list[int]:
    """The sensors with the largest residuals, and the one that others are most measured against."""
    likelihood = base.likelihood
    recorded = base.recorded
    squares = likelihood.residuals(base.values) ** 2 / likelihood.variances(base.values)
    row_of_value = recorded.channels.sensor[likelihood.lines.channel]
    rows, rank = np.unique(row_of_value, return_inverse=True)
    misfit = np.bincount(rank, squares.clip(max=_WORST**2)) / np.bincount(rank)
    worst: list[int] = rows[np.argsort(-misfit)[:_SUSPECTS]].tolist()

    against = np.concatenate([readings.against for readings in recorded.by_kind])
    references = against[against >= 0]
    if len(references):
        usual = int(np.bincount(references).argmax())
        if usual not in worst:
            worst.append(usual)
    return worst


def sensor_faults(base: Estimate, rows: Sequence[int]) -> list[Hypothesis]:
    """Of every kind, and of these sensors. What the `base` has already freed is not tried again."""
    hypotheses: list[Hypothesis] = []
    for readings in base.recorded.by_kind:
        hypotheses += kind_faults(base, readings)
    for row in rows:
        hypotheses += _of_one_sensor(base, row)
    return [fault for fault in hypotheses if fault.estimate.values.keys() - base.values.keys()]


def _of_one_sensor(base: Estimate, row: int) -> Iterator[Hypothesis]:
    recorded = base.recorded
    channels = recorded.channels
    table = _table(base)
    kind = table.kind[row]
    rivals = len(np.unique(channels.sensor))
    outputs = channels.output[channels.sensor == row].tolist()  # none, if it is only a reference
    sigmas = [Parameter("sigma", kind, output, row) for output in outputs]

    def fault(claim: str, start: Estimate, cause: Callable[[int, Estimate], Cause]) -> Hypothesis:
        return Hypothesis(f"with {table.names[row]!r} {claim}", start, partial(cause, row), rivals)

    if outputs:
        noisier = with_sigmas(base, [key for key in sigmas if key not in base.values])
        yield fault("noisier", noisier, _noisy)
        outliers = Parameter("outliers", kind, sensor=row)
        yield fault("broken", base.freed({outliers: _FIRST_BROKEN}), _broken)
        if not any(key.centred and key.kind == kind for key in base.values):
            biases = [Parameter("bias", kind, output, row) for output in outputs]
            yield fault("biased", noisier.freed(biases), _biased)
        if recorded.kind(kind).kind.is_all(lambda model: model.reads_anywhere):
            return  # its place makes no difference

    move = [
        Parameter("place", output=axis, sensor=row) for axis in range(recorded.target.dimensions)
    ]
    price_of_naming = math.log(rivals) + ODDS_AGAINST + penalty(base)
    credit = partial(_credit_for_smaller_biases, base, price_of_naming)
    for start in (_without_own_bias(base, row), base):
        if start:
            movable = with_sigmas(start, sigmas).freed(move)
            yield fault("misplaced", movable, _misplaced)._replace(credit=credit)


def _without_own_bias(base: Estimate, row: int) -> Estimate | None:
    """With only its kind's common bias, as a move along the line of sight looks like a bias.

    The others' biases are centred anew. None if it has no centred bias, or too few others have.
    """
    own_biases = [
        key for key in base.values if key.name == "bias" and key.centred and key.sensor == row
    ]
    if not own_biases:
        return None
    values = dict(base.without(own_biases).values)
    for key in own_biases:
        others = [other for other in values if other.group == key.group]
        if len(others) < 2:
            return None
        mean = float(np.mean([values[other] for other in others]))
        for other in others:
            values[other] -= mean
        values[Parameter("bias", key.kind, key.output)] += mean
    return replace(base, values=values, settled=False)


def _credit_for_smaller_biases(base: Estimate, most: float, moved: Estimate) -> float:
    """The log odds by which a move makes the biases more alike, and so likelier.

    A bias's prior is about as wide as its group scatters, and its density goes as 1 over that
    width. Biases that stand out show that something is amiss. So they can pay for naming a sensor,
    but at `most` for that: the move still has to fit better than they do.
    """
    before = dict(zip(base.values, base.prior_spread, strict=True))
    after = dict(zip(moved.values, moved.prior_spread, strict=True))
    biases = [key for key in after if key in before and key.name == "bias" and key.centred]
    return min(math.fsum(math.log(before[key] / after[key]) for key in biases), most)


def _noisy(row: int, fitted: Estimate) -> Cause:
    name = _table(fitted).names[row]
    likelihood = fitted.likelihood
    like_its_kind = fitted.without(_own_parameters("sigma", row, fitted))
    ratios = likelihood.variances(fitted.values) / likelihood.variances(like_its_kind.values)
    factor = math.sqrt(ratios[likelihood.rows_of(Parameter("sigma", sensor=row))].mean())
    advice = (
        f"the readings of {name!r} scatter {factor:.2g} times as much as the others of its kind. "
        "Check that sensor, or give it a sigma of its own in sensors.file."
    )
    return Cause("noisy sensor" if factor > 1 else QUIET, advice, sensors=[name])


def _broken(row: int, fitted: Estimate) -> Cause:
    table = _table(fitted)
    name = table.names[row]
    kind = table.kind[row]
    channels = fitted.recorded.channels
    shares = channels.outliers(fitted.values)
    of_the_sensor = shares[channels.sensor == row][0]
    of_its_kind = shares[channels.kind == kind].mean()
    remedy = allowing_for_outliers(fitted.recorded.kind(kind), of_its_kind)
    advice = (
        f"{of_the_sensor:.0%} of the readings of {name!r} are far off, as if it were stuck or "
        f"broken. Check that sensor, or allow for outliers with {remedy.words}."
    )
    return Cause("broken sensor", advice, sensors=[name], remedy=remedy.keys)


def _biased(row: int, fitted: Estimate) -> Cause:
    name = _table(fitted).names[row]
    sizes = ", ".join(f"{fitted.values[key]:.3g}" for key in _own_parameters("bias", row, fitted))
    advice = f"the readings of {name!r} have a bias of {sizes}. {BY_A_FIT}"
    return Cause("biased sensor", advice, sensors=[name])


def _misplaced(row: int, fitted: Estimate) -> Cause:
    table = _table(fitted)
    name = table.names[row]
    keys = _own_parameters("place", row, fitted)
    axes = len(keys)
    move = np.array([fitted.values[key] for key in keys])
    errors = fitted.standard_error(lambda values: np.array([values[key] for key in keys]))
    place = table.position[row].copy()
    place[:axes] += move

    distance = float(np.linalg.norm(move))
    decimals = max(2 - math.floor(math.log10(distance + _LEAST_MOVE)), 0)  # three digits of it
    advice = (
        f"the sensor {name!r} does not seem to be where sensors.file says. The readings put it "
        f"{distance:.2g} m away, at {_in_words(place, axes, decimals, table)}, give or take "
        f"{2 * np.linalg.norm(errors):.1g} m. Check its place."
    )
    return Cause(MISPLACED, advice, sensors=[name], place=place[:axes].round(decimals + 1).tolist())


def _in_words(place: Floats, axes: int, decimals: int, table: SensorTable) -> str:
    """In metres, and also by latitude and longitude if the table has those."""
    metres = ", ".join(f"{coordinate:.{decimals}f}" for coordinate in place[:axes])
    words = f"({metres}) m"
    if table.geodetic and table.origin:
        for column, value in to_geodetic(place[None], table.origin, 0.0).items():
            words += f", {column} {value[0]:.7f}"
    return words


def _own_parameters(name: Name, row: int, estimate: Estimate) -> list[Parameter]:
    """Those that a fault of this sensor has freed."""
    return [
        key for key in estimate.values if key.name == name and key.sensor == row and not key.centred
    ]


def _table(estimate: Estimate) -> SensorTable:
    return estimate.recorded.by_kind[0].table
