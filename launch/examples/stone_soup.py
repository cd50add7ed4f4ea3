"""Stone Soup's models and its simulated truth drive dnode, beside Stone Soup's own tracker.

pip install stonesoup
python stone_soup.py
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.simulator.simple import SingleTargetGroundTruthSimulator
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import dnode

SWAP = [0, 2, 1, 3]  # between Stone Soup's x, vx, y, vy and dnode's x, y, vx, vy
PLACES = {"A": (-100, -100), "B": (150, -80), "C": (140, 160), "D": (-90, 150)}
SIGMA = 1.0  # degrees
STEP = timedelta(seconds=1)

motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * 2, seed=1)
cameras = {
    name: Cartesian2DToBearing(
        ndim_state=4,
        mapping=(0, 2),
        noise_covar=np.array([[np.radians(SIGMA) ** 2]]),
        translation_offset=StateVector(place),
        seed=seed,
    )
    for seed, (name, place) in enumerate(PLACES.items(), 2)
}


class Motion:
    def move(self, state, dt):
        particles = State(StateVectors(state[SWAP]))
        return motion.function(particles, time_interval=timedelta(seconds=dt))[SWAP]

    def noise(self, dt):
        return motion.covar(time_interval=timedelta(seconds=dt))[np.ix_(SWAP, SWAP)]


class Camera:
    circular = True  # so its angles are in degrees

    def measure(self, state, sensor):
        angles = cameras[sensor.name].function(State(StateVectors(state[SWAP])))
        return np.degrees(np.asarray(angles[0], float))


sensors = pd.DataFrame(PLACES.values(), columns=["x", "y"])
sensors = sensors.assign(sensor=list(PLACES), node=[0, 0, 1, 1])
scenario = {
    "network.links": [[0, 1]],
    "target": {"model": Motion(), "mean": [0, 0, 1, 1], "std": [3, 3, 0.5, 0.5]},
    "sensors": {"file": sensors, "model": Camera(), "sigma": SIGMA},
    "filter.particles": 200,
}

theirs = GaussianState([0, 1, 0, 1], np.diag([3, 0.5, 3, 0.5]) ** 2, datetime(2030, 1, 1))
simulator = SingleTargetGroundTruthSimulator(motion, theirs, STEP, number_steps=26)
predictor = KalmanPredictor(motion)
updater = ExtendedKalmanUpdater()
rows = []

with dnode.Tracker(scenario) as tracker:
    for time, (path,) in simulator:
        if len(path) == 1:  # the prior's time
            continue
        angles = {name: camera.function(path[-1], noise=True) for name, camera in cameras.items()}
        ours = tracker.step({name: angles[name][0].degrees for name in tracker.sensors})

        theirs = predictor.predict(theirs, timestamp=time)
        for name, angle in angles.items():
            detection = Detection(angle, time, measurement_model=cameras[name])
            theirs = updater.update(SingleHypothesis(theirs, detection))

        truth = path[-1].state_vector[::2, 0]
        errors = np.linalg.norm([ours.estimate[:2] - truth, theirs.mean[::2, 0] - truth], axis=1)
        rows.append([*errors, ours.bound, np.sqrt(theirs.covar[0, 0] + theirs.covar[2, 2])])

rmse, their_rmse, bound, their_spread = np.sqrt(np.mean(np.square(rows), axis=0))
print(f"dnode:            RMSE {rmse:.3f} m, bound {bound:.3f} m")
print(f"Stone Soup's EKF: RMSE {their_rmse:.3f} m, spread {their_spread:.3f} m")
