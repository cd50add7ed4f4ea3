"""Reading, overriding and writing scenarios."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from dnode.errors import InputError
from dnode.inputs.scenario.explain import explain
from dnode.inputs.scenario.fields import is_user_model
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.scenario.typed import NONE, OBJECT, parse_file, refuse_windows_path
from dnode.inputs.scenario.typed import parse_value as parse_value

PAPER = Path(__file__).with_name("paper.toml")
_TABLE_KEYS = (
    "sensors.file",
    "sensors.path",
    "target.path",
    "recording.readings",
    "recording.truth",
    "area.walls",
)
# Overriding a key drops the keys that it stands instead of.
_REPLACES = {
    "network.links": ("grid", "radius", "shape", "nodes"),
    "network.grid": ("links", "shape", "nodes"),
    "network.shape": ("grid", "links", "radius"),
    "sensors.file": ("per_node",),
    "sensors.per_node": ("file",),
    "area.outline": ("x", "y"),
    "area.x": ("outline",),
    "area.y": ("outline",),
    "quantizer.thresholds": ("bits",),
    "quantizer.bits": ("thresholds",),
}
# Keys of which it matters whether the user gave them, even at their default values.
_KEPT_UNSET = ("grid", "sigma", "noise", "std", "method")
Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: Source = "paper", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Check a scenario: a TOML file, the built-in name "paper", a dict, or another scenario.

    `overrides` maps dotted keys to values, as `--set` does; None removes a key. `target.model`
    and `sensors.model` may be objects. Raises InputError.
    """
    folder = Path.cwd()
    label = "scenario"
    if isinstance(source, Scenario):
        document = _document(source)
    elif isinstance(source, Mapping):
        document = {}
        _override(document, _plain(source))  # so that its keys may be dotted too
    else:
        path = PAPER if source == "paper" else Path(source).expanduser()
        document = _plain(parse_file(path))
        folder = path.absolute().parent
        label = str(source)
    _override(document, _plain(overrides or {}))
    _resolve_paths(document, folder, overrides or {})
    for name, table in _tables(document):
        if "parameters" in table:
            table["parameters"] = _read_parameter(f"{name}.parameters", table["parameters"])
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error.errors())}") from None


def to_toml(scenario: Scenario, *, with_assumed: bool = True) -> str:
    """With every default; but for the noise's only `with_assumed`, as then they count as stated."""
    document = _document(scenario, ("grid",) if with_assumed else _KEPT_UNSET)
    for _, table, key in _inputs(document):
        if not all(isinstance(each, str) for each in _listed(table[key])):
            table[key] = OBJECT + type(_listed(table[key])[0]).__name__
    text = tomli_w.dumps({key: _writable(value) for key, value in document.items() if value != {}})
    # Put each list on one line. Strings hold no bare line breaks, so they cannot be touched.
    return re.sub(r",\n +", ", ", re.sub(r",\n *\]", "]", re.sub(r"\[\n +", "[", text)))


def _writable(value: Any) -> Any:
    """What TOML cannot hold is named in its place, so that no other value is ever taken for it."""
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {key: _writable(item) for key, item in value.items()}
    if type(value) is list:
        return [_writable(item) for item in value]
    if type(value) in (bool, int, float, str) or (type(value) is time and not value.tzinfo):
        return value
    if isinstance(value, str):  # a member of an enumeration, say
        return str.__str__(value)
    return NONE if value is None else OBJECT + type(value).__name__


def _read_parameter(key: str, value: Any) -> Any:
    if type(value) is dict:
        return {name: _read_parameter(f"{key}.{name}", item) for name, item in value.items()}
    if type(value) is list:
        return [_read_parameter(key, item) for item in value]
    if not isinstance(value, str):
        return value
    if value == NONE:
        return None
    if value.startswith(OBJECT):
        raise InputError(
            f"{key} was {value}, which a scenario file cannot hold. Give it again, in the "
            "overrides of load_scenario."
        )
    return value


def named_inputs(scenario: Scenario) -> dict[str, Any]:
    """By dotted key, each table and each model: a path, a pattern, a list, a name or an object."""
    return {dotted: table[key] for dotted, table, key in _inputs(_document(scenario))}


