"""Random streams, keyed by seed, purpose, run and node.

No stream serves two purposes or two runs. So the transport, the batching, the bits and the
selection cannot change the truth or the sensors' noise.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Floats, Ints


class Purpose(IntEnum):
    """These numbers are part of every stored result: add to them, never change them."""

    LAYOUT = 0
    TRUTH = 1
    SENSOR_NOISE = 2
    OUTLIERS = 3
    SELECTION = 4
    LOCAL_FILTER = 5
    FUSION_FILTER = 6
    CENTRAL_FILTER = 7
    LOSS = 8
    PLANNING = 9
    NODE_PLACES = 10
    EMISSION = 11
    CORRELATED_NOISE = 12
    BUDGET = 13
    DETECTION = 14
    CLUTTER = 15


def stream(seed: int, purpose: Purpose, run: int = 0, node: int = 0) -> np.random.Generator:
    """The generator with this key. Different keys give independent streams."""
    key = np.random.SeedSequence(seed, spawn_key=(int(purpose), run, node))
    return np.random.Generator(np.random.SFC64(key))


class Streams:
    """One stream for each run of a batch. Draws have the run as their first axis."""

    carried = ("state",)

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    @classmethod
    def keyed(cls, seed: int, purpose: Purpose, runs: Sequence[int], node: int = 0) -> "Streams":
        """The stream with this key for each of these run numbers."""
        return cls([stream(seed, purpose, run, node) for run in runs])

    def __len__(self) -> int:
        return len(self._generators)

    def __getitem__(self, row: int) -> np.random.Generator:
        return self._generators[row]

    @property
    def state(self) -> NDArray[np.uint64]:
        """(runs, 6): a generator's four words, whether it has 32 bits to spare, and those bits."""
        rows = []
        for generator in self._generators:
            state = generator.bit_generator.state
            words = state["state"]["state"].tolist()
            rows.append([*words, state["has_uint32"], state["uinteger"]])
        return np.array(rows, np.uint64)

    @state.setter
    def state(self, rows: NDArray[np.uint64]) -> None:
        for generator, row in zip(self._generators, rows, strict=True):
            generator.bit_generator.state = {
                "bit_generator": "SFC64",
                "state": {"state": row[:4]},
                "has_uint32": int(row[4]),
                "uinteger": int(row[5]),
            }

    def only(self, rows: Ints) -> "Streams":
        """The same generators, for some rows of the batch."""
        return Streams([self._generators[row] for row in rows])

    def uniform(self, *shape: int) -> Floats:
        """(runs, *shape), from 0 up to 1."""
        size = shape or None  # a plain float is quicker to draw than an array
        return np.array([generator.random(size) for generator in self._generators])

    def normal(self, *shape: int) -> Floats:
        """(runs, *shape), standard normal."""
        return np.array([generator.standard_normal(shape) for generator in self._generators])
