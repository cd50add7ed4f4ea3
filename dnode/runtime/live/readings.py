"""A Python caller's readings of one step: checked, and then calibrated as a recording's are."""

import math
import reprlib
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import LARGEST, missing_codes, stated_size
from dnode.runtime.live.arguments import is_number, plain
from dnode.runtime.live.notices import Notices
from dnode.runtime.live.share import Share

_LATEST = 1e15  # seconds: a double holds every whole number up to there
_COARSE = 5e-3  # metres, that the signal may travel in the last bit of an arrival time


class Given(NamedTuple):
    """A row for each reading, and one of NaN for a scan of nothing, in the order of the sensors."""

    sensor: Ints
    value: Floats  # as the caller has it; of an arrival time, the fraction of its second
    second: Floats  # the whole seconds of an arrival time, or else inf


class Intake:
    """Readings are as the scenario's files would have them."""

    def __init__(self, share: Share, notices: Notices) -> None:
        self._share = share
        self._notices = notices
        self._speed = share.speed
        self._missing_codes = set(missing_codes(share.files))
        self._readers = share.sites.readers()
        # What one of the caller's units is in dnode's: (sensors, outputs).
        self._sizes: Floats = np.ones(share.calibration.scale.shape)
        for row, outputs in enumerate(share.outputs):
            self._sizes[row, : len(outputs)] = [
                stated_size(share.files, output.quantity) for output in outputs
            ]

    def check(self, readings: Mapping[int, Any]) -> Given:
        """Raises InputError, and changes nothing."""
        rows: list[tuple[int, list[Any]]] = []
        for sensor in sorted(readings):
            scan = self._scan(sensor, readings[sensor])
            if not scan and self._share.scanning.may_miss[sensor]:
                scan = [[]]
            rows += [(sensor, reading) for reading in scan]
        value = np.full((len(rows), self._sizes.shape[1]), np.nan)
        second = np.full(len(rows), np.inf)
        for row, (sensor, reading) in enumerate(rows):
            if reading and self._speed and self._share.outputs[sensor][0].quantity.timed:
                second[row], value[row, 0] = self._arrival(sensor, reading[0])
            else:
                value[row, : len(reading)] = reading
        return Given(np.array([sensor for sensor, _ in rows], np.int64), value, second)

    def calibrated(self, given: Given, least: Callable[[float], list[float]]) -> Floats:
        """In metres and degrees. `least` finds a minimum over all processes.

        An arrival time becomes the metres that the signal travelled since the step's first
        arrival in the whole network. Seconds and fractions are subtracted apart, as one double
        cannot hold a date to the nanosecond.
        """
        sensor, value, second = given
        value = value * self._sizes[sensor]
        if self._speed:
            timed = np.isfinite(second)
            (first_second,) = least(second.min(initial=np.inf))
            in_first_second = timed & (second == first_second)
            (first_fraction,) = least(value[in_first_second, 0].min(initial=np.inf))
            delay = (second[timed] - first_second) + (value[timed, 0] - first_fraction)
            value[timed, 0] = delay * self._speed
        return self._share.calibration.apply(sensor, value, wrapped=self._share.recorded)

    def _scan(self, sensor: int, given: Any) -> list[list[Any]]:
        """Each of its readings, as a list of outputs, but for those that stand for no reading."""
        scan = self._numbers(sensor, given)
        if self._missing_codes:
            scan = [reading for reading in scan if self._missing_codes.isdisjoint(reading)]
        if not self._readers[sensor] and any(reading[0] for reading in scan):
            raise self._refusal(
                sensor,
                given,
                "It is the reference of the differences, so leave it out, or set sensors.reference "
                "to another.",
            )
        return scan

    def _numbers(self, sensor: int, given: Any) -> list[list[Any]]:
        """Refuses all but as many finite numbers as this sensor can read."""
        outputs = len(self._share.outputs[sensor])
        if outputs == 1 and type(given) is float and -LARGEST < given < LARGEST:
            return [[given]]  # the usual case, in far fewer calls
        scan = _nested(plain(given), outputs)
        for reading in scan:
            if len(reading) != outputs:
                names = ", ".join(output.name for output in self._share.outputs[sensor])
                wanted = "one number" if outputs == 1 else f"{outputs} numbers ({names})"
                raise self._refusal(sensor, given, f"Give {wanted} for each reading.")
            if not all(map(is_number, reading)):
                raise self._refusal(sensor, given, "Give finite numbers, or None for no reading.")
        if len(scan) > 1 and not self._share.scanning.cluttered[sensor]:
            raise self._refusal(
                sensor,
                given,
                "Give one reading a step, or set sensors.clutter if some may be false.",
            )
        return scan

    def _arrival(self, sensor: int, time: Any) -> tuple[int, float]:
        """The whole seconds and the rest, with every digit that a file would show."""
        assert self._speed
        if abs(time) >= _LATEST:
            raise self._refusal(sensor, time, "Give its arrival time in seconds.")
        blur = math.ulp(time) * self._speed if isinstance(time, float) else 0.0
        if blur > _COARSE:
            self._notices.add(
                Finding(
                    "arrival-time-rounded",
                    f"as a float, the arrival time {time!r} is only good to {blur:.2g} m. Count "
                    "from a later start, or give a decimal.Decimal.",
                    sensor=self._share.names[sensor],
                    distance=blur,
                ),
            )
        exact = Fraction(str(time))
        return int(exact), float(exact - int(exact))

    def _refusal(self, sensor: int, given: object, fix: str) -> InputError:
        name = self._share.names[sensor]
        return InputError(f"the sensor {name!r} cannot read {reprlib.repr(given)}. {fix}")


def _nested(given: Any, outputs: int) -> list[list[Any]]:
    """A flat list is one reading of several outputs, or else several readings of one."""
    if not isinstance(given, list):
        return [] if given is None else [[given]]
    items = [plain(item) for item in given]
    if outputs > 1 and items and not any(isinstance(item, list) for item in items):
        return [items]
    return [list(map(plain, item)) if isinstance(item, list) else [item] for item in items]
