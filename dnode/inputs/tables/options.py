"""The scenario's `[files]` table: what a user states where a file does not say it."""

import re
from typing import Annotated, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from dnode.inputs.tables.outputs import NAMED_OUTPUTS
from dnode.inputs.tables.zones import find_zone

AngleConvention = Literal[
    "clockwise-from-north",
    "clockwise-from-east",
    "clockwise-from-south",
    "clockwise-from-west",
    "counterclockwise-from-north",
    "counterclockwise-from-east",
    "counterclockwise-from-south",
    "counterclockwise-from-west",
]
# From dnode's name for a column to the file's header, or to its position counted from 1.
ColumnNames = dict[str, str | int]

LengthUnit = Literal["m", "mm", "cm", "km", "ft"]
TableRole = Literal["sensors", "readings", "truth", "walls"]

_Name = Annotated[str, Field(min_length=1)]  # of a sheet, or of a variable in a MAT-file
_PLACE = ("x", "y", "z", "latitude", "longitude")
_COLUMNS = {
    "sensors_columns": (
        *("sensor", "node", *_PLACE, "kind", "sigma", "sigma1", "bias", "bias1"),
        *("scale", "heading", "bits"),
    ),
    "readings_columns": (
        *("time", "date", "sensor", "value", "value1", *_PLACE, *NAMED_OUTPUTS),
        *("reference", "ping"),
        *(f"sensor_{column}" for column in _PLACE),
    ),
    "truth_columns": ("time", "date", *_PLACE),
    "sensor_path_columns": ("time", "date", "sensor", *_PLACE),
    "walls_columns": ("x1", "y1", "x2", "y2"),
}


class FileFormat(BaseModel):
    """How to read the sensors, readings and truth tables. An omitted key is detected."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    # Not strict, because TOML gives a list; the items still have to be strings.
    missing: Annotated[tuple[str, ...], Field(strict=False)] | None = None
    sensors_columns: ColumnNames | None = None
    readings_columns: ColumnNames | None = None
    truth_columns: ColumnNames | None = None
    sensor_path_columns: ColumnNames | None = None
    walls_columns: ColumnNames | None = None
    sensors_variable: _Name | None = None
    readings_variable: _Name | None = None
    truth_variable: _Name | None = None
    sensor_path_variable: _Name | None = None
    walls_variable: _Name | None = None
    time_unit: Literal["s", "ms", "us", "ns", "excel-days", "matlab-days"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: str | None = None
    angle_unit: Literal["deg", "rad"] | None = None
    angle_convention: AngleConvention | None = None
    duplicates: Literal["first", "last", "mean"] | None = None
    length_unit: LengthUnit | dict[Literal["sensors", "readings", "truth"], LengthUnit] | None = (
        None
    )
    origin: Annotated[tuple[float, float], Field(strict=False)] | None = None

    def length_unit_of(self, role: TableRole) -> LengthUnit | None:
        if (
            role == "walls"
        ):  # like the rest of [area], they are in metres unless a header says otherwise
            return None
        unit = self.length_unit
        return unit.get(role) if isinstance(unit, dict) else unit

    @field_validator("length_unit", mode="wrap")
    @classmethod
    def _known_length(cls, unit: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(unit)
        except ValidationError:  # one message, not one for each branch of the union
            raise ValueError(
                'write "m", "mm", "cm", "km" or "ft", or one for any of sensors, readings and '
                'truth, as in { truth = "cm" }'
            ) from None

    @field_validator("origin")
    @classmethod
    def _on_earth(cls, origin: tuple[float, float] | None) -> tuple[float, float] | None:
        if origin is not None and not (abs(origin[0]) <= 90 and -180 <= origin[1] <= 360):
            raise ValueError("write [latitude, longitude] in degrees, as in [47.4, 8.5]")
        return origin

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is no text encoding; write one such as "cp1251"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _usable_delimiter(cls, mark: str | None) -> str | None:
        if mark is not None and (mark.isalnum() or mark in '".+-\r\n\0'):
            raise ValueError(f'{mark!r} cannot separate cells; write one such as ";" or "\\t"')
        return mark

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and find_zone(name) is None:
            raise ValueError(f'{name!r} is no time zone; write "Europe/Zurich", "+08:00" or "UTC"')
        return name

    @field_validator(*_COLUMNS)
    @classmethod
    def _known_columns(cls, names: ColumnNames | None, info: ValidationInfo) -> ColumnNames | None:
        if not names:
            return names
        known = _COLUMNS[str(info.field_name)]
        for column, given in names.items():
            if re.sub(r"(?<=[a-z])[1-9]\d*$", "1", column) not in known:
                raise ValueError(f"{column!r} is not among the columns {', '.join(known)}")
            if given < 1 if isinstance(given, int) else not given.strip():
                raise ValueError(f"{column} needs a header's text or a position counted from 1")
        if len({type(given) for given in names.values()}) > 1:
            raise ValueError("give every column by its header or every column by its position")
        if len(set(names.values())) < len(names):
            raise ValueError("one column of the file is given twice")
        return names
