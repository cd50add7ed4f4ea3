"""The kinds of value that scenario keys take."""

import sys
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Strict, Tag


def _whole(value: object) -> object:
    """1e4 is a float to TOML and to Python, but plainly a count."""
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    return value


# Strict numbers: true is not 1, and "3" is not 3. Squares of these magnitudes stay finite.
Whole = Annotated[int, Strict(), Field(ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Strict(), Field(ge=1), BeforeValidator(_whole)]
Real = Annotated[float, Strict(), Field(ge=-1e12, le=1e12)]
Amount = Annotated[float, Strict(), Field(ge=0, le=1e12)]
Positive = Annotated[float, Strict(), Field(gt=0, ge=1e-12, le=1e12)]
Fraction = Annotated[float, Strict(), Field(ge=0, le=0.9)]

ONE = "<one>"
EACH = "<each>"
TAGS = (ONE, EACH)  # they appear in the place of an error
Value = TypeVar("Value")


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


# One value for all axes or outputs, or a list with one for each.
OneOrEach = Annotated[
    Annotated[Value, Tag(ONE)] | Annotated[tuple[Value, ...], Tag(EACH)],
    Discriminator(lambda value: EACH if _is_list(value) else ONE),
]
# The same for values that are themselves lists.
ListOrEach = Annotated[
    Annotated[Value, Tag(ONE)] | Annotated[tuple[Value, ...], Tag(EACH)],
    Discriminator(lambda value: EACH if _is_list(value) and any(map(_is_list, value)) else ONE),
]
# A list, or the word that leaves it to dnode.
AutoOr = Annotated[
    Annotated[Literal["auto"], Tag(ONE)] | Annotated[Value, Tag(EACH)],
    Discriminator(lambda value: ONE if isinstance(value, str) else EACH),
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def is_frame(value: object) -> bool:
    """Without importing pandas: whoever made a DataFrame has done that."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def check_table(key: str, source: Any, *, several: bool = False) -> None:
    sources = source if several and _is_list(source) and len(source) else [source]
    or_several = ", a pattern or a list of them" if several else ""
    require(
        source is None or all(isinstance(each, str) or is_frame(each) for each in sources),
        f"{key} has {source!r:.80}. Give a file's path{or_several}; from Python, also a DataFrame",
    )


def check_model(key: str, model: object, parameters: object, known: tuple[str, ...]) -> None:
    from_file = isinstance(model, str) and model.rpartition(":")[0].endswith(".py")
    require(
        model in known
        if isinstance(model, str) and not from_file
        else from_file or _is_object(model),
        f'{key} is {model!r}. Use one of {", ".join(known)}, or "file.py:Name"; from '
        "Python, also an instance of your class",
    )
    table = key.rpartition(".")[0]
    require(from_file or not parameters, f"{table}.parameters is only for a model from a file")


def is_user_model(value: object) -> bool:
    return any(callable(getattr(type(value), name, None)) for name in ("move", "measure", "fuse"))


def _is_object(model: object) -> bool:
    return is_user_model(model) or not isinstance(
        model, str | int | float | list | dict | type | None
    )
