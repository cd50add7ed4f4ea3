"""Cells that follow the prediction."""

import numpy as np
import pytest
from scipy import stats
from support import SMALL, errors, study

import dnode
from dnode.method.models.following import FollowingQuantizer
from dnode.method.models.likelihood import Likelihood

FOLLOWING = {"quantizer.centre": "prediction", "quantizer.bits": 3}


@pytest.mark.parametrize("seed", range(24))
def test_the_information_is_that_of_the_cells_as_aimed(seed):
    random = np.random.default_rng(seed)
    circular = seed % 2 == 0
    cuts = dnode.design_thresholds(1 + seed % 3)
    outliers = 0.1 if seed % 4 < 2 else 0.0
    quantizer = FollowingQuantizer(tuple(cuts), (-180.0, 180.0), circular)
    sigma = 10 ** random.uniform(-0.5, 1.6)
    middle = random.uniform(-170, 170)
    spread = sigma * random.uniform(0.2, 2)
    mean = middle + spread * random.normal(size=(1, 1, 40))
    noise = np.full(mean.shape, sigma)
    aim = quantizer.aim(mean, noise, np.array([[sigma]]))
    centre, scale, _ = aim[0, 0]
    reach = 180 if circular else np.inf
    edges = centre + np.array([-reach, *scale * np.array(cuts), reach])
    laps = np.reshape(360 * np.arange(-3, 4) if circular else [0], (-1, 1, 1))
    shares = np.diff(edges if circular else edges.clip(-180, 180))[:, None] / 360

    def chances(shift):
        below = stats.norm.cdf(edges[:, None] + laps, mean[0, 0] + shift, sigma).sum(axis=0)
        return (1 - outliers) * np.diff(below, axis=0) + outliers * shares

    slopes = (chances(1e-4) - chances(-1e-4)) / 2e-4
    expected = (slopes**2 / (chances(0.0) + 1e-12)).sum(axis=0)
    found = Likelihood(quantizer, outliers).information(mean, noise, aim)[0, 0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-5 / sigma**2)


def test_readings_lie_in_their_cells_and_both_directions_are_counted():
    ranges = {"sensors.model": "range", "sensors.sigma": 2.0, "quantizer.range": [0, 2500]}
    raw = study(SMALL | ranges | {"quantizer.bits": 0})[0].reading_lower
    results, summary = study(SMALL | ranges | FOLLOWING)
    read = raw.notnull()
    assert ((results.reading_lower <= raw) & (raw < results.reading_upper)).equals(read)
    assert summary["sensors"]["bits"] == 3 * read.sum()
    # Five bits of scale, and a centre in steps of 1 to 20 m over 2,500 m.
    assert 5 + 7 <= summary["sensors"]["downlink_bits"] / read.sum() <= 5 + 12
    assert study(SMALL)[1]["sensors"]["downlink_bits"] == 0


def test_the_aim_takes_no_more_values_than_its_bits_can_name():
    quantizer = FollowingQuantizer((0.0,), (0.0, 100.0), False)
    mean = np.linspace(-20, 120, 3000)[None, :, None] + [-3.0, 3.0]
    aim = quantizer.aim(mean, np.ones(mean.shape), np.ones((1, 3000)))[0]
    (scale,) = np.unique(aim[:, 1])
    (bits,) = np.unique(aim[:, 2])
    assert scale == pytest.approx(8**0.5)
    assert 2 ** (bits - 6) < len(np.unique(aim[:, 0])) <= 2 ** (bits - 5)


def late_rms(values):
    return np.sqrt((np.asarray(values)[:, 10:] ** 2).mean())


@pytest.mark.parametrize("runs", [5, pytest.param(100, marks=pytest.mark.long)])
def test_three_following_bits_do_as_well_as_eight_fixed_ones(runs):
    fixed, baseline = study({"runs": runs})
    slack = 0.0 if runs > 5 else 0.1
    print("fixed", baseline["rmse"], late_rms(errors(fixed)))
    for bits in (3, 2):
        results, summary = study({"runs": runs, **FOLLOWING, "quantizer.bits": bits})
        late = late_rms(errors(results))
        bound = late_rms(results.bound[:, :, 0])
        print(bits, summary["rmse"], late, bound, summary["sensors"], summary["contradicted_steps"])
        assert summary["lost_runs"] == 0 and 0.95 - slack <= late / bound <= 1.15 + slack
        assert bits == 2 or summary["rmse"] <= (1 + slack) * baseline["rmse"]
        assert late <= (1.08 + slack) * late_rms(errors(fixed))


@pytest.mark.parametrize("runs", [3, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize("bits", [2, 3])
def test_a_jump_of_200_m_is_found_again_within_15_steps(bits, runs):
    settings = {"runs": runs, "steps": 40, "target.jump": [15, 200, 0], "quantizer.bits": bits}
    results, _ = study(FOLLOWING | settings)
    astray = errors(results) > 5 * results.bound.values[:, :, 0]
    print(bits, "last step astray", np.nonzero(astray.any(axis=0))[0].max() + 1)
    assert astray[:, 14].all() and not astray[:, 29:].any()
