"""Agreeing on the reference among one emission's arrival times. See models/emission.py.

An outlier must not become the reference, as it would spoil every other reading. So each node
offers the reading whose residual is the median of its own, and elections flood the best offers.
Where there are outliers, three are elected, and the one with the median residual is taken.
"""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.method.consensus.election import Election
from dnode.method.consensus.radio import Program, Radio
from dnode.method.models.sites import ReferenceArrival
from dnode.method.sensing.arrivals import as_arrival_times
from dnode.method.sensing.readings import Readings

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

    def elect(self, readings: Readings, predicted: Floats) -> Program[ReferenceArrival]:
        """`predicted` (runs, read) is the mean state, against which residuals are taken."""
        offers = _offers(readings, predicted)
        winners = yield from self._hold_elections(offers)
        chosen = _with_median_residual(winners)

        offer = chosen["offer"]
        found = np.isfinite(winners["cost"][:, 0])  # where none is, nothing was read
        ours = found & (chosen["node"] == self._election.node)
        slots = np.arange(readings.woken.shape[1])
        return ReferenceArrival(
            place=np.where(found[:, None], offer["place"], 0.0),
            sigma=np.where(found, offer["sigma"], 1.0),
            value=np.where(found, offer["value"], 0.0),
            spent=ours[:, None] & (slots == offer["slot"][:, None]),
        )

    def _hold_elections(self, offers: Floats) -> Program[NDArray[np.void]]:
        """The winning bids (runs, elections). After each win, a node makes its next best offer."""
        runs = np.arange(offers.shape[0])
        residuals = offers.view(_OFFER)["residual"][..., 0]
        count = np.isfinite(residuals).sum(axis=1)
        median = np.sort(residuals, axis=1)[runs, _middle(count)]
        best_first = np.argsort(np.abs(residuals - median[:, None]), axis=1, kind="stable")

        won = np.zeros(runs.size, np.int64)
        winners = np.empty((runs.size, self._count), _BID)
        for number in range(self._count):
            # Nodes that have not won yet go first, and among them those with most readings.
            cost = np.where(won < count, won + 1 / (1 + count), np.inf)
            offer = np.nan_to_num(offers[runs, best_first[runs, won]])
            best = yield self._election.hold(cost, offer)
            winner = best.view(_BID)[:, 0]
            winners[:, number] = winner
            won += np.isfinite(winner["cost"]) & (winner["node"] == self._election.node)
        return winners


def _offers(readings: Readings, predicted: Floats) -> Floats:
    """(runs, slots + 1, _OFFER_WIDTH); NaN for a slot without an arrival time, as the last is."""
    runs, slots = readings.woken.shape
    offers = np.full((runs, slots + 1, _OFFER_WIDTH), np.nan)
    state = predicted[..., None].copy()
    for number, placement in readings.sensors.placements(readings.woken, particles=1):
        times = as_arrival_times(readings.observations[number])
        if times is None:
            continue
        view = times.view(placement, state)
        mean, sigma, _ = view.predictions[0]
        own_slots = np.arange(slots)[view.slots]
        own = np.empty(view.held.shape, _OFFER)
        own["place"] = view.sites[0].places
        own["sigma"] = sigma[..., 0]
        own["slot"] = own_slots
        own["value"] = times.cells.lower[:, view.slots]
        own["residual"] = own["value"] - mean[..., 0]
        numbers = own[..., None].view(float)
        offers[:, own_slots] = np.where(view.held[..., None], numbers, offers[:, own_slots])
    return offers


def _with_median_residual(winners: NDArray[np.void]) -> NDArray[np.void]:
    """One bid for each run. An election in which nobody had an offer does not count."""
    runs = np.arange(len(winners))
    valid = np.isfinite(winners["cost"])
    residuals = np.where(valid, winners["offer"]["residual"], np.inf)
    ranked = np.argsort(residuals, axis=1, kind="stable")
    chosen: NDArray[np.void] = winners[runs, ranked[runs, _middle(valid.sum(axis=1))]]
    return chosen


def _middle(count: Ints) -> Ints:
    """The index of the lower median among so many sorted numbers."""
    return np.maximum(count - 1, 0) // 2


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
    holder = np.argmax([own.spent.any(axis=2) for own in each], axis=0)  # (runs, steps)
    of_the_holder = holder, *np.indices(holder.shape)
    spent = np.concatenate([own.spent for own in each], axis=2)
    return ReferenceArrival(
        place=np.array([own.place for own in each])[of_the_holder],
        sigma=np.array([own.sigma for own in each])[of_the_holder],
        value=np.array([own.value for own in each])[of_the_holder],
        spent=spent & (spent.cumsum(axis=2) == 1),
    )
