"""The tables that users bring and take away. The rest of dnode imports them from here alone.

Reading has three stages, each a folder: `cells`, then `values`, then `recording`. A `stream`
puts readings through the same, a few lines at a time. For both, `grouping` says which rows form
a scan or an emission, and which of those a step takes.
"""

from dnode.inputs.tables.cells.source import expand
from dnode.inputs.tables.cells.text import read_text
from dnode.inputs.tables.geodesy import Origin, to_geodetic, to_local
from dnode.inputs.tables.options import AngleConvention, FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.assemble import Recording, read_recording
from dnode.inputs.tables.recording.calibration import Calibration
from dnode.inputs.tables.recording.length_guesses import length_guesses
from dnode.inputs.tables.recording.paths import TargetPath, read_path, read_sensor_paths
from dnode.inputs.tables.recording.rewrite import rewritten_sensors
from dnode.inputs.tables.recording.scans import Scanning
from dnode.inputs.tables.recording.sensors import SensorTable, count_without_nodes, read_sensors
from dnode.inputs.tables.recording.stray_values import far_values
from dnode.inputs.tables.recording.walls import WALL_COLUMNS, read_walls
from dnode.inputs.tables.stream.complaints import Complaints
from dnode.inputs.tables.stream.lines import LineSplitter
from dnode.inputs.tables.stream.rows import Row, RowReader, StreamFormat
from dnode.inputs.tables.stream.steps import StepGrid, StreamStep
from dnode.inputs.tables.values.angles import convention
from dnode.inputs.tables.values.numbers import LARGEST, missing_codes, stated_size
from dnode.inputs.tables.values.places import FARTHEST
from dnode.inputs.tables.write import Columns, date_times, safe_cell, write_cells, write_csv

__all__ = [
    "FARTHEST",
    "LARGEST",
    "WALL_COLUMNS",
    "AngleConvention",
    "Calibration",
    "Columns",
    "Complaints",
    "FileFormat",
    "Kinds",
    "LineSplitter",
    "Origin",
    "Recording",
    "Row",
    "RowReader",
    "Scanning",
    "SensorTable",
    "StepGrid",
    "StreamFormat",
    "StreamStep",
    "TargetPath",
    "convention",
    "count_without_nodes",
    "date_times",
    "expand",
    "far_values",
    "length_guesses",
    "missing_codes",
    "read_path",
    "read_recording",
    "read_sensor_paths",
    "read_sensors",
    "read_text",
    "read_walls",
    "rewritten_sensors",
    "safe_cell",
    "stated_size",
    "to_geodetic",
    "to_local",
    "write_cells",
    "write_csv",
]
