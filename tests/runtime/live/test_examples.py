import re
import runpy

import pytest
from support import ROOT, finish

from dnode.runtime.launcher import launchers

EXAMPLES = ROOT / "launch" / "examples"


def test_the_closed_loop_reaches_its_bound():
    found = runpy.run_path(str(EXAMPLES / "closed_loop.py"))
    assert len(found["wanted"]) == 3 and 40 < found["state"].time < 80
    assert found["rmse"] == pytest.approx(found["bound"], rel=0.25) and found["bound"] < 2.5


@pytest.mark.long
@pytest.mark.ranks
def test_the_closed_loop_is_the_same_on_nine_ranks(capsys):
    path = str(EXAMPLES / "closed_loop.py")
    runpy.run_path(path)
    done = finish(launchers.mpirun(9, [path]))
    assert (done.returncode, done.stdout) == (0, capsys.readouterr().out), done.stderr


def test_stone_soups_models_give_what_its_own_tracker_does():
    found = runpy.run_path(str(EXAMPLES / "stone_soup.py"))
    assert found["rmse"] == pytest.approx(found["their_rmse"], rel=0.1)
    assert found["bound"] == pytest.approx(found["their_spread"], rel=0.02)


def test_the_code_in_the_manual_runs():
    page = (ROOT / "docs" / "live.md").read_text()
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    assert names["state"].estimate[:2] == pytest.approx([4, 3], abs=0.3)
    assert [name for name in vars(names["state"]) if f"`{name}`" not in page] == []
