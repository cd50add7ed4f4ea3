"""Notice readings that were read without fault but cannot be what the user meant."""

from collections.abc import Iterator, Mapping

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.inputs.tables.cells.table import Cells, Table
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.length_guesses import length_guesses
from dnode.inputs.tables.recording.readings import JoinedReadings
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.stray_values import code_warnings

_FAR = 20  # times the sensors' extent
_MOST_USED = 0.6  # of a sensor's rows: at a dt near its period, jitter loses fewer than the rest


def range_warnings(
    found: JoinedReadings, chosen: Ints, sensors: SensorTable, kinds: Kinds
) -> Iterator[Finding]:
    for kind, outputs in kinds.items():
        own = chosen[np.array([name == kind for name in sensors.kind])[found.sensor[chosen]]]
        value = found.value[own]
        outside = np.zeros(value.shape, np.bool_)
        for axis, output in enumerate(outputs):
            if output.span is not None:
                low, high, read = *output.span, value[:, axis]
                beyond = (read < low) | (read > high)
                outside[:, axis] = (
                    (read - low) % 360.0 > high - low if output.quantity.circular else beyond
                )
        if not outside.any():
            continue
        first, axis = np.argwhere(outside)[0]
        table, column, row = found.locate(int(own[first]), axis)
        low, high = outputs[axis].span or (0.0, 0.0)
        count = outside.any(axis=1).sum()
        key = f"kinds.{kind}.range" if kind else "quantizer.range"
        yield Finding(
            "recorded-outside-range",
            f"{table.place(column, row)}: {value[first, axis]:g} is outside the quantizer's range "
            f"{low:g} to {high:g}, as are {count} of the {len(own)} readings "
            f"used; they fall in its end cells, so check their unit or widen {key}",
            **table.place_values(column, row),
            key=key,
            count=count,
            total=len(own),
        )


def scan_warnings(
    found: JoinedReadings, chosen: Ints, sensors: SensorTable, cluttered: Flags
) -> Iterator[Finding]:
    """A radar that stamps each reading as its beam passes would lose most of them unnoticed."""
    used = np.bincount(found.sensor[chosen], minlength=len(cluttered))
    micros = found.times.micros
    meanwhile = (micros[chosen].min() <= micros) & (micros <= micros[chosen].max())
    rows = np.bincount(found.sensor[meanwhile], minlength=len(cluttered))
    if (wasted := cluttered & (used < _MOST_USED * rows)).any():
        row = int(wasted.argmax())
        yield Finding(
            "unused-scans",
            f"only {used[row] / rows[row]:.0%} of the rows of {sensors.names[row]!r} are used, as "
            "a step takes one scan of each sensor; lower dt, or give all rows of a scan one time",
            sensor=sensors.names[row],
            share=1 - used[row] / rows[row],
        )


def logger_code_warnings(found: JoinedReadings, sensors: SensorTable) -> Iterator[Finding]:
    for kind in dict.fromkeys(sensors.kind):
        own = np.array([name == kind for name in sensors.kind])[found.sensor]
        yield from code_warnings(
            np.where(own[:, None], found.value, np.nan), found.sensor, found.locate
        )


def silent_sensors(found: JoinedReadings, sensors: SensorTable, kinds: Kinds) -> tuple[str, ...]:
    """The sensors with no reading at all. The reference of time differences needs none."""
    heard = np.bincount(found.sensor, minlength=len(sensors.names)) > 0
    if found.reference is not None:
        heard[found.reference[found.reference >= 0]] = True
    silent = np.flatnonzero(~heard)
    unnamed = found.reference is None or (found.reference < 0).all()
    if unnamed and len(silent) == 1 and kinds[sensors.kind[silent[0]]][0].differenced:
        return ()
    return tuple(sensors.names[row] for row in silent)


def silence_warning(silent: tuple[str, ...], count: int) -> Finding:
    return Finding(
        "silent-sensors",
        f"the readings have no value from {len(silent)} of the {count} sensors: "
        f"{listed([repr(name) for name in silent])}; check recording.readings, or take them out "
        "of the sensor table",
        sensors=silent,
    )


def length_warnings(
    table: Table, truth: Floats, place: Floats, value: Floats, output: Cells
) -> list[Finding]:
    """A warning if the tables agree far better in another unit of length.

    For each reading, `truth` and `place` are where the target and the sensor were, and `output`
    names its first output.
    """
    known = ~np.isnan(truth[:, 0])
    if not known.any():
        return []
    ranged = known & (output == "range")
    placed = known & (output == "x")
    if not (ranged | placed).any():
        return _far_truth(table, truth[known, :2], place[known, :2])
    if np.isnan(truth[known]).any() or truth.shape[1] == 2:
        truth = truth[:, :2]
        place = place[:, :2]

    def misfit(size: Mapping[str, float]) -> float:
        """The median residual, as a share of the lengths that are compared."""
        t, r, s = (size.get(role, 1.0) for role in ("truth", "readings", "sensors"))
        distance = np.linalg.norm(t * truth[ranged] - s * place[ranged], axis=1)
        residual = np.abs(distance - r * value[ranged, 0])
        whole = distance + r * value[ranged, 0]
        if placed.any():
            true = t * truth[placed, :2]
            read = r * value[placed, :2]
            residual = np.r_[residual, np.hypot(*(true - read).T)]
            whole = np.r_[whole, np.hypot(*true.T) + np.hypot(*read.T)]
        return float(np.median(residual / np.maximum(whole, 1e-12)))

    if (now := misfit({})) < 0.2:
        return []
    guesses = sorted(length_guesses(table.files), key=lambda guess: len(guess.suspects))
    guess = min(guesses, key=lambda guess: round(misfit(guess.size), 6))
    if misfit(guess.size) > now / 4:
        return []
    setting = ", ".join(f'{role} = "{unit}"' for role, unit in guess.setting.items())
    return [
        Finding(
            "length-unit-mismatch",
            f"{table.path}: the truth does not fit the readings, but would with {guess}; set "
            f"files.length_unit = {{ {setting} }}, or name the unit in the headers, as in "
            f"'x ({guess.unit})'",
            file=table.path,
            tables=guess.suspects,
            unit=guess.unit,
        )
    ]


def _far_truth(table: Table, truth: Floats, place: Floats) -> list[Finding]:
    extent = float(np.hypot(*np.ptp(place, axis=0)))

    def away(size: float) -> float:
        return float(np.median(np.hypot(*(size * truth - place).T)))

    stated = (
        "x" not in table.cells or table.headings["x"].unit or table.files.length_unit_of("truth")
    )
    if stated or away(1.0) <= _FAR * extent:
        return []
    return [
        Finding(
            "truth-far-from-sensors",
            f"{table.path}: the truth is {away(1.0):,.0f} m from sensors that span {extent:.3g} m, "
            f'so it may be in {unit}; set files.length_unit = {{ truth = "{unit}" }}, or "m" if '
            "it is not",
            file=table.path,
            distance=away(1.0),
            unit=unit,
        )
        for unit, suspects, size, _ in length_guesses(table.files)
        if suspects == ("truth",) and away(size["truth"]) < 2 * extent
    ][:1]
