"""What a scenario's sensors say of a target at given states, in the mean over the steps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.analysis.design.duty_cycle import DutyCycle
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
_COARSE = 4.0  # sigmas: mid-cell, a reading then has a third of the information at an edge


class StepInformation(NamedTuple):
    """Both are (points, states, states), and the emission time is eliminated."""

    information: Floats
    noise_gains: dict[float, Floats]  # the sum of g g' for each f of bounds/forecast.py


class InformationField:
    """With `all_awake`, every sensor reads at every step, whatever the scenario says."""

    def __init__(self, deployment: Deployment, *, all_awake: bool = False) -> None:
        self.deployment = deployment
        self.duty_cycle = DutyCycle(deployment, usable_sensors(deployment), all_awake=all_awake)

    def information_at(self, states: Floats) -> StepInformation:
        sensors = self.duty_cycle.sensors
        count, size = states.shape
        correlation = sensors.by_output(lambda bank: bank.correlation(self.deployment.scenario.dt))
        factors = np.unique(correlation).tolist() if sensors.traits.correlated else []
        sums = np.zeros((1 + len(factors), count, size, size))
        kept = self.deployment.states_read
        chances = self.duty_cycle.chances
        nuisance = self.deployment.problem.nuisance
        for rows in portions(count, len(sensors) * math.isqrt(len(chances))):
            each, noise_gains = expect_at(self.deployment, sensors, states[rows])
            shares = self.duty_cycle.shares(states[rows])
            steps = shares @ each.reshape(*each.shape[:2], sensors.states_read**2)
            steps, less = nuisance.eliminated(steps.reshape(*steps.shape[:2], *each.shape[2:]))
            sums[0, rows, :kept, :kept] = np.einsum("k,pkij->pij", chances, steps)
            if factors:  # a sensor's errors at two steps meet through its mean gain at each
                mean = np.einsum("pks,pkij->psij", shares * chances[:, None], less, optimize=True)
                noise_gains = noise_gains @ mean.mT
            for index, factor in enumerate(factors, 1):
                own = noise_gains[:, correlation == factor]
                sums[index, rows, :kept, :kept] = own.mT @ own
        return StepInformation(sums[0], dict(zip(factors, sums[1:], strict=True)))

    def warnings(self, states: Floats) -> list[Finding]:
        found = [*self.deployment.warnings, *default_noise_warnings(self.deployment)]
        found += self.duty_cycle.warnings
        if self._has_coarse_cells(states[:: max(1, len(states) // 97)]):
            found.append(
                Finding(
                    "coarse-quantizer-cells",
                    f"the quantizer's cells are over {_COARSE:g} times as wide as the noise, so "
                    "the bound at a point is spiky: low where a reading falls on a cell's edge, "
                    "and huge between. A filter averages over its cloud, so trust dnode run here, "
                    "or add bits.",
                )
            )
        scenario = self.deployment.scenario
        axes = self.deployment.space.axes
        if scenario.target.model == "turn":
            speed = np.hypot(*states[:, axes : axes + 2].T).min()
            if speed < abs(scenario.target.acceleration) * scenario.dt:
                found.append(
                    Finding(
                        "turn-linearised-too-slow",
                        f"the turn is linearised at {speed:.3g} m/s, where it spins by over a "
                        "radian a step, so the bound while tracking means little. Give the "
                        "target's usual velocity in target.mean or the path, or use the model "
                        '"constant-velocity".',
                        speed=speed,
                    )
                )
        return found

    def _has_coarse_cells(self, states: Floats) -> bool:
        sensors = self.duty_cycle.sensors
        particles = self.deployment.problem.nuisance.inserted(states)[..., None].copy()
        for bank in sensors.banks:
            if not (quantizer := bank.likelihood.quantizer).is_raw:
                widths = np.diff(quantizer.edges())
                width = np.median(widths[1:-1] if len(widths) > 2 else widths)
                finest = np.where(bank.members, bank.sigma, np.inf).argmin()
                rows = np.full((len(states), 1), finest)
                prediction = bank.model.predict(particles, sensors.sites(bank, rows))
                if width > _COARSE * np.median(prediction.sigma):
                    return True
        return False


def portions(points: int, sensors: int) -> Iterator[slice]:
    step = max(1, _PAIRS_AT_ONCE // max(sensors, 1))
    return (slice(first, first + step) for first in range(0, points, step))


def expect_at(deployment: Deployment, sensors: SensorSet, states: Floats) -> tuple[Floats, Floats]:
    """Each sensor's FIM and noise gains at each state, which is a run with one particle."""
    particles = np.ascontiguousarray(deployment.problem.nuisance.inserted(states)[..., None])
    information, noise_gains = sensors.expect(
        particles, np.tile(range(len(sensors)), (len(states), 1))
    )
    if not np.isfinite(information.sum()):
        x, y = states[np.isfinite(information).all(axis=(1, 2, 3)).argmin(), :2]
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
            kinds = deployment.kinds.values()
            kind = next(k for k in kinds if members_of(k, deployment.table)[bank.members].any())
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
