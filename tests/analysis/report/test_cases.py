"""Studies at the edges: recordings, single nodes, very large ones, and damaged folders."""

import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from analysis.report.synthetic import UTM, Report, make_results, save
from numpy.testing import assert_allclose
from scipy import stats

import dnode
from dnode.analysis.report.page import write_report

LIMIT = 10_000_000


def test_recording_with_gaps_in_the_truth(tmp_path):
    results = make_results()
    results["truth"][:, [0, 4, 6]] = np.nan
    results["time"] = results["time"] + 1_700_000_000
    report = Report(save(tmp_path, results, recorded=True))
    for panel, trace in (("error", "RMSE"), ("nees", "NEES")):
        assert np.flatnonzero(np.isnan(report.values(panel, trace))).tolist() == [0, 4, 6]
        assert_allclose(report.values(panel, trace, "x"), 0.5 * np.arange(8))
    assert np.isnan(report.values("error", "95% confidence band")).sum() == 3
    # Runs over one recording are not independent, so they must not narrow the band.
    band = report.values("nees", "95% chi-square band")
    assert_allclose(band[1:3], stats.chi2.interval(0.95, 2), 1e-5)
    assert "2023-11-14 22:13:20 UTC" in report.text("map-panel")
    assert "optimistic" in report.text("error-panel")
    assert "optimistic" in report.text("close-up-panel")


def test_recording_without_truth_says_what_is_missing(tmp_path):
    results = make_results(runs=1)
    results["truth"][:] = np.nan
    report = Report(save(tmp_path, results, recorded=True))
    assert list(report.traces("error")) == ["bound"]
    assert "true track" not in report.traces("map")
    assert "no step has a true position" in report.text("error-panel")
    assert "nees" not in report.panels() and "RMSE" not in report.text("headline")


def test_one_node_one_run_one_step(tmp_path):
    alone = {
        "chosen_network": {"sensors": [["s0"]], "links": []},
        "fusion": {"method": "adaptive", "exact_share": 0.1},
        "regularisation": {"widening": 0},
    }
    report = Report(save(tmp_path, make_results(runs=1, steps=1, nodes=1), **alone))
    assert report.sections() == ["Map", "Accuracy", "Traffic", "Scenario"]
    assert report.panels() == ["map", "close-up", "error", "nees", "steady"]
    assert not re.search("Consensus|Traffic|Exact", report.text("headline"))
    assert 'id="inputs"' not in report.html
    assert "no confidence band" in report.text("error-panel")
    assert "markers" in report.traces("error")["RMSE"]["mode"]
    assert "links" not in report.traces("map")


def test_nodes_that_send_nothing_show_only_how_they_differ(tmp_path):
    results = make_results().isel(round=slice(0))
    for name in ("messages", "bytes", "consensus_error"):
        results[name][:] = 0
    report = Report(save(tmp_path, results))
    assert report.panels()[3:] == ["nees", "positions", "bounds", "sensor_bits"]
    assert not re.search("Consensus|Traffic", report.text("headline"))


def test_traffic_that_never_changes_is_said_in_words(tmp_path):
    results = make_results(nodes=3)
    results["messages"][:] = 400
    results["sensor_bits"][:] = 8
    report = Report(save(tmp_path, results))
    assert report.panels()[-2:] == ["bytes", "steady"] and "messages" not in report.panels()
    assert ": 1,200 messages between nodes; 24 bits from sensors." in report.text("steady-panel")


def test_zeros_stay_visible_on_a_log_axis(tmp_path):
    results = make_results()
    results["consensus_error"][:, 2] = 0.0
    results["bound"][:] = 1.0
    report = Report(save(tmp_path, results))
    assert report.traces("sums")["exactly 0"]["x"] == [1.5]
    assert "the bounds differ by at most 0 " in report.text("rounding-panel")
    low, high = report.data("sums-data")["layout"]["yaxis"]["range"]
    assert low < np.log10(report.values("sums", "exactly 0")[0]) < high


