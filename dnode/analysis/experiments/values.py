"""The values of a sweep, from the words that a user typed."""

import re
from collections.abc import Mapping
from decimal import Decimal
from itertools import combinations
from typing import Any

from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario, parse_value

RULE = "fusion.method"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
_COLON_RANGE = re.compile(rf"({_NUMBER}):(?:({_NUMBER}):)?({_NUMBER})")
_MOST_SPELLED = 30


def split_values(text: str) -> list[Any]:
    """Split at the commas that are outside brackets and quotes."""
    words = [""]
    depth = 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            words.append("")
        else:
            words[-1] += token
    return [parse_value(word) for word in words if word.strip()]


def sweep_values(
    source: str, overrides: Mapping[str, Any], texts: Mapping[str, str]
) -> dict[str, list[Any]]:
    """A lone list is one value where the scenario can take it as one, and else holds the values.

    So network.grid=[2,3] is one grid, and quantizer.bits=[4,8] two studies. As few lists as
    possible are opened, until the first study's scenario is valid.
    """
    values = {key: _values(key, text) for key, text in texts.items()}
    opened = {}
    for key, text in texts.items():
        brackets = re.fullmatch(r"\s*\[(.*)\]\s*", text)
        if brackets and len(values[key]) == 1:
            items = _values(key, brackets[1])
            if items:
                opened[key] = items
    if not opened:
        return values

    for count in range(len(opened) + 1):
        for keys in combinations(opened, count):
            trial = values | {key: opened[key] for key in keys}
            first_study = {key: items[0] for key, items in trial.items() if items}
            if _fits(source, {**overrides, **first_study}):
                return trial
    return values


def _values(key: str, text: str) -> list[Any]:
    # Elsewhere `none` removes the key, which here would run the default rule under that name.
    return ["none" if value is None and key == RULE else value for value in split_values(text)]


def _fits(source: str, overrides: Mapping[str, Any]) -> bool:
    try:
        scenario = load_scenario(source, overrides)
        # Only the sensor models know how many outputs a list may have values for.
        from dnode.runtime.planning.deployment import Deployment

        Deployment(scenario)
    except InputError:
        return False
    return True


def refuse_matlab(key: str, value: object) -> None:
    """For a value that was refused: give the fix if it is written as 4:8, 4:2:8 or [4 6 8]."""
    text = value.strip("[] ") if isinstance(value, str) else ""
    if match := _COLON_RANGE.fullmatch(re.sub(r"\s*:\s*", ":", text)):
        first, step, last = (Decimal(number or 1) for number in match.groups())
        spelled = _spelled_out(first, step, last)
        raise InputError(f"a sweep takes no range such as {text}. List the values: {key}={spelled}")
    if re.fullmatch(rf"{_NUMBER}(\s+{_NUMBER})+", text):
        listed = ",".join(text.split())
        fixed = f"'{key}=[{listed}]'" if "[" in str(value) else f"{key}={listed}"
        raise InputError(f"the values of {key} need commas between them. Write: {fixed}")


def _spelled_out(first: Decimal, step: Decimal, last: Decimal) -> str:
    """A range that would never reach its end is taken upwards."""
    if not step or (last - first) / step < 0:
        first, last = sorted((first, last))
        step = abs(step) or Decimal(1)
    count = int((last - first) / step) + 1
    text = ",".join(f"{first + number * step:f}" for number in range(min(count, _MOST_SPELLED)))
    if count > _MOST_SPELLED:
        text += f", and so on to {last:f}"
    return text
