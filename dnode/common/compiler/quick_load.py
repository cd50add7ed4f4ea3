"""A quick way to load cached kernels. It leans on Numba's private names.

So it is confined to the versions tested. Any other loads in Numba's ordinary way, more slowly.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding

TESTED = ("0.61", "0.68")


def is_tested() -> bool:
    minor_version = numba.__version__.rsplit(".", 1)[0]
    return minor_version in TESTED


@contextmanager
def setting(owner: Any, name: str, value: object) -> Iterator[None]:
    """Give an attribute another value for a while."""
    inherited = name not in vars(owner)
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        if inherited:
            delattr(owner, name)
        else:
            setattr(owner, name, before)


@contextmanager
def loading() -> Iterator[None]:
    """Do not ready the compiler, which is half a rank's start-up and a third of its memory."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import _nrt_python

    for name, address in _nrt_python.c_helpers.items():  # what cached code calls to allocate
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    with setting(cpu_target.target_context, "refresh", lambda: None):
        yield
