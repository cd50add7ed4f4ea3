"""Sweeps: their values, their tables and plots, and replacing one series by another."""

import csv
import json
import shutil
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from analysis.report.synthetic import Report
from support import SMALL, values_of

import dnode
from dnode.analysis.experiments import bytes_plot, series, sweep_plot, traffic_plot
from dnode.analysis.experiments.points import sweep_points
from dnode.analysis.experiments.sweep import sweep
from dnode.analysis.experiments.values import sweep_values
from dnode.analysis.report.series_tables import sweep_table
from dnode.common import plotting
from dnode.runtime.study.options import Options
from dnode.runtime.study.runner import run_study
from dnode.runtime.transport.local import LocalTransport

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

TINY = {**SMALL, "network.grid": [2, 2], "filter.feedback": True}


def run(out, texts, overrides=None, **options):
    overrides = TINY | (overrides or {})
    points = sweep_points("paper", overrides, sweep_values("paper", overrides, texts))
    return sweep(points, LocalTransport(), out, Options(**options))


def watch_plots(monkeypatch, *, render):
    """The first axes of each plot, by the plot's name."""
    first_axes = {}

    @contextmanager
    def watched(paths, size):
        with plotting.figure(paths if render else [], size) as drawing:
            yield drawing
        for path in paths:
            path.touch()
        first_axes[paths[0].stem] = drawing.axes[0]

    for module in (bytes_plot, sweep_plot, traffic_plot):
        monkeypatch.setattr(module, "figure", watched)
    return first_axes


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def drawn(monkeypatch):
    """The plots are built, but their files stay empty: rendering is most of their time."""
    return watch_plots(monkeypatch, render=False)


@pytest.fixture
def rendered(monkeypatch):
    return watch_plots(monkeypatch, render=True)


@pytest.fixture
def unplotted(monkeypatch):
    """Empty files in place of the plots, which take half the time of a small sweep."""

    def touch(paths, *_):
        for path in paths:
            path.touch()

    monkeypatch.setattr("dnode.analysis.experiments.sweep.plot_sweep", touch)


POSITION = {"sensors.model": "position", "quantizer.bits": 0}


@pytest.mark.parametrize(
    ("key", "text", "overrides", "expected"),
    [
        ("quantizer.bits", "[4,6,8]", {}, [4, 6, 8]),
        ("filter.particles", "[100, 200]", {}, [100, 200]),
        ("sensors.sigma", "[2,3]", {}, [2, 3]),
        ("sensors.sigma", "[2,3]", POSITION, [[2, 3]]),
        ("network.grid", "[2,3]", {}, [[2, 3]]),
        ("network.grid", "[2,3],[3,3]", {}, [[2, 3], [3, 3]]),
        ("network.grid", "[[2,3],[3,3]]", {}, [[2, 3], [3, 3]]),
        ("quantizer.thresholds", "[-90,0,90]", {}, [[-90, 0, 90]]),
        ("fusion.method", "[exact,none]", {}, ["exact", "none"]),
        ("consensus.bits", "8,none", {}, [8, None]),
    ],
)
def test_a_list_holds_the_values_unless_it_can_be_one(key, text, overrides, expected):
    assert sweep_values("paper", overrides, {key: text}) == {key: expected}


def test_each_key_is_judged_with_the_others():
    texts = {"network.grid": "[2,3]", "seed": "[1,2]", "sensors.sigma": "[2,3]"}
    expected = {"network.grid": [[2, 3]], "seed": [1, 2], "sensors.sigma": [2, 3]}
    assert sweep_values("paper", {}, texts) == expected


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("quantizer.bits", "4:8", [4, 5, 6, 7, 8]),
        ("quantizer.bits", "[8:-2:3]", [8, 6, 4]),
        ("quantizer.bits", "[4 6 8]", [4, 6, 8]),
        ("sensors.sigma", "0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("network.grid", "[2 3]", [[2, 3]]),
    ],
)
def test_the_fix_for_matlab_values_works(key, text, expected):
    def points(text):
        return sweep_points("paper", {}, sweep_values("paper", {}, {key: text}))

    with pytest.raises(dnode.InputError) as refusal:
        points(text)
    fixed = str(refusal.value).rpartition(f"{key}=")[2].rstrip("'")
    assert [point.settings[key] for point in points(fixed)] == expected