def test_a_singular_covariance_is_reported(tmp_path):
    results = make_results()
    results["covariance"][0, 2] = 0.0
    assert "1 step with a singular covariance" in Report(save(tmp_path, results)).text("nees-panel")


def test_a_wide_study_is_thinned_and_read_in_slices(tmp_path):
    results = make_results(runs=1, steps=1500, nodes=1024, sensors=25_600, states=2, origin=UTM)
    results["sensor"] = [f"{'&' * 80}{index}" for index in range(25_600)]
    save(tmp_path, results, scenario='"' * 2_000_000, warnings=['"' * 10_000] * 100)
    tracemalloc.start()
    try:
        report = Report(tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report.path.stat().st_size < LIMIT
    assert peak < results.nbytes / 3
    for note in ("3,000 of 25,600 sensors", "3,000 of 523,776 links", "names are cut"):
        assert note in report.text("map-panel")
    assert "The middle is left out" in report.html
    assert "Shortened" in report.text("warnings")


@pytest.mark.parametrize(("runs", "steps"), [(2, 100_000), (5000, 40)])
def test_long_studies_fit(tmp_path, runs, steps):
    report = Report(save(tmp_path, make_results(runs, steps, nodes=2, states=2)))
    assert report.path.stat().st_size < LIMIT
    assert report.data("frames")["step"][-1] == steps
    assert ("1,500 of 100,000 steps" in report.text("map-panel")) == (steps > 1500)


def test_thinning_keeps_the_sensors_that_wake(tmp_path):
    results = make_results(sensors=10_000)
    results["active"][:] = False
    results["active"][0, 5, 4321:4324] = True
    labels = Report(save(tmp_path, results)).traces("map")["sensors"]["text"]
    assert {"s4321", "s4322", "s4323"} <= {label.split("<br>")[0] for label in labels}


def test_a_real_study_needs_only_its_results(tmp_path):
    table = tmp_path / "sensors.csv"
    table.write_text("sensor,node,x,y\na,0,0,700\nb,0,400,600\nc,1,100,1000\nd,1,500,900\n")
    scenario = tmp_path / "study.toml"
    scenario.write_text(
        "runs = 2\nsteps = 5\nnetwork.links = [[0, 1]]\nfaults.loss = 0.2\nfilter.particles = 200\n"
        "[target]\nnoise = 0.5\nmean = [250, 750, 0, 20]\nstd = [25, 25, 2, 2]\n"
        '[sensors]\nfile = "sensors.csv"\nsigma = 1.0\n'
    )
    results = dnode.run(scenario, out=tmp_path / "out", reference=True)
    table.unlink()
    scenario.unlink()
    script = (
        "import sys, pathlib, dnode.analysis.report.page as page;"
        "page.write_report(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path / "out"], text=True)
    assert not re.findall(r"\b(?:numba|mpi4py|dnode\.(?:scenario|study|models))\b", modules)

    report = Report(tmp_path / "out")
    for trace, name in (("RMSE", "rmse"), ("bound", "bound")):
        overall = np.mean(report.values("error", trace) ** 2) ** 0.5
        assert overall == pytest.approx(results.attrs[name], rel=1e-5)
    assert report.html.count("* plotly.js v") == 1


def test_bad_folders_give_a_message_and_keep_the_old_page(tmp_path):
    with pytest.raises(dnode.InputError, match=r"no summary\.json"):
        write_report(tmp_path)
    old = Report(save(tmp_path, make_results()))
    with pytest.raises(dnode.InputError, match="incomplete or damaged"):
        write_report(save(tmp_path, make_results().drop_vars("covariance")))
    assert old.path.read_text(encoding="utf-8") == old.html


def test_a_page_that_cannot_be_written(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(dnode.RunError, match="cannot write"):
        write_report(save(tmp_path, make_results()))
    assert not list(tmp_path.glob(".*"))
