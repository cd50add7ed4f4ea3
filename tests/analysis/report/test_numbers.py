"""What the page draws, against the same figures worked out here from the arrays."""

import numpy as np
import pytest
from analysis.report.synthetic import Report, make_results, save
from numpy.testing import assert_allclose
from scipy import stats

from dnode.analysis.report import clock, thinning

DIGITS = 1e-5


@pytest.fixture(scope="module")
def results():
    results = make_results(runs=5, steps=11)
    results["contradicted"][1, 3, 2] = True
    results["central_estimate"] = results["truth"] + np.array([3, 4, 9, 9])
    results["central_bound"] = 0.9 * results["bound"].isel(node=0)
    results["unconditional_bound"] = ("step", np.linspace(2, 1, 11))
    return results


@pytest.fixture(scope="module", params=[thinning.READ_AT_ONCE, 30], ids=["whole", "in slices"])
def report(request, results, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thinning, "READ_AT_ONCE", request.param)
        return Report(save(tmp_path_factory.mktemp("results"), results))


def errors(results):
    return (results["estimate"].isel(node=0) - results["truth"]).values[..., :2]


def test_rmse_and_its_band(report, results):
    squares = np.linalg.norm(errors(results), axis=2) ** 2
    low, high = stats.t.interval(0.95, 4, squares.mean(axis=0), stats.sem(squares))
    assert_allclose(report.values("error", "RMSE"), squares.mean(axis=0) ** 0.5, DIGITS)
    outline = np.sqrt([*low.clip(0), *high[::-1], np.nan])
    assert_allclose(report.values("error", "95% confidence band"), outline, DIGITS)
    assert "optimistic" not in report.text("error-panel")


def test_bounds_and_references(report, results):
    bound = (results["bound"].values[:, :, 0] ** 2).mean(axis=0) ** 0.5
    assert_allclose(report.values("error", "bound"), bound, DIGITS)
    assert_allclose(report.values("error", "centralized bound"), 0.9 * bound, DIGITS)
    assert_allclose(report.values("error", "centralized RMSE"), 5, DIGITS)
    assert_allclose(report.values("error", "unconditional bound"), np.linspace(2, 1, 11), DIGITS)


def test_contradicted_steps_are_marked(report):
    marks = report.traces("error")["contradicted"]
    assert (marks["x"], marks["customdata"]) == ([2.0], [20.0])


def test_nees_and_its_band(report, results):
    inverse = np.linalg.inv(results["covariance"].values[:, :, 0, :2, :2])
    nees = np.einsum("rsi,rsij,rsj->s", errors(results), inverse, errors(results)) / 5
    low, high = np.array(stats.chi2.interval(0.95, 10)) / 5
    assert_allclose(report.values("nees", "NEES"), nees, DIGITS)
    assert_allclose(
        report.values("nees", "95% chi-square band")[:4], [low, low, high, high], DIGITS
    )
    assert f"(here {np.mean((low < nees) & (nees < high)):.0%})" in report.text("nees-panel")


def test_agreement(report, results):
    places = results["estimate"].values[..., :2]
    bound = results["bound"].values
    expected = {
        "positions": np.linalg.norm(places - places[:, :, :1], axis=3).max(axis=(0, 2)),
        "bounds": 100 * (np.ptp(bound, axis=2) / bound.min(axis=2)).max(axis=0),
        "sums": results["consensus_error"].max(("run", "node")),
    }
    for panel, values in expected.items():
        assert_allclose(report.values(panel, "worst node and run"), values, DIGITS)


def test_rounds_and_tolerance(report, results):
    assert_allclose(report.values("rounds", "worst run"), results["round_error"].max("run"), DIGITS)
    median = results["round_error"].median("run")
    assert_allclose(report.values("rounds", "median run"), median, DIGITS)
    assert report.data("rounds-data")["layout"]["shapes"][0]["y0"] == 1e-9


@pytest.mark.parametrize("name", ["messages", "bytes", "sensor_bits"])
def test_traffic(report, results, name):
    (trace,) = report.traces(name).values()
    assert_allclose(trace["y"], results[name].sum("node").mean("run"), DIGITS)


def test_regularisation_and_versions(report):
    assert "local projection 18 10.9%" in " ".join(report.text("regularisation").split())
    assert "widening" not in report.text("regularisation")
    assert "dnode 9.8.7" in report.html


def test_bins_pool_their_steps_and_keep_peaks(results, tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "MOST_POINTS", 3)
    monkeypatch.setattr(thinning, "READ_AT_ONCE", 70)
    report = Report(save(tmp_path, results))
    bins = [slice(0, 4), slice(4, 8), slice(8, 11)]
    squares = (errors(results) ** 2).sum(axis=2)
    sums = results["consensus_error"].values
    rmse = [squares[:, b].mean() ** 0.5 for b in bins]
    peaks = [sums[:, b].max() for b in bins]
    assert_allclose(report.values("error", "RMSE"), rmse, DIGITS)
    assert_allclose(report.values("error", "RMSE", "x"), [1.25, 3.25, 5.0])
    assert_allclose(report.values("sums", "worst node and run"), peaks, DIGITS)
    assert "root mean square of 4 steps" in report.text("error-panel")
