"""Loading a shared library under a second name, on 64-bit Linux.

mpi4py's wheels ask for libmpi.so.12, and Debian's MPICH calls itself libmpich.so.12. A symbolic
link would have to be on LD_LIBRARY_PATH before the process starts. So this loads, from memory, an
empty library that has the wanted name and depends on the real one.
"""

import ctypes
import os
import struct
from pathlib import Path

_LOAD = 1
_DYNAMIC = 2
_STACK = 0x6474E551
_READ_WRITE = 6
_NEEDED = 1
_STRINGS = 5
_SYMBOLS = 6
_STRINGS_SIZE = 10
_SYMBOL_SIZE = 11
_SONAME = 14
_HEADER, _SEGMENT, _ENTRY, _SYMBOL = 64, 56, 16, 24  # sizes in bytes, from the ELF standard


def load_as(name: str, library: str) -> None:
    """Raises OSError with the loader's message."""
    ctypes.CDLL(library)
    file = os.memfd_create(name)  # it stays open: the loader knows a library by its path
    os.write(file, _empty_library(name, library))
    ctypes.CDLL(f"/proc/self/fd/{file}")


def _empty_library(name: str, needs: str) -> bytes:
    with Path("/proc/self/exe").open("rb") as program:
        own = program.read(_HEADER)  # for the byte order, the processor and its flags
    strings = b"\0" + os.fsencode(name) + b"\0" + os.fsencode(needs) + b"\0"
    dynamic = _HEADER + 3 * _SEGMENT
    symbols = dynamic + 7 * _ENTRY
    size = symbols + _SYMBOL + len(strings)
    header = own[:16] + struct.pack("=H", 3) + own[18:24] + struct.pack("=3Q", 0, _HEADER, 0)
    header += own[48:52] + struct.pack("=6H", _HEADER, _SEGMENT, 3, 0, 0, 0)
    segments = [
        struct.pack("=2I6Q", kind, _READ_WRITE, start, start, start, length, length, alignment)
        for kind, start, length, alignment in (
            (_LOAD, 0, size, os.sysconf("SC_PAGE_SIZE")),
            (_DYNAMIC, dynamic, symbols - dynamic, 8),
            (_STACK, 0, 0, 16),
        )
    ]
    entries = {
        _SONAME: 1,
        _NEEDED: len(name) + 2,
        _SYMBOLS: symbols,
        _SYMBOL_SIZE: _SYMBOL,
        _STRINGS: symbols + _SYMBOL,
        _STRINGS_SIZE: len(strings),
        0: 0,
    }
    table = [struct.pack("=2Q", *entry) for entry in entries.items()]
    return b"".join([header, *segments, *table, bytes(_SYMBOL), strings])
