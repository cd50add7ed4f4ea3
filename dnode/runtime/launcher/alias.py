"""Loading a shared library under a second name, on 64-bit Linux.

mpi4py's wheels ask for libmpi.so.12, and Debian's MPICH calls itself libmpich.so.12. A symbolic
link would have to be on LD_LIBRARY_PATH before the process starts. So this loads, from memory, an
empty library that has the wanted name and depends on the real one. The loader then takes the name
as loaded, and finds the symbols in the dependency.

The empty library is an ELF file of five pieces, in this order: the header, the table of segments,
the dynamic section, a symbol table with only the null symbol, and the strings. The constants and
the fields have the names that the ELF standard gives them.
"""

import ctypes
import os
import struct
from pathlib import Path

_ET_DYN = 3  # a shared object
# The types of segments, and their flags.
_PT_LOAD = 1
_PT_DYNAMIC = 2
_PT_GNU_STACK = 0x6474E551  # without it the loader would make the stack executable
_READ_WRITE = 6
# The tags of the dynamic section.
_DT_NULL = 0
_DT_NEEDED = 1
_DT_STRTAB = 5
_DT_SYMTAB = 6
_DT_STRSZ = 10
_DT_SYMENT = 11
_DT_SONAME = 14
# Sizes in bytes.
_HEADER_SIZE = 64
_SEGMENT_SIZE = 56
_ENTRY_SIZE = 16
_SYMBOL_SIZE = 24

_SEGMENT_COUNT = 3
_ENTRY_COUNT = 7
# Where the pieces start.
_DYNAMIC_AT = _HEADER_SIZE + _SEGMENT_COUNT * _SEGMENT_SIZE
_SYMBOLS_AT = _DYNAMIC_AT + _ENTRY_COUNT * _ENTRY_SIZE
_STRINGS_AT = _SYMBOLS_AT + _SYMBOL_SIZE


def load_as(name: str, library: str) -> None:
    """Raises OSError with the loader's message."""
    ctypes.CDLL(library)
    file = os.memfd_create(name)  # it stays open: the loader knows a library by its path
    os.write(file, _empty_library(name, library))
    ctypes.CDLL(f"/proc/self/fd/{file}")


def _empty_library(name: str, needs: str) -> bytes:
    strings = b"\0" + os.fsencode(name) + b"\0" + os.fsencode(needs) + b"\0"
    file_size = _STRINGS_AT + len(strings)
    segments = [
        _segment(_PT_LOAD, start=0, size=file_size, alignment=os.sysconf("SC_PAGE_SIZE")),
        _segment(_PT_DYNAMIC, start=_DYNAMIC_AT, size=_SYMBOLS_AT - _DYNAMIC_AT, alignment=8),
        _segment(_PT_GNU_STACK, start=0, size=0, alignment=16),
    ]
    entries = {
        _DT_SONAME: 1,  # where `name` starts among the strings
        _DT_NEEDED: len(name) + 2,  # where `needs` does
        _DT_SYMTAB: _SYMBOLS_AT,
        _DT_SYMENT: _SYMBOL_SIZE,
        _DT_STRTAB: _STRINGS_AT,
        _DT_STRSZ: len(strings),
        _DT_NULL: 0,
    }
    dynamic = [struct.pack("=2Q", tag, value) for tag, value in entries.items()]
    null_symbol = bytes(_SYMBOL_SIZE)
    return b"".join([_header(), *segments, *dynamic, null_symbol, strings])


def _header() -> bytes:
    """The byte order, the processor and its flags are copied from the running program's header."""
    with Path("/proc/self/exe").open("rb") as program:
        running = program.read(_HEADER_SIZE)
    fields = [
        running[:16],  # e_ident
        struct.pack("=H", _ET_DYN),  # e_type
        running[18:24],  # e_machine, e_version
        struct.pack("=3Q", 0, _HEADER_SIZE, 0),  # e_entry, e_phoff, e_shoff
        running[48:52],  # e_flags
        struct.pack("=H", _HEADER_SIZE),  # e_ehsize
        struct.pack("=2H", _SEGMENT_SIZE, _SEGMENT_COUNT),  # e_phentsize, e_phnum
        struct.pack("=3H", 0, 0, 0),  # e_shentsize, e_shnum, e_shstrndx: there are no sections
    ]
    return b"".join(fields)


def _segment(kind: int, *, start: int, size: int, alignment: int) -> bytes:
    """It has the same start and size in memory as in the file."""
    return struct.pack("=2I6Q", kind, _READ_WRITE, start, start, start, size, size, alignment)
