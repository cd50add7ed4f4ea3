"""What a model file imports, and that a study with one is resumed only with the same files."""

import functools
import json
import os
import pickle
import shutil
import sys
from typing import NamedTuple

import numpy as np
import pytest
from support import assert_same_numbers, cli, finish, flags, study

import dnode
from dnode.cli.arguments import _value
from dnode.runtime.planning.models import user_model

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

TINY = {
    "steps": 3,
    "network.grid": [2, 1],
    "filter.particles": 50,
    "target.mean": [300, 200],
    "target.std": [10, 10],
}
WALK = """
import numpy as np
{top}
class Walk:
    def __init__(self, **given):
        self.given = given
    def move(self, state, dt):
        {moving}
        return state + dt
    def noise(self, dt):
        {inside}
        return Q * dt * np.eye(2)
"""
SYS_PATH = "import os, sys; sys.path.insert(0, os.path.dirname(__file__) + '/lib')"
# The model's lines, the file that holds Q, and any other files.
LAYOUTS = {
    "at the top": ({"top": "from settings import Q"}, "settings.py", {}),
    "in a method": ({"inside": "from settings import Q"}, "settings.py", {}),
    "by name": (
        {"inside": "import importlib; Q = importlib.import_module('sett' + 'ings').Q"},
        "settings.py",
        {},
    ),
    "package": (
        {"top": "from tools import Q"},
        "tools/values.py",
        {"tools/__init__.py": "from .values import Q"},
    ),
    "plain folder": ({"inside": "from tools.values import Q"}, "tools/values.py", {}),
    "installed name": ({"top": "from pytest import Q"}, "pytest.py", {}),
    "sys.path": ({"top": SYS_PATH, "inside": "from settings import Q"}, "lib/settings.py", {}),
}


class Walk(NamedTuple):
    q: float

    def move(self, state, dt):
        return state + dt

    def noise(self, dt):
        return self.q * dt * np.eye(2)


def write_model(folder, q, layout=LAYOUTS["at the top"]):
    lines, holder, others = layout
    model = WALK.format(**{"top": "", "inside": "", "moving": ""} | lines)
    for name, text in {"model.py": model, holder: f"Q = {q}", **others}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, (1e9, 1e9))  # so that an edit shows in nothing but the text
    return f"{folder}/model.py:Walk"


def bound(model, parameters=None, **options):
    keys = {"target.model": model, "target.parameters": parameters}
    return study(keys, TINY, **options)[1]["bound"]


expected = functools.cache(lambda q: bound(Walk(q)))


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_each_model_gets_its_own_files_as_they_are_now(layout, tmp_path):
    before = (sys.path.copy(), sys.meta_path.copy())
    out = tmp_path / "out"
    calm = write_model(tmp_path / "a", 1, layout)
    rough = write_model(tmp_path / "b", 9, layout)
    assert bound(calm, out=out) == expected(1)
    assert bound(rough) == expected(9)
    assert bound(calm, out=out, resume=True) == expected(1) < expected(4) < expected(9)
    write_model(tmp_path / "a", 4, layout)
    assert bound(calm) == expected(4)
    with pytest.raises(dnode.InputError, match="different scenario"):
        bound(calm, out=out, resume=True)
    assert (sys.path, sys.meta_path) == before
    assert sys.modules["pytest"] is pytest


def test_a_file_that_is_first_imported_while_tracking_counts_for_resuming(tmp_path):
    late = {"top": "Q = 1", "moving": "if state.shape[1] == 50: import late"}, "late.py", {}
    model = write_model(tmp_path, 1, late)
    bound(model, out=tmp_path / "out")
    (tmp_path / "unrelated.py").write_text("pass")
    assert bound(model, out=tmp_path / "out", resume=True) == expected(1)
    write_model(tmp_path, 2, late)
    with pytest.raises(dnode.InputError, match="different scenario"):
        bound(model, out=tmp_path / "out", resume=True)


