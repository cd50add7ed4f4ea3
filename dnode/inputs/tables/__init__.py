"""The tables that users bring and take away. The rest of dnode imports them from here alone.

Reading has three stages, each a folder: `cells`, then `values`, then `recording`.
"""

from dnode.inputs.tables.cells.source import expand
from dnode.inputs.tables.cells.text import read_text
from dnode.inputs.tables.geodesy import Origin, to_geodetic
from dnode.inputs.tables.options import AngleConvention, FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.assemble import Recording, read_recording
from dnode.inputs.tables.recording.length_guesses import length_guesses
from dnode.inputs.tables.recording.paths import TargetPath, read_path, read_sensor_paths
from dnode.inputs.tables.recording.rewrite import rewritten_sensors
from dnode.inputs.tables.recording.scans import Scanning
from dnode.inputs.tables.recording.sensors import SensorTable, count_without_nodes, read_sensors
from dnode.inputs.tables.recording.stray_values import far_values
from dnode.inputs.tables.recording.walls import WALL_COLUMNS, read_walls
from dnode.inputs.tables.values.angles import convention
from dnode.inputs.tables.write import Columns, date_times, safe_cell, write_cells, write_csv

__all__ = [
    "WALL_COLUMNS",
    "AngleConvention",
    "Columns",
    "FileFormat",
    "Kinds",
    "Origin",
    "Recording",
    "Scanning",
    "SensorTable",
    "TargetPath",
    "convention",
    "count_without_nodes",
    "date_times",
    "expand",
    "far_values",
    "length_guesses",
    "read_path",
    "read_recording",
    "read_sensor_paths",
    "read_sensors",
    "read_text",
    "read_walls",
    "rewritten_sensors",
    "safe_cell",
    "to_geodetic",
    "write_cells",
    "write_csv",
]
