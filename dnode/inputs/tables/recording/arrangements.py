"""The ways in which a table of readings may be arranged, and the columns of each."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from dnode.inputs.tables.cells.header import ColumnGroup, Wanted, plain
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.names import UNNAMED, known_names, look_up
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.method.models.outputs import Output

MOVING: tuple[ColumnGroup, ...] = (
    ("sensor_x", "sensor_y"),
    ("sensor_longitude", "sensor_latitude"),
)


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
    arrivals = [output.quantity.timed for output in outputs]
    # Arrival times say when they were read, and a file's name may say by whom.
    spared = ("time",) * all(arrivals) + ("sensor",) * (file_owner(source, sensors) != UNNAMED)
    given = files.readings_columns or {}
    timed = Wanted(
        "readings",
        "files.readings_columns",
        given,
        required=() if "time" in spared else ("time",),
        optional=("date", *("time",) * all(arrivals)),
    )
    mixed = len(kinds) > 1
    first = sensors.kind[0]
    also = {1: {"value": ("value1",)}, 2: {"x": ("value1",), "y": ("value2",)}}
    long = replace(
        timed,
        required=tuple(column for column in ("time", "sensor") if column not in spared),
        optional=(
            *("date", *spared),
            *("ping",) * any(arrivals),
            *("reference",) * any(output.differenced for output in outputs),
        ),
        also={} if mixed else also.get(len(outputs), {}),
        choices=tuple(
            _groups(kind, mixed=mixed, timeless=all(arrivals)) for kind in kinds.values()
        ),
        tentative=(*MOVING[0], *MOVING[1], *("sensor_z",) * heights),
        literal=("sensor",) * ("sensor" in spared),  # there an "id" is more likely the target's
        model_key="" if mixed else f"kinds.{first}.model" if first else "sensors.model",
    )
    # A lone sensor needs no naming, but names that are there must be its own.
    unnamed = replace(long, required=timed.required)
    last = [unnamed] * (len(sensors.names) == 1 and not sensors.unselected)
    if given.keys() - {"time", "date", "ping", "reference"}:
        return [long, *last]
    optional = tuple(column for column in long.optional if column != "sensor")
    return [
        long,
        replace(timed, optional=optional, per_sensor=_wide_headers(sensors, kinds)),
        *last,
    ]


def _groups(outputs: tuple[Output, ...], *, mixed: bool, timeless: bool) -> tuple[ColumnGroup, ...]:
    """The columns that may hold a kind's reading, the best first."""
    named = tuple(output.name for output in outputs)
    numbered = tuple(f"value{k}" for k in range(1, len(outputs) + 1))
    general = ("value",) if len(outputs) == 1 else ("x", "y") if len(outputs) == 2 else numbered
    if mixed:
        groups = [named, numbered, general]
    elif len(outputs) == 1 or named == numbered:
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
        for k, (output, column) in enumerate(zip(outputs, columns, strict=True), 1):
            words = {plain(output.name), f"value{k}", *(("", "value") if len(outputs) == 1 else ())}
            spellings = {text for w in words for text in (plain(name) + w, w + plain(name))}
            loose += [(text, column) for text in spellings if plain(name)]
    count = Counter(text for text, _ in loose)
    return {text: column for text, column in loose if count[text] == 1} | exact
