"""Reading, overriding and writing scenarios."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dnode.errors import InputError
from dnode.scenario.schema import Scenario
from dnode.tables.text import read_text

PAPER = Path(__file__).with_name("paper.toml")
_OBJECT = "a Python object: "
_PATH_KEYS = (("sensors", "file"), ("recording", "readings"), ("recording", "truth"))
# Overriding a key drops the keys that it stands instead of.
_REPLACES = {
    "network.links": ("grid", "radius"),
    "network.grid": ("links",),
    "sensors.file": ("per_node",),
    "sensors.per_node": ("file",),
    "quantizer.thresholds": ("bits",),
    "quantizer.bits": ("thresholds",),
}
Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: Source = "paper", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Check a scenario: a TOML file, the built-in name "paper", a dict, or another scenario.

    `overrides` maps dotted keys to values, as `--set` does; None removes a key. `target.model`
    and `sensors.model` may be objects. Raises InputError.
    """
    folder, label = Path.cwd(), "scenario"
    if isinstance(source, Scenario):
        document = _document(source)
    elif isinstance(source, Mapping):
        document = {}
        _override(document, _plain(source))  # so that its keys may be dotted too
    else:
        path = PAPER if source == "paper" else Path(source).expanduser()
        document, folder, label = _parse(path), path.absolute().parent, str(source)
    _override(document, _plain(overrides or {}))
    _resolve_paths(document, folder, overrides or {})
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{label}: {_explain(error.errors())}") from None


def to_toml(scenario: Scenario) -> str:
    document = _document(scenario)
    for table in (document["target"], document["sensors"]):
        if not isinstance(table["model"], str):
            table["model"] = _OBJECT + type(table["model"]).__name__
    text = tomli_w.dumps({key: value for key, value in document.items() if value != {}})
    # Put each list on one line. Strings hold no bare line breaks, so they cannot be touched.
    return re.sub(r",\n +", ", ", re.sub(r",\n *\]", "]", re.sub(r"\[\n +", "[", text)))


def input_files(scenario: Scenario) -> list[Path]:
    document = _document(scenario)
    names = [document.get(table, {}).get(key) for table, key in _PATH_KEYS]
    models = (scenario.target.model, scenario.sensors.model)
    names += [model.rpartition(":")[0] for model in models if isinstance(model, str)]
    return [Path(name) for name in names if name]


def parse_value(text: str) -> Any:
    """A TOML value; a bare word is a string, but for `none`, which removes a key."""
    if text.strip() == "none":
        return None
    try:
        document = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text.strip()
    return document["value"] if len(document) == 1 else text


def _parse(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f'there is no scenario file {path}. Name a TOML file, or "paper".')
    try:
        document: dict[str, Any] = _plain(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and paths forward slashes."
        ) from None
    if not document:
        raise InputError(f"{path} has no keys. Write a scenario to start from with: dnode init")
    return document


def _document(model: BaseModel) -> dict[str, Any]:
    """Like model_dump, but it leaves users' objects as they are."""
    return {
        key: _document(value) if isinstance(value, BaseModel) and key != "model" else _plain(value)
        for key, value in model
        if value is not None
    }


def _plain(value: Any) -> Any:
    """A copy in TOML's types, from paths, dates and NumPy values too."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike | date):
        return str(value)
    return value.tolist() if type(value).__module__ == "numpy" else value


def _override(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    def table_of(key: str) -> dict[str, Any]:
        table = document
        for name in key.split(".")[:-1]:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}, as {name} is a value and not a table.")
        return table

    for key in overrides.keys() & _REPLACES.keys():
        for replaced in () if overrides[key] is None else _REPLACES[key]:
            table_of(key).pop(replaced, None)
    for key in overrides.keys() & {"sensors.model", "target.model"}:
        if ".py:" not in str(overrides[key]):  # only a model from a file takes parameters
            table_of(key).pop("parameters", None)
    for key, value in overrides.items():
        name = key.rpartition(".")[2]
        table_of(key)[name] = value
        if value is None:
            del table_of(key)[name]


def _resolve_paths(document: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> None:
    for name, key in (*_PATH_KEYS, ("target", "model"), ("sensors", "model")):
        table = document.get(name)
        if not (isinstance(table, dict) and isinstance(text := table.get(key), str)):
            continue
        if text.startswith(_OBJECT):
            raise InputError(
                f"{name}.model was {text}. Pass it again through the Python API, or put the class "
                'in a file and name it as "file.py:Name".'
            )
        file, colon, model = text.rpartition(":") if key == "model" else (text, "", "")
        if file:
            given = Path(file).expanduser()
            # A path typed on the command line may also be meant from the current folder.
            typed = f"{name}.{key}" in overrides and not (folder / given).exists()
            table[key] = f"{(given if typed else folder / given).resolve()}{colon}{model}"


def _explain(errors: list[ErrorDetails]) -> str:
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    error = (unknown or errors)[0]
    path = [part for part in error["loc"] if isinstance(part, str)][:2]
    key = ".".join(path)
    if unknown:
        return _unknown_key(path)
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        return f"{key}: {cause}." if path[:1] == ["files"] else f"{cause}."
    if error["type"] == "missing":
        short = isinstance(error["loc"][-1], int)
        return f"{key} has too few values. Add the rest." if short else f"{key} is missing. Add it."
    rule = error["msg"].replace("Input should", "it should").replace("a valid tuple", "a list")
    rule = rule.replace("Tuple should", "it should").replace(" after validation", "")
    if error["type"] == "model_type":
        rule = f"it should be a table, [{key}]"
    if key == "sensors.active":
        rule = 'it should be a whole number from 0, or "all"'
    return f"{key} has {error['input']!r:.80}, but {rule}."


def _unknown_key(path: list[str]) -> str:
    known = list(Scenario.model_fields)
    for name, field in Scenario.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            known += [f"{name}.{key}" for key in getattr(kind, "model_fields", ())]
    key, table = ".".join(path), "".join(f"{name}." for name in path[:-1])
    guesses = [name for name in known if name.rpartition(".")[2] == path[-1].lower()]
    guesses = guesses or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.8)
    if guesses:
        return f"unknown key {key}. Did you mean {' or '.join(guesses)}?"
    beside = [
        n.removeprefix(table) for n in known if n.startswith(table) and (table or "." not in n)
    ]
    return f"unknown key {key}. The keys there are {', '.join(beside)}."
