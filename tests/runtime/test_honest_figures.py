"""A figure covers what it seems to cover, and says what it rests on."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from recorded import clean
from support import DATA, SMALL, codes, study, summary_of, values_of

import dnode
from dnode.analysis.experiments.points import sweep_points
from dnode.analysis.experiments.sweep import sweep
from dnode.analysis.report.facts import headline
from dnode.cli import text
from dnode.runtime.study.options import Options
from dnode.runtime.transport.local import LocalTransport


def test_figures_side_by_side_cover_the_steps_that_have_a_truth(tmp_path):
    keys = clean("range") | {"sensors.correlated": 0.5, "sensors.correlation_time": 2.0}
    readings = keys["recording.readings"]
    truth = keys["recording.truth"]
    keys["recording.readings"] = readings[
        ~readings.time.between(5, 5.5) & ~readings.time.between(20, 38)
    ]
    keys["recording.truth"] = truth[:30]
    results, summary = study(source=keys, reference=True, out=tmp_path)
    first = results.isel(run=0, node=0)
    read = results.active.any("sensor").values[0]

    def rms(values):
        return pytest.approx(float(np.sqrt(np.mean(values**2))))

    for name in ("bound", "forecast", "central_bound"):
        assert summary[name] == rms(first[name][:30])
    assert summary["worst_node"]["bound"] == pytest.approx(summary["bound"])
    assert (summary["steps_with_truth"], summary["with_readings"]["steps"]) == (30, 28)
    assert summary["with_readings"]["bound"] == rms(first.bound[:30][read[:30]])
    assert summary["all_steps"]["bound"] == rms(first.bound) and first.bound.max() > 20
    for shown in (" ".join(text.study(summary, tmp_path)), headline(summary, None)):
        assert "that have a truth" in shown and "28 of 30 steps" in shown


@pytest.mark.usefixtures("unsaved_arrays")
def test_a_sweep_covers_the_same_steps(tmp_path):
    keys = clean("range")
    keys["recording.truth"] = keys["recording.truth"][10:20]
    for key in [key for key, value in keys.items() if isinstance(value, pd.DataFrame)]:
        path = tmp_path / f"{key}.csv"
        keys[key].to_csv(path, index=False)
        keys[key] = str(path)
    _, summary = study(source=keys, out=tmp_path / "one")
    scenario = tmp_path / "one" / "scenario.toml"
    points = sweep_points(str(scenario), {}, {"seed": [1]})
    (point,) = sweep(points, LocalTransport(), tmp_path / "sweep", Options())["points"]
    assert (point["rmse"], point["bound"]) == pytest.approx((summary["rmse"], summary["bound"]))


class Noisy:
    def measure(self, state, sensor):
        return state[0]

    def sigma(self, state, sensor):
        return 2.0


TABLE = pd.DataFrame({"sensor": [*"abc"], "x": [0, 9, 0], "y": [0, 0, 9]})
RANGES = {"steps": 2, "network.links": [], "sensors.model": "range", "sensors.file": TABLE}


def test_the_defaults_are_named_with_their_units():
    with pytest.warns(dnode.StudyWarning) as caught:
        dnode.run(RANGES | {"sensors.model": "range-bearing"})
    (text,) = (str(each.message) for each in caught if each.message.code == "default-noise")
    assert "default sensors.sigma = 1 m and 1 degree, target.noise = 1." in text


@pytest.mark.parametrize(
    ("keys", "assumed"),
    [
        ({}, ["sensors.sigma", "target.noise"]),
        ({"sensors.model": "range-bearing", "target.noise": 1}, ["sensors.sigma"]),
        ({"sensors.sigma": 1.0}, None),
        ({"sensors.file": TABLE.assign(sigma=0.3)}, None),
        ({"sensors.file": TABLE.assign(sigma=[0.3, None, 1])}, ["sensors.sigma", "target.noise"]),
        (
            {"sensors.file": TABLE.assign(kind=[*"ppq"]), "kinds": {"p": {"sigma": 2}, "q": {}}},
            ["kinds.q.sigma", "target.noise"],
        ),
        ({"sensors.model": Noisy()}, None),
    ],
)
def test_a_default_sigma_is_named_wherever_a_figure_rests_on_it(keys, assumed):
    scenario = dnode.load_scenario(
        dnode.load_scenario(RANGES | {"area": {"x": [1, 8], "y": [1, 8], "spacing": 7}}), keys
    )
    expected = [{"keys": assumed}] if assumed else []
    findings = summary_of(source=scenario)["findings"]
    assert [each["values"] for each in findings if each["code"] == "default-noise"] == expected
    for call in (dnode.bound_map, lambda scenario: dnode.bound_along(scenario, [[1, 2]])):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(scenario)
        said = [each.message for each in caught if each.category is dnode.StudyWarning]
        assert [warning.values for warning in said if warning.code == "default-noise"] == expected


@pytest.mark.parametrize("selection", ["random", "nearest", "bound"])
def test_nodes_that_do_not_fuse_keep_a_budget_without_a_message(selection):
    keys = {"fusion.method": "none", "sensors.budget": 5, "sensors.selection": selection}
    keys |= {"network.grid": [2, 2], "sensors.per_node": 3, "filter.particles": 50}
    results, summary = study(keys | {"runs": 20, "steps": 10})
    assert (
        summary["consensus"]["messages"] == summary["consensus"]["selection_rounds_per_step"] == 0
    )
    assert (results.active.sum("sensor") == 5).all()
    by_node = results.active.values.reshape(200, 4, 3).sum(axis=2)
    # Hypergeometric: a mean of 5 / 4, and over 200 steps a standard error of 0.055.
    np.testing.assert_allclose(by_node.mean(axis=0), 1.25, atol=0.2)


@pytest.mark.parametrize("rule", ["cf-dpf", "exact", "kalman"])
def test_the_auxiliary_bound_bears_steps_without_an_arrival(rule):
    keys = {"steps": 12, "runs": 6, "network.links": [], "fusion.method": rule, "sensors.active": 2}
    keys |= {"target": {"model": "turn", "acceleration": 0.1, "noise": 0.01}}
    keys |= {"target.mean": [250, 250, 3, 0], "target.std": [5, 5, 0.5, 0.5]}
    keys |= {
        "kinds": {"a": {"model": "toa", "per_node": 3}, "b": {"model": "range", "per_node": 3}}
    }
    results, summary = study({"bound.method": "auxiliary"}, keys)
    assert not results.active[..., :3].any("sensor").all()
    assert summary["bound"] == pytest.approx(summary_of(source=keys)["bound"], rel=0.03)
    assert summary["regularisation"]["fused_projection"] == 0


@pytest.mark.parametrize("release", ["format-1", "0.2/results"])
def test_resume_reads_a_finished_folder_of_an_earlier_release(release, tmp_path):
    folder = shutil.copytree(DATA / release, tmp_path / "old")
    stored = json.loads((folder / "summary.json").read_text())
    scenario = folder / "scenario.toml"
    options = {"out": folder, "resume": True, "reference": "central_bound" in stored}
    _, summary = study(source=scenario, **options)
    version = stored["versions"]["dnode"]
    assert summary["bound"] == stored["bound"]
    assert values_of(summary, "results-of-other-release") == {"version": version}
    for keys, more in (({"seed": 77}, {}), ({}, {"reference": not options["reference"]})):
        with pytest.raises(dnode.InputError, match=f"of dnode {version}, and this version"):
            study(keys, scenario, **options | more)


SCALED_RANGE = """
import numpy as np
class Range:
    def measure(self, state, sensor):
        return {scale} * np.hypot(state[0] - sensor[0], state[1] - sensor[1])
"""


def test_resume_reads_an_earlier_releases_folder_of_the_same_users_model(tmp_path, monkeypatch):
    model = tmp_path / "model.py"
    model.write_text(SCALED_RANGE.format(scale=1))
    keys = {"steps": 2, "network.links": [], "sensors.model": f"{model}:Range"}
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        for module in ("store.identity", "study.summary"):
            patch.setattr(f"dnode.runtime.{module}.__version__", "0.3.0")
        study(keys, {}, out=out)
    assert "results-of-other-release" in codes(summary_of(keys, {}, out=out, resume=True))
    model.write_text(SCALED_RANGE.format(scale=2))
    with pytest.raises(dnode.InputError, match="cannot confirm"):
        study(keys, {}, out=out, resume=True)


def test_an_unfinished_study_of_another_version_says_so(tmp_path):
    (tmp_path / "unfinished").mkdir()
    (tmp_path / "unfinished" / "identity.json").write_text("""{"dnode's version": "0.2.0"}""")
    with pytest.raises(dnode.InputError, match=r"begun with dnode 0\.2\.0"):
        study(SMALL, out=tmp_path, resume=True)
