"""Tracking through missed detections and false readings."""

import itertools
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scanned import SQUARE, as_recording, radar
from scipy import stats
from support import SMALL, codes, errors, quick, real_data, study, values_of, velocity_model

import dnode

PAPER = {"sensors.detection": 0.9, "sensors.clutter": 1 / 360}


def test_simulated_scans_have_the_stated_rates_and_count_in_the_bits():
    keys = radar(4 / 300**2, 0.7, runs=10, steps=100) | {"fusion.method": "kalman"}
    keys |= {"sensors.sigma": 1e-3, "target.noise": 1e-4, "target.mean": [50, 50, 0, 0]}
    results, summary = study({"filter.particles": 20}, keys)
    at = results.scan_run.values - 1, results.scan_step.values - 1
    true = np.hypot(*(results.scan_lower.values - results.truth.values[at][:, :2]).T) < 0.01
    counts = np.bincount(np.ravel_multi_index(at, (10, 100))[~true], minlength=1000)
    assert true.sum() == pytest.approx(700, abs=50)
    assert (counts.mean(), counts.var()) == pytest.approx((4, 4), rel=0.15)
    assert stats.kstest(results.scan_lower.values[~true].ravel(), "uniform", (-100, 300))[1] > 1e-3
    assert summary["sensors"]["bits"] == 2 * 64 * len(true)
    assert (summary["scans"]["count"], summary["scans"]["readings"]) == (1000, len(true))


def test_clutter_leaves_a_seeds_noise_alone_and_selection_leaves_its_clutter_alone():
    def readings(results):
        names = ("scan_run", "scan_step", "scan_sensor", "scan_lower")
        return set(zip(*(results[name].values.ravel().tolist() for name in names), strict=True))

    keys = SMALL | {"steps": 3, "fusion.method": "kalman", "sensors.per_node": 4}
    clean = study(keys | {"sensors.active": "all"})[0].reading_lower.values[..., 0]
    all_awake, _ = study(keys | {"sensors.clutter": 0.01, "sensors.active": "all"})
    two_awake, _ = study(keys | {"sensors.clutter": 0.01, "sensors.active": 2})
    true = {(run + 1, step + 1, row, value) for (run, step, row), value in np.ndenumerate(clean)}
    assert true < readings(all_awake)
    assert readings(two_awake) < readings(all_awake)


def gaussian_sum(scans, detection, density):
    """The exact posterior mean of `radar`, and the log density of its scans, over all histories."""
    move, noise = velocity_model(0.1)
    weights = []
    means = []
    for history in itertools.product(*([None, *scan] for scan in scans)):
        mean = np.array([0.0, 0, 1, 1])
        covariance = np.diag([9, 9, 0.25, 0.25])
        weight = 1.0
        for reading in history:
            mean = move @ mean
            covariance = move @ covariance @ move.T + noise
            if reading is None:
                weight *= 1 - detection
                continue
            spread = covariance[:2, :2] + 4 * np.eye(2)
            weight *= detection * stats.multivariate_normal.pdf(reading, mean[:2], spread) / density
            gain = covariance[:, :2] @ np.linalg.inv(spread)
            mean = mean + gain @ (reading - mean[:2])
            covariance = covariance - gain @ covariance[:2]
        weights.append(weight)
        means.append(mean)
    all_false = sum(len(scan) * np.log(density) - density * 300**2 for scan in scans)
    return np.average(means, axis=0, weights=weights), np.log(sum(weights)) + all_false


@pytest.mark.parametrize("rule", ["exact", "adaptive"])
def test_the_particle_rules_find_the_exact_posterior_and_likelihood(rule):
    scans = [[(4.0, -2.0), (-3.0, 5.0)], [], [(8.0, 0.0), (0.0, 9.0), (150.0, 7.0)], [(2.0, 8.0)]]
    rows = [(k, "a", *each) for k, scan in enumerate(scans) for each in scan or [(None, None)]]
    keys = {"recording.readings": pd.DataFrame(rows, columns=["time", "sensor", "x", "y"])}
    results, summary = study(
        keys | {"fusion.method": rule, "filter.particles": 20_000}, radar(2e-3)
    )
    mean, log_density = gaussian_sum(scans, 0.8, 2e-3)
    np.testing.assert_allclose(
        results.estimate[0, 2, 0], gaussian_sum(scans[:3], 0.8, 2e-3)[0], atol=0.1
    )
    # Resampling then blurs modes that overlap. With a jitter of one shape the error is 0.9 m.
    np.testing.assert_allclose(results.estimate[0, 3, 0], mean, atol=0.6)
    assert summary["log_likelihood"] == pytest.approx(log_density, abs=0.2)


