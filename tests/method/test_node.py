"""Nodes that are set up without a world, and fed by hand at uneven times."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from support import ROOT, velocity_model

import dnode
from dnode.method.consensus.radio import Radio
from dnode.method.node.node import Node
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.network import Network
from dnode.runtime.transport.local import LocalTransport

INTERVALS = [1.0, 0.2, 0.2, 3.0, 1.0, 0.05, 2.5]
SIGMA = 3.0
PRIOR = np.diag([100.0, 100, 1, 1])
SCENARIO = {
    "network": {"shape": "line", "nodes": 2},
    "target": {"noise": 0.5},
    "sensors": {"model": "position", "sigma": SIGMA},
    "filter": {"particles": 20_000},
}
READINGS = np.random.default_rng(0).normal([4, -2], SIGMA, (len(INTERVALS), 2, 2))
SEES = np.tile(np.eye(2, 4), (2, 1))


@dataclass
class ByHand:
    sensors: object
    values: np.ndarray

    def available(self):
        return np.ones(1, bool)

    def read(self, sensors):
        return self.values[None, None, None]


@dataclass
class Task:
    network: Network
    node: int

    @property
    def neighbours(self):
        return self.network.graph.neighbours[self.node]

    def start(self):
        setup = self.network.setups[self.node]
        records = []
        radio = Radio(self.node, self.neighbours, self.network.faults, setup.seed, [1])
        node = Node(setup, radio, [1], {"log_z": lambda step: step.update.log_normaliser()})
        for dt, values in zip(INTERVALS, READINGS[:, self.node], strict=True):
            records.append((yield from node.step(ByHand(setup.sensors, values), dt)))
        return {name: values[0] for name, values in node.records(records).items()}


def tracked(settings):
    network = Network(Deployment(dnode.load_scenario(SCENARIO, settings)))
    return LocalTransport().run([[Task(network, 0), Task(network, 1)]], 1)[0][1].result


def kalman_filter():
    """For each step the mean, the covariance, and the log density of the readings."""
    mean = np.zeros(4)
    covariance = PRIOR
    found = []
    for dt, read in zip(INTERVALS, READINGS.reshape(-1, 4), strict=True):
        move, noise = velocity_model(0.5, dt)
        mean = move @ mean
        covariance = move @ covariance @ move.T + noise
        spread = SEES @ covariance @ SEES.T + SIGMA**2 * np.eye(4)
        density = stats.multivariate_normal.logpdf(read, SEES @ mean, spread)
        at_mean = stats.norm.logpdf(read, SEES @ mean, SIGMA).sum()
        gain = covariance @ SEES.T @ np.linalg.inv(spread)
        mean = mean + gain @ (read - SEES @ mean)
        covariance = covariance - gain @ spread @ gain.T
        found.append((mean, covariance, density, at_mean))
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("rule", ["kalman", "exact", "cf-dpf"])
@pytest.mark.parametrize("method", ["conditional", "auxiliary"])
def test_uneven_steps_give_the_kalman_filter(rule, method):
    found = tracked({"fusion.method": rule, "bound.method": method})
    means, covariances, *_ = kalman_filter()
    np.testing.assert_allclose(np.linalg.inv(found["global_fim"]), covariances, atol=1e-8)
    # With some 5,000 effective particles a mean errs by 0.014 sigma a step, and errors add up.
    errors = np.linalg.solve(
        np.linalg.cholesky(covariances), (found["estimate"] - means)[..., None]
    )
    assert np.abs(errors).max() < (1e-9 if rule == "kalman" else 0.1)


def test_the_normalising_constant_is_the_density_of_the_readings():
    """The first step is tempered. A Gaussian factor is 1 at the predicted mean."""
    *_, density, at_mean = kalman_filter()
    np.testing.assert_allclose(tracked({"fusion.method": "exact"})["log_z"], density, atol=0.06)
    np.testing.assert_allclose(tracked({"fusion.method": "kalman"})["log_z"], density - at_mean)


def test_the_forecast_follows_the_elapsed_time():
    """The Kalman filter's error, with the four Gauss-Markov noises as further states."""
    share = 0.7
    seconds = 2.0
    found = tracked({"sensors.correlated": share, "sensors.correlation_time": seconds})
    _, covariances, *_ = kalman_filter()
    variance = share * SIGMA**2
    joint = block_diag(PRIOR, variance * np.eye(4))
    expected = []
    for dt, covariance in zip(INTERVALS, covariances, strict=True):
        move, noise = velocity_model(0.5, dt)
        factor = np.exp(-dt / seconds)
        step = block_diag(move, factor * np.eye(4))
        gain = covariance @ SEES.T / SIGMA**2
        joint = step @ joint @ step.T + block_diag(noise, variance * (1 - factor**2) * np.eye(4))
        update = np.block([[np.eye(4) - gain @ SEES, gain], [np.zeros((4, 4)), np.eye(4)]])
        joint = update @ joint @ update.T
        joint[:4, :4] += (SIGMA**2 - variance) * gain @ gain.T
        expected.append(np.sqrt(joint[0, 0] + joint[1, 1]))
    np.testing.assert_allclose(found["forecast"], expected, rtol=1e-7)


TURN = {"target.model": "turn", "target.acceleration": 0.8}
USERS = {
    "target.model": f"{ROOT}/launch/examples/my_models.py:ConstantAcceleration",
    "target.parameters": {"jerk": 0.1},
    "target.mean": [0] * 6,
    "target.std": [1] * 6,
}


@pytest.mark.parametrize(
    "settings",
    [TURN, TURN | {"target.dimensions": 3}, USERS, {"sensors.model": "toa"}],
    ids=["turn", "climbing turn", "a user's", "with an emission time"],
)
def test_a_motion_over_another_interval_is_that_of_a_scenario_with_it(settings):
    usual, other = (
        Deployment(dnode.load_scenario(SCENARIO, settings | {"dt": dt})).problem.filter_motion
        for dt in (1.0, 0.3)
    )
    changed = usual.for_interval(0.3)
    particles = np.random.default_rng(1).normal(0, 5, (2, len(usual.covariance), 9))
    assert (usual.dt, changed.dt) == (1.0, 0.3)
    np.testing.assert_array_equal(changed.covariance, other.covariance)
    np.testing.assert_array_equal(changed.move(particles), other.move(particles))
    np.testing.assert_allclose(changed.jacobian(particles), other.jacobian(particles), atol=1e-9)