@pytest.mark.long
def test_rules_are_plotted_against_bytes(tmp_path, rendered):
    summary = run(tmp_path, {"fusion.method": "none,cf-dpf,exact"})
    rows = summary["points"]
    alone, fused, exact = rows
    with dnode.open_results(tmp_path / alone["folder"]) as results:
        errors = (results.estimate - results.truth).values[..., :2]
        by_node = np.sqrt((errors**2).sum(axis=3).mean(axis=(0, 1)))
    saved = next(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert (saved["bytes"], saved["worst_node"]) == ("0", str(by_node.argmax()))
    assert float(saved["worst_rmse"]) == pytest.approx(by_node.max())
    header, *table = sweep_table(summary)
    assert [row[header.index("worst node")] for row in table] == [
        f"node {by_node.argmax()}: RMSE {by_node.max():.4g} m",
        *["all alike"] * 2,
    ]

    axes = rendered["bytes"]
    assert {text.get_text().partition(":")[0]: text.xy for text in axes.texts} == {
        name: (row["bytes"] / 12, row["rmse"])
        for name, row in zip(("none", "cf-dpf, finite-time", "exact, tree"), rows, strict=True)
    }
    assert axes.get_xlim()[0] < 0
    levels = {line.get_label().partition(":")[0]: line.get_ydata()[0] for line in axes.lines}
    assert levels["bound of the whole network"] == pytest.approx(fused["bound"], rel=0.1)
    assert levels["bound of the whole network"] < alone["bound"] / 1.5
    assert levels["RMSE of the centralized filter"] == pytest.approx(exact["rmse"], rel=0.01)
    assert (tmp_path / "bytes.pdf").read_bytes().startswith(b"%PDF")

    page = Report(tmp_path)
    assert page.html.count("data:image/png") == 2 and "all alike" in page.text("table")
    about_alone, about_fused = page.text("studies").split(fused["folder"])
    (differ,) = (
        finding
        for finding in summary["findings"]
        if finding["code"] == "nodes-differ" and finding["values"]["studies"] == [alone["folder"]]
    )
    text = differ["text"].removeprefix("1_method=none: ")
    assert text != differ["text"] and text in about_alone and text not in about_fused
    assert 'href="3_method%3Dexact/report.html"' in page.html
    assert "fusion rule: exact" in (tmp_path / exact["folder"] / "report.html").read_text()
    shutil.rmtree(tmp_path / exact["folder"])
    assert "has no summary.json" in Report(tmp_path).text("studies")


def test_bits_are_plotted_as_numbers_with_raw_last_and_against_bytes(tmp_path, drawn):
    correlated = {"sensors.correlated": 0.5, "sensors.correlation_time": 3.0}
    summary = run(tmp_path, {"quantizer.bits": "8,0,4,5"}, correlated)
    axes = drawn["sweep"]
    by_bits = {row["quantizer.bits"]: row for row in summary["points"]}
    ticks = {tick.get_text(): tick.get_position()[0] for tick in axes.get_xticklabels()}
    assert ticks == {"4": 4, "5": 5, "8": 8, "raw": 9}
    assert axes.get_xlabel().startswith("bits per reading")
    lines = [line.get_xydata().tolist() for line in axes.lines]
    for name in ("rmse", "bound", "forecast"):
        assert [[bits, by_bits[bits][name]] for bits in (4, 5, 8)] in lines
    assert "forecast, m" in sweep_table(summary)[0]

    axes = drawn["bytes"]
    awake = 4 * 3
    raw = by_bits[0]
    sent = {4: awake * 4 / 8, 5: awake * 5 / 8, 8: awake, 0: awake * 8}
    assert {text.get_text(): text.xy for text in axes.texts} == {
        f"bits: {bits}" if bits else "raw": (sent[bits], by_bits[bits]["rmse"]) for bits in sent
    }
    bounds = [[sent[bits], by_bits[bits]["bound"]] for bits in sent]
    assert bounds in [line.get_xydata().tolist() for line in axes.lines]
    assert f"{raw['bytes_per_step']:,.0f} bytes a step between nodes" in axes.get_title("left")
    header, *table = sweep_table(summary)
    assert [row[header.index("sensors' bytes a step")] for row in table] == ["12", "96", "6", "7.5"]
    assert {"bytes.png", "bytes.pdf"} <= set(summary["files"])

    # A sweep that was saved without the sensors' bytes.
    for row in summary["points"]:
        del row["sensor_bytes_per_step"]
    summary |= {"files": ["sweep.csv", "sweep.png", "sweep.pdf"], "studies": []}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    page = Report(tmp_path)
    assert page.html.count("data:image/png") == 1 and "bytes" not in page.text("table")


def made_up(bits, sensors, nodes):
    """A row of a sweep over a recording without a truth."""
    unknown = ("rmse", "rmse_low", "rmse_high", "bound_low", "bound_high", "lost_runs")
    traffic = {"sensor_bytes_per_step": sensors, "bytes_per_step": nodes}
    return dict.fromkeys(unknown) | traffic | {"bits": bits, "bound": 8 / bits, "nodes_differ": 0}


def test_studies_at_one_traffic_share_a_label_that_names_its_key(tmp_path, drawn):
    keys = ["quantizer.bits", "consensus.bits"]
    rows = [
        made_up(own, 3 * own, 900) | dict(zip(keys, (own, other), strict=True))
        for own in (4, 8)
        for other in (8, 16)
    ]
    traffic_plot.plot_traffic([tmp_path / "bytes.png"], keys, rows)
    texts = sorted(text.get_text() for text in drawn["bytes"].texts)
    assert texts == ["quantizer.bits: 4", "quantizer.bits: 8"]


def test_each_rule_is_a_named_point_beside_the_references(tmp_path, rendered):
    common = {"central_rmse": 0.9, "central_bound": 0.8, "worst_rmse": 5.0}
    alone = {"fusion": "none", "consensus": "none", "bytes": 0, "rmse": 3.0, "nodes_differ": 1}
    fused = {"fusion": "exact", "consensus": "tree", "bytes": 9000, "rmse": 1.0}
    rows = [made_up(8, 6, 0) | common | alone, made_up(8, 6, 900) | common | fused]
    bytes_plot.plot_bytes([tmp_path / "bytes.png"], ["fusion.method"], rows)
    axes = rendered["bytes"]
    labels = {text.get_text(): text.xy for text in axes.texts}
    assert labels == {"none: 3 m": (0, 3), "exact: 1 m": (900, 1)}
    assert axes.get_xlim()[0] < 0
    levels = {line.get_label().partition(":")[0]: line.get_ydata()[0] for line in axes.lines}
    assert levels["RMSE of the worst node"] == 5
    assert levels["RMSE of the centralized filter"] == 0.9
    assert levels["bound of the whole network"] == 0.8


def test_each_traffic_that_changes_gets_a_panel(tmp_path, drawn):
    rows = [made_up(4, 6, 0), made_up(8, 12, 900)]
    traffic_plot.plot_traffic([tmp_path / "bytes.png"], ["bits"], rows)
    places = [[text.xy for text in axes.texts] for axes in drawn["bytes"].figure.axes]
    assert list(map(sorted, places)) == [[(6, 2), (12, 1)], [(0, 2), (900, 1)]]
    assert traffic_plot.changing_traffic([made_up(4, 6, 900), made_up(8, 6, 901)]) == []
    assert sweep_table({"keys": ["bits"], "points": rows})[0] == [
        "bits", "bound, m (95% interval)", "sensors' bytes a step", "nodes' bytes a step"
    ]  # fmt: skip


def test_log_axes_have_plain_numbers(tmp_path):
    with plotting.figure([tmp_path / "log.png"], (3, 3)) as drawing:
        drawing.subplots().loglog([1, 1000], [2, 9])
    (axes,) = drawing.axes
    texts = {tick.get_text() for tick in (*axes.get_xticklabels(), *axes.get_yticklabels(True))}
    assert {"100", "3"} <= texts and not any("$" in text for text in texts)


@pytest.mark.parametrize("bar", [False, True])
def test_a_series_counts_its_studies(tmp_path, capsys, unplotted, bar):
    summary = run(tmp_path, {"seed": "1,2"}, progress=bar)
    assert summary["files"] == ["sweep.csv", "sweep.png", "sweep.pdf"]
    printed = capsys.readouterr()
    assert "study 1 of 2" in printed.err and "study 2 of 2" in printed.err and not printed.out


def test_a_sweep_has_findings_with_their_studies_even_if_one_study_stored_none(tmp_path, unplotted):
    def sweep_seeds(**options):
        summary = run(tmp_path, {"seed": "1,2"}, {"sensors.budget": 500}, **options)
        assert summary == json.loads((tmp_path / "summary.json").read_text())
        assert [finding["text"] for finding in summary["findings"]] == summary["warnings"]
        assert all(finding["values"]["studies"] for finding in summary["findings"])
        return summary

    fresh = sweep_seeds()
    both = ["1_seed=1", "2_seed=2"]
    assert values_of(fresh, "limit-above-sensor-count")["studies"] == both

    path = tmp_path / "1_seed=1" / "summary.json"
    stored = json.loads(path.read_text())
    del stored["findings"]  # as release 0.3 wrote it
    stored["warnings"].append("an old warning.")
    path.write_text(json.dumps(stored))
    resumed = sweep_seeds(resume=True)
    shared = values_of(resumed, "limit-above-sensor-count")
    assert shared == values_of(fresh, "limit-above-sensor-count")
    assert values_of(resumed, "unclassified") == {"studies": ["1_seed=1"]}
    assert "1_seed=1: an old warning." in resumed["warnings"]


def test_a_forced_sweep_keeps_the_old_one_until_it_is_complete(tmp_path, monkeypatch, unplotted):
    monkeypatch.setattr("dnode.analysis.report.series.MOST_PAGES", 1)

    def stop_at_the_second(study, *rest):
        if study.scenario.seed == 2:
            raise KeyboardInterrupt
        run_study(study, *rest)

    coarse = {"quantizer.bits": 4}
    seeds = {"seed": "1,2"}
    old = run(tmp_path, {"seed": "1,2,3"}, coarse)
    (tmp_path / "1_seed=1" / "notes.txt").touch()
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(series, "run_study", stop_at_the_second)
        run(tmp_path, seeds, force=True)
    assert before.items() < contents(tmp_path).items()
    assert "These are the old results" in Report(tmp_path).text("warnings")
    with pytest.raises(dnode.InputError, match="unfinished replacement"):
        run(tmp_path, seeds)
    with pytest.raises(dnode.InputError, match="different scenario"):
        run(tmp_path, seeds, coarse, resume=True)

    new = run(tmp_path, seeds, resume=True)
    assert all(a["bound"] < b["bound"] for a, b in zip(new["points"], old["points"], strict=False))
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        *new["studies"], *new["files"], "summary.json"
    }  # fmt: skip
    assert [path.name for path in tmp_path.glob("*/[nr]*.*t*")] == ["notes.txt"]
    with pytest.raises(dnode.InputError, match="series"):
        dnode.run(out=tmp_path, force=True)


