"""Hypotheses about the sensors: one is misplaced, biased, noisy or broken, or a kind is off."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dnode.calibration.diagnosis.hypotheses import ODDS_AGAINST, Cause, Hypothesis, penalty
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.parameters import Parameter, signal_law
from dnode.calibration.inference.rough_tracks import prior_track
from dnode.calibration.inference.start import first_estimate, sized, with_biases
from dnode.inputs.tables import to_geodetic
from dnode.runtime.planning.residuals import KindReadings, needed_range

_SUSPECTS = 5
_WORST = 5.0  # sigmas: a residual that is larger makes a sensor no more suspect
_BY_A_FIT = "Let dnode fit measure that."


def suspects(base: Estimate) -> list[int]:
    """The sensors with the largest residuals, and any that others are measured against."""
    likelihood = base.likelihood
    recorded = base.recorded
    squares = likelihood.residuals(base.values) ** 2 / likelihood.variances(base.values)
    rows, sensor = np.unique(
        recorded.channels.sensor[likelihood.lines.channel], return_inverse=True
    )
    misfit = np.bincount(sensor, squares.clip(max=_WORST**2)) / np.bincount(sensor)
    against = np.concatenate([own.against for own in recorded.by_kind])
    usual = [int(np.bincount(against[against >= 0]).argmax())] if against.max() >= 0 else []
    return list(dict.fromkeys([*rows[np.argsort(-misfit)[:_SUSPECTS]].tolist(), *usual]))


def sensor_faults(base: Estimate, rows: Sequence[int]) -> Iterator[Hypothesis]:
    """Of these sensors, and of every kind. What the `base` has already freed is not tried again."""
    tried = [each for own in base.recorded.by_kind for each in _of_a_kind(base, own)]
    tried += [each for row in rows for each in _of_a_sensor(base, row)]
    return (each for each in tried if each.estimate.values.keys() - base.values.keys())


def outliers_advice(recorded: KindReadings, share: float) -> tuple[str, dict[str, Any]]:
    """The keys that allow for so many: in words, and by dotted key."""
    kind = recorded.kind
    share = max(share, 0.01)
    fix = f"{kind.key('outliers')} = {share:.2g}"
    remedy: dict[str, Any] = {kind.key("outliers"): share}
    if spans := needed_range(recorded):
        shown = ", ".join(f"[{low:.12g}, {high:.12g}]" for low, high in spans)
        fix += f" and {kind.key('range')} = {shown if len(spans) == 1 else f'[{shown}]'}"
        remedy[kind.key("range")] = spans[0] if len(spans) == 1 else spans
    return fix, remedy


def _of_a_kind(base: Estimate, own: KindReadings) -> Iterator[Hypothesis]:
    kind = own.kind
    recorded = base.recorded

    def biased(found: Estimate) -> Cause:
        each = recorded.channels.total("bias", found.values)[recorded.channels.kind == kind.name]
        return Cause(
            "biases", f"{own.whose} have biases of up to {np.abs(each).max():.2g}. {_BY_A_FIT}"
        )

    if not any(key.name == "bias" and key.centred and key.kind == kind.name for key in base.values):
        yield Hypothesis("with a bias for each sensor", with_biases(base, [kind.name]), biased)
    for n, output in enumerate(kind.outputs):
        if output.gain == "scale":
            slope = Parameter("slope", kind.name, n)
            yield Hypothesis("with the ranges scaled", base.freed([slope]), partial(_scale, slope))
    if (law := signal_law(own)) and law[1] not in base.values:
        track = None if recorded.truth else prior_track(recorded)
        estimate = first_estimate(recorded, track, [*base.values, *law])
        yield Hypothesis("under another path loss", estimate, partial(_path_loss, law[0], law[1]))


def _scale(slope: Parameter, found: Estimate) -> Cause:
    change = found.values[slope]
    whose = found.recorded.kind(slope.kind).whose
    return Cause(
        "scale",
        f"{whose} have a scale error: the ranges are {abs(change):.1%} too "
        f"{'long' if change > 0 else 'short'}. Give sensors.file the column scale, or let dnode "
        "fit measure it.",
    )


def _path_loss(bias: Parameter, slope: Parameter, found: Estimate) -> Cause:
    own = found.recorded.kind(slope.kind)
    level = own.kind.keys.power_at_1m + found.values[bias]
    loss = own.kind.keys.path_loss * (1 + found.values[slope])
    return Cause(
        "path loss",
        f"{own.whose} follow another law of distance. Set {own.kind.key('power_at_1m')} = "
        f"{level:.3g} and {own.kind.key('path_loss')} = {loss:.3g}, or let dnode fit measure them.",
        remedy={own.kind.key("power_at_1m"): level, own.kind.key("path_loss"): loss},
    )


def _of_a_sensor(base: Estimate, row: int) -> Iterator[Hypothesis]:
    """A sensor that is far off passes for outliers, so its own sigma goes with each fault."""
    recorded = base.recorded
    channels = base.recorded.channels
    table = base.recorded.by_kind[0].table
    name = table.names[row]
    rivals = len(np.unique(channels.sensor))
    outputs = channels.output[channels.sensor == row].tolist()
    sigmas = [Parameter("sigma", table.kind[row], n, row) for n in outputs]
    wary = sized(base, [key for key in sigmas if key not in base.values])

    def hypothesis(
        claim: str, estimate: Estimate, cause: Callable[[int, Estimate], Cause]
    ) -> Hypothesis:
        return Hypothesis(f"with {name!r} {claim}", estimate, partial(cause, row), rivals)

    if outputs:
        broken = {Parameter("outliers", table.kind[row], None, row): 2.0}
        yield hypothesis("noisier", wary, _noisy)
        yield hypothesis("broken", base.freed(broken), _broken)
        if not any(key.centred and key.kind == table.kind[row] for key in base.values):
            yield hypothesis(
                "biased", wary.freed([key._replace(name="bias") for key in sigmas]), _biased
            )
    if not (
        outputs and recorded.kind(table.kind[row]).kind.is_all(lambda each: each.reads_anywhere)
    ):
        axes = [Parameter("place", None, axis, row) for axis in range(recorded.target.dimensions)]
        credit = partial(_smaller_biases, base, math.log(rivals) + ODDS_AGAINST + penalty(base))
        for start in filter(None, (_without_own_bias(base, row), base)):
            estimate = sized(start, sigmas).freed(axes)
            yield hypothesis("misplaced", estimate, _misplaced)._replace(credit=credit)


def _without_own_bias(base: Estimate, row: int) -> Estimate | None:
    """With only its kind's common bias, as a move along the line of sight looks like a bias."""
    own = [key for key in base.values if key.name == "bias" and key.centred and key.sensor == row]
    values = dict(base.without(own).values)
    for key in own:
        others = [other for other in values if other.group == key.group]
        if len(others) < 2:
            return None
        mean = float(np.mean([values[other] for other in others]))
        values |= {other: values[other] - mean for other in others}
        values[Parameter("bias", key.kind, key.output)] += mean
    return replace(base, values=values, settled=False) if own else None


