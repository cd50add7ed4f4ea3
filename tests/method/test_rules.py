import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    MIRROR,
    MIXED_3D,
    ROOT,
    SMALL,
    codes,
    errors,
    kalman_covariances,
    recording,
    study,
    values_of,
    velocity_model,
)

import dnode
from dnode.inputs.scenario.schema import FUSION_RULES
from dnode.method.fusion.rule import NodeContext
from dnode.method.streams import Purpose
from dnode.runtime.study import centralized

OWN = f"{ROOT}/launch/examples/my_rule.py:Quadratic"
LINEAR = {
    "runs": 3,
    "steps": 10,
    "network": {"shape": "ring", "nodes": 4},
    "target": {"noise": 0.5},
    "sensors": {"model": "position", "sigma": 3.0},
    "filter": {"particles": 4000},
}


def kalman_means(readings, sigma):
    """From positions (runs, steps, sensors, 2). Also the covariances."""
    move, noise = velocity_model(0.5)
    count = readings.shape[2]
    gain = np.diag([count / sigma**2] * 2 + [0, 0])
    covariances = kalman_covariances(np.diag([100.0, 100, 1, 1]), move, noise, [gain] * 10)
    mean = np.zeros((len(readings), 4))
    means = []
    for read, covariance in zip(readings.swapaxes(0, 1), covariances, strict=True):
        mean = mean @ move.T
        mean = mean + (read - mean[:, None, :2]).sum(axis=1) / sigma**2 @ covariance[:2]
        means.append(mean)
    return np.stack(means, axis=1), covariances


@pytest.mark.parametrize("rule", [*FUSION_RULES, OWN])
def test_every_rule_is_the_kalman_filter_on_a_linear_problem(rule):
    results, _ = study({"fusion.method": rule}, LINEAR)
    heard = slice(3, 4) if rule == "none" else slice(None)
    means, covariances = kalman_means(results.reading_lower.values[:, :, heard], 3.0)
    node = results.isel(node=3)
    within = 1e-7 if rule == "kalman" else 0.2
    roots = np.linalg.cholesky(covariances)
    assert np.abs(np.linalg.solve(roots, (node.estimate.values - means)[..., None])).max() < within
    ratios = np.linalg.eigvals(np.linalg.solve(covariances, node.covariance))
    assert np.abs(ratios - 1).max() < within
    np.testing.assert_allclose(np.linalg.inv(node.global_fim[0]), covariances, atol=1e-9)


@pytest.mark.parametrize(
    ("rule", "numbers"),
    [("cf-dpf", 5), ("kalman", 5), ("likelihood", 5), (OWN, 6), ("exact", 4001), ("adaptive", 17)],
)
def test_the_bytes_are_those_of_the_rules_numbers(rule, numbers):
    """Beside them go two counts and the FIM. The prior is so narrow that nothing is tempered."""
    settings = {"fusion.method": rule, "consensus.method": "tree", "target.std": [0.3] * 4}
    consensus = study(settings | {"steps": 2}, LINEAR)[1]["consensus"]
    assert consensus["messages"] == 3 * 2 * 6 and consensus["fim_bytes"] == 3 * 2 * 6 * 24
    assert consensus["bytes"] == consensus["messages"] * 8 * (numbers + 5)


def test_no_fusion_sends_nothing_and_names_the_worst_node():
    results, summary = study({**SMALL, "fusion.method": "none", "faults.loss": 0.5})
    assert summary["consensus"]["bytes"] == summary["consensus"]["messages"] == 0
    by_node = [np.sqrt((errors(results, node) ** 2).mean()) for node in range(9)]
    assert summary["worst_node"]["node"] == np.argmax(by_node)
    assert summary["worst_node"]["rmse"] == pytest.approx(max(by_node))


@pytest.mark.parametrize("node", [0, 8])
def test_a_silent_node_is_reported_whichever_it_is(node):
    summary = study({**SMALL, "steps": 12, "faults.silent": [[node, 3, 12]]})[1]
    assert summary["worst_node"]["node"] == node
    assert values_of(summary, "nodes-differ")["node"] == node


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("paper", {"quantizer.bits": 3, "sensors.outliers": 0.1}),
        ("paper", {"sensors.selection": "bound", "sensors.budget": 5, "bound.method": "auxiliary"}),
        (
            "paper",
            {"quantizer.bits": 2, "quantizer.centre": "prediction", "target.jump": [4, 90, 0]},
        ),
        ("paper", MIXED_3D),
        (MIRROR, {}),
    ],
    ids=["coarse", "selection", "following", "mixed", "mirror"],
)
def test_the_exact_rule_is_the_centralized_filter_at_every_node(source, settings):
    small = {"runs": 2, "steps": 8, "filter.particles": 400, "fusion.method": "exact"}
    results, summary = study(settings | small, source, reference=True)
    assert (results.estimate == results.estimate.isel(node=0)).all()
    assert summary["rmse"] == pytest.approx(summary["central_rmse"], rel=1e-4)
    assert summary["central_gap"] < 1e-4 and summary["consensus"]["max_error"] < 1e-14