def by_stone_soup(results, run, clutter, detection, gate):
    """Its PDA tracker on a run's scans. Returns the means and the covariances."""
    from stonesoup.dataassociator.probability import PDA
    from stonesoup.hypothesiser.probability import PDAHypothesiser
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.types.track import Track
    from stonesoup.updater.probability import PDAUpdater

    model = LinearGaussian(4, (0, 2), 4 * np.eye(2))
    start = datetime(2020, 1, 1)
    order = [0, 2, 1, 3]
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.1)] * 2)
    updater = PDAUpdater(model)
    associator = PDA(PDAHypothesiser(KalmanPredictor(motion), updater, clutter, detection, gate))
    track = Track([GaussianState([0, 1, 0, 1], np.diag([9, 0.25, 9, 0.25]), start)])
    own = results.scan_run.values == run
    steps = results.scan_step.values[own]
    values = results.scan_lower.values[own]
    for step in results.step.values.tolist():
        now = start + timedelta(seconds=step)
        ahead = track.mean[[0, 2], 0] + track.mean[[1, 3], 0]
        scan = values[steps == step]
        # Readings far outside its gate would only cost it time.
        scan = scan[
            np.hypot(*(scan - np.asarray(ahead)).T) < 10 * np.sqrt(np.trace(track.covar) + 4)
        ]
        scan = {Detection(each, now, model) for each in scan}
        track.append(
            updater.update(associator.associate({track}, scan, now)[track], gm_method=True)
        )
    means = np.array([np.asarray(state.mean)[order, 0] for state in track[1:]])
    return means, np.array([np.asarray(state.covar)[np.ix_(order, order)] for state in track[1:]])


def test_the_kalman_rule_is_stone_soups_pda_filter():
    results, _ = study({"fusion.method": "kalman", "steps": 12}, radar(3e-3))
    means, covariances = by_stone_soup(results, 1, 3e-3, 0.8, gate=1 - 1e-12)
    assert (np.diff(covariances[:, 0, 0]) > 3).any()  # so the association was in doubt
    np.testing.assert_allclose(results.estimate[0, :, 0], means, atol=1e-6)
    np.testing.assert_allclose(results.covariance[0, :, 0], covariances, atol=1e-6)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("clutter", [2e-3, 5e-3])
def test_in_heavy_clutter_it_does_no_worse_than_stone_soups_pda_tracker(clutter):
    def score(name, error):
        lost = (error[:, 40:] ** 2).mean(axis=1) > 25 * (results.bound[:, 40:, 0] ** 2).mean("step")
        rmse = np.sqrt((error**2).mean())
        print(f"{name}: RMSE {rmse:.2f} m, {int(lost.sum())} of 100 lost")
        return rmse, int(lost.sum())

    keys = radar(clutter, runs=100, steps=60) | {"quantizer.range": [-150, 250]}
    found = {}
    for rule in ("cf-dpf", "kalman", "adaptive"):
        results, summary = study({"fusion.method": rule}, keys)
        found[rule] = score(rule, errors(results))
    print(summary["bound"], summary["consistency"], summary["scans"])
    theirs = np.array(
        [by_stone_soup(results, run + 1, clutter, 0.8, 0.9999)[0] for run in range(100)]
    )
    peer = score("Stone Soup", np.linalg.norm((theirs - results.truth.values)[..., :2], axis=2))
    assert found["adaptive"][0] <= peer[0] and found["adaptive"][1] <= peer[1]


@pytest.mark.long
def test_the_papers_scenario_in_clutter():
    _, summary = study(PAPER | {"fusion.method": "adaptive", "runs": 100}, reference=True)
    print({name: summary[name] for name in ("rmse", "central_rmse", "bound", "lost_runs")})
    assert summary["rmse"] == pytest.approx(summary["central_rmse"], rel=0.03)
    assert 0.95 < summary["rmse"] / summary["bound"] < 1.25 and summary["lost_runs"] == 0


@pytest.mark.parametrize("rule", ["adaptive", "cf-dpf", "kalman"])
def test_mixed_quantized_kinds_on_two_nodes_are_tracked_and_smoothed_honestly(rule):
    kinds = {
        "radar": {"model": "range-bearing", "sigma": [4, 2], "bits": 7, "range": [0, 500]},
        "camera": {"model": "bearing", "sigma": 1.0, "bits": 8, "clutter": 0.005},
        "beacon": {"model": "range", "sigma": 3.0, "clutter": 0.0},
    }
    keys = {
        "runs": 12,
        "steps": 25,
        "network.links": [[0, 1]],
        "fusion.method": rule,
        "kinds": kinds,
    }
    keys |= {"sensors.file": SQUARE.assign(kind=[*kinds, "camera"]), "quantizer.range": None}
    keys |= {"target.mean": [140, 150, 0, 0], "filter": {"particles": 400, "smooth": True}}
    _, summary = study(keys, radar(3e-5))
    assert summary["consistency"] == pytest.approx({"nis": 1, "nees": 1}, abs=0.3)
    assert 0.85 < summary["rmse"] / summary["bound"] < 1.3
    assert 0.85 < summary["smoothed"]["rmse"] / summary["smoothed"]["bound"] < 1.3
    assert summary["smoothed"]["rmse"] < 0.8 * summary["rmse"]