def _smaller_biases(base: Estimate, most: float, found: Estimate) -> float:
    """The log odds by which a move makes the biases more alike, and so likelier.

    Biases that stand out show that something is amiss. So they can pay for naming a sensor, but
    at `most` for that: the move still has to fit better than they do.
    """
    before, after = (
        dict(zip(each.values, each.prior_spread, strict=True)) for each in (base, found)
    )
    keys = [key for key in after.keys() & before.keys() if key.name == "bias" and key.centred]
    return min(math.fsum(math.log(before[key] / after[key]) for key in keys), most)


def _own(name: str, row: int, found: Estimate) -> list[float]:
    return [
        value
        for key, value in found.values.items()
        if (key.name, key.sensor) == (name, row) and not key.centred
    ]


def _noisy(row: int, found: Estimate) -> Cause:
    name = found.recorded.by_kind[0].table.names[row]
    likelihood = found.likelihood
    channels = found.recorded.channels
    alike = found.without(key for key in found.values if (key.name, key.sensor) == ("sigma", row))
    ratios = likelihood.variances(found.values) / likelihood.variances(alike.values)
    factor = math.sqrt(ratios[channels.sensor[likelihood.lines.channel] == row].mean())
    advice = (
        f"the readings of {name!r} scatter {factor:.2g} times as much as the others of its kind. "
        "Check that sensor, or give it a sigma of its own in sensors.file."
    )
    return Cause("noisy sensor" if factor > 1 else "quiet sensor", advice, sensors=[name])


def _broken(row: int, found: Estimate) -> Cause:
    table = found.recorded.by_kind[0].table
    channels = found.recorded.channels
    shares = channels.outliers(found.values)
    name = table.names[row]
    fix, remedy = outliers_advice(
        found.recorded.kind(table.kind[row]), shares[channels.kind == table.kind[row]].mean()
    )
    advice = (
        f"{shares[channels.sensor == row][0]:.0%} of the readings of {name!r} are far off, as if "
        f"it were stuck or broken. Check that sensor, or allow for outliers with {fix}."
    )
    return Cause("broken sensor", advice, sensors=[name], remedy=remedy)


def _biased(row: int, found: Estimate) -> Cause:
    name = found.recorded.by_kind[0].table.names[row]
    sizes = ", ".join(f"{value:.3g}" for value in _own("bias", row, found))
    return Cause(
        "biased sensor",
        f"the readings of {name!r} have a bias of {sizes}. {_BY_A_FIT}",
        sensors=[name],
    )


def _misplaced(row: int, found: Estimate) -> Cause:
    table = found.recorded.by_kind[0].table
    shift = np.array(_own("place", row, found))
    place = table.position[row].copy()
    name = table.names[row]
    place[: len(shift)] += shift
    distance = float(np.linalg.norm(shift))
    decimals = max(2 - math.floor(math.log10(distance + 1e-9)), 0)
    at = f"({', '.join(f'{value:.{decimals}f}' for value in place[: len(shift)])}) m"
    if table.geodetic and table.origin:
        degrees = to_geodetic(place[None], table.origin, 0.0)
        at += "".join(f", {key} {value[0]:.7f}" for key, value in degrees.items())
    keys = [key for key in found.values if (key.name, key.sensor) == ("place", row)]
    error = np.linalg.norm(found.standard_error(lambda values: np.array([values[k] for k in keys])))
    advice = (
        f"the sensor {name!r} does not seem to be where sensors.file says. The readings put it "
        f"{distance:.2g} m away, at {at}, give or take {2 * error:.1g} m. Check its place."
    )
    return Cause(
        "misplaced sensor",
        advice,
        sensors=[name],
        place=place[: len(shift)].round(decimals + 1).tolist(),
    )