def test_the_exact_rule_stops_if_the_nodes_particles_differ(monkeypatch):
    streams = NodeContext.streams
    monkeypatch.setattr(
        NodeContext, "streams", lambda context, purpose, shared=False: streams(context, purpose)
    )
    with pytest.raises(dnode.RunError, match="particles of the nodes differ"):
        study({**SMALL, "fusion.method": "exact"})


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"fusion.method": "exact", "faults.loss": 0.1}, "very same particles"),
        ({"fusion.method": "exact", "consensus.bits": 16}, "another total"),
        ({"fusion.method": "exact", "consensus.method": "chebyshev"}, "averaging only"),
        ({"fusion.method": "adaptive", "faults.loss": 0.1}, "very same particles"),
        ({"fusion.method": "adaptive", "consensus.rounds": 9}, "averaging only"),
        ({"fusion.method": "likelihood", "faults.silent": [[1, 1, 2]]}, "must share"),
        ({"fusion.method": OWN, "faults.loss": 0.1}, "bears_faults"),
        ({"consensus.method": "tree", "faults.loss": 0.1}, "whole branch"),
        ({"consensus.method": "tree", "consensus.bits": 8}, "exact sum"),
    ],
    ids=str,
)
def test_what_a_rule_cannot_bear_is_refused_with_the_reason(settings, reason):
    with pytest.raises(dnode.InputError, match=reason):
        study(settings)


@pytest.mark.parametrize("settings", [{"faults.loss": 0.3}, {"consensus.bits": 12}], ids=str)
def test_the_kalman_rule_bears_faults_and_bits(settings):
    kalman = SMALL | {"fusion.method": "kalman"}
    _, clean = study(kalman)
    _, rough = study(kalman | settings)
    assert rough["rmse"] == pytest.approx(clean["rmse"], rel=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"quantizer.bits": 5},
        pytest.param({"sensors.outliers": 0.1}, marks=pytest.mark.long),
        pytest.param(MIXED_3D, marks=pytest.mark.long),
        {"quantizer.bits": 2, "quantizer.centre": "prediction"},
    ],
    ids=["coarse", "outliers", "mixed", "following"],
)
def test_the_kalman_rule_is_a_fair_baseline_beyond_raw_readings(settings):
    small = {"runs": 6, "steps": 20, "filter.particles": 400, "fusion.method": "kalman"}
    summary = study(settings | small, reference=True)[1]
    assert summary["rmse"] < 1.2 * summary["central_rmse"]


def test_a_rule_that_is_tied_to_its_particles_is_refused():
    class Tied:
        def contribute(self, particles, log_likelihood):
            return log_likelihood(particles)

        def fuse(self, particles, total):
            return lambda states: total

    with pytest.raises(dnode.InputError, match="must work at any states"):
        study({"fusion.method": Tied()})


def overconfident(results):
    spread = np.sqrt(results.covariance.values[:, :, 0, [0, 1], [0, 1]].sum(axis=2))
    return (errors(results) > 5 * spread).mean()


@pytest.mark.parametrize("rule", FUSION_RULES)
@pytest.mark.parametrize(
    "keys",
    [
        {"sensors.sigma": 0.1, "target.std": [1000, 1000, 1, 1], "target.noise": 0.01},
        {"sensors.sigma": [1e-7, 10], "target.std": [1000, 1e-6, 1, 1e-6], "target.noise": 1e-10},
    ],
    ids=["wide", "nearly singular"],
)
def test_every_rule_reaches_the_bound_of_a_linear_problem_from_an_extreme_prior(rule, keys):
    if rule == "likelihood" and keys["target.noise"] == 1e-10:
        pytest.skip("a polynomial in doubles cannot resolve 1e-10 of the prior: see docs/fusion.md")
    small = {"steps": 15, "runs": 4, "filter.particles": 200, "network": {"grid": [2, 1]}}
    summary = study(small | keys | {"fusion.method": rule}, LINEAR)[1]
    assert summary["rmse"] < 2 * summary["bound"]


# Under the exact rule, further nodes only repeat the same filter.
ONE_NODE = {"network.links": [], "sensors.file": MIRROR["sensors.file"].assign(node=0)}


@pytest.mark.parametrize(
    "settings",
    [ONE_NODE | {"runs": 8}, pytest.param({"runs": 40}, marks=pytest.mark.long)],
    ids=["8", "40"],
)
def test_the_exact_rule_keeps_both_mirror_images(settings):
    results, summary = study(settings | {"fusion.method": "exact"}, MIRROR)
    print(overconfident(results), summary["rmse"], summary["bound"])
    assert overconfident(results) < 0.02


