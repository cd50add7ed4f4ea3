"""What commit 85c925b (0.3) computed and stored. Its files are never regenerated."""

import json
import runpy
import shutil

import pandas as pd
import pytest
from released_cases import arrays, assert_all_kept, flattened
from support import DATA, cli, study

import dnode

FROZEN = DATA / "0.3"


@pytest.fixture
def stored(tmp_path):
    """A study in degrees, with scans, arrival times, following cells, a wall and a smoother."""
    return shutil.copytree(FROZEN / "results", tmp_path / "old")


def printed_numbers(text):
    return flattened([json.loads(line) for line in text.splitlines()])


def test_a_tracker_script_prints_the_same_states(capsys):
    runpy.run_path(str(FROZEN / "tracker_script.py"))
    found = printed_numbers(capsys.readouterr().out)
    expected = printed_numbers((FROZEN / "states.jsonl").read_text())
    assert found.keys() == expected.keys()
    assert_all_kept(found, expected)


def test_stored_results_open_whole_and_their_scenario_repeats_every_number(stored, tmp_path):
    again = tmp_path / "new"
    moved = {"sensors.file": FROZEN / "sensors.csv", "area.walls": FROZEN / "walls.csv"}
    new, _ = study(moved, stored / "scenario.toml", reference=True, out=again)
    with dnode.open_results(stored) as old:
        assert len(old.data_vars) == 43
        assert_all_kept(arrays(new), arrays(old))
        for name in old.data_vars:
            assert new[name].dims == old[name].dims, name
            assert new[name].attrs == old[name].attrs, name

    new_steps = pd.read_csv(again / "steps.csv")
    old_steps = pd.read_csv(stored / "steps.csv")
    pd.testing.assert_frame_equal(new_steps[list(old_steps)], old_steps, rtol=1e-5)

    new_track = json.loads((again / "track.geojson").read_text())
    old_track = json.loads((stored / "track.geojson").read_text())
    assert_all_kept(flattened(new_track), flattened(old_track))


def test_stored_results_make_a_report(stored):
    cli("report", stored)
    summary = json.loads((stored / "summary.json").read_text())
    page = (stored / "report.html").read_text()
    for name in ("rmse", "bound"):
        assert f'<dd class="value">{summary[name]:#.3g}\N{NO-BREAK SPACE}m</dd>' in page
