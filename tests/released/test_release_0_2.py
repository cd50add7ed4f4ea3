"""What commit c8c9349 (0.2) computed and stored. Its files are never regenerated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from released_cases import CASES, arrays
from support import DATA, cli, study

import dnode

FROZEN = DATA / "0.2"
# Where nodes agree, and where mirror images of a layout are equally good, rounding picks one.
TIES = ("summary.worst_node.node", "summary.places")


def assert_all_kept(found, stored, ties=TIES[:1]):
    """Without fused multiply-add the cases move by under 1e-8; another draw moves them by 1e-2."""
    assert stored
    for name, expected in stored.items():
        assert found[name].shape == expected.shape, name
        if expected.dtype.kind != "f":
            assert name.startswith(ties) or np.array_equal(found[name], expected), name
        elif not name.startswith(ties):
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
            np.testing.assert_allclose(found[name], expected, 0, 1e-6 * size + 1e-9, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_every_number_is_kept(case):
    with np.load(FROZEN / "numbers.npz") as archive:
        names = [name for name in archive if name.startswith(f"{case}/")]
        stored = {name.removeprefix(f"{case}/"): archive[name] for name in names}
    if case == "along a path":
        # Corrected: with 8 of 12 arrivals a step, 0.2 took 8/12 of the information, and not 7/11.
        ratio = CASES[case]()["bound"] / stored["bound"]
        assert ((ratio > 1) & (ratio < np.sqrt(8 / 12 * 11 / 7))).all()
        return
    assert_all_kept(CASES[case](), stored, TIES if case == "place anywhere" else TIES[:1])


def test_stored_results_open_whole_and_their_scenario_repeats_them(tmp_path):
    folder, again = shutil.copytree(FROZEN / "results", tmp_path / "old"), tmp_path / "new"
    new, _ = study(source=folder / "scenario.toml", reference=True, out=again)
    with dnode.open_results(folder) as old:
        assert len(old.data_vars) == 32
        assert_all_kept(arrays(new), arrays(old))
        for name in old.data_vars:
            assert (new[name].dims, new[name].attrs) == (old[name].dims, old[name].attrs), name
    steps = [pd.read_csv(each / "steps.csv") for each in (again, folder)]
    pd.testing.assert_frame_equal(*steps, rtol=1e-6)


def test_stored_results_make_a_report(tmp_path):
    folder = shutil.copytree(FROZEN / "results", tmp_path / "old")
    cli("report", folder)
    summary = json.loads((folder / "summary.json").read_text())
    page = (folder / "report.html").read_text()
    for name in ("rmse", "bound", "forecast"):
        assert f'<dd class="value">{summary[name]:#.3g}\N{NO-BREAK SPACE}m</dd>' in page