def write_series(out, names, mark, **options):
    """A series of made-up studies, in which every file holds `mark`."""
    with series.series(out, names, ["table.csv"], Options(**options)) as (work, summary):
        summary["mark"] = mark
        for name in names:
            if not (work / name / "summary.json").exists():
                (work / name).mkdir(exist_ok=True)
                for file in ("scenario.toml", "steps.csv", "results.nc"):
                    (work / name / file).write_text(mark)
                own = {"format": 1, "fingerprint": mark, "warnings": []}
                own["versions"] = {"dnode": dnode.__version__}
                (work / name / "summary.json").write_text(json.dumps(own))
        (work / "table.csv").write_text(mark)


def test_a_stop_at_any_move_leaves_no_mix_and_can_be_resumed(tmp_path, monkeypatch):
    write_series(tmp_path / "whole", ["a", "b"], "NEW")
    for stop in count(2):  # the first two save the plan
        out = tmp_path / str(stop)
        calls = count()
        write_series(out, ["a", "c"], "OLD")

        def stopping(method, calls=calls, stop=stop):
            def call(*arguments, **more):
                if next(calls) == stop:
                    raise KeyboardInterrupt
                return method(*arguments, **more)

            return call

        with monkeypatch.context() as patch:
            for name in ("replace", "unlink"):
                patch.setattr(Path, name, stopping(getattr(Path, name)))
            try:
                write_series(out, ["a", "b"], "NEW", force=True)
                break
            except KeyboardInterrupt:
                pass
        shown = {name: data for name, data in contents(out).items() if "unfinished" not in name}
        assert len({b"OLD" in data for data in shown.values()}) <= 1
        assert "summary.json" not in shown or len(shown) == 10
        write_series(out, ["a", "b"], "NEW", resume=True)
        assert contents(out) == contents(tmp_path / "whole")
    assert stop > 20


@pytest.mark.parametrize("own", ["b/scenario.toml", "unfinished/draft.txt"])
def test_force_spares_a_users_own_files(tmp_path, own):
    write_series(tmp_path, ["a"], "OLD")
    (tmp_path / own).parent.mkdir()
    (tmp_path / own).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(dnode.InputError, match="would be overwritten"):
        write_series(tmp_path, ["a", "b"], "NEW", force=True)
    assert contents(tmp_path) == before
