"""What commit c8c9349 (0.2) computed and stored. Its files are never regenerated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from released_cases import CASES, TIES, arrays, assert_all_kept
from support import DATA, cli, study

import dnode

FROZEN = DATA / "0.2"
# Where mirror images of a layout are equally good, rounding picks one.
MIRROR_IMAGES = (*TIES, "summary.places")
# Since 0.2 the filters search for peaks, follow bent clouds, and do not drift where nothing reads,
# and `likelihood` fits to enough particles. In these cases that changes the estimates.
IMPROVED = (
    "likelihood",
    "a user's sensor",
    "mixed in 3-D",
    "toa",
    "toa, outliers, auxiliary",
    "forecast",
)
WORLD = ("truth", "active", "time", "sensor_", "node_position", "links")


def assert_world_and_bounds_kept(found, stored, kept=(*WORLD, "reading_")):
    assert all(found[name].shape == expected.shape for name, expected in stored.items())
    assert_all_kept(found, {name: each for name, each in stored.items() if name.startswith(kept)})
    for name in ("summary.bound", "summary.central_bound", "summary.unconditional_bound"):
        assert found[name] == pytest.approx(stored[name], rel=0.02), name
    assert found["summary.rmse"] < 1.15 * stored["summary.rmse"]


@pytest.mark.parametrize("case", CASES)
def test_every_number_is_kept(case):
    with np.load(FROZEN / "numbers.npz") as archive:
        names = [name for name in archive if name.startswith(f"{case}/")]
        stored = {name.removeprefix(f"{case}/"): archive[name] for name in names}
    if case == "along a path":
        # Corrected: with 8 of 12 arrivals a step, 0.2 took 8/12 of the information, and not 7/11.
        ratio = CASES[case]()["bound"] / stored["bound"]
        assert ((ratio > 1) & (ratio < np.sqrt(8 / 12 * 11 / 7))).all()
    elif case in IMPROVED:
        assert_world_and_bounds_kept(CASES[case](), stored)
    else:
        assert_all_kept(CASES[case](), stored, MIRROR_IMAGES if case == "place anywhere" else TIES)


def test_stored_results_open_whole_and_their_scenario_repeats_their_world(tmp_path):
    folder = shutil.copytree(FROZEN / "results", tmp_path / "old")
    again = tmp_path / "new"
    new, _ = study(source=folder / "scenario.toml", reference=True, out=again)
    with dnode.open_results(folder) as old:
        assert len(old.data_vars) == 32
        assert_world_and_bounds_kept(arrays(new), arrays(old), WORLD)
        fixed = old.sensor_kind != list(old.kind).index("camera")  # its cells follow the estimate
        np.testing.assert_allclose(*(each.reading_lower[:, :, fixed] for each in (new, old)), 1e-9)
        for name in old.data_vars:
            assert (new[name].dims, new[name].attrs) == (old[name].dims, old[name].attrs), name
    steps = [pd.read_csv(each / "steps.csv") for each in (again, folder)]
    assert list(steps[0]) == list(steps[1]) and steps[0].shape == steps[1].shape


def test_stored_results_make_a_report(tmp_path):
    folder = shutil.copytree(FROZEN / "results", tmp_path / "old")
    cli("report", folder)
    summary = json.loads((folder / "summary.json").read_text())
    page = (folder / "report.html").read_text()
    for name in ("rmse", "bound", "forecast"):
        assert f'<dd class="value">{summary[name]:#.3g}\N{NO-BREAK SPACE}m</dd>' in page
