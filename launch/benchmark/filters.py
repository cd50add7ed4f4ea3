"""One bootstrap filter on three raw bearings, by dnode or by a peer. Prints JSON.

Usage: python filters.py dnode|dnode-batch|jax|particles|stonesoup

All track the same target from the same readings, resample systematically at every step and
compute the posterior mean. The RMSE is printed to show that each does the job.
"""

import json
import os
import sys
import time
from functools import cache, partial

import numpy as np

PARTICLES = 1000
STEPS = 60
NOISE = 0.5  # the density of the acceleration
SIGMA = 0.8  # of a bearing, in degrees
SENSORS = np.array([[100.0, 0.0], [-100.0, 200.0], [200.0, 400.0]])
MEAN = np.array([0.0, 50.0, 1.0, 5.0])
STD = np.array([3.0, 3.0, 1.0, 1.0])
F = np.eye(4) + np.eye(4, k=2)
Q = np.kron(NOISE * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]), np.eye(2))
BATCH = 20  # the runs that dnode-batch steps together
REPEATS = 30  # timed passes, after one that warms up
SLOW_REPEATS = 5  # for Stone Soup


def bearings(x, y):
    """Degrees, with a row for each sensor."""
    return np.degrees(np.arctan2(x - SENSORS[:, :1], y - SENSORS[:, 1:]))


def simulate():
    random = np.random.default_rng(1)
    states = [MEAN]
    for _ in range(STEPS):
        states.append(random.multivariate_normal(F @ states[-1], Q))
    truth = np.array(states[1:])[:, :2]
    noise = SIGMA * random.standard_normal((STEPS, len(SENSORS)))
    return truth, bearings(*truth.T).T + noise


def with_dnode(readings, runs=1):
    from dnode.method.filters.particle import ParticleFilter
    from dnode.method.filters.problem import Problem
    from dnode.method.fusion.estimator import log_likelihood_of
    from dnode.method.gaussian import Gaussian
    from dnode.method.models.catalogue import Bearing
    from dnode.method.models.geometry import RangeNoise, Space
    from dnode.method.models.likelihood import Likelihood
    from dnode.method.models.motion import ConstantVelocity
    from dnode.method.models.quantizer import FixedQuantizer
    from dnode.method.models.visibility import Visibility
    from dnode.method.sensing.bank import Bank
    from dnode.method.sensing.cells import CellModel
    from dnode.method.sensing.readings import Readings
    from dnode.method.sensing.sensor_set import SensorSet
    from dnode.method.streams import Purpose, Streams

    model = Bearing(Space(), RangeNoise())
    places = np.pad(SENSORS, ((0, 0), (0, 1)))
    raw = Likelihood(FixedQuantizer(circular=True))
    bank = Bank(model, raw, Visibility(Space()), np.ones(3, bool), np.full(3, SIGMA))
    sensors = SensorSet(Space(), (CellModel((bank,)),), places, model.outputs, model.states_read)
    streams = Streams.keyed(1, Purpose.LOCAL_FILTER, range(runs))
    prior = Gaussian(MEAN, np.diag(STD**2))
    problem = Problem(ConstantVelocity([NOISE] * 2, 1.0), prior, PARTICLES)
    cloud = ParticleFilter(problem, streams)
    woken = np.tile(np.arange(3), (runs, 1))
    unused = np.zeros((runs, 2, 2))  # the information serves only the search for peaks
    # As (steps, runs, slots, readings, outputs).
    for values in np.tile(readings[:, None, :, None, None], (1, runs, 1, 1, 1)):
        seen = Readings.of(sensors, woken, values)
        cloud.predict(1.0)
        at_trial = partial(log_likelihood_of, seen)
        cloud.update(seen.log_likelihood(cloud.particles), at_trial, unused)
        cloud.resample(always=True)
        yield cloud.updated.mean[0, :2]


def with_particles(readings):
    import particles

    move = F.T.copy()
    root = np.linalg.cholesky(Q).T.copy()
    random = np.random.default_rng(1)

    # The bare Feynman-Kac interface: the package's fastest form, with no distribution objects.
    class Tracking(particles.FeynmanKac):
        def M0(self, count):
            return self.M(0, MEAN + STD * random.standard_normal((count, 4)))

        def M(self, step, cloud):
            return cloud @ move + random.standard_normal(cloud.shape) @ root

        def logG(self, step, previous, cloud):
            error = bearings(cloud[:, 0], cloud[:, 1]) - readings[step][:, None]
            error -= 360 * np.rint(error / 360)
            return -0.5 * ((error / SIGMA) ** 2).sum(axis=0)

    smc = particles.SMC(fk=Tracking(STEPS), N=PARTICLES, ESSrmin=1.0, collect="off")
    for _ in smc:
        yield smc.W @ smc.X[:, :2]


