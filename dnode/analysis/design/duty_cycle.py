"""At what share of the steps each sensor gives a reading.

A map has one information matrix for all steps. But a sensor may have gaps in a recording, or be
left asleep by sensors.active or sensors.budget. Information adds, so the mean over the steps is

    J = sum over sensors i of r_i J_i,

where J_i is the information in one reading of sensor i, and its rate r_i is the share of the
steps at which it reads. A bound from that mean is optimistic where a step has few readings.

Arrival times do not add in this way. Their emission time has to be eliminated within each step,
so one arrival says nothing without another of the same step. Steps are then told apart by their
pattern, which is the set of sensors that read together:

    J = sum over patterns k of c_k E(sum over sensors i of s_ki J_i).

Here c_k is the chance of pattern k, s_ki is 1 if sensor i is in it and else 0, and E eliminates
the emission time. The patterns are found in a sample of steps. The first equation is the case of
one pattern with s_i = r_i, so the code has only the second, and calls s the shares.

A limit of n awake sensors holds in a group: one node's sensors, or under a budget all of them.
Random selection scales a group's rates down until they sum to n, or draws n sensors at each step
of the sample. Any other selection is taken to wake the nearest, so the shares depend on the point.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import Scenario
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.scanning import first_rows
from dnode.runtime.planning.world import World

_NO_REFERENCE = -1
_STEADY_RATE = 0.95  # a recorded sensor that reads less often gets a warning
_SAMPLED_STEPS = 4096
_MOST_PATTERNS = 256  # each costs a map an elimination at every point
_AVERAGED = "That is optimistic where a step has few readings"


class _Readers(NamedTuple):
    """The sensors that read. One of range differences is there once for each of its references."""

    rows: Ints  # in the sensor table
    references: Ints  # the row of each one's reference
    rates: Floats
    sample: Floats | None  # only with arrival times: (steps, sensors), and 1 where one reads


class _Limit(NamedTuple):
    """A limit on awake sensors that some group of the readers exceeds."""

    key: str
    awake: int  # in a group, at most
    crowded: list[Ints]  # the members of each such group
    demand: Floats  # for each reader, how many of its group would read without the limit


@dataclass(frozen=True)
class DutyCycle:
    sensors: SensorSet  # the readers
    patterns: Floats  # the shares (patterns, sensors), before the nearest are selected
    chances: Floats  # (patterns,)
    nearest: _Limit | None  # a limit that is met by waking the nearest sensors
    warnings: list[Finding]

    def shares(self, states: Floats) -> Floats:
        """(points, patterns, sensors), or with one point if they are the same at all."""
        if self.nearest is None:
            return self.patterns[None]
        shares = np.tile(self.patterns, (len(states), 1, 1))
        for members in self.nearest.crowded:
            distance = self.sensors.only(members).distances(states[..., None].copy())
            nearest_first = members[np.argsort(distance, axis=1, kind="stable")]
            _keep_first(shares, nearest_first[:, None], self.nearest.awake)
        return shares


def duty_cycle_of(deployment: Deployment, sensors: SensorSet, *, all_awake: bool) -> DutyCycle:
    """With `all_awake`, neither a recording nor a limit keeps a sensor from reading."""
    scenario = deployment.scenario
    references = deployment.reference_rows(deployment.table)
    has_arrivals = bool(deployment.problem.nuisance.count)
    warnings = []

    if scenario.recording and not all_awake:
        world = World(deployment)
        readers = _as_recorded(world, has_arrivals)
        warnings += _rate_warnings(world, readers)
        sensors_move = world.moves.sensors is not None
    else:
        readers = _at_every_step(len(sensors), references, has_arrivals)
        sensors_move = scenario.sensors.path is not None

    nearest = None
    limit = None if all_awake else _exceeded_limit(deployment, readers)
    if limit:
        warnings.append(_asleep_warning(limit, scenario.sensors.selection))
        if scenario.sensors.selection == "random":
            readers = _woken_at_random(readers, limit)
        else:
            nearest = limit

    sensors = sensors.only(readers.rows)
    if references is not None:
        sensors = replace(sensors, references=deployment.table.position[readers.references])
    patterns, chances = _patterns(readers, equally_likely=not scenario.recording)
    warnings += _simplifications(scenario, sensors_move)
    return DutyCycle(sensors, patterns, chances, nearest, warnings)


def _at_every_step(count: int, references: Ints | None, has_arrivals: bool) -> _Readers:
    """All sensors read, but for those that are their own reference."""
    if references is None:
        references = np.full(count, _NO_REFERENCE)
    rows = np.flatnonzero(references != np.arange(count))
    rates = np.ones(len(rows))
    sample = rates[None] if has_arrivals else None
    return _Readers(rows, references[rows], rates, sample)


def _as_recorded(world: World, has_arrivals: bool) -> _Readers:
    recording = world.recording
    assert recording is not None
    steps = len(world.time)
    scans = first_rows(recording.step, recording.sensor)
    step = recording.step[scans]
    sensor = recording.sensor[scans]
    reference = np.full(len(step), _NO_REFERENCE)
    if world.references is not None:
        reference = world.references[step, sensor]
    (rows, references), reader, counts = np.unique(
        [sensor, reference], axis=1, return_inverse=True, return_counts=True
    )

    sample = None
    if has_arrivals:
        # The steps are shuffled, since every nth step might fall in with a sensor's rhythm.
        shuffled_step = stream(0, Purpose.PLANNING).permutation(steps)[step]
        sampled = shuffled_step < _SAMPLED_STEPS
        sample = np.zeros((min(steps, _SAMPLED_STEPS), len(rows)))
        sample[shuffled_step[sampled], reader.ravel()[sampled]] = 1.0
    return _Readers(rows, references, counts / steps, sample)


def _exceeded_limit(deployment: Deployment, readers: _Readers) -> _Limit | None:
    keys = deployment.scenario.sensors
    if keys.budget is not None:
        key = "sensors.budget"
        count = keys.budget
        group = np.zeros(len(readers.rows), dtype=np.int64)
    elif keys.active != "all":
        assert deployment.table.node is not None
        key = "sensors.active"
        count = keys.active
        group = deployment.table.node[readers.rows]
    else:
        return None

    if readers.sample is None:
        demand = np.bincount(group, readers.rates)
    else:  # the limit then holds at each step, and not only on average
        demand = np.max([np.bincount(group, step) for step in readers.sample], axis=0)
    crowded = [np.flatnonzero(group == number) for number in np.flatnonzero(demand > count)]
    if not crowded:
        return None
    return _Limit(key, count, crowded, demand[group].astype(float))


def _woken_at_random(readers: _Readers, limit: _Limit) -> _Readers:
    rates = readers.rates * limit.awake / np.maximum(limit.demand, limit.awake)
    if readers.sample is None:
        return readers._replace(rates=rates)
    draws = stream(1, Purpose.PLANNING)
    sample = np.tile(readers.sample, (_SAMPLED_STEPS // len(readers.sample), 1))
    for members in limit.crowded:
        order = draws.permuted(np.tile(members, (len(sample), 1)), axis=1)
        _keep_first(sample, order, limit.awake)
    return readers._replace(rates=rates, sample=sample)


def _keep_first(shares: Floats, order: Ints, count: int) -> None:
    """In place, let the sensors in `order` keep their shares until those add up to `count`."""
    wanted = np.take_along_axis(shares, order, axis=-1)
    taken_before = wanted.cumsum(axis=-1) - wanted
    granted = (count - taken_before).clip(0, wanted)
    np.put_along_axis(shares, order, granted, axis=-1)


def _patterns(readers: _Readers, *, equally_likely: bool) -> tuple[Floats, Floats]:
    """The shares and the chance of each pattern. Of too many, a smaller sample is taken."""
    if readers.sample is None:
        return readers.rates[None], np.ones(1)
    patterns, counts = np.unique(readers.sample, axis=0, return_counts=True)
    if len(patterns) > _MOST_PATTERNS:
        patterns, counts = np.unique(readers.sample[:_MOST_PATTERNS], axis=0, return_counts=True)
    elif equally_likely:  # the counts would only add the sample's noise
        counts = np.ones_like(counts)
    return patterns, counts / counts.sum()


def _rate_warnings(world: World, readers: _Readers) -> list[Finding]:
    assert world.recording is not None
    by_sensor = np.bincount(readers.rows, readers.rates)[readers.rows]
    lowest = 0.0 if world.recording.silent else by_sensor.min()
    highest = by_sensor.max()
    if lowest >= _STEADY_RATE:
        return []
    text = (
        f"in the recording, sensors read at {lowest:.0%} to {highest:.0%} of the "
        f"steps, and each one's information counts by that share. {_AVERAGED}."
    )
    return [Finding("reading-rates-averaged", text, lowest=lowest, highest=highest)]


def _asleep_warning(limit: _Limit, selection: str) -> Finding:
    if selection == "random":
        effect = f"each one's information counts by its chance of being woken. {_AVERAGED}"
    else:
        effect = "at each point only the nearest ones count"
    if selection == "bound":
        effect += '. Selection by "bound" needs a filter, and may do better than this'
    return Finding(
        "sensors-left-asleep",
        f"{limit.key} = {limit.awake} leaves sensors asleep, so {effect}.",
        key=limit.key,
        limit=limit.awake,
        selection=selection,
    )


def _simplifications(scenario: Scenario, sensors_move: bool) -> list[Finding]:
    """What the scenario states, and a bound without a filter leaves out."""
    warnings = []
    if sensors_move:
        text = (
            "some sensors move, but here each stands still at its place in the sensor "
            "table. Only dnode run follows them."
        )
        warnings.append(Finding("sensor-motion-ignored", text))
    if scenario.faults.loss or scenario.faults.silent or scenario.fusion.method == "none":
        text = (
            "these bounds are for a network that fuses every reading: [faults] and "
            "fusion.method play no part."
        )
        warnings.append(Finding("full-fusion-assumed", text))
    return warnings
