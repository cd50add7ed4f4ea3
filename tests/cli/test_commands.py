import csv
import json
import os
from collections import Counter

import numpy as np
import pytest
from analysis.report.synthetic import Report
from cli.in_process import cli_here
from scipy import stats
from support import SMALL, cli, flags

import dnode
from dnode.analysis.experiments.claims import check_claims
from dnode.analysis.experiments.points import paper_points
from dnode.analysis.experiments.values import split_values

LOCAL = ["--transport=local", *flags(SMALL)]


def read_table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_init_run_and_report_where_mpi_cannot_load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    no_mpi = {**os.environ, "MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    assert "validate" in cli("--help", env=no_mpi).stdout
    cli("init", "my scenario.toml", env=no_mpi)
    assert "--force" in cli_here("init", "my scenario.toml", status=2).stderr
    assert dnode.load_scenario(tmp_path / "my scenario.toml") == dnode.load_scenario("paper")

    done = cli("run", *flags(SMALL), "my scenario.toml", env=no_mpi)
    assert done.stderr.count("\n") == 1 and "no MPI is installed" in done.stderr
    assert "dnode report 'results/my scenario'" in done.stdout
    again = cli_here("run", "my scenario.toml", "--json", *LOCAL)
    saved = (tmp_path / "results/my scenario-2/summary.json").read_text()
    assert json.loads(again.stdout) == json.loads(saved)
    cli("report", "results/my scenario", env=no_mpi)
    assert (tmp_path / "results/my scenario/report.html").exists()
    assert "[mpich]" in cli("run", "--transport=mpi", status=2, env=no_mpi).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "COMMAND"),
        (["run", "--frobnicate"], "unrecognized"),
        (["run", "--set", "runs"], "KEY=VALUE"),
        (["run", "absent.toml"], "no scenario file"),
        (["run", "--force", "--resume"], "not allowed"),
        (["run", "--set=network.grid=[100,100]"], "--transport local"),
        (["sweep", "paper"], "name each key"),
        (["sweep", "quantizer.bits=4,99"], "quantizer.bits has 99"),
        (["sweep", "quantizer.bits=4:6"], "quantizer.bits=4,5,6"),
        (["reproduce", "--set=quantizer.bits=3"], "itself"),
        (["scale", "--ranks=10"], "no multiple"),
        (["report", "absent"], "no summary.json"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli_here(*words, status=2)
    assert message in done.stderr and done.stderr.count("\n") == 1 and not done.stdout
    assert not list(tmp_path.iterdir())


def test_values_split_outside_brackets_and_quotes():
    assert split_values('4, [2,2],"a,b",all,') == [4, [2, 2], "a,b", "all"]


@pytest.mark.usefixtures("unsaved_arrays")
def test_sweep(tmp_path, monkeypatch):
    words = ["sweep", "quantizer.bits=4,8", *LOCAL, "--set=runs=4", "sensors.active=1,3"]
    words += ["--set=network.grid=[2,1]", "--out", tmp_path]
    assert "95% interval" in cli_here(*words).stdout
    rows = read_table(tmp_path / "sweep.csv")
    assert [(row["quantizer.bits"], row["sensors.active"]) for row in rows] == [
        (b, a) for b in "48" for a in "13"
    ]
    steps = [read_table(tmp_path / row["folder"] / "steps.csv") for row in rows]
    assert len({tuple(step["true_x"] for step in table) for table in steps}) == 1

    squares = np.reshape([float(step["bound"]) ** 2 for step in steps[-1]], (4, 6)).mean(axis=1)
    interval = np.sqrt(np.maximum(stats.t.interval(0.95, 3, squares.mean(), stats.sem(squares)), 0))
    np.testing.assert_allclose(
        [float(rows[-1][key]) for key in ("bound_low", "bound_high")], interval
    )
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "bytes.pdf").read_bytes().startswith(b"%PDF")
    assert "--resume" in cli_here(*words, status=2).stderr
    for plot in ("plot_sweep", "plot_traffic"):
        monkeypatch.setattr(f"dnode.analysis.experiments.sweep.{plot}", lambda *_: None)
    assert len(json.loads(cli_here(*words, "--resume", "--json").stdout)["points"]) == 4


@pytest.mark.usefixtures("unsaved_arrays")
def test_reproduce(tmp_path, monkeypatch):
    done = cli_here("reproduce", *LOCAL, "--set=steps=2", "--out", tmp_path)
    claims = json.loads((tmp_path / "summary.json").read_text())["claims"]
    assert all(claim["measured"] in done.stdout for claim in claims)
    verdicts = {claim["claim"]: claim["holds"] for claim in claims}
    assert verdicts["FIM traffic between nodes halves"]
    assert not verdicts["All traffic between nodes halves"]
    assert (tmp_path / "figure1.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figure1.png").exists()

    monkeypatch.setattr("dnode.analysis.report.series.MOST_PAGES", 0)
    page = Report(tmp_path)
    assert claims[0]["measured"] in page.text("table") and "data:image/png" in page.html

    kinds = Counter(row["kind"] for row in read_table(tmp_path / "figure1a.csv"))
    assert {"node": 9, "link": 24, "sensor": 225, "active sensor": 27}.items() <= kinds.items()
    for panel, curves in (("b", 4), ("c", 6)):
        last = read_table(tmp_path / f"figure1{panel}.csv")[-1]
        assert last.pop("step") == "2" and len(set(last.values())) == curves
        for name, value in last.items():
            last_steps = read_table(tmp_path / name / "steps.csv")[1::2]
            bounds = [float(row["bound"]) for row in last_steps]
            assert float(value) == pytest.approx(np.sqrt(np.mean(np.square(bounds))))


def test_claims_can_fail():
    names = [point.name for point in paper_points({})]
    traffic = {"consensus": {"fim_bytes": 1, "bytes": 1}, "sensors": {"bits": 1}}
    studies = {name: {"bound": 1.0 + n, **traffic} for n, name in enumerate(names)}
    claims = check_claims({name: np.array([studies[name]["bound"]]) for name in names}, studies)
    assert [claim["holds"] for claim in claims] == [False] * 6


@pytest.mark.usefixtures("unsaved_arrays")
def test_scale_in_one_process(tmp_path, monkeypatch):
    monkeypatch.setattr("dnode.analysis.report.series.MOST_PAGES", 0)
    done = cli_here("scale", "--nodes=2,6", *LOCAL, "--out", tmp_path, "--latency=0.001")
    assert "Projection, not a measurement: 10,000 nodes" in done.stdout
    assert "study 2 of 2" in done.stderr
    assert "Projection, not a measurement" in Report(tmp_path).text("table")
    rows = read_table(tmp_path / "scale.csv")
    assert [(row["nodes"], row["rounds"], row["bytes"]) for row in rows] == [
        ("2", "1", "80"),
        ("6", "4", "747"),
    ]
    model = json.loads((tmp_path / "summary.json").read_text())["projection"]
    assert model["seconds_per_step"] > 0.001 * model["rounds"] > 0.198