def test_a_gaussian_factor_is_flagged_where_the_posterior_has_two_mirror_images(tmp_path):
    """Anchors in a row cannot tell (100, 60) from (100, -60), and nor can the prior."""
    anchors = MIRROR["sensors.file"].assign(sensor=["s0", "s1", "s2"], y=0)
    ranges = np.hypot(100 - anchors.x.values, [[60.0]] * 3)
    keys = {"runs": 6, "steps": 3, "sensors.file": anchors}
    results, summary = study(keys | {"recording": recording(tmp_path, ranges)}, MIRROR)
    assert results.gaussian_misfit[:, 0].any("node").all()
    assert summary["fusion"]["misfit_runs"] == keys["runs"]
    assert values_of(summary, "mirror-ambiguity")["shape"] == "line"
    advice = summary["warnings"][codes(summary).index("mirror-ambiguity")]
    assert 'fusion.method = "adaptive"' in advice


@pytest.mark.parametrize("particles", [1000, pytest.param(10_000, marks=pytest.mark.long)])
def test_gaussian_factors_lose_hardly_a_run_without_a_flag(particles):
    results, summary = study({"filter.particles": particles}, MIRROR)
    squares = errors(results)[:, 26:] ** 2
    bounds = results.bound.values[:, 26:, 0] ** 2
    lost = squares.sum(axis=1) > 25 * bounds.sum(axis=1)
    flagged = results.gaussian_misfit.any(("step", "node")).values
    assert (lost.sum(), flagged.sum()) == (summary["lost_runs"], summary["fusion"]["misfit_runs"])
    assert (lost & ~flagged).sum() <= 1  # of 40 runs; over eight seeds it is 0 or 1


def test_the_same_anchors_raise_no_flag_once_the_side_is_known():
    known = {"runs": 10, "target.mean": [100, 80, 1, 0], "target.std": [2, 2, 0.2, 0.2]}
    assert study(known, MIRROR)[1]["fusion"]["misfit_runs"] == 0


def test_the_fused_expectation_is_nearer_the_centralized_bound_and_sends_no_more():
    settings = {"runs": 3, "steps": 25, "quantizer.bits": 4}
    _, local = study(settings | {"bound.expectation": "local"}, reference=True)
    _, fused = study(settings | {"bound.expectation": "fused"}, reference=True)
    assert fused["central_gap"] < 0.5 * local["central_gap"]
    assert fused["consensus"]["bytes"] == local["consensus"]["bytes"]


# Over eight seeds, the gap with feedback exceeds that of two centralized filters by 0.0076, 0.0061
# and 0.0048, with standard deviations of 0.0036, 0.0014 and 0.0006. The limits add four of those.
@pytest.mark.long
@pytest.mark.parametrize(("bits", "excess"), [(2, 0.022), (3, 0.012), (4, 0.0072)])
def test_the_fused_expectation_against_two_centralized_filters(bits, excess, monkeypatch):
    def gap(expectation, feedback):
        keys = {"bound.expectation": expectation, "filter.feedback": feedback}
        results, summary = study({"runs": 20, "quantizer.bits": bits, **keys}, reference=True)
        print(bits, keys, summary["central_gap"])
        return summary["central_gap"], results.central_bound

    fed, central = gap("fused", True)
    unfed, _ = gap("fused", False)
    another_stream = SimpleNamespace(CENTRAL_FILTER=Purpose.PLANNING)
    monkeypatch.setattr(centralized, "Purpose", another_stream)
    local, again = gap("local", False)
    noise = float(np.abs(again / central - 1).mean())
    print("two centralized", noise)
    assert fed <= noise + excess
    # Without feedback the fused posterior itself is farther from the centralized one. At worst,
    # with 2 bits, the ratio is 0.37 with a standard deviation of 0.027.
    assert unfed < 0.5 * local


@pytest.mark.parametrize("runs", [10, pytest.param(200, marks=pytest.mark.long)])
def test_two_bearings(runs, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "launch" / "benchmark")])
    from two_bearings import compare

    rmse = compare(runs) if runs > 10 else compare(runs, ("cf-dpf", "kalman"))
    print(rmse)
    slack = 0.0 if runs > 10 else 0.05
    assert rmse["centralized"] <= (1.05 + slack) * rmse["EKF"]
    assert rmse["cf-dpf"] <= (1.03 + slack) * rmse["centralized"]
    assert runs == 10 or rmse["adaptive"] <= 1.03 * rmse["exact"]
    assert rmse["kalman"] <= (1 + slack) * rmse["EKF"]
