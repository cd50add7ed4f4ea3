"""Random streams, keyed by seed, purpose, run and node.

No stream serves two purposes or two runs. So the transport, the batching, the bits and the
selection cannot change the truth or the sensors' noise.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from dnode.arrays import Floats, Ints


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


def stream(seed: int, purpose: Purpose, run: int = 0, node: int = 0) -> np.random.Generator:
    key = np.random.SeedSequence(seed, spawn_key=(int(purpose), run, node))
    return np.random.Generator(np.random.SFC64(key))


class Streams:
    """One stream for each run of a batch. Draws have the run as their first axis."""

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    @classmethod
    def keyed(cls, seed: int, purpose: Purpose, runs: Sequence[int], node: int = 0) -> "Streams":
        return cls([stream(seed, purpose, run, node) for run in runs])

    def __len__(self) -> int:
        return len(self._generators)

    def only(self, rows: Ints) -> "Streams":
        return Streams([self._generators[row] for row in rows])

    def uniform(self, *shape: int) -> Floats:
        return np.array([generator.random(shape or None) for generator in self._generators])

    def normal(self, *shape: int) -> Floats:
        return np.array([generator.standard_normal(shape) for generator in self._generators])