@cache
def jax_filter():
    """The whole run is one compiled scan, in double precision."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    root = np.linalg.cholesky(Q)

    def step(cloud, inputs):
        key, values = inputs
        for_noise, for_offset = jax.random.split(key)
        cloud = F @ cloud + root @ jax.random.normal(for_noise, cloud.shape)
        error = jnp.degrees(jnp.arctan2(cloud[0] - SENSORS[:, :1], cloud[1] - SENSORS[:, 1:]))
        error -= values[:, None]
        error -= 360 * jnp.rint(error / 360)
        weights = jax.nn.softmax(-0.5 * ((error / SIGMA) ** 2).sum(axis=0))
        # Marking where each family starts is quicker than a search.
        starts = (jnp.cumsum(weights)[:-1] * PARTICLES + jax.random.uniform(for_offset)).astype(int)
        parents = jnp.cumsum(jnp.zeros(PARTICLES, int).at[starts].add(1, mode="drop"))
        return cloud[:, parents], cloud[:2] @ weights

    @jax.jit
    def track(readings):
        keys = jax.random.split(jax.random.key(1), STEPS + 1)
        cloud = MEAN[:, None] + STD[:, None] * jax.random.normal(keys[0], (4, PARTICLES))
        return jax.lax.scan(step, cloud, (keys[1:], readings))[1]

    return track


def with_stonesoup(readings):
    from datetime import datetime, timedelta

    from stonesoup.models.measurement.nonlinear import (
        Cartesian2DToBearing,
        CombinedReversibleGaussianMeasurementModel,
    )
    from stonesoup.models.transition import linear
    from stonesoup.predictor.particle import ParticlePredictor
    from stonesoup.resampler.particle import SystematicResampler
    from stonesoup.types.angle import Bearing
    from stonesoup.types.array import StateVector, StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import ParticleState
    from stonesoup.updater.particle import ParticleUpdater

    # Its state is x, vx, y, vy, and its bearings are radians anticlockwise from east.
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(NOISE)] * 2)
    variance = np.array([[np.radians(SIGMA) ** 2]])
    model = CombinedReversibleGaussianMeasurementModel(
        [
            Cartesian2DToBearing(4, (0, 2), variance, translation_offset=StateVector(place))
            for place in SENSORS
        ]
    )
    predictor = ParticlePredictor(motion)
    updater = ParticleUpdater(model, SystematicResampler())
    cloud = np.random.default_rng(1).normal(MEAN, STD, (PARTICLES, 4)).T[[0, 2, 1, 3]]
    now = datetime(2020, 1, 1)
    weights = np.full(PARTICLES, -np.log(PARTICLES))
    state = ParticleState(StateVectors(cloud), log_weight=weights, timestamp=now)
    for values in readings:
        now += timedelta(seconds=1)
        angles = StateVector([Bearing(np.radians(90 - value)) for value in values])
        detection = Detection(angles, timestamp=now, measurement_model=model)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=now), detection))
        yield np.asarray(state.mean, dtype=float)[[0, 2], 0]


def main(name):
    track = {
        "dnode": with_dnode,
        "dnode-batch": lambda readings: with_dnode(readings, BATCH),
        "jax": lambda readings: np.asarray(jax_filter()(readings)),
        "particles": with_particles,
        "stonesoup": with_stonesoup,
    }[name]
    truth, readings = simulate()
    repeats = SLOW_REPEATS if name == "stonesoup" else REPEATS
    runs = BATCH if name == "dnode-batch" else 1
    times = []
    for _ in range(1 + repeats):
        began = time.process_time()
        estimates = np.array(list(track(readings)))
        times.append(time.process_time() - began)
    work = PARTICLES * STEPS * runs
    rmse = np.sqrt(((estimates - truth) ** 2).sum(axis=1).mean())
    print(json.dumps({"ns": 1e9 * np.median(times[1:]) / work, "rmse": rmse}))


if __name__ == "__main__":
    main(sys.argv[1])
