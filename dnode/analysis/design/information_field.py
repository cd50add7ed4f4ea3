"""What a scenario's sensors say of a target at given states, in the mean over the steps.

Each state is passed to the sensor models as a run with one particle, so the information J_i of
sensor i is that of a filter whose cloud has shrunk to a point. These are summed with the shares
s_ki and the chances c_k of duty_cycle.py.

A forecast under correlated noise also needs each channel's noise gain g_i (bounds/forecast.py).
Eliminating the emission time from pattern k turns a gain into T_k g_i. A sensor's errors at two
steps meet through its gain at each, and the patterns of two steps are taken to be independent.
So the gain that counts is the mean, the sum over k of c_k s_ki T_k g_i.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.analysis.design.duty_cycle import duty_cycle_of
from dnode.analysis.design.pointwise import Pointwise, PointwiseVisibility
from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.usercode.sensor import OneOutput, UserSensor
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.sensor_set import SensorSet
from dnode.runtime.planning.assumptions import default_noise_warnings
from dnode.runtime.planning.deployment import Deployment, members_of

_PAIRS_AT_ONCE = 100_000  # of a point and a sensor
_ASIDE = 1e-3  # of the prior's spread: well above the step of a numerical derivative
_CHECKED_POINTS = 97  # about so many are looked at for coarse cells
_COARSE = 4.0  # sigmas: mid-cell, a reading then has a third of the information at an edge


class StepInformation(NamedTuple):
    """Both are (points, states, states), and the emission time is eliminated."""

    information: Floats
    noise_gains: dict[float, Floats]  # the sum of g g' for each f of bounds/forecast.py


class InformationField:
    """With `all_awake`, every sensor reads at every step, whatever the scenario says."""

    def __init__(self, deployment: Deployment, *, all_awake: bool = False) -> None:
        self.deployment = deployment
        self.duty_cycle = duty_cycle_of(deployment, usable_sensors(deployment), all_awake=all_awake)

    def information_at(self, states: Floats) -> StepInformation:
        sensors = self.duty_cycle.sensors
        points, size = states.shape
        correlation = sensors.by_output(lambda bank: bank.correlation(self.deployment.scenario.dt))
        factors = np.unique(correlation).tolist() if sensors.traits.correlated else []
        information = np.zeros((points, size, size))
        gain_squares = {factor: np.zeros((points, size, size)) for factor in factors}

        read = slice(self.deployment.states_read)
        chances = self.duty_cycle.chances
        nuisance = self.deployment.problem.nuisance
        for rows in portions(points, len(sensors) * math.isqrt(len(chances))):
            by_sensor, gains = expect_at(self.deployment, sensors, states[rows])
            shares = self.duty_cycle.shares(states[rows])
            by_pattern, eliminations = nuisance.eliminated(weighted_sums(shares, by_sensor))
            information[rows, read, read] = np.einsum("k,pkij->pij", chances, by_pattern)
            if not factors:
                continue
            weights = shares * chances[:, None]
            mean_elimination = np.einsum("pks,pkij->psij", weights, eliminations, optimize=True)
            mean_gains = gains @ mean_elimination.mT
            for factor in factors:
                of_factor = mean_gains[:, correlation == factor]
                gain_squares[factor][rows, read, read] = of_factor.mT @ of_factor
        return StepInformation(information, gain_squares)

    def warnings(self, states: Floats) -> list[Finding]:
        warnings = [
            *self.deployment.warnings,
            *default_noise_warnings(self.deployment),
            *self.duty_cycle.warnings,
        ]
        stride = max(1, len(states) // _CHECKED_POINTS)
        if self._has_coarse_cells(states[::stride]):
            text = (
                f"the quantizer's cells are over {_COARSE:g} times as wide as the noise, so "
                "the bound at a point is spiky: low where a reading falls on a cell's edge, "
                "and huge between. A filter averages over its cloud, so trust dnode run here, "
                "or add bits."
            )
            warnings.append(Finding("coarse-quantizer-cells", text))
        return [*warnings, *_turn_warnings(self.deployment, states)]

    def _has_coarse_cells(self, states: Floats) -> bool:
        """Whether a usual cell is far wider than the noise of some bank's finest sensor."""
        sensors = self.duty_cycle.sensors
        particles = self.deployment.problem.nuisance.inserted(states)[..., None].copy()
        for bank in sensors.banks:
            quantizer = bank.likelihood.quantizer
            if quantizer.is_raw:
                continue
            widths = np.diff(quantizer.edges())
            inner_widths = widths[1:-1] if len(widths) > 2 else widths
            finest = np.where(bank.members, bank.sigma, np.inf).argmin()
            rows = np.full((len(states), 1), finest)
            prediction = bank.model.predict(particles, sensors.sites(bank, rows))
            if np.median(inner_widths) > _COARSE * np.median(prediction.sigma):
                return True
        return False