def test_a_module_that_the_caller_imported_is_shared_only_if_it_is_that_file(tmp_path, monkeypatch):
    ours = write_model(tmp_path / "a", 1)
    other = write_model(tmp_path / "b", 9)
    monkeypatch.syspath_prepend(tmp_path / "a")
    settings = __import__("settings")
    try:
        assert bound(other) == expected(9)
        assert bound(ours, out=tmp_path / "out") == expected(1)
        settings.Q = 4
        assert bound(ours) == expected(4)
        with pytest.raises(dnode.InputError, match="different scenario"):
            bound(ours, out=tmp_path / "out", resume=True)
        write_model(tmp_path / "a", 9)
        assert bound(ours) == expected(9)
    finally:
        assert sys.modules.pop("settings") is settings


def test_a_file_named_like_the_standard_library_is_pointed_out(tmp_path):
    model = write_model(tmp_path, 1, ({"top": "from platform import Q"}, "platform.py", {}))
    with pytest.raises(dnode.InputError, match=r"platform\.py has the name .* rename it"):
        bound(model)


@pytest.mark.parametrize("layout", ["package", "plain folder"])
def test_imports_travel_to_a_process_that_has_none_of_the_files(layout, tmp_path):
    model = user_model(write_model(tmp_path / "a", 9, LAYOUTS[layout]), None)
    (tmp_path / "task").write_bytes(pickle.dumps(model))
    shutil.rmtree(tmp_path / "a")
    script = "import pickle; print(pickle.load(open('task', 'rb')).raw('noise', 1.0)[0, 0])"
    assert finish([sys.executable, "-c", script], cwd=tmp_path).stdout == "9.0\n"


@pytest.mark.ranks
@pytest.mark.long
def test_a_sweep_on_ranks_keeps_the_models_apart(tmp_path):
    lazy = {"top": "from settings import Q", "moving": "import settings; assert settings.Q == Q"}
    models = [write_model(tmp_path / str(q), q, (lazy, "settings.py", {})) for q in (1, 9)]
    (tmp_path / "s.toml").write_text("seed = 1")
    words = ["s.toml", f"target.model={','.join(models)}", *flags(TINY), "--json"]
    points = json.loads(cli("sweep", *words, ranks=2, cwd=tmp_path).stdout)["points"]
    assert [each["bound"] for each in points] == pytest.approx([expected(1), expected(9)])


def test_none_reaches_the_model_and_the_saved_scenario_runs_the_same(tmp_path):
    check = {"top": "Q = 4", "inside": "assert self.given == {'a': None, 'b': [1, None]}"}
    model = write_model(tmp_path, 0, (check, "unused.py", {}))
    keys = {"target.model": model, "target.parameters": {"a": None, "b": (1, None)}}
    results, summary = study(keys, TINY, out=tmp_path / "out")
    assert summary["bound"] == expected(4)
    assert_same_numbers(dnode.run(tmp_path / "out" / "scenario.toml"), results)
    assert bound(model, {"a": _value("target.parameters.a", "None"), "b": [1, None]}) == expected(4)


@pytest.mark.parametrize(
    ("one", "other"), [({1: 2}, {1: 3}), ({1}, {2}), (1j, 2j), (np.sin, np.cos), (np.int8, int)]
)
def test_a_parameter_that_toml_cannot_hold(one, other, tmp_path):
    model = write_model(tmp_path, 1)
    out = tmp_path / "out"
    assert bound(model, {"a": one}, out=out) == bound(model, {"a": one}, out=out, resume=True)
    with pytest.raises(dnode.InputError, match="different scenario"):
        bound(model, {"a": other}, out=out, resume=True)
    with pytest.raises(dnode.InputError, match=r"target\.parameters\.a was a Python object"):
        dnode.load_scenario(out / "scenario.toml")
    again = dnode.load_scenario(out / "scenario.toml", {"target.parameters.a": one})
    assert again.target.parameters == {"a": one}
