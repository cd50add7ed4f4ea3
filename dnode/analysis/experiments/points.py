"""The scenarios that make up a sweep or the paper's figure, all checked before any runs."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from dnode.analysis.experiments.values import refuse_matlab
from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario

PAPER_BITS = (4, 5, 6, 7, 8)
_LONGEST_LABEL = 80  # in a folder's name
_MOST_POINTS = 10_000


class Point(NamedTuple):
    name: str  # of its folder
    settings: Mapping[str, Any]
    scenario: Scenario


def sweep_points(
    source: str, overrides: Mapping[str, Any], values: Mapping[str, Sequence[Any]]
) -> list[Point]:
    total = math.prod(map(len, values.values()))
    if not 0 < total <= _MOST_POINTS:
        raise InputError(f"the sweep has {total:,} studies. Give values for 1 to {_MOST_POINTS:,}.")
    points = []
    for number, chosen in enumerate(product(*values.values()), 1):
        settings = dict(zip(values, chosen, strict=True))
        name = _folder_name(number, total, settings)
        try:
            points.append(Point(name, settings, load_scenario(source, {**overrides, **settings})))
        except InputError:
            for key, value in settings.items():
                refuse_matlab(key, value)
            raise
    return points


def _folder_name(number: int, total: int, settings: Mapping[str, Any]) -> str:
    """Such as 03_bits=4_active=2. The padded number keeps the folders in order, and apart."""
    label = "_".join(f"{key.rpartition('.')[2]}={value}" for key, value in settings.items())
    safe_label = re.sub(r"[^A-Za-z0-9.=_-]+", "-", label)[:_LONGEST_LABEL]
    digits = len(str(total))
    return f"{number:0{digits}}_{safe_label}"


def paper_name(bits: int, method: str = "conditional") -> str:
    readings = f"{bits}-bit" if bits else "raw"
    return f"{readings}-{method}"


def paper_points(overrides: Mapping[str, Any]) -> list[Point]:
    if fixed := overrides.keys() & {"quantizer.bits", "quantizer.thresholds", "bound.method"}:
        raise InputError(f"reproduce sets {min(fixed)} itself. Remove it, or use dnode sweep.")
    cases = [(bits, "conditional") for bits in (0, *PAPER_BITS)]
    cases += [(0, "auxiliary"), (8, "auxiliary")]
    points = []
    for bits, method in cases:
        settings = {"quantizer.bits": bits, "bound.method": method}
        scenario = load_scenario("paper", {**overrides, **settings})
        points.append(Point(paper_name(bits, method), settings, scenario))
    return points
