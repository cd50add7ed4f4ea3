"""Loading a user's model, calling it, and differentiating it numerically."""

import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dnode.arrays import Floats
from dnode.errors import InputError, RunError

_STEP = 1e-4  # of a state's typical spread
_DERIVATIVE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class ModelFile:
    """A class in a file. The text travels with it, so ranks need no shared disk."""

    path: Path
    source: bytes
    name: str
    parameters: Mapping[str, Any]

    def create(self) -> Any:
        module = _execute(self.path, self.source)
        if not callable(getattr(module, self.name, None)):
            classes = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise InputError(
                f"{self.path} has no class {self.name}. Name one of its classes: "
                f"{', '.join(classes) or 'it has none'}."
            )
        return getattr(module, self.name)(**self.parameters)


@lru_cache(maxsize=8)
def _execute(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"_dnode_models_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for imports of the files beside it
    exec(compile(source, path, "exec"), vars(module))
    return module


class UserModel:
    """A model from a file, or an object given through the Python API."""

    def __init__(self, given: object) -> None:
        self._given = given
        self.name = given.name if isinstance(given, ModelFile) else type(given).__name__

    def __reduce__(self) -> tuple[object, ...]:
        return UserModel, (self._given,)

    @cached_property
    def instance(self) -> Any:
        return self._given.create() if isinstance(self._given, ModelFile) else self._given

    def has(self, method: str) -> bool:
        return callable(getattr(self.instance, method, None))

    def require(self, *signatures: str) -> None:
        for signature in signatures:
            if not self.has(signature.split("(")[0]):
                raise InputError(f"the model {self.name} needs a method {signature}. Add it.")

    def raw(self, method: str, *arguments: object) -> Any:
        """Arrays are copied, so that the model may write to them."""
        own = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        return getattr(self.instance, method)(*own)

    def call(self, method: str, shape: tuple[int, ...], *arguments: object) -> Floats:
        """The result as an array of `shape`, whose last axis, the particles, may be left out."""
        result = self.raw(method, *arguments)
        values = np.empty(shape)
        try:
            _fill(values, result)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name}.{method} must return numbers of shape {shape} for this input (the "
                f"last axis is the particles), but returned {_describe(result)}."
            ) from None
        if not np.isfinite(values).all():
            raise RunError(
                f"{self.name}.{method} returned NaN or infinity. Make it finite for every state, "
                "far-off ones too."
            )
        return values

    def check_smooth(self, method: str, function: Callable[[], Floats], slopes: Floats) -> None:
        """Noise or rounding inside a model would make nonsense of its derivatives."""
        values = function()
        flat = np.abs(slopes).max(axis=1) == 0
        stepped = any(len(np.unique(row[at])) > 2 for row, at in zip(values, flat, strict=True))
        if stepped or not np.array_equal(values, function()):
            fault = "rounds its result" if stepped else "is random"
            raise InputError(
                f"{self.name}.{method} {fault}. Return the exact value: "
                "dnode adds the noise and quantizes."
            )

    def check_derivative(self, method: str, given: Floats, numeric: Floats, scale: Floats) -> None:
        """Both are (outputs, states, particles); `scale` is each state's typical size."""
        error = np.abs(given - numeric) * scale[:, None]
        size = (np.abs(numeric) * scale[:, None]).max(axis=1, keepdims=True) + 1e-300
        # The median forgives the few particles that sit on a kink.
        wrong = np.median(error / size, axis=2)
        if wrong.max() > _DERIVATIVE_TOLERANCE:
            row, column = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            at = error[row, column].argmax()
            raise InputError(
                f"{self.name}.{method} is wrong: the derivative of output {row} by state {column} "
                f"is given as {given[row, column, at]:.6g} where differences give "
                f"{numeric[row, column, at]:.6g}. Correct it, or remove the method."
            )

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """At start-up a fault in the user's code is bad input, and gets one line."""
        try:
            yield
        except InputError:
            raise
        except RunError as error:
            raise InputError(str(error)) from error
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if Path(f.filename).parent != Path(__file__).parent]
            where = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
            raise InputError(
                f"the model {self.name} failed at start-up{where}: {type(error).__name__}: "
                f"{error}. Check its code and its parameters in the scenario."
            ) from error


def _fill(target: Floats, values: Any) -> None:
    """Unlike broadcasting, this takes nested lists that mix arrays and numbers, and no less."""
    if isinstance(values, np.ndarray) and values.shape == target.shape:
        np.copyto(target, values)
    elif target.ndim == 1:
        if values is None or (np.ndim(values) and np.shape(values) != target.shape):
            raise ValueError
        np.copyto(target, values)
    elif len(target) == 1 and _depth(values) < target.ndim:
        _fill(target[0], values)  # a single output needs no axis of its own
    else:
        for row, value in zip(target, values, strict=True):
            _fill(row, value)


def _depth(values: Any) -> int:
    if isinstance(values, list | tuple):
        return 1 + max(map(_depth, values), default=0)
    return int(np.ndim(values))


def _describe(result: Any) -> str:
    if isinstance(result, np.ndarray):
        return f"shape {result.shape}"
    return f"{len(result)} rows" if isinstance(result, list | tuple) else type(result).__name__


def typical_spread(std: Floats, noise: Floats) -> Floats:
    """Of each state: the prior's alone may be next to nothing."""
    spread: Floats = np.sqrt(std**2 + np.diag(noise))
    return spread


def differentiate(
    function: Callable[[Floats], Floats], state: Floats, scale: Floats, period: float | None = None
) -> Floats:
    """Central differences: (outputs, len(scale), particles), by the leading states."""
    columns = []
    for index, size in enumerate(scale):
        step = np.maximum(_STEP * size, 1e-9 * np.abs(state).max(axis=0))
        ahead, behind = state.copy(), state.copy()
        ahead[index] += step
        behind[index] -= step
        rise = function(ahead) - function(behind)
        if period:
            rise -= period * np.rint(rise / period)
        columns.append(rise / (ahead[index] - behind[index]))
    return np.stack(columns, axis=1)
