"""Agreeing on the reference among one emission's arrival times. See models/emission.py.

An outlier must not become the reference, as it would spoil every other reading. So each node
offers the reading whose residual is the median of its own, and elections flood the best offers.
Where there are outliers, three are elected, and the one with the median residual is taken.
"""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from dnode.common.arrays import Arrays, Floats
from dnode.method.consensus.election import Election
from dnode.method.consensus.radio import Program, Radio
from dnode.method.models.bank import Readings
from dnode.method.models.emission import ArrivalTime, ReferenceArrival
from dnode.method.models.sensor_set import SensorSet

_OFFER = np.dtype(
    [("place", float, 3), ("sigma", float), ("value", float), ("residual", float), ("slot", float)]
)
_BID = np.dtype([("cost", float), ("node", float), ("offer", _OFFER)])  # as an Election has it
_OFFER_WIDTH = _OFFER.itemsize // 8
# The fewest whose median survives one outlier. Each further one costs a flood at every step.
_ROBUST_ELECTIONS = 3
_RECORDED = [f"reference_{field.name}" for field in fields(ReferenceArrival)]


def elections(outliers: float) -> int:
    """How many are held at each step."""
    return _ROBUST_ELECTIONS if outliers else 1


class ReferenceElection:
    """`rounds` carry a bid to every node."""

    def __init__(self, radio: Radio, rounds: int, outliers: float) -> None:
        self._election = Election(radio, rounds, _OFFER_WIDTH)
        self._count = elections(outliers)

    def elect(
        self, sensors: SensorSet, readings: Readings, predicted: Floats
    ) -> Program[ReferenceArrival]:
        """`predicted` (runs, read) is the mean state, against which residuals are taken."""
        runs, slots = readings.sensors.shape
        node = self._election.node
        offers = _offers(sensors, readings, predicted)
        rows = np.arange(runs)
        residual = offers.view(_OFFER)["residual"][..., 0]
        count = np.isfinite(residual).sum(axis=1)
        middle = np.sort(residual, axis=1)[rows, np.maximum(count - 1, 0) // 2]
        order = np.argsort(np.abs(residual - middle[:, None]), axis=1, kind="stable")
        won = np.zeros(runs, np.int64)
        winners = np.empty((runs, self._count), _BID)
        for number in range(self._count):
            # Nodes that have not won yet go first, and among them those with most readings.
            cost = np.where(won < count, won + 1 / (1 + count), np.inf)
            best = yield self._election.hold(cost, np.nan_to_num(offers[rows, order[rows, won]]))
            winners[:, number] = winner = best.view(_BID)[:, 0]
            won += np.isfinite(winner["cost"]) & (winner["node"] == node)
        valid = np.isfinite(winners["cost"])
        residuals = np.where(valid, winners["offer"]["residual"], np.inf)
        ranks = np.argsort(residuals, axis=1, kind="stable")
        chosen = winners[rows, ranks[rows, np.maximum(valid.sum(axis=1) - 1, 0) // 2]]
        offer, found = chosen["offer"], valid[:, 0]  # where none is, nothing was read
        ours = found & (chosen["node"] == node)
        return ReferenceArrival(
            place=np.where(found[:, None], offer["place"], 0.0),
            sigma=np.where(found, offer["sigma"], 1.0),
            value=np.where(found, offer["value"], 0.0),
            spent=ours[:, None] & (np.arange(slots) == offer["slot"][:, None]),
        )


def _offers(sensors: SensorSet, readings: Readings, predicted: Floats) -> Floats:
    """(runs, slots + 1, _OFFER_WIDTH); NaN for a slot without an arrival time, as the last is."""
    runs, slots = readings.sensors.shape
    offers = np.full((runs, slots + 1, _OFFER_WIDTH), np.nan)
    for group in sensors.groups(predicted[..., None].copy(), readings.sensors):
        if isinstance(group.bank.model, ArrivalTime):
            mean, sigma, _ = group.prediction
            numbers = np.arange(slots)[group.slots]
            own = np.empty(group.held.shape, _OFFER)
            value = group.channels(readings.lower)
            own["place"] = group.sites.places
            own["sigma"] = sigma[..., 0]
            own["slot"] = numbers
            own["value"] = value
            own["residual"] = value - mean[..., 0]
            plain = own[..., None].view(float)
            offers[:, numbers] = np.where(group.held[..., None], plain, offers[:, numbers])
    return offers


def recorded(reference: ReferenceArrival) -> Arrays:
    """As arrays by name."""
    return dict(zip(_RECORDED, vars(reference).values(), strict=True))


def network_reference(records: Sequence[Arrays]) -> ReferenceArrival | None:
    """From all nodes' records (runs, steps, ...), the reference for their slots side by side.

    Parts of a split network have a reference each. The first serves, and the rest are readings.
    """
    if _RECORDED[0] not in records[0]:
        return None
    each = [ReferenceArrival(*(record[name] for name in _RECORDED)) for record in records]
    holder = np.argmax([own.spent.any(axis=2) for own in each], axis=0)
    at = holder, *np.indices(holder.shape)
    spent = np.concatenate([own.spent for own in each], axis=2)
    return ReferenceArrival(
        place=np.array([own.place for own in each])[at],
        sigma=np.array([own.sigma for own in each])[at],
        value=np.array([own.value for own in each])[at],
        spent=spent & (spent.cumsum(axis=2) == 1),
    )
