"""The ways in which a table of readings may be arranged, and the columns of each."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from dnode.inputs.tables.cells.header import ColumnGroup, Wanted, plain
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.names import UNNAMED, known_names, look_up
from dnode.inputs.tables.recording.sensors import SensorTable, numbered
from dnode.method.models.outputs import Output

MOVING: tuple[ColumnGroup, ...] = (
    ("sensor_x", "sensor_y"),
    ("sensor_longitude", "sensor_latitude"),
)
# By the number of outputs, the numbered headers that may stand for a reading's general columns.
_NUMBERED_AS = {1: {"value": ("value1",)}, 2: {"x": ("value1",), "y": ("value2",)}}


def kinds_in_use(sensors: SensorTable, kinds: Kinds) -> Kinds:
    return {name: kinds[name] for name in dict.fromkeys(sensors.kind)}


def file_owner(source: TableSource, sensors: SensorTable) -> int:
    """The row of the sensor that the file is named after, or `UNNAMED`."""
    if not isinstance(source, Path):
        return UNNAMED
    return look_up(Path(source.name.removesuffix(".gz")).stem, known_names(sensors))


def arrangements(
    source: TableSource, sensors: SensorTable, files: FileFormat, kinds: Kinds, *, heights: bool
) -> list[Wanted]:
    """A row for each reading, or else a column for each sensor; the likeliest first."""
    kinds = kinds_in_use(sensors, kinds)
    outputs = [output for kind in kinds.values() for output in kind]
    only_arrivals = all(output.quantity.timed for output in outputs)
    given = files.readings_columns or {}

    # Arrival times say when they were read, and a file's name may say by whom.
    time_required: tuple[str, ...] = () if only_arrivals else ("time",)
    named_by_file = file_owner(source, sensors) != UNNAMED
    optional = ["date"]
    if only_arrivals:
        optional.append("time")
    if named_by_file:
        optional.append("sensor")
    if any(output.quantity.timed for output in outputs):
        optional.append("ping")
    if any(output.differenced for output in outputs):
        optional.append("reference")
    sensor_places = (*MOVING[0], *MOVING[1])

    wide = Wanted(
        "readings",
        "files.readings_columns",
        given,
        required=time_required,
        optional=tuple(column for column in optional if column != "sensor"),
    )
    mixed = len(kinds) > 1
    long = replace(
        wide,
        required=time_required if named_by_file else (*time_required, "sensor"),
        optional=tuple(optional),
        also={} if mixed else _NUMBERED_AS.get(len(outputs), {}),
        choices=tuple(
            _groups(kind, mixed=mixed, timeless=only_arrivals) for kind in kinds.values()
        ),
        tentative=(*sensor_places, "sensor_z") if heights else sensor_places,
        literal=("sensor",) if named_by_file else (),  # there an "id" is more likely the target's
        model_key="" if mixed else _model_key(sensors.kind[0]),
    )
    options = [long]
    if given.keys() <= {"time", "date", "ping", "reference"}:
        options.append(replace(wide, per_sensor=_wide_headers(sensors, kinds)))
    # A lone sensor needs no naming, but names that are there must be its own.
    if len(sensors.names) == 1 and not sensors.unselected:
        options.append(replace(long, required=time_required))
    return options


def _model_key(kind: str) -> str:
    return f"kinds.{kind}.model" if kind else "sensors.model"


def _groups(outputs: tuple[Output, ...], *, mixed: bool, timeless: bool) -> tuple[ColumnGroup, ...]:
    """The columns that may hold a kind's reading, the best first."""
    named = tuple(output.name for output in outputs)
    by_number = tuple(numbered("value", len(outputs)))
    general = {1: ("value",), 2: ("x", "y")}.get(len(outputs), by_number)
    if mixed:
        groups = [named, by_number, general]
    elif len(outputs) == 1 or named == by_number:
        groups = [general, named]
    else:
        groups = [named, general]
    if named[:2] == ("x", "y"):
        groups.append(("longitude", "latitude", *named[2:]))
    if timeless:
        groups.append(("time",))
    return tuple(dict.fromkeys(groups))


def wide_columns(name: str, outputs: tuple[Output, ...]) -> ColumnGroup:
    """The columns of one sensor in a table that has some for each."""
    return tuple(f"{output.name} of {name}" for output in outputs)


def _wide_headers(sensors: SensorTable, kinds: Kinds) -> dict[str, str]:
    """`A` for a sensor with one output, and `A range`, `range_A` or `A value2` for any."""
    exact = {}
    loose = []
    for name, kind in zip(sensors.names, sensors.kind, strict=True):
        outputs = kinds[kind]
        columns = wide_columns(name, outputs)
        if len(outputs) == 1:
            exact[name] = columns[0]
        if not plain(name):
            continue
        for number, (output, column) in enumerate(zip(outputs, columns, strict=True), 1):
            words = {plain(output.name), f"value{number}"}
            if len(outputs) == 1:
                words |= {"", "value"}
            spellings = {plain(name) + word for word in words}
            spellings |= {word + plain(name) for word in words}
            loose += [(spelling, column) for spelling in spellings]
    count = Counter(spelling for spelling, _ in loose)
    unambiguous = {spelling: column for spelling, column in loose if count[spelling] == 1}
    return unambiguous | exact