@pytest.mark.parametrize(("clutter", "warned"), [(2e-5, False), (3e-3, True)])
def test_the_default_rule_warns_where_the_association_is_in_doubt(clutter, warned):
    _, summary = study({"runs": 4, "steps": 25, "filter.particles": 200}, radar(clutter))
    assert ("association-in-doubt" in codes(summary)) == warned
    if warned:
        advice = summary["warnings"][codes(summary).index("association-in-doubt")]
        assert '"adaptive"' in advice


def test_a_target_that_jumps_is_flagged_and_found_and_one_that_fades_is_kept():
    keys = radar(2e-5, 0.9, steps=70) | {"fusion.method": "exact", "target.noise": 0.01}
    results, summary = study({"target.jump": [30, 25.0, 0.0], "runs": 3}, keys)
    assert summary["contradicted_steps"] and (errors(results)[:, -5:] < 6).all()
    recording = as_recording(study({}, keys)[0])
    rows = recording["recording.readings"]
    rows.loc[rows.time.between(20, 40), ["value1", "value2"]] = np.nan
    assert (errors(study(recording, keys)[0])[:, -5:] < 6).all()


def test_misses_do_not_make_cells_that_follow_the_prediction_cry_wolf():
    keys = radar(0.0, 0.15, runs=10, steps=80) | {"target.noise": 1e-3, "filter.particles": 200}
    _, summary = study({"quantizer.bits": 4, "quantizer.centre": "prediction"}, keys)
    assert summary["contradicted_steps"] < 3


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"sensors.outliers": 0.1}, "count one thing twice"),
        ({"sensors.model": "toa"}, "emission time is unknown"),
        ({"quantizer.bits": 3, "quantizer.centre": "prediction"}, "two end cells"),
        ({"quantizer.range": None}, "needs the range of the readings, over which a simulation"),
        ({"quantizer.range": None, "quantizer.thresholds": [0, 1]}, "fall in each cell"),
        ({"sensors.clutter": 3.0}, "270,000 false readings a scan"),
        ({"sensors.max_range": 50.0, "bound.method": "auxiliary"}, "jumps at the edge"),
        ({"sensors.detection": 0}, "sensors.detection"),
        ({"sensors.detection": 1.1}, "sensors.detection"),
    ],
    ids=str,
)
def test_what_has_no_sound_meaning_is_refused_with_the_reason(keys, reason):
    with pytest.raises(dnode.InputError, match=reason):
        study(keys, radar(1e-4))


def ferry(scenario, target):
    folder = real_data("ferry-clutter") / f"scenario{scenario}"
    truth = pd.read_csv(folder / "truth.csv").query(f"target == {target}")
    first = pd.read_csv(folder / "detections.csv").time.min()
    start = [float(np.interp(first, truth.time, truth[axis])) for axis in "xy"]
    return {
        "dt": 0.5,
        "network.links": [[0, 1]],
        "target": {"noise": 0.2, "mean": [*start, 0, 0], "std": [10, 10, 3, 3]},
        "sensors": {"model": "position", "sigma": 5.0, "clutter": 1e-5},
        "sensors.file": folder / "sensors.csv",
        "kinds": {"lidar": {"detection": 0.5}, "radar": {"detection": 0.9}},
        "files.sensors_columns": {"kind": "sensor"},
        "recording": {"readings": folder / "detections.csv", "truth": folder / "truth.csv"},
        "recording.where": {"target": target},
    }


BY_PDA = {"2": (2, 2, 7.9), "4": (4, 2, 7.3), "5": (5, 2, 6.0), "5, target 1": (5, 1, 10.2)}


@pytest.mark.parametrize("rule", quick(["adaptive", "cf-dpf", "kalman"], "adaptive"))
@pytest.mark.parametrize("case", quick(BY_PDA, "5, target 1"))
def test_a_ferrys_raw_detections_are_tracked_as_well_as_by_a_pda_filter(case, rule):
    scenario, target, rmse = BY_PDA[case]
    _, summary = study({"fusion.method": rule}, ferry(scenario, target))
    print(case, rule, f"{summary['rmse']:.2f} {summary['bound']:.2f}")
    assert summary["chosen_network"]["sensors"] == [["lidar"], ["radar"]]
    assert summary["rmse"] == pytest.approx(rmse, rel=0.15)


def test_following_the_other_boat_is_not_blamed_on_the_sensors():
    _, summary = study({"fusion.method": "kalman"}, ferry(4, 1))
    assert summary["lost_runs"] == 1
    assert values_of(summary, "likely-cause")["causes"] == ["false track"]
