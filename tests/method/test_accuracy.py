import numpy as np
import pytest
from support import SMALL, codes, errors, quick, recording, sensor_file, study


@pytest.mark.parametrize("runs", [20, pytest.param(100, marks=pytest.mark.long)])
def test_the_papers_scenario(runs):
    results, summary = study({"runs": runs}, reference=True)
    assert codes(summary) == [] and not results.gaussian_misfit.any()
    assert summary["lost_runs"] == summary["contradicted_steps"] == 0
    assert summary["rmse"] <= 1.08 * summary["central_rmse"]
    assert 0.93 <= summary["rmse"] / summary["bound"] <= 1.2
    gap = np.abs(results.bound[:, :, 0] / results.central_bound - 1).mean()
    assert summary["central_gap"] == pytest.approx(gap) and gap <= 0.03
    assert summary["rmse"] == pytest.approx(np.sqrt((errors(results) ** 2).mean()))
    assert np.ptp(results.bound.values, axis=2).max() < 1e-9, "the nodes agree"


@pytest.mark.parametrize(
    "north",
    [-60.0, pytest.param(0.0, marks=pytest.mark.long)],
    ids=["due south of a sensor", "over a sensor"],
)
@pytest.mark.parametrize("bits", quick([0, 8], 8))
def test_the_bound_is_steady_where_bearings_wrap_or_blow_up(north, bits, tmp_path):
    places = np.array([[0.0, 0], [-300, 200], [300, 250], [50, -400]])
    truth = np.column_stack([np.arange(-10, 11) * 5.0, np.full(21, north)])
    offsets = truth[:, None] - places
    values = np.degrees(np.arctan2(offsets[..., 0], offsets[..., 1]))
    scenario = {
        "network": {"grid": [2, 2]},
        "target": {"noise": 0.5, "mean": [-55, north, 5, 0], "std": [3, 3, 1, 1]},
        "sensors": {"file": sensor_file(tmp_path, places), "sigma": 0.8},
        "quantizer": {"bits": bits},
        "recording": recording(tmp_path, values, truth),
    }
    studies = [study({"seed": seed}, scenario)[0] for seed in range(8)]
    bounds = np.array([results.bound.values[0, :, 0] for results in studies])
    spread = np.sort(bounds.std(axis=0) / bounds.mean(axis=0))
    # On two steps just before the sensor, a few particles hold most of the information. In the
    # worst case, over 50 sets of eight seeds, the largest spread is 0.128 with a standard deviation
    # of 0.032, and the third largest 0.040 with 0.013. The limits are about four of those above.
    assert spread[-3] < 0.1 and spread[-1] < 0.25
    # Likewise 1.33 and 0.05. Most of that error is the cells' rounding, the same for each seed.
    assert max(errors(results).max() for results in studies) < 1.5 * bounds.max()


def test_single_range_sensors_that_report_one_at_a_time(tmp_path):
    random = np.random.default_rng(0)
    steps = np.arange(300)
    places = 6 * np.array([[np.cos(a), np.sin(a)] for a in np.arange(5) * 2 * np.pi / 5])
    truth = 3 * np.column_stack([np.sin(steps / 60), np.sin(steps / 90)])
    ranges = np.linalg.norm(truth[:, None] - places, axis=2)
    values = ranges + 0.07 * random.normal(size=ranges.shape)
    values[steps[:, None] % 5 != np.arange(5)] = np.nan
    scenario = {
        "dt": 0.1,
        "network": {"links": [[0, 1], [1, 2], [2, 3], [3, 4]]},
        "target": {"noise": 0.02, "std": [1, 1, 0.5, 0.5]},
        "sensors": {"model": "range", "file": sensor_file(tmp_path, places), "sigma": 0.07},
        "recording": recording(tmp_path, values, truth, 0.1),
    }
    results, summary = study(source=scenario, reference=True)
    assert (results.active.sum("sensor") == 1).all()
    assert summary["rmse"] < min(0.15, 1.1 * summary["central_rmse"])


@pytest.mark.parametrize(
    ("model", "sigma", "span"),
    [("range", 3.0, [0, 2500]), ("position", 6.0, [0, 1500]), ("power", 0.3, [-110, -60])],
)
def test_other_sensors_with_outliers_reach_their_bound(model, sigma, span):
    sensors = {"sensors.model": model, "sensors.sigma": sigma, "sensors.outliers": 0.1}
    more = {"quantizer.range": span, "filter.feedback": True, "filter.particles": 500, "steps": 30}
    four_nodes = {"network.grid": [2, 2], "network.cell": 750.0, "network.radius": 800.0}
    summary = study(sensors | more | four_nodes)[1]
    assert 0.9 < summary["rmse"] / summary["bound"] < 1.25


@pytest.mark.long
def test_quantized_messages_halve_the_bytes_and_keep_the_bound():
    full, before = study({"runs": 3})
    for bits in (4, 8, 16):
        results, summary = study({"runs": 3, "consensus.bits": bits})
        assert summary["consensus"]["bytes"] <= before["consensus"]["bytes"] / 2
        assert np.abs(results.bound / full.bound - 1).mean() < 0.01
        assert not results.bound.equals(full.bound), "the messages were rounded"
        # No direction gains or loses much information, at any node or step.
        ratios = np.linalg.eigvals(np.linalg.solve(full.global_fim, results.global_fim)).real
        assert np.quantile(np.abs(ratios - 1), 0.99) < 0.1
        assert summary["rmse"] < 1.05 * before["rmse"]


def test_the_auxiliary_method_sends_a_second_fim():
    conditional = study(SMALL | {"bound.method": "conditional"})[1]["consensus"]
    auxiliary = study(SMALL | {"bound.method": "auxiliary"})[1]["consensus"]
    extra = auxiliary["bytes"] - conditional["bytes"]
    assert extra == conditional["fim_bytes"] == auxiliary["fim_bytes"] / 2
