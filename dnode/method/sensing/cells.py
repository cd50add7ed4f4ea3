"""One reading of each sensor, of which the node learns the cell: the paper's observation.

A raw reading is a cell of no width. A sensor's outputs have independent noise, so each bank is a
model of its own. The likelihood of a cell is in models/likelihood.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.cubature import add_readings
from dnode.method.kernels.fisher import average_information
from dnode.method.models.likelihood import ReadCells
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.observation import (
    INNOVATIONS,
    Check,
    Information,
    Linearisation,
    Observation,
    ObservationModel,
)
from dnode.method.sensing.regression import regressed
from dnode.method.sensing.view import View, by_channel

# The relative standard error that a sample of the particles may leave in J. Less costs time.
_SAMPLING_ERROR = 0.015


@dataclass(frozen=True)
class CellModel(ObservationModel):
    """It has one bank."""

    @cached_property
    def bank(self) -> Bank:
        (bank,) = self.banks
        return bank

    @cached_property
    def sampling_error(self) -> float:
        return _SAMPLING_ERROR if self.bank.smooth else 0.0

    def observe(self, sensors: Ints, values: Floats, aims: Floats | None) -> "CellObservation":
        bank = self.bank
        own = values[..., 0, bank.columns]
        if not bank.everyone:
            own = np.where(bank.holds(sensors)[..., None], own, np.nan)
        by_channels = (*sensors.shape[:-1], sensors.shape[-1] * bank.outputs)
        own_aims = None
        if aims is not None and bank.likelihood.quantizer.follows:
            own_aims = aims[..., bank.columns, :].reshape(*by_channels, aims.shape[-1])
        cells = bank.likelihood.quantize(own.reshape(by_channels), own_aims)
        return CellObservation(self, cells, own_aims)

    def aim(self, view: View, aims: Floats) -> None:
        if self.bank.likelihood.quantizer.follows:
            view.put(aims, self.columns, self._aim_at(view))

    def information(self, view: View, weights: Floats, aims: Floats | None) -> Information:
        """Without `aims`, cells that follow are put where this view would put them."""
        aim = None
        if self.bank.likelihood.quantizer.follows:
            aim = self._aim_at(view) if aims is None else view.take(aims, self.columns)
        return self.averaged(view, weights, aim, read=False)

    def averaged(
        self, view: View, weights: Floats, aim: Floats | None, *, read: bool
    ) -> Information:
        """The means over the weighted particles of

            J = I_mm a a' + I_ms (a b' + b a') + I_ss b b',     g = sqrt(correlated) I_mm sigma a.

        a and b are the gradients of the mean and of sigma, and the I are in models/information.py.
        Unless the sensors are known to have `read`, both are times the detection probability,
        which is 0 at particles that they cannot see.
        """
        bank = self.bank
        mean, sigma, gradients = view.predictions[0]
        if aim is not None:
            aim = np.nan_to_num(aim, nan=1.0)  # any cells will do for a sensor that stands in
        about_reading = bank.likelihood.information(mean, sigma, aim)
        if not read:
            visible = view.visible()
            about_reading *= bank.detection * (1.0 if visible is None else visible[:, :, None])

        of_mean, of_sigma = gradients()
        runs, channels, size, _ = of_mean.shape
        fim = np.empty((runs, channels, size, size))
        error = np.empty((runs, channels))
        slopes = np.empty((runs, channels, 2, size))
        average_information(about_reading, of_mean, of_sigma, weights, fim, error, slopes)
        if not bank.correlated:
            return Information(fim, None, error, slopes)

        shares = math.sqrt(bank.correlated) * weights / weights.sum(axis=1, keepdims=True)
        strength = about_reading[:, :, 0] * sigma * shares[:, None]
        gain = (of_mean * strength[:, :, None]).sum(axis=3)
        return Information(fim, gain, error, slopes)

    def _aim_at(self, view: View) -> Floats:
        """Where the cells are put for this prediction: (runs, channels, 3)."""
        mean, sigma, _ = view.predictions[0]
        sigma_at_sensor = by_channel(view.sites[0].sigma, self.bank.outputs)
        return self.bank.likelihood.quantizer.aim(mean, sigma, sigma_at_sensor)


class CellObservation(Observation):
    """`cells` are (runs, channels of all slots), and so are the `aims` of cells that follow."""

    model: CellModel

    def __init__(self, model: CellModel, cells: ReadCells, aims: Floats | None) -> None:
        self.model = model
        self.cells = cells
        self.aims = aims
        self.chance_of_reading = model.bank.detection
        self._likelihood = model.bank.likelihood
        self._weighed = cells  # those that enter the likelihood

    def only(self, index: Any) -> "CellObservation":
        lower, upper, floor = self.cells
        cells = ReadCells(lower[index], upper[index], floor[index])
        return CellObservation(self.model, cells, None if self.aims is None else self.aims[index])

    def log_likelihood(self, view: View, total: Floats, power: Floats | None) -> None:
        unused_tally = np.zeros((total.shape[0], 2))
        cells = self._weighed_in(view)
        self._likelihood.log_likelihood(view.predictions[0], cells, total, unused_tally, power)

    def compare(self, view: View, weights: Floats, total: Floats, check: Check) -> None:
        """A lone reading needs no association."""
        prediction = view.predictions[0]
        cells = self._weighed_in(view)
        self._likelihood.log_likelihood(prediction, cells, total, check.tally)
        innovations = self._likelihood.innovations(prediction, cells, weights)
        if self.model.bank.outputs > 1:
            innovations = innovations.reshape(*view.held.shape, -1, 2).sum(axis=2)
        check.scores[:, view.slots, INNOVATIONS] += innovations

    def information(self, view: View, weights: Floats) -> Information:
        aim = None if self.aims is None else np.ascontiguousarray(self.aims[:, view.channels])
        return self.model.averaged(view, weights, aim, read=self.chance_of_reading == 1)

    def unread(self, view: View) -> Flags:
        unread: Flags = np.isnan(self.cells.lower[:, view.channels]) | view.vacant
        return unread

    def linearise(
        self, view: View, prediction: Gaussian, cloud: Floats, sums: Linearisation
    ) -> None:
        """With the innovation v, and the variance r that the slope H leaves unexplained,

            A = H' H / r,    b = H' (v + H m) / r.

        kernels/cubature.py says what v and r are for a cell, and where there are outliers.
        """
        mean, sigma, _ = view.predictions[0]
        outliers = self._likelihood.outliers
        circular = self._likelihood.quantizer.circular
        line = regressed(prediction, view.particles, mean, sigma, sums.vector.shape[1], circular)
        cells = self._weighed_in(view)
        add_readings(*prediction, *line, *cells, outliers, circular, sums.matrix, sums.vector)

    def log_constant(self) -> Floats:
        """log D for a reading, and log(1 - D) for none, unless the target may have been hidden."""
        bank = self.model.bank
        read = ~np.isnan(self.cells.lower[..., :: bank.outputs])
        if bank.first:  # the bank of the sensor's first output has counted it
            return np.zeros(read.shape)
        missed = 1 - bank.detection
        if bank.visibility.is_limited or not missed:
            missed = 1.0
        return np.log(np.where(read, bank.detection, missed))

    def is_silent(self) -> Flags:
        return np.asarray(np.isnan(self.cells.lower).all(axis=-1))

    def bits(self) -> Ints:
        read = ~np.isnan(self._by_slot(self.cells.lower))
        values: Ints = read.sum(axis=(-2, -1))
        return self._likelihood.quantizer.bits_per_value * values

    def edges(self) -> tuple[Floats, Floats]:
        return self._by_slot(self.cells.lower), self._by_slot(self.cells.upper)

    def _weighed_in(self, view: View) -> ReadCells:
        lower, upper, floor = self._weighed
        own = view.channels
        return ReadCells(lower[:, own], upper[:, own], floor[:, own])

    def _by_slot(self, values: Floats) -> Floats:
        """From (runs, channels) to (runs, slots, 1 reading, outputs)."""
        outputs = self.model.bank.outputs
        return values.reshape(*values.shape[:-1], values.shape[-1] // outputs, 1, outputs)
