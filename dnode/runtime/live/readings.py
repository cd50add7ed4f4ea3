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
from dnode.inputs.tables import missing_codes, stated_size
from dnode.runtime.live.arguments import is_number, plain
from dnode.runtime.live.notices import Notices
from dnode.runtime.live.plan import Share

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
        self._codes = set(missing_codes(share.files))
        self._readers = share.sites.readers()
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
        for at, (sensor, reading) in enumerate(rows):
            if reading and self._speed and self._share.outputs[sensor][0].quantity.timed:
                second[at], value[at, 0] = self._arrival(sensor, reading[0])
            else:
                value[at, : len(reading)] = reading
        return Given(np.array([sensor for sensor, _ in rows], np.int64), value, second)

    def calibrated(self, given: Given, least: Callable[[float], list[float]]) -> Floats:
        """`least` is over all processes: arrivals count from the first in the whole network."""
        sensor, value, second = given
        value = value * self._sizes[sensor]
        if self._speed:
            (first,) = least(second.min(initial=np.inf))
            timed = np.isfinite(second)
            (fraction,) = least(value[timed & (second == first), 0].min(initial=np.inf))
            delay = (second[timed] - first) + (value[timed, 0] - fraction)
            value[timed, 0] = delay * self._speed
        return self._share.calibration.apply(sensor, value, wrapped=self._share.recorded)

    def _scan(self, sensor: int, given: Any) -> list[list[Any]]:
        """Each of its readings, as a list of outputs."""
        outputs = len(self._share.outputs[sensor])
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
        scan = [reading for reading in scan if self._codes.isdisjoint(reading)]
        if not self._readers[sensor] and any(reading[0] for reading in scan):
            raise self._refusal(
                sensor,
                given,
                "It is the reference of the differences, so leave it out, or set sensors.reference "
                "to another.",
            )
        return scan

    def _arrival(self, sensor: int, time: Any) -> tuple[int, float]:
        """The whole seconds and the rest, with every digit that a file would show."""
        assert self._speed
        if abs(time) >= _LATEST:
            raise self._refusal(sensor, time, "Give its arrival time in seconds.")
        if isinstance(time, float) and (blur := math.ulp(time) * self._speed) > _COARSE:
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
    items = [plain(each) for each in given]
    if outputs > 1 and items and not any(isinstance(each, list) for each in items):
        return [items]
    return [list(map(plain, each)) if isinstance(each, list) else [each] for each in items]