def _tables(document: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Those that may name a file or a model, by their dotted keys."""
    kinds = document.get("kinds")
    tables = {
        name: document.get(name) for name in ("target", "sensors", "fusion", "recording", "area")
    }
    tables |= {f"kinds.{n}": kind for n, kind in kinds.items()} if isinstance(kinds, dict) else {}
    return [(name, table) for name, table in tables.items() if isinstance(table, dict)]


def _inputs(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The dotted key, table and key of everything in a document that may name a file."""
    for name, table in _tables(document):
        for key in list(table):
            if is_model(dotted := f"{name}.{key}") or dotted in _TABLE_KEYS:
                yield dotted, table, key


def is_model(key: str) -> bool:
    """Whether the dotted key may name a user's class."""
    return key.endswith(".model") or key == "fusion.method"


def _listed(value: Any) -> list[Any]:
    return value if type(value) is list and value else [value]


def _document(model: BaseModel, kept_unset: Collection[str] = _KEPT_UNSET) -> dict[str, Any]:
    """Like model_dump, but it leaves users' objects as they are."""
    document: dict[str, Any] = {}
    for key, value in model:
        if key == "kinds":
            document[key] = {name: _document(kind) for name, kind in value.items()}
        elif isinstance(value, BaseModel) and key not in ("model", "method"):
            document[key] = _document(value, kept_unset)
        elif value is not None and (key not in kept_unset or key in model.model_fields_set):
            document[type(model).model_fields[key].alias or key] = _plain(value)
    return document


def _plain(value: Any) -> Any:
    """A copy in TOML's types, from paths, dates and NumPy values too."""
    if is_user_model(value):  # though it may be a named tuple
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike | date):
        return str(value)
    from_numpy = type(value).__module__ == "numpy" and hasattr(value, "tolist")
    return value.tolist() if from_numpy else value


def _override(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    def table_of(key: str) -> dict[str, Any]:
        table = document
        for name in key.split(".")[:-1]:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}, as {name} is a value and not a table.")
        return table

    if odd := [key for key in overrides if not isinstance(key, str)]:
        raise InputError(f"the key {odd[0]!r} is not text. Write keys such as 'quantizer.bits'.")
    if overrides.get("fusion.method", "") is None:  # here `none` names a rule
        overrides = {**overrides, "fusion.method": "none"}
    for key, value in overrides.items():
        like = re.sub(r"^kinds\.[^.]*", "quantizer", key)
        for replaced in () if value is None else _REPLACES.get(like, ()):
            table_of(key).pop(replaced, None)
    for key in overrides:
        if is_model(key) and ".py:" not in str(
            overrides[key]
        ):  # only a model from a file takes parameters
            table_of(key).pop("parameters", None)
    for key, value in overrides.items():
        name = key.rpartition(".")[2]
        table_of(key)[name] = value
        if value is None:
            del table_of(key)[name]


def _resolve_paths(document: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> None:
    for dotted, table, key in _inputs(document):
        found = [
            _resolve(each, dotted, folder, dotted in overrides) for each in _listed(table[key])
        ]
        table[key] = found if type(table[key]) is list and table[key] else found[0]


def _resolve(text: Any, key: str, folder: Path, typed: bool) -> Any:
    if not isinstance(text, str):
        return text
    if text.startswith(OBJECT):
        fix = (
            'the class in a file and name it as "file.py:Name"' if is_model(key) else "it in a file"
        )
        raise InputError(f"{key} was {text}. Pass it again through the Python API, or put {fix}.")
    file, colon, name = text.rpartition(":") if is_model(key) else (text, "", "")
    if not file:
        return text
    given = Path(file).expanduser()
    # A path typed on the command line may also be meant from the current folder.
    if typed and not ((folder / given).exists() or glob.glob(str(given), root_dir=folder)):  # noqa: PTH207
        folder = Path.cwd()
    if not os.path.lexists(folder / given):
        refuse_windows_path(key, text)
    return f"{(folder / given).resolve()}{colon}{name}"
