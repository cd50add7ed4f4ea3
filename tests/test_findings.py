"""The page Findings against the source, and the findings that need no more than a scenario."""

import ast
import re

import pandas as pd
import pytest
from support import ROOT

import dnode
from dnode.common.findings import UNCLASSIFIED
from dnode.runtime.checks.failures import Contradiction
from dnode.runtime.planning.plan import Plan

PAGE = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| `([a-z-]+)` \|[^|]*\|([^|]*)\|$", PAGE, re.MULTILINE)
DOCUMENTED = {code: set(re.findall(r"`(\w+)`", values)) for code, values in ROWS}


def findings_in_the_source():
    """The code of each, and the values that its call names."""
    for path in (ROOT / "dnode").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if "Finding(" not in text:
            continue
        for call in ast.walk(ast.parse(text)):
            is_finding = isinstance(call, ast.Call) and ast.unparse(call.func) == "Finding"
            if is_finding and isinstance(call.args[0], ast.Constant):
                yield call.args[0].value, {word.arg for word in call.keywords if word.arg}


def test_the_page_has_every_code_once_with_its_values():
    in_the_source = list(findings_in_the_source())
    codes = {code for code, _ in in_the_source} | {UNCLASSIFIED, Contradiction.code}
    assert sorted(code for code, _ in ROWS) == sorted(codes)
    assert [code for code, values in in_the_source if values - DOCUMENTED[code]] == []


def test_the_code_on_the_page_runs(capsys, unsaved_arrays):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == "225\n"


TABLE = pd.DataFrame({"sensor": [*"abc"], "x": [0, 90, 40], "y": [0, 0, 70], "node": [0, 1, 1]})
SOUND = {
    "steps": 3,
    "network.links": [[0, 1]],
    "target.noise": 0.1,
    "sensors.model": "range",
    "sensors.sigma": 1.0,
    "sensors.file": TABLE,
}
PATH = pd.DataFrame({"time": [0, 1], "sensor": "a", "x": [0, 1], "y": 0})
AREA = {"area": {"x": [10, 50], "y": [10, 50], "spacing": 40}}


def of_a_study(keys):
    return {each.code: each.values for each in Plan(dnode.load_scenario(keys)).findings()}


def of_a_tracker(keys):
    with pytest.warns(dnode.StudyWarning) as caught:
        dnode.Tracker(keys).close()
    return {each.message.code: each.message.values for each in caught}


def of_a_map(keys):
    with pytest.warns(dnode.StudyWarning) as caught:
        dnode.bound_map(keys | AREA)
    return {each.message.code: each.message.values for each in caught}


CASES = {
    "zero-near-field": (of_a_study, {"sensors.model": "bearing", "sensors.near_field": 0}),
    "elevation-without-heights": (of_a_study, {"sensors.model": "azimuth-elevation"}),
    "kind-without-sensors": (of_a_study, {"kinds.radar.model": "bearing"}),
    "budget-shared-by-lot": (
        of_a_study,
        {"fusion.method": "none", "sensors.budget": 1, "sensors.selection": "nearest"},
    ),
    "consensus-biased-by-faults": (
        of_a_study,
        {"faults.loss": 0.2, "consensus.method": "metropolis"},
    ),
    "sensor-path-too-short": (of_a_study, {"sensors.path": PATH}),
    "arrival-times-as-metres": (of_a_tracker, {"sensors.model": "toa"}),
    "consensus-unchecked": (of_a_tracker, {"consensus.bits": 8}),
    "first-speed-assumed": (of_a_tracker, {"target.mean": "auto"}),
    "full-fusion-assumed": (of_a_map, {"faults.loss": 0.2}),
}


def test_the_sound_scenario_has_none():
    assert of_a_study(SOUND) == {}


@pytest.mark.parametrize("code", CASES)
def test_one_change_gives_just_its_finding(code):
    findings_of, keys = CASES[code]
    found = findings_of(SOUND | keys)
    assert list(found) == [code]
    assert found[code].keys() == DOCUMENTED[code]
