"""Whether `detection` and `clutter` suit the readings that there will be."""

import math
from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import Recording
from dnode.method.models.outputs import Output
from dnode.method.sensing.scans import ScanModel
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.world.false_readings import most_false

TO_SIMULATE = "over which a simulation spreads the false ones"  # why a range is needed
_MOST_FALSE = 10_000  # readings in a simulated scan
# Rows of one moment that lie so many sigmas apart, at this share of the steps, are no repeats.
_APART = 10.0
_OFTEN = 0.1
_SURELY = 10.0  # empty scans that are expected: that there is none is then no chance


def check_simulated_clutter(deployment: Deployment) -> None:
    for kind in deployment.kinds.values():
        rate = _false_readings(deployment, kind)
        if rate == math.inf:
            raise kind.without_range(TO_SIMULATE)
        if rate > _MOST_FALSE:
            unit = " times ".join(map(_one_unit, kind.outputs))
            raise InputError(
                f"{kind.key('clutter')} = {kind.keys.clutter:g} gives {rate:,.0f} false readings a "
                f"scan, and the limit is {_MOST_FALSE:,}. It counts them for each {unit} of "
                f"{kind.key('range')}, so divide it by the size of that."
            )


def scanned_values(deployment: Deployment, recording: Recording | None) -> int:
    """The room that one step's scans take, as each is as long as the longest."""
    if recording:
        firsts = first_rows(recording.step, recording.sensor)
        longest = int(np.diff(firsts, append=len(recording.step)).max())
    else:
        rate = max(_false_readings(deployment, kind) for kind in deployment.kinds.values())
        longest = 1 + most_false(rate)
    scenario = deployment.scenario
    woken = len(deployment.sensors)
    most = scenario.sensors.active if scenario.sensors.budget is None else scenario.sensors.budget
    if most != "all":
        woken = min(woken, most * scenario.network.nodes)
    return longest * woken * deployment.sensors.outputs


def first_rows(step: Ints, sensor: Ints) -> Ints:
    """Of each scan, among rows that are sorted by step and sensor."""
    new_step = np.diff(step, prepend=-1) != 0
    new_sensor = np.diff(sensor, prepend=-1) != 0
    return np.flatnonzero(new_step | new_sensor)


def undeclared_clutter(deployment: Deployment, recording: Recording) -> Finding | None:
    """Advice, if a sensor that is said to have no clutter reads several things at once."""
    sigma = deployment.sensors.by_output(lambda bank: bank.sigma, np.inf)[recording.sensor]
    differ = (recording.spread[:, : sigma.shape[1]] / sigma).max(axis=1) > _APART
    for kind in deployment.kinds.values():
        apart = differ[members_of(kind, deployment.table)[recording.sensor]]
        if not (kind.keys.clutter or kind.timed) and apart.sum() > _OFTEN * len(apart):
            return Finding(
                "undeclared-clutter",
                f"at {apart.mean():.0%} of the readings, the sensor has others of nearly the same "
                "time that are far off, and only one can be used. If those are false readings, set "
                f"{kind.key('clutter')} to their density, and {kind.key('detection')}.",
                kind=kind.name,
                share=apart.mean(),
            )
    return None


def detection_warnings(deployment: Deployment, recording: Recording) -> Iterator[Finding]:
    """Whether the recording has empty scans, against whether `detection` foretells any."""
    firsts = first_rows(recording.step, recording.sensor)
    empty = np.isnan(recording.value[:, 0])
    for kind in deployment.kinds.values():
        of_kind = members_of(kind, deployment.table)[recording.sensor]
        scans = int(of_kind[firsts].sum())
        blank = int((of_kind & empty).sum())
        if not (kind.may_miss and scans):
            continue
        key = kind.key("detection")
        detection = kind.keys.detection
        false_per_scan = max(of_kind.sum() / scans - detection, 0.0) if kind.keys.clutter else 0.0
        expected_blank = scans * (1 - detection) * math.exp(-false_per_scan)
        if not blank and expected_blank > _SURELY:
            yield Finding(
                "no-empty-scans",
                f"{key} is {detection:g}, but no scan in the recording is empty. If the logger "
                "left those out, the bound is too high, as it counts each miss twice. Add a row "
                f"without values for each, or raise {key}.",
                key=key,
            )
        if blank and detection == 1 and not deployment.banks_of(kind)[0].visibility.is_limited:
            yield Finding(
                "undeclared-misses",
                f"{blank:,} of {scans:,} scans saw nothing, though {key} is 1. So the filter "
                "takes some reading of each other scan for the target's. Lower that key.",
                key=key,
                count=blank,
                scans=scans,
            )


def _one_unit(output: Output) -> str:
    """In the singular."""
    unit = output.quantity.unit
    if output.quantity.is_angle:
        unit = unit.removesuffix("s")
    return unit or "unit"


def _false_readings(deployment: Deployment, kind: Kind) -> float:
    """In one scan, on average."""
    model = deployment.models_of(kind)[0]
    return model.clutter.rate if isinstance(model, ScanModel) else 0.0
