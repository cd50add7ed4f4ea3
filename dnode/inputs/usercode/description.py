"""A digest of what a user has written down of a model: its text, and its plain values.

It follows no reference into other code or objects, so it is quick for any model. What those do to
the results shows in runtime/store/probes.py.
"""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from numbers import Number

import numpy as np

from dnode.inputs.usercode.imports import is_library
from dnode.inputs.usercode.model import UserModel
from dnode.inputs.usercode.model_file import ModelFile

_DEPTH = 4  # of containers within containers, which may well hold themselves


def description(model: UserModel) -> str:
    """The same in any process."""
    given = model.given
    if isinstance(given, ModelFile):
        return _digest([sorted(given.program.files().items()), given.parameters], _DEPTH)
    texts = []
    for kind in type(given).__mro__:
        with suppress(OSError, TypeError, SyntaxError):  # typed at a prompt, or built in
            texts += [] if is_library(inspect.getfile(kind)) else [inspect.getsource(kind)]
    return _digest([texts, given, getattr(given, "__dict__", None)], _DEPTH + 1)


def _digest(value: object, depth: int) -> str:
    if value is None or isinstance(value, Number | str | bytes):
        return repr(value)
    parts = [type(value).__name__]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        parts += [str(value.shape), hashlib.sha256(value.tobytes()).hexdigest()]
    elif depth and isinstance(value, list | tuple):
        parts += [_digest(item, depth - 1) for item in value]
    elif depth and isinstance(value, set | frozenset):
        parts += sorted(_digest(item, depth - 1) for item in value)
    elif depth and (isinstance(value, Mapping) or is_dataclass(type(value))):
        items = (value if isinstance(value, Mapping) else getattr(value, "__dict__", {})).items()
        parts += sorted(_digest(key, 1) + _digest(item, depth - 1) for key, item in items)
    elif inspect.isroutine(value) or isinstance(value, type | np.ufunc):
        parts.append(getattr(value, "__name__", ""))
    return hashlib.sha256(repr(parts).encode()).hexdigest()