def _turn_warnings(deployment: Deployment, states: Floats) -> Iterator[Finding]:
    scenario = deployment.scenario
    if scenario.target.model != "turn":
        return
    axes = deployment.space.axes
    speed = np.hypot(states[:, axes], states[:, axes + 1]).min()
    if speed < abs(scenario.target.acceleration) * scenario.dt:
        yield Finding(
            "turn-linearised-too-slow",
            f"the turn is linearised at {speed:.3g} m/s, where it spins by over a "
            "radian a step, so the bound while tracking means little. Give the "
            "target's usual velocity in target.mean or the path, or use the model "
            '"constant-velocity".',
            speed=speed,
        )


def portions(points: int, sensors: int) -> Iterator[slice]:
    """Slices of the points, each small enough to hold a matrix for every sensor."""
    step = max(1, _PAIRS_AT_ONCE // max(sensors, 1))
    return (slice(first, first + step) for first in range(0, points, step))


def weighted_sums(weights: Floats, by_sensor: Floats) -> Floats:
    """Matrices (points, sensors, n, n) under weights (..., sums, sensors): (points, sums, n, n)."""
    points, sensors, size, _ = by_sensor.shape
    sums = weights @ by_sensor.reshape(points, sensors, size * size)
    return sums.reshape(points, weights.shape[-2], size, size)


def motion_jacobians(deployment: Deployment, states: Floats) -> Floats:
    """F at each state: (points, states, states)."""
    points, size = states.shape
    as_one_run = np.ascontiguousarray(states.T[None])
    jacobian = deployment.problem.motion.jacobian(as_one_run)[0]
    return np.broadcast_to(np.moveaxis(jacobian, 2, 0), (points, size, size))


def expect_at(deployment: Deployment, sensors: SensorSet, states: Floats) -> tuple[Floats, Floats]:
    """Each sensor's FIM and noise gains at each state, which is a run with one particle."""
    particles = np.ascontiguousarray(deployment.problem.nuisance.inserted(states)[..., None])
    all_woken = np.tile(range(len(sensors)), (len(states), 1))
    information, noise_gains = sensors.expect(particles, all_woken)
    if not np.isfinite(information.sum()):
        is_finite = np.isfinite(information).all(axis=(1, 2, 3))
        x, y = states[is_finite.argmin(), :2]
        raise InputError(
            f"the sensors' information is not finite at x = {x:g}, y = {y:g}. Check the sensor "
            "model there, or leave that point out."
        )
    return information, noise_gains


def usable_sensors(deployment: Deployment) -> SensorSet:
    """The deployment's sensors, fit for `expect_at`."""
    sensors = deployment.sensors
    for bank in sensors.banks:
        if bank.likelihood.quantizer.follows:
            kind = next(
                kind
                for kind in deployment.kinds.values()
                if members_of(kind, deployment.table)[bank.members].any()
            )
            raise InputError(
                "cells that follow the prediction depend on a filter's state, so a point alone "
                f'has no bound for them. Set {kind.key("centre")} = "fixed" and '
                f"{kind.key('bits')} = 0 for raw readings, which they approach, or use dnode run."
            )
    aside = _ASIDE * min(deployment.scenario.target.std[:2])

    def pointwise(bank: Bank) -> Bank:
        is_users = isinstance(bank.model, UserSensor | OneOutput)
        model = Pointwise(bank.model, aside) if is_users else bank.model
        return replace(bank, model=model, visibility=PointwiseVisibility(**vars(bank.visibility)))

    return sensors.with_banks(pointwise)
