"""Calling a user's model, and checking what it returns."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from dnode.common.arrays import TINY, Floats
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.inputs.usercode.blame import ModelError, blame, user_frames
from dnode.inputs.usercode.differences import DOUBLE, CloudFunction, Differences
from dnode.inputs.usercode.model_file import ModelFile

_DERIVATIVE_TOLERANCE = 1e-4
_COARSE_TOLERANCE = 2e-2


class UserModel:
    """A model from a file, or an object given through the Python API."""

    def __init__(self, given: object) -> None:
        self.given = given
        self.name = given.name if isinstance(given, ModelFile) else type(given).__name__
        # The model's code runs within this. Entering it once around many calls saves time.
        self.imports: AbstractContextManager[None] = nullcontext()
        self.warnings: list[Finding] = []  # complete after start-up, in the process that plans
        if isinstance(given, ModelFile):
            self.imports = given.program

    def __reduce__(self) -> tuple[object, ...]:
        return UserModel, (self.given,)

    @cached_property
    def instance(self) -> Any:
        given = self.given
        return self.run("start-up", given.create) if isinstance(given, ModelFile) else given

    def run(self, method: str, function: Callable[..., Any], *arguments: object) -> Any:
        """All of the user's code runs through here, so that its faults are shown as its own."""
        try:
            with self.imports:
                return function(*arguments)
        except (InputError, RunError, KeyboardInterrupt):
            raise
        except BaseException as error:
            raise blame(error, self.name, method) from error

    def has(self, method: str) -> bool:
        return callable(getattr(self.instance, method, None))

    def require(self, *signatures: str) -> None:
        for signature in signatures:
            if not self.has(signature.split("(")[0]):
                raise InputError(f"the model {self.name} needs a method {signature}. Add it.")

    def raw(self, method: str, *arguments: object) -> Any:
        """Arrays are copied, so that the model may write to them."""
        own = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        return self.run(method, getattr(self.instance, method), *own)

    def call(self, method: str, shape: tuple[int, ...], *arguments: object) -> Floats:
        """The result as an array of `shape`, whose last axis, the particles, may be left out."""
        own = (each.copy() if isinstance(each, np.ndarray) else each for each in arguments)
        values: Floats = self.call_each(method, (1, *shape), [own])[0]
        return values

    def call_each(
        self, method: str, shape: tuple[int, ...], calls: Iterable[Iterable[object]]
    ) -> Floats:
        """A row for each call. Its arguments are not copied."""
        values = np.empty(shape)
        self.run(method, self._fill_rows, method, values, calls)
        if not np.isfinite(values).all():
            raise RunError(
                f"{self.name}.{method} returned NaN or infinity. Make it finite for every state, "
                "far-off ones too."
            )
        return values

    def _fill_rows(self, method: str, values: Floats, calls: Iterable[Iterable[object]]) -> None:
        function = getattr(self.instance, method)
        shape = values.shape[1:]
        fitting = (shape, shape[1:]) if shape[0] == 1 else (shape,)
        for row, arguments in enumerate(calls):
            result = function(*arguments)
            if type(result) is np.ndarray and result.shape in fitting and result.dtype.kind == "f":
                values[row] = result
                continue
            try:
                _fill(values[row], result)
            except (TypeError, ValueError):
                raise InputError(
                    f"{self.name}.{method} must return numbers of shape {shape} for this input "
                    f"(the last axis is the particles), but returned {_describe(result)}."
                ) from None

    def differences(
        self,
        method: str,
        function: CloudFunction,
        trial: Floats,
        scale: Floats,
        period: float = 0.0,
    ) -> Differences:
        """Noise or rounding inside a model would make nonsense of its derivatives."""
        found = Differences(f"{self.name}.{method}", function, trial, scale, period)
        values, again = function(np.array([trial, trial]))
        flat = np.abs(found.wide_slopes).max(axis=1) == 0
        stepped = any(len(np.unique(row[at])) > 2 for row, at in zip(values, flat, strict=True))
        if stepped or not np.array_equal(values, again):
            fault = "rounds its result" if stepped else "is random"
            precision = f" {DOUBLE}." if stepped else ""
            raise InputError(
                f"{self.name}.{method} {fault}. Return the exact value: "
                f"dnode adds the noise and quantizes.{precision}"
            )
        return found

    def check_derivative(
        self, method: str, given: Floats, numeric: Floats, differences: Differences
    ) -> None:
        """Both are (outputs, states, particles)."""
        scale = differences.scale
        error = np.abs(given - numeric) * scale[:, None]
        size = (np.abs(numeric) * scale[:, None]).max(axis=1, keepdims=True) + TINY
        # The median forgives the few particles that sit on a kink.
        wrong = np.median(error / size, axis=2)
        if wrong.max() > (_COARSE_TOLERANCE if differences.coarse else _DERIVATIVE_TOLERANCE):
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
            with self.imports:
                yield
        except InputError:
            raise
        except ModelError as error:
            if not isinstance(error.__cause__, Exception):
                raise
            raise self._refusal(error.__cause__) from error.__cause__
        except RunError as error:
            raise InputError(str(error)) from error
        except Exception as error:
            raise self._refusal(error) from error

    def _refusal(self, error: Exception) -> InputError:
        own = user_frames(traceback.extract_tb(error.__traceback__))
        where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        return InputError(
            f"the model {self.name} failed at start-up{where}: {type(error).__name__}: {error}. "
            "Check its code and its parameters in the scenario."
            + "".join(f" Note that {warning.text}" for warning in self.warnings)
        )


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
