"""Packing a consensus vector into a few bits a number."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Floats

Bytes = NDArray[np.uint8]
_BIAS = 128  # added to an exponent of two, to store it in a byte


class Codec:
    """A message is one byte of exponent for each block of like units, then the packed numbers.

    `recentre(vector, centre)` rewrites a vector about another origin. Numbers are sent about the
    sender's own estimate, so that no bits go to the size of the coordinates. Each is multiplied
    by its `scales` first, which give the numbers of a block like units.
    """

    def __init__(
        self,
        bits: int,
        blocks: Sequence[int],
        centre_size: int,
        recentre: Callable[[Floats, Floats], Floats],
        scales: Floats | float = 1.0,
    ) -> None:
        self.bits = bits
        self.centre_size = centre_size
        self.size = len(blocks) + math.ceil(bits * sum(blocks) / 8)  # bytes
        self._blocks = np.array(blocks)
        self._block_starts = np.cumsum(blocks) - blocks
        self._recentre = recentre
        self._scales = scales
        self._top_level = 2 ** (bits - 1) - 1
        self._bit_numbers = np.arange(bits)

    def encode(self, vectors: Floats, centre: Floats) -> Bytes:
        """(runs, size) bytes. A number x becomes the level round(x (2^(bits-1) - 1) / 2^e).

        2^e is the least power of two above all the numbers of its block.
        """
        vectors = self._recentre(vectors, centre) * self._scales
        largest = np.maximum.reduceat(np.abs(vectors), self._block_starts, axis=-1)
        _, powers = np.frexp(largest)
        exponents = np.clip(powers + _BIAS, 0, 255).astype(np.uint8)

        top = self._top_level
        levels = np.clip(np.rint(vectors / self._steps(exponents)), -top, top)
        unsigned = levels.astype(np.int64) + top
        digits = (unsigned[..., None] >> self._bit_numbers) & 1
        packed = np.packbits(digits.reshape(len(vectors), -1), axis=-1)
        return np.concatenate([exponents, packed], axis=-1)

    def decode(self, messages: Bytes, centres: Floats) -> Floats:
        """From messages (links, runs, size), each about its sender's centre, to the origin."""
        exponents, packed = np.split(messages, [len(self._blocks)], axis=-1)
        digits = np.unpackbits(packed, axis=-1, count=self.bits * int(self._blocks.sum()))
        unsigned = digits.reshape(*messages.shape[:-1], -1, self.bits) @ (1 << self._bit_numbers)
        vectors = (unsigned - self._top_level) * self._steps(exponents) / self._scales
        return self._recentre(vectors, -centres)

    def _steps(self, exponents: Bytes) -> Floats:
        """What one level is worth, for each number."""
        steps: Floats = np.ldexp(1 / self._top_level, exponents.astype(np.int64) - _BIAS)
        return steps.repeat(self._blocks, axis=-1)
