"""The likelihood of a recording, against one Gaussian over all its readings."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from simulated import simulate
from support import velocity_model

from dnode import load_scenario
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import readings_by_kind, true_path
from dnode.runtime.planning.world import World

approx = pytest.approx
NO_OUTLIERS = {Parameter("outliers", ""): -600.0}


def recorded(keys):
    scenario = load_scenario(keys)
    deployment = Deployment(scenario)
    world = World(deployment)
    motion = deployment.problem.motion
    by_kind = readings_by_kind(deployment, world)
    truth = true_path(deployment, world)
    return Recorded(by_kind, scenario.target, motion, len(world.time), truth)


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_and_the_smoother_are_exact_with_drifts_and_gaps(seed):
    random = np.random.default_rng(seed)
    steps = 12
    sigma, share, time, noise, bias = random.uniform([0.5, 0, 1, 0.1, -1], [2, 1, 5, 1, 1])
    is_read = random.random((steps, 2)) < 0.6
    is_read[[0, -1]] = True
    step, sensor = np.nonzero(is_read)
    places = 3 * random.normal(size=(len(step), 2))
    sensors = pd.DataFrame({"sensor": ["a", "b"], "x": [0, 50], "y": 0})
    readings = pd.DataFrame(places, columns=["x", "y"]).assign(
        time=step, sensor=sensors.sensor.values[sensor]
    )
    keys = {"sensors.model": "position", "sensors.file": sensors, "recording.readings": readings}
    # The prior is ten times as wide as the track that it is linearised about, at its first step.
    track = Gaussian(random.normal(size=(steps, 4)), np.tile(0.04 * np.eye(4), (steps, 1, 1)))
    values = NO_OUTLIERS | {
        Parameter("sigma", ""): np.log(sigma),
        Parameter("correlated", ""): share,
        Parameter("correlation_time", ""): np.log(time),
        Parameter("noise", output=0): np.log(noise),
        Parameter("bias", "", 0, 1): bias,
    }
    likelihood = Likelihood(recorded(keys), track, values)

    move, kick = velocity_model(noise)
    powers = [np.linalg.matrix_power(move, n) for n in range(steps)]
    spread = np.block([[powers[k - j] * (j <= k) for j in range(steps)] for k in range(steps)])
    mean = spread[:, :4] @ track.mean[0]
    prior = spread @ block_diag(4 * np.eye(4), *[kick] * (steps - 1)) @ spread.T
    seen = np.eye(4 * steps)[(4 * step[:, None] + [0, 1]).ravel()]
    drift = np.equal.outer(sensor, sensor) * np.exp(-np.abs(step[:, None] - step) / time)
    errors = sigma**2 * np.kron(share * drift + (1 - share) * np.eye(len(step)), np.eye(2))
    whole = multivariate_normal(seen @ mean, seen @ prior @ seen.T + errors)
    read = (places - np.outer(sensor, [bias, 0])).ravel()
    gain = prior @ seen.T @ np.linalg.inv(whole.cov)
    posterior = (prior - gain @ seen @ prior).reshape(steps, 4, steps, 4)

    assert likelihood.innovations(values).log_density.sum() == approx(whole.logpdf(read))
    smoothed = likelihood.smoothed(values)
    assert smoothed.mean.ravel() == approx(mean + gain @ (read - whole.mean), abs=1e-6)
    assert smoothed.covariance == approx(np.einsum("kikj->kij", posterior), abs=1e-6)
    last = [likelihood.drawn_error(values, random)[-1] for _ in range(200)]
    assert np.std(last, axis=0) == approx(np.sqrt(posterior[-1, :, -1].diagonal()), rel=0.2)


def test_arrival_times_have_the_likelihood_of_their_differences():
    keys, _, truth = simulate("toa", 0, 20, outliers=0.0)
    whole = recorded(keys | {"recording.truth": truth})
    (readings,) = whole.by_kind
    residuals = readings.residuals(whole.truth.states(readings.time)).reshape(-1, 5)
    differences = multivariate_normal(np.zeros(4), np.eye(4) + 1)
    expected = differences.logpdf(residuals[:, 1:] - residuals[:, :1]).sum()
    assert Estimate(Likelihood(whole, None, {}), NO_OUTLIERS).log_likelihood == approx(expected)


def test_against_a_truth_the_maximum_and_its_errors_are_the_textbooks():
    keys, _, truth = simulate("range", 0, 400, outliers=0.0)
    keys["recording.readings"] = keys["recording.readings"].query("sensor == 's1'")
    whole = recorded(keys | {"recording.truth": truth})
    (readings,) = whole.by_kind
    residuals = readings.residuals(whole.truth.states(readings.time))
    bias = Parameter("bias", "", 0)
    sigma = Parameter("sigma", "", 0)
    first = Estimate(Likelihood(whole, None, {}), {bias: 0.0, sigma: 0.0, **NO_OUTLIERS})
    found = maximised(first, 30, held=NO_OUTLIERS)
    assert found.values[bias] == approx(residuals.mean(), abs=0.005)
    assert np.exp(found.values[sigma]) == approx(residuals.std(), rel=0.01)
    # They are never narrower, and are widened by chance as ten blocks disagree.
    assert 0.98 < found.errors()[bias] / (residuals.std() / 400**0.5) < 1.5
    assert 0.98 < found.errors()[sigma] * 800**0.5 < 1.5
