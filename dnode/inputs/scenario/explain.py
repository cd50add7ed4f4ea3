"""What is wrong with a scenario's keys, as one message with the fix."""

import difflib
import re
from typing import get_args

from pydantic_core import ErrorDetails

from dnode.inputs.scenario.fields import TAGS
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.scenario.sensing import KindKeys
from dnode.inputs.scenario.typed import advice

# By a key's last name, what to do about a 0 there.
_ZERO = {
    "sigma": "Without noise the information would be infinite: give a small value, such as 0.001",
    "std": "For a state that is known, give a small value, such as 0.001",
    "max_range": "For no limit, remove the key",
}
_WORDING = {
    "Input should": "it should",
    "Tuple should": "it should",
    "a valid tuple": "a list",
    "a valid dictionary": "a table",
    " after validation": "",
}


def explain(errors: list[ErrorDetails]) -> str:
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    error = (unknown or errors)[0]
    path = [part for part in error["loc"] if isinstance(part, str) and part not in TAGS]
    path = path[: 3 if path[:1] == ["kinds"] else 2]
    key = ".".join(path)
    given = error["input"]
    if unknown:
        return _unknown_key(path)
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        return f"{key}: {cause}." if path[:1] == ["files"] else f"{cause}."
    if error["type"] == "missing":
        short = isinstance(error["loc"][-1], int)
        return f"{key} has too few values. Add the rest." if short else f"{key} is missing. Add it."
    rule = error["msg"]
    fix = advice(given) if isinstance(given, str) else None
    for theirs, ours in _WORDING.items():
        rule = rule.replace(theirs, ours)
    rule = re.sub(r"\b0\.0{9,}1\b", lambda match: f"{float(match[0]):g}", rule)
    if error["type"] == "model_type":
        rule = f"it should be a table, [{key}]"
        if path[0] == "kinds" and path[-1] in KindKeys.model_fields:
            rule = f"it needs the kind's name, as in kinds.camera.{path[-1]}"
        elif path == ["fusion"] and isinstance(given, str):
            fix = f"To choose a rule, set fusion.method = {given!r}"
    if error["type"] == "bool_type":
        rule = "it should be true or false"
    if key == "target.mean" and error["type"] == "literal_error":
        rule = 'it should be a list, or "auto"'
    if key == "sensors.active":
        rule = 'it should be a whole number from 0, or "all"'
    if error["type"].startswith("greater_than") and given == 0 and path[-1] in _ZERO:
        rule = "it should be greater than 0"
        fix = _ZERO[path[-1]]
    return f"{key} has {given!r:.80}, but {rule}.{f' {fix}.' if fix else ''}"


def _unknown_key(path: list[str]) -> str:
    known = list(Scenario.model_fields)
    for name, field in Scenario.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            fields = getattr(kind, "model_fields", {}) if kind is not KindKeys else {}
            known += [f"{name}.{each.alias or key}" for key, each in fields.items()]
    if path[0] == "kinds":
        known += [f"kinds.{path[1]}.{key}" for key in KindKeys.model_fields]
    key = ".".join(path)
    table = "".join(f"{name}." for name in path[:-1])
    guesses = [name for name in known if name.rpartition(".")[2] == path[-1].lower()]
    guesses = guesses or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.8)
    if guesses:
        return f"unknown key {key}. Did you mean {' or '.join(guesses)}?"
    beside = [
        n.removeprefix(table) for n in known if n.startswith(table) and (table or "." not in n)
    ]
    return f"unknown key {key}. The keys there are {', '.join(beside)}."
