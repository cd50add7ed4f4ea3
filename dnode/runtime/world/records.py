"""Joining what nodes have recorded: over steps, and over nodes.

One node's records are arrays (runs, steps, ...) by name.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Ints
from dnode.method.linalg import position_bound
from dnode.method.sensing.bank import NO_SENSOR
from dnode.runtime.variables import VARIABLES
from dnode.runtime.world.padding import equally_long

_OF_SLOTS = ("innovations", "doubt")


def pad_values(pieces: Sequence[Arrays]) -> None:
    """So that notes or records can be joined, though the sensors gave more readings in some."""
    lengthened = equally_long([piece["values"] for piece in pieces])
    for piece, values in zip(pieces, lengthened, strict=True):
        piece["values"] = values


def one_after_another(pieces: Sequence[Arrays]) -> Arrays:
    """One node's records of consecutive steps, as one."""
    pad_values(pieces)
    return {name: np.concatenate([piece[name] for piece in pieces], axis=1) for name in pieces[0]}


def merged(records: Sequence[Arrays], axes: int) -> Arrays:
    """Several nodes' figures, as (runs, steps, nodes, ...) or (runs, steps, slots, ...)."""
    arrays = {name: by_node(records, name) for name in VARIABLES if name in records[0]}
    arrays["bound"] = position_bound(arrays["global_fim"], axes)
    for name in _OF_SLOTS:
        if name in records[0]:
            arrays[name] = side_by_side([record[name] for record in records])
    return arrays


def woken_rows(records: Sequence[Arrays], owned: Sequence[Ints]) -> Ints:
    """The sensor in each of these nodes' slots, as a row of the sensor table, or NO_SENSOR.

    `owned` has the rows of each node's sensors.
    """
    of_nodes = [
        np.append(rows, NO_SENSOR)[record["sensors"]]
        for record, rows in zip(records, owned, strict=True)
    ]
    return side_by_side(of_nodes)


def by_node(records: Sequence[Arrays], name: str) -> NDArray[Any]:
    return np.stack([record[name] for record in records], axis=2)


def side_by_side(of_nodes: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Arrays (runs, steps, slots, ...), with the slots of one node after those of another."""
    return np.concatenate(of_nodes, axis=2)
