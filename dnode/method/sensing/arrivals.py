"""Arrival times, each taken against one reference among them. models/emission.py has the model.

Arrival times are read as raw cells. Once the nodes have elected their reference, in
node/reference_election.py, `given_reference` makes them an observation of this kind.
"""

from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.models.emission import ArrivalTime
from dnode.method.models.likelihood import ReadCells
from dnode.method.models.sites import ReferenceArrival
from dnode.method.sensing.cells import CellObservation
from dnode.method.sensing.observation import Observation
from dnode.method.sensing.readings import Readings
from dnode.method.sensing.view import Placement, View


class ArrivalObservation(CellObservation):
    """The reference's own reading is spent on the emission time.

    For the filters it becomes the prior of the state e, and so it is not weighed again. The bounds
    give e no prior, so for them it counts like any other reading.
    """

    def __init__(self, times: CellObservation, reference: ReferenceArrival) -> None:
        super().__init__(times.model, times.cells, times.aims)
        self._reference = reference
        lower, upper, floor = times.cells
        self._weighed = ReadCells(np.where(reference.spent, np.nan, lower), upper, floor)

    def only(self, index: Any) -> "ArrivalObservation":
        return ArrivalObservation(super().only(index), self._reference[index])

    def view(self, placement: Placement, particles: Floats) -> View:
        sites = placement.sites[0]._replace(reference_arrival=self._reference)
        return View(placement, particles, (sites,))

    def add_own_prior(self, hessian: Floats) -> None:
        """e is the last state that is read. Its prior is standard normal, whose Hessian is 1."""
        spent_here = self._reference.spent & ~np.isnan(self.cells.lower)
        hessian[:, -1, -1] += spent_here.sum(axis=1)


def as_arrival_times(observation: Observation) -> CellObservation | None:
    """The observation itself if it is of arrival times, and else none."""
    if not isinstance(observation, CellObservation):
        return None
    return observation if isinstance(observation.model.bank.model, ArrivalTime) else None


def given_reference(readings: Readings, reference: ReferenceArrival) -> Readings:
    """The same readings, with their arrival times taken against this one."""
    observations: list[Observation] = []
    for observation in readings.observations:
        times = as_arrival_times(observation)
        observations.append(ArrivalObservation(times, reference) if times else observation)
    return Readings(readings.sensors, readings.woken, observations)
