"""A scenario's kinds of sensor: the outputs of each, with their models and quantizers."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.scenario.sensing import QuantizerKeys, SensorKeys, is_nested
from dnode.inputs.usercode.sensor import OneOutput, UserSensor
from dnode.method.kernels.cell import CIRCLE
from dnode.method.models.catalogue import CATALOGUE
from dnode.method.models.clutter import Clutter
from dnode.method.models.following import FollowingQuantizer
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.likelihood import Likelihood
from dnode.method.models.measurement import Measurement, SensorModel
from dnode.method.models.outputs import BEARING, LENGTH, UNKNOWN, Output
from dnode.method.models.quantizer import FixedQuantizer, Quantizer


@dataclass(frozen=True)
class Kind:
    """A table of [kinds], or with the name "" the sensors that [sensors] itself describes."""

    name: str
    keys: SensorKeys
    cells: QuantizerKeys
    outputs: tuple[Output, ...]
    measurements: tuple[type[Measurement], ...] = ()  # one for each output of a built-in model
    user: UserSensor | None = None

    @property
    def timed(self) -> bool:
        """Whether a step's readings share an unknown emission time."""
        return self.outputs[0].quantity.timed

    @property
    def differenced(self) -> bool:
        """Whether its sensors read against a reference sensor."""
        return self.outputs[0].differenced

    @property
    def reads_velocity(self) -> bool:
        return any(model.reads_velocity for model in self.measurements)

    @property
    def may_miss(self) -> bool:
        """Whether its sensors scan: a scan need not hold the target's reading."""
        return self.keys.detection < 1 or self.keys.clutter > 0

    def states_read(self, axes: int) -> int:
        """How many leading states of the target its readings depend on."""
        return self.user.states_read if self.user else axes * (2 if self.reads_velocity else 1)

    def is_all(self, test: Callable[[type[Measurement]], bool]) -> bool:
        """Whether it is built in, and every output passes."""
        return bool(self.measurements) and all(map(test, self.measurements))

    def key(self, name: str) -> str:
        """The key that sets `name` for this kind."""
        table = "quantizer" if name in QuantizerKeys.model_fields else "sensors"
        return f"kinds.{self.name}.{name}" if self.name else f"{table}.{name}"

    def is_default(self, name: str) -> bool:
        """Whether the key has its default value, as it may in a scenario that was saved whole."""
        return bool(getattr(self.keys, name) == SensorKeys.model_fields[name].default)

    def each(self, name: str) -> list[Any]:
        """The key's value for each output."""
        value = getattr(self.cells if name in QuantizerKeys.model_fields else self.keys, name)
        is_list = name in ("range", "thresholds")  # even one output's value is a list
        by_output = is_nested(value) if is_list else isinstance(value, tuple)
        if by_output:
            if len(value) != len(self.outputs):
                names = ", ".join(output.name for output in self.outputs)
                raise InputError(
                    f"{self.key(name)} needs one value, or one for each output ({names}), but has "
                    f"{len(value)}. Set it so."
                )
            return list(value)
        if is_list and value and len({output.quantity for output in self.outputs}) > 1:
            if self.outputs[0].quantity != LENGTH or name == "thresholds":
                raise InputError(
                    f"{self.key(name)} cannot serve both outputs of {self.keys.model}. Give a list "
                    "for each, as in [[-180, 180], [0, 60]]."
                )
            return [value, None]  # metres say nothing of the bearing
        return [value] * len(self.outputs)

    def with_model(self, user: UserSensor) -> "Kind":
        """With a user's model that has been tried, so that its outputs are known."""
        outputs = [self.outputs[0]]
        if user.outputs > 1:
            outputs = [replace(outputs[0], name=f"value{n + 1}") for n in range(user.outputs)]
        return replace(self, outputs=tuple(outputs), user=user)

    def spanned_outputs(self) -> tuple[Output, ...]:
        """The outputs, each with its quantizer's range. Arrival times have none."""
        return tuple(
            replace(output, span=None if output.quantity.timed else span)
            for output, span in zip(self.outputs, self.each("range"), strict=True)
        )

    def model(self, output: int | None, space: Space, emission_slot: int = 0) -> SensorModel:
        """Of one output; of all together only if the model is a user's."""
        keys = self.keys
        noise = RangeNoise(self.each("sigma_per_m")[output or 0])
        if self.user:
            user = copy(self.user)
            user.space = space
            user.noise = noise
            return user if output is None else OneOutput(user, output)
        measurement = self.measurements[output or 0]
        if measurement.output.quantity.is_angle:
            noise = replace(noise, near_field=keys.near_field)
        return measurement.with_keys(space, noise, {**dict(keys), "emission_slot": emission_slot})

    def likelihood(self, output: int, sensor_bits: int | None = None) -> Likelihood:
        """`sensor_bits` are a sensor's own, from the table."""
        return Likelihood(self.quantizer(output, sensor_bits), self.keys.outliers)

    def clutter(self, sensor_bits: int | None = None) -> Clutter | None:
        """Refuses what has no sound meaning in clutter."""
        if not self.keys.clutter:
            return None
        key = self.key("clutter")
        if self.timed:
            raise InputError(
                f"{key} cannot serve arrival times. A lone arrival fits any place, as the emission "
                "time is unknown, so no node could tell its own false ones from the target's. Use "
                f'{self.key("outliers")}, or the model "tdoa".'
            )
        if self.keys.outliers:
            raise InputError(
                f"{self.key('outliers')} and {key} would count one thing twice, as an outlier is a "
                f"missed detection and a false reading. Set {self.key('outliers')} = 0, and lower "
                f"{self.key('detection')} by that share."
            )
        quantizers = [self.quantizer(output, sensor_bits) for output in range(len(self.outputs))]
        fixed = tuple(cells for cells in quantizers if isinstance(cells, FixedQuantizer))
        if len(fixed) < len(quantizers):
            raise InputError(
                f"{key} cannot serve cells that follow the prediction. Those end a few sigma from "
                "it, so the false readings would all fall in the two end cells, and hide a target "
                f'that strays there. Set {self.key("centre")} = "fixed".'
            )
        if any(not cells.is_raw and math.isinf(cells.span[0]) for cells in fixed):
            raise self.without_range("to tell how many false readings fall in each cell")
        return Clutter(fixed, self.keys.detection, self.keys.clutter)

    def without_range(self, purpose: str) -> InputError:
        return InputError(
            f"{self.key('clutter')} needs the range of the readings, {purpose}. Add "
            f"{self.key('range')} = [lowest, highest]."
        )

    def quantizer(self, output: int, sensor_bits: int | None = None) -> Quantizer:
        bits = self.each("bits")[output]
        span = self.each("range")[output]
        cuts = self.each("thresholds")[output]
        if sensor_bits is not None:
            bits = sensor_bits
            cuts = None
        quantity = self.outputs[output].quantity
        outliers = self.keys.outliers
        source = self.key("bits") if sensor_bits is None else "the sensor table's column bits"
        if quantity.timed and (bits or cuts):
            raise InputError(
                "arrival times cannot be quantized soundly: a cell's edges would have to be set "
                f"from the emission time, which is unknown. Set {source} to 0, without thresholds, "
                'or quantize differences with the model "tdoa".'
            )
        span = span or quantity.limits
        if self.cells.centre == "prediction" and (bits or cuts):
            return self._following(quantity.circular, bits, span, cuts)
        if quantity.circular:
            self._check_circle(span, cuts)
        elif not span and (outliers or (bits and not cuts)):
            raise InputError(
                f"{self.key('outliers') if outliers else source} needs the range of the "
                f"readings. Add {self.key('range')} = [lowest, highest]."
            )
        return FixedQuantizer(bits, span, cuts, quantity.circular)

    def _following(
        self,
        circular: bool,
        bits: int,
        span: tuple[float, float] | None,
        cuts: Sequence[float] | None,
    ) -> FollowingQuantizer:
        from dnode.method.models.thresholds import MOST_BITS, design_thresholds

        following = f'{self.key("centre")} = "prediction"'
        if cuts or bits > MOST_BITS:
            raise InputError(
                f"{following} chooses its own thresholds, for 1 to {MOST_BITS} bits. Set "
                f"{self.key('bits')} to that, without {self.key('thresholds')}."
            )
        if not span:
            raise InputError(
                f"{following} needs the range of the readings, to count the bits of the centre "
                f"that it sends. Add {self.key('range')} = [lowest, highest]."
            )
        if circular:
            self._check_circle(span, None)
        return FollowingQuantizer(tuple(design_thresholds(bits)), span, circular)

    def correlation(self, output: int) -> tuple[float, float]:
        """The correlated share of the noise's variance, and its time constant."""
        share = self.each("correlated")[output]
        seconds = self.each("correlation_time")[output]
        if share and seconds is None:
            raise InputError(
                f"{self.key('correlated')} needs a time constant. Add "
                f"{self.key('correlation_time')}, in seconds."
            )
        return share, seconds or math.inf

    def _check_circle(self, span: Sequence[float] | None, cuts: Sequence[float] | None) -> None:
        if span and span[1] - span[0] > CIRCLE:
            fix = "Set it to [-180, 180]" if self.name else "Narrow it or remove it"
            raise InputError(f"{self.key('range')} spans more than 360 degrees. {fix}.")
        if cuts and not (len(cuts) > 1 and cuts[-1] - cuts[0] < CIRCLE):
            raise InputError(
                f"on the circle, {self.key('thresholds')} needs two or more angles within 360 "
                "degrees."
            )


def stated_kinds(scenario: Scenario, circular: dict[str, bool]) -> dict[str, Kind]:
    """As the keys give them. A user's model has one output until it has been tried."""
    kinds: dict[str, Kind] = {}
    for name, table in {"": None, **scenario.kinds}.items():
        keys = scenario.sensors
        cells = scenario.quantizer
        if table is not None:
            keys, cells = table.over(keys, cells)
        built_in = CATALOGUE.get(keys.model, ()) if isinstance(keys.model, str) else ()
        measurements = tuple(
            model for model in built_in if model.least_axes <= scenario.target.dimensions
        )
        outputs = tuple(model.output for model in measurements)
        outputs = outputs or (Output("value", BEARING if circular.get(name) else UNKNOWN),)
        angles = all(output.quantity.is_angle for output in outputs)
        if table is not None and angles and not kinds[""].outputs[0].quantity.is_angle:
            # Cells in metres or decibels were not meant for angles.
            cells = cells.model_copy(update={"range": table.range, "thresholds": table.thresholds})
        kinds[name] = Kind(name, keys, cells, outputs, measurements)
    return kinds
