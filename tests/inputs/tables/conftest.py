from dataclasses import replace
from pathlib import Path

import pytest
from support import OUTPUTS

from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.recording.assemble import read_recording
from dnode.inputs.tables.recording.sensors import read_sensors
from dnode.method.models.outputs import BEARING, UNKNOWN, Output


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, untouched by the platform's line ends."""

    def write(content: str | bytes, name: str = "table.csv") -> Path:
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def sensor_table(save):
    """Read a sensor table given as text. Other keywords are keys of `[files]`."""

    def read(content, kinds=None, *, angular=False, heights=False, where=None, **keys):
        kinds = kinds or {"": (OUTPUTS["bearing"] if angular else OUTPUTS["range"],)}
        source = save(content, "sensors.csv") if isinstance(content, str | bytes) else content
        return read_sensors(source, FileFormat(**keys), kinds, heights=heights, where=where)

    return read


@pytest.fixture
def record(save, sensor_table):
    """Read a recording given as text or sources. Other keywords are keys of `[files]`."""

    def source(content, name):
        return save(content, name) if isinstance(content, str | bytes) else content

    def read(readings, truth=None, *, names=("a", "b"), sensors=None, kinds=None, **keys):
        count = keys.pop("outputs", 1)
        quantity = BEARING if keys.pop("angular", False) else UNKNOWN
        outputs = ["value"] if count == 1 else [f"value{k + 1}" for k in range(count)]
        span = keys.pop("value_range", None)
        kinds = kinds or {"": tuple(Output(name, quantity, span=span) for name in outputs)}
        defaults = dict.fromkeys(("steps", "start", "where", "speed"))
        defaults |= {"dt": 1.0, "axes": 2, "heights": False, "max_steps": 100_000}
        arguments = {name: keys.pop(name, default) for name, default in defaults.items()}
        if sensors is None:
            table = sensor_table("sensor,x,y\n" + "".join(f"{name},0,0\n" for name in names), kinds)
        elif isinstance(table := sensors, str):
            table = sensor_table(
                sensors, kinds, heights=arguments["heights"], where=arguments["where"], **keys
            )
        found = read_recording(
            readings if isinstance(readings, list) else [source(readings, "readings.csv")],
            source(truth, "truth.csv"),
            table,
            FileFormat(**keys),
            kinds,
            **arguments,
        )
        if sensors is None and found.silent:  # the stand-in sensors need not all read
            others = tuple(each for each in found.warnings if each.code != "silent-sensors")
            return replace(found, warnings=others)
        return found

    return read
