"""Models in plain NumPy. `state` has a row for each state and a column for each particle."""

import numpy as np


class ConstantAcceleration:
    """The state is x, y, vx, vy, ax, ay, and the jerk is white. Derivatives are left to dnode."""

    def __init__(self, jerk):
        self.jerk = jerk

    def move(self, state, dt):
        position = state[0:2]
        velocity = state[2:4]
        acceleration = state[4:6]
        position = position + dt * velocity + dt**2 / 2 * acceleration
        return np.vstack([position, velocity + dt * acceleration, acceleration])

    def noise(self, dt):
        per_axis = [
            [dt**5 / 20, dt**4 / 8, dt**3 / 6],
            [dt**4 / 8, dt**3 / 3, dt**2 / 2],
            [dt**3 / 6, dt**2 / 2, dt],
        ]
        return self.jerk * np.kron(per_axis, np.eye(2))


class SlantRange:
    """The distance to a target that flies at a known height."""

    states = 2  # it reads position only, which makes messages shorter and the fusion sharper

    def __init__(self, height):
        self.height = height

    def measure(self, state, sensor):
        dx, dy = state - sensor[:, None]
        return np.sqrt(dx**2 + dy**2 + self.height**2)

    def gradient(self, state, sensor):
        return (state - sensor[:, None]) / self.measure(state, sensor)


class Doppler:
    """The target's speed away from the sensor."""

    def measure(self, state, sensor):
        axes = len(sensor)  # 2, or 3 if target.dimensions is 3
        offset = state[:axes] - sensor[:, None]
        velocity = state[axes : 2 * axes]
        return (offset * velocity).sum(axis=0) / np.linalg.norm(offset, axis=0)
