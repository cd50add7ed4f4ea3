"""A hash table that says in which row of an array a node of a lattice is kept.

A node's key is 1 plus the sum of its whole coordinates, each times a random 64-bit `salt`, where
overflow wraps. So a step along one axis adds that axis's salt. Nodes are told apart by their keys
alone, as two keys all but never agree.

The `table` (slots + 1, 2) starts as zeros. Each slot holds a key, or 0 if it is empty, and that
key's row. A key stands in the first free slot from the one that its highest bits name. The number
of slots is a power of 2, and twice that of the rows, so a search is short and always ends. The
table's last line counts the rows in use. When all are, the table forgets everything.
"""

from dnode.common.arrays import Ints
from dnode.common.compiler.jit import inline, pasted

MISSING = -1  # in place of a row
KEY_OF_THE_ORIGIN = 1  # as 0 marks an empty slot

_KEY = 0  # the columns
_ROW = 1
_EMPTY = 0
_LOW_BITS = 40  # of a key, which do not choose its slot: a product mixes its high bits best


@inline
def _slot_of(table: Ints, key: int) -> int:
    """The slot that holds the key, or else the empty one where it belongs."""
    last_slot = len(table) - 2  # all ones in binary, so `&` with it wraps round
    slot = (key >> _LOW_BITS) & last_slot
    while table[slot, _KEY] != key and table[slot, _KEY] != _EMPTY:
        slot = (slot + 1) & last_slot
    return slot


@pasted
def find_row(table: Ints, key: int) -> int:
    """The node's row, or MISSING."""
    slot = _slot_of(table, key)
    return MISSING if table[slot, _KEY] == _EMPTY else table[slot, _ROW]


@pasted
def free_row(table: Ints, rows: int) -> int:
    """The next of so many `rows`. If none is left, the table is emptied first."""
    if table[-1, _ROW] == rows:
        for line in range(len(table)):
            table[line, _KEY] = _EMPTY
            table[line, _ROW] = 0
    return int(table[-1, _ROW])


@pasted
def remember(table: Ints, key: int, row: int) -> None:
    """Note that the node is now in the row that `free_row` gave."""
    slot = _slot_of(table, key)
    table[slot, _KEY] = key
    table[slot, _ROW] = row
    table[-1, _ROW] = row + 1
