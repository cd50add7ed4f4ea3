"""Which sensors to wake: at random, the nearest, or greedily by the predicted bound."""

from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.consensus.election import BIDDER, COST, PAYLOAD, Election
from dnode.method.consensus.radio import Program, Radio
from dnode.method.linalg import from_triangle, inverse, position_bound, to_triangle, triangle_length
from dnode.method.sensing.bank import NO_SENSOR
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Streams

_RANKING = 30  # particles over which sensors are ranked: more cost time, and seldom change a choice


@dataclass(frozen=True)
class Policy:
    """`rule` is "random", "nearest" or "bound", and `count` the sensors to wake."""

    rule: str = "random"
    count: int | None = None  # none wakes all
    flood_rounds: int | None = None  # given when `count` is a budget for the whole network
    # Given for a budget among nodes that never talk: this node's first sensor, and the network's
    # count. All draw the same `count` of those, and each node wakes as many as fall to it.
    lottery: tuple[int, int] | None = None

    def slots(self, sensors: int) -> int:
        """The most sensors that a node with this many can wake."""
        return sensors if self.count is None else min(self.count, sensors)


class Selector:
    """One node's part in the choice. By the bound, it takes one sensor after another:

        the i that minimises the position's trace of (L(k+1|k) + the J of those taken + J_i)^-1.

    With a budget, each of these is an election, so the result is a central greedy choice.
    """

    carried = ("_streams", "_lots")

    def __init__(
        self, policy: Policy, sensors: SensorSet, radio: Radio, streams: Streams, lots: Streams
    ) -> None:
        """`streams` are this node's own, and `lots` the same at every node."""
        self._policy = policy
        self._streams = streams
        self._lots = lots
        self.needs_cloud = policy.count is not None and policy.rule != "random"
        self._nobody = np.full((radio.runs, policy.slots(len(sensors))), NO_SENSOR)
        self._election = None
        if policy.flood_rounds is not None:
            payload = triangle_length(sensors.states_read) if policy.rule == "bound" else 0
            self._election = Election(radio, policy.flood_rounds, payload)

    def choose(
        self, sensors: SensorSet, available: Flags, particles: Floats, predicted: Floats
    ) -> Program[Ints]:
        """Sensors for each run (runs, slots), given the predicted fusion cloud and global FIM."""
        count = self._policy.count
        chosen = self._nobody.copy()
        (candidates,) = available.nonzero()
        among_nodes = self._election or self._policy.lottery
        if count is None or (count >= candidates.size and not among_nodes):
            chosen[:, : candidates.size] = candidates
            return chosen

        if self._policy.rule == "bound":
            offer = _offer_by_bound(sensors, candidates, particles, predicted)
            picks = yield from greedy(count, self._election, offer)
        else:
            costs = self._fixed_costs(sensors, particles)[:, candidates]
            if self._election:
                picks = yield from greedy(count, self._election, _ByCost(costs))
            else:
                picks = np.argsort(costs, axis=1, kind="stable")[:, :count]
        chosen[:, : picks.shape[1]] = np.append(candidates, NO_SENSOR)[picks]

        if self._policy.lottery:
            won = self._lots_won(count, len(sensors), *self._policy.lottery)
            chosen[np.arange(chosen.shape[1]) >= won[:, None]] = NO_SENSOR
        return chosen

    def _fixed_costs(self, sensors: SensorSet, particles: Floats) -> Floats:
        if self._policy.rule == "random":
            return self._streams.uniform(len(sensors))
        return sensors.distances(particles)

    def _lots_won(self, count: int, own_sensors: int, first: int, all_sensors: int) -> Ints:
        """In each run, how many of `count` sensors drawn from the network's are this node's."""
        drawn = np.argsort(self._lots.uniform(all_sensors), axis=1)[:, :count]
        won: Ints = ((drawn >= first) & (drawn < first + own_sensors)).sum(axis=1)
        return won


def _offer_by_bound(
    sensors: SensorSet, candidates: Ints, particles: Floats, predicted: Floats
) -> "_ByBound":
    runs, _, count = particles.shape
    if all(bank.smooth for bank in sensors.banks):  # a ranking needs few particles
        particles = particles[:, :, :: max(1, count // _RANKING)].copy()
    gains = sensors.information(particles, np.tile(candidates, (runs, 1)))
    return _ByBound(predicted, gains, sensors.space.axes)


class _ByCost:
    """Candidates whose costs (runs, candidates) do not depend on earlier choices."""

    def __init__(self, costs: Floats) -> None:
        self._costs = costs
        self.payloads = np.empty((*costs.shape, 0))

    def costs(self) -> Floats:
        return self._costs

    def take(self, payload: Floats) -> None:
        """A choice changes nothing."""


class _ByBound:
    """A candidate's cost is the position bound if its FIM were added to the choices so far."""

    def __init__(self, predicted: Floats, gains: Floats, axes: int) -> None:
        read = gains.shape[-1]  # the other states can be eliminated once and for all
        self._information = inverse(inverse(predicted)[:, :read, :read])
        self._gains = gains
        self._axes = axes
        self.payloads = to_triangle(gains)

    def costs(self) -> Floats:
        return position_bound(self._information[:, None] + self._gains, self._axes)

    def take(self, payload: Floats) -> None:
        self._information = self._information + from_triangle(payload)


def greedy(count: int, election: Election | None, offer: _ByCost | _ByBound) -> Program[Ints]:
    """Pick the cheapest candidate `count` times: in this node, or by election in the network.

    Every node takes the winner's payload into its costs, so the next pick allows for it. Returns
    this node's picks (runs, slots), as numbers among its candidates, padded with -1.
    """
    runs, candidates, width = offer.payloads.shape
    rows = np.arange(runs)
    # One more candidate, which stands for "none left", spares every special case.
    payloads = np.concatenate([offer.payloads, np.zeros((runs, 1, width))], axis=1)
    costs = np.full((runs, candidates + 1), np.inf)
    taken = np.zeros((runs, candidates), dtype=bool)
    picks = np.full((runs, min(count, candidates)), -1)
    for _ in range(count):
        costs[:, :-1] = np.where(taken, np.inf, offer.costs())
        best = costs.argmin(axis=1)
        cost = costs[rows, best]
        payload = payloads[rows, best]
        won = np.isfinite(cost)
        if election:
            winner = yield election.hold(cost, payload)
            won &= winner[:, BIDDER] == election.node
            cost = winner[:, COST]
            payload = winner[:, PAYLOAD]
        offer.take(np.where(np.isfinite(cost)[:, None], payload, 0.0))
        next_slot = taken[won].sum(axis=1)
        picks[won, next_slot] = best[won]
        taken[won, best[won]] = True
    return picks
