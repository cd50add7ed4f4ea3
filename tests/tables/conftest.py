from pathlib import Path

import numpy as np
import pytest

from dnode.tables.options import FileFormat
from dnode.tables.recording import read_recording
from dnode.tables.sensors import SensorTable


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, untouched by the platform's line ends."""

    def write(content: str | bytes, name: str = "table.csv") -> Path:
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def record(save):
    """Read a recording given as text. Other keywords are keys of `[files]`."""

    def read(readings, truth=None, *, names=("a", "b"), sensors=None, **keys):
        n = len(names)
        sensors = sensors or SensorTable(
            names, np.zeros(n, int), np.zeros((n, 2)), np.ones(n), np.zeros(n), np.zeros(n)
        )
        defaults = dict.fromkeys(("steps", "start", "value_range"))
        defaults |= {"dt": 1.0, "outputs": 1, "angular": False, "max_steps": 100_000}
        arguments = {name: keys.pop(name, default) for name, default in defaults.items()}
        return read_recording(
            save(readings, "readings.csv"),
            truth and save(truth, "truth.csv"),
            sensors,
            FileFormat(**keys),
            **arguments,
        )

    return read
