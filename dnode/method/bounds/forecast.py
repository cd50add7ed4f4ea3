"""The error that a filter which assumes white noise makes when the noise is correlated in time.

Let u_i be the unit Gauss-Markov part of channel i's noise, with factor f_i a step, and g_i its
noise gain: how far it moves the filter's information vector. With P the bound's covariance and
A = P L(k|k-1), the true error covariance is P + D, and c_i is the error's covariance with u_i:

    predict   D = F D F',                        c_i = f_i F c_i
    update    D = A D A' + A M P + P M' A',      c_i = A c_i + P g_i,      M = sum of c_i g_i'.

A node keeps the c_i of its own sensors, and M rides in the step's one sum. White noise leaves
D at zero. This is a forecast of one filter's error, and no bound.
"""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.sensing.sensor_set import SensorSet


class Forecast:
    """D as `excess` (runs, states, states), and the c_i of one node's `sensors`."""

    carried = ("excess", "_cross")

    def __init__(self, sensors: SensorSet, runs: int, states: int) -> None:
        self._sensors = sensors
        self._dt = math.nan
        self.excess = np.zeros((runs, states, states))
        # A last sensor takes the empty slots.
        self._cross = np.zeros((runs, len(sensors) + 1, sensors.outputs, states))

    def predict(self, jacobian: Floats, dt: float) -> None:
        """From E[F] over `dt` seconds."""
        if dt != self._dt:
            factors = self._sensors.by_output(lambda bank: bank.correlation(dt))
            self._dt = dt
            self._factors = np.pad(factors, ((0, 1), (0, 0)))[..., None]
        self.excess = jacobian @ self.excess @ jacobian.mT
        self._cross = self._factors * (self._cross @ jacobian.mT[:, None])

    def contribution(self, woken: Ints, gains: Floats) -> Floats:
        """This node's terms of M, from the g (runs, slots, outputs, read) of the woken sensors."""
        self._woken = (np.arange(len(woken))[:, None], woken)
        self._gains = gains
        total: Floats = (self._cross[self._woken].mT @ gains).sum(axis=1)
        return total

    def update(self, covariance: Floats, predicted: Floats, total: Floats) -> None:
        """From P, L(k|k-1) and the network's M."""
        keep = covariance @ predicted  # A
        rows = covariance[:, : self._gains.shape[-1]]  # of P, for the states that are read
        mixed = keep @ total @ rows
        self.excess = keep @ self.excess @ keep.mT + mixed + mixed.mT
        self._cross = self._cross @ keep.mT[:, None]
        self._cross[self._woken] += self._gains @ rows[:, None]
