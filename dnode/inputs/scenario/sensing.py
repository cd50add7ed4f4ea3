"""The keys of sensors, their kinds and their quantizers."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dnode.inputs.scenario.fields import (
    Amount,
    Count,
    Fraction,
    ListOrEach,
    OneOrEach,
    Positive,
    Real,
    Section,
    Whole,
    check_model,
    check_table,
    require,
)
from dnode.method.models.catalogue import CATALOGUE

SENSOR_MODELS = tuple(CATALOGUE)

Correlated = OneOrEach[Annotated[Amount, Field(le=1)]]
Detection = Annotated[Positive, Field(le=1)]
FieldOfView = Annotated[Positive, Field(le=360)]
Centre = Literal["fixed", "prediction"]
Bits = OneOrEach[Annotated[Whole, Field(le=16)]]
Span = ListOrEach[tuple[Real, Real]]
Thresholds = ListOrEach[Annotated[tuple[Real, ...], Field(min_length=1, max_length=2**16 - 1)]]


class SensorKeys(Section):
    model: Any = "bearing"
    per_node: Count | None = None
    height: OneOrEach[Real] | None = None
    file: Any = None
    path: Any = None
    active: Whole | Literal["all"] = "all"
    selection: Literal["random", "nearest", "bound"] = "random"
    budget: Whole | None = None
    sigma: OneOrEach[Positive] = 1.0
    sigma_per_m: OneOrEach[Amount] = 0.0
    near_field: Amount = 0.1
    outliers: Fraction = 0.0
    correlated: Correlated = 0.0
    correlation_time: OneOrEach[Positive] | None = None
    detection: Detection = 1.0
    clutter: Amount = 0.0
    max_range: Positive | None = None
    field_of_view: FieldOfView | None = None
    power_at_1m: Real = -40.0
    path_loss: Positive = 2.0
    reference: str | int | None = None
    speed: Positive | None = None
    parameters: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_model("sensors.model", self.model, self.parameters, SENSOR_MODELS)
        check_table("sensors.file", self.file)
        check_table("sensors.path", self.path)
        _check_height("sensors", self.height)
        require(
            self.file is None or self.per_node is None,
            "sensors.file replaces sensors.per_node. Remove one or the other",
        )
        return self


class QuantizerKeys(Section):
    bits: Bits = 0
    range: Span | None = None
    thresholds: Thresholds | None = None
    centre: Centre = "fixed"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_cells("quantizer", self)
        return self


class KindKeys(Section):
    """What is left out comes from [sensors] and [quantizer]."""

    model: Any = None
    per_node: Whole | None = None
    height: OneOrEach[Real] | None = None
    sigma: OneOrEach[Positive] | None = None
    sigma_per_m: OneOrEach[Amount] | None = None
    near_field: Amount | None = None
    outliers: Fraction | None = None
    correlated: Correlated | None = None
    correlation_time: OneOrEach[Positive] | None = None
    detection: Detection | None = None
    clutter: Amount | None = None
    max_range: Positive | None = None
    field_of_view: FieldOfView | None = None
    power_at_1m: Real | None = None
    path_loss: Positive | None = None
    reference: str | int | None = None
    speed: Positive | None = None
    parameters: dict[str, Any] | None = None
    bits: Bits | None = None
    range: Span | None = None
    thresholds: Thresholds | None = None
    centre: Centre | None = None

    def check(self, table: str, sensors: SensorKeys) -> None:
        model = sensors.model if self.model is None else self.model
        check_model(f"{table}.model", model, self.parameters, SENSOR_MODELS)
        _check_height(table, self.height)
        _check_cells(table, self)

    def over(self, sensors: SensorKeys, cells: QuantizerKeys) -> tuple[SensorKeys, QuantizerKeys]:
        """The two tables with this kind's keys in place of theirs."""
        own = {key: value for key, value in self if value is not None}
        if self.model is not None:
            own.setdefault("parameters", None)
        if self.bits is not None or self.thresholds is not None:  # one stands for the other
            own = {"bits": 0, "thresholds": None} | own
        of_cells = {key: own.pop(key) for key in QuantizerKeys.model_fields if key in own}
        return sensors.model_copy(update=own), cells.model_copy(update=of_cells)


def is_nested(values: Any) -> bool:
    return isinstance(values, tuple) and any(isinstance(value, tuple) for value in values)


def _check_height(table: str, height: object) -> None:
    require(
        not isinstance(height, tuple) or (len(height) == 2 and height[0] <= height[1]),
        f"{table}.height must be one number, or [lowest, highest]",
    )


def _check_cells(table: str, keys: QuantizerKeys | KindKeys) -> None:
    for key in ("range", "thresholds"):
        given = getattr(keys, key) or ()
        for values in given if is_nested(given) else [given]:
            rising = all(low < high for low, high in pairwise(values))
            require(rising, f"{table}.{key} must increase. Put the lowest value first")
    if keys.thresholds and keys.bits:
        require(
            isinstance(keys.bits, int) and len(keys.thresholds) in (2**keys.bits - 1, 2**keys.bits),
            f"{table}.bits = {keys.bits} does not fit {len(keys.thresholds)} thresholds. "
            f"Remove {table}.bits: the thresholds settle it",
        )
