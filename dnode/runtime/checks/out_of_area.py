"""Whether a simulated target stays where the study meant it to be."""

import math
from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats
from dnode.common.findings import Finding
from dnode.runtime.checks.check import Check, Need, Review
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.plan import Plan

_SHARE = 0.2  # of all steps, at which it may be elsewhere
_TRACK_SAMPLES = 200  # of a moving sensor's places
_PAIRS_AT_ONCE = 1_000_000  # of a step and a sensor, which limits the memory


class OutOfArea(Check):
    """Far means beyond a sensor's max_range, or beyond half the diagonal of the network."""

    needs = (Need.TRUTH,)

    def __init__(self, plan: Plan) -> None:
        deployment = plan.deployment
        self._simulated = plan.is_simulated
        self._scenario = deployment.scenario
        self._space = deployment.sensors.space
        rows = np.arange(len(deployment.sensors))
        self._places = deployment.sensors.places
        if paths := plan.world.moves.sensors:  # wherever a sensor ever stands counts as near
            visited = paths.places[:: max(1, len(paths.places) // _TRACK_SAMPLES)]
            rows = np.append(rows, np.tile(paths.rows, len(visited)))
            self._places = np.concatenate([self._places, *visited])
        self._reach = _reach(deployment, self._places)[rows]
        self._steps = 0
        self._steps_outside = 0
        self._steps_far = 0

    def add(self, run: Arrays, steps: slice) -> None:
        if self._simulated:
            truth = run["truth"]
            self._steps += len(truth)
            self._steps_outside += int(self._is_outside(truth).sum())
            self._steps_far += int(self._is_far(truth).sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if self._steps_outside > _SHARE * self._steps:
            share = self._steps_outside / self._steps
            yield Finding("target-outside-area", self._text("outside [area]", share), share=share)
        elif self._steps_far > _SHARE * self._steps:
            share = self._steps_far / self._steps
            distance = self._reach.min()
            text = self._text(f"far from every sensor (over {distance:.3g} m)", share)
            yield Finding("target-far-from-sensors", text, share=share, distance=distance)

    def _text(self, where: str, share: float) -> str:
        fix = "Check its path"
        if self._scenario.target.path is None:
            fix = "Check target.mean, lower steps or target.noise, or give a target.path"
        return (
            f"the simulated target is {where} at {share:.0%} of the steps, and those count in the "
            f"RMSE and the bound. {fix}. For the bound over an area, use dnode map."
        )

    def _is_outside(self, truth: Floats) -> Flags:
        area = self._scenario.area
        if area is None or area.limits is None or not np.ptp(area.limits, axis=0).all():
            return np.zeros(len(truth), dtype=bool)  # no target stays on a line or a point
        return ~area.contains(truth)

    def _is_far(self, truth: Floats) -> Flags:
        points = np.full((len(truth), 3), self._space.height)
        points[:, : self._space.axes] = truth[:, : self._space.axes]
        far = np.ones(len(truth), dtype=bool)
        at_once = max(1, _PAIRS_AT_ONCE // len(truth))
        for first in range(0, len(self._places), at_once):
            rows = slice(first, first + at_once)
            distance = np.linalg.norm(points[far, None] - self._places[rows], axis=2)
            far[far] = (distance > self._reach[rows]).all(axis=1)
        return far


def _reach(deployment: Deployment, places: Floats) -> Floats:
    """For each sensor, the distance beyond which a target is far."""
    scenario = deployment.scenario
    diagonal = float(np.linalg.norm(np.ptp(places, axis=0)))
    if scenario.sensors.file is None:
        diagonal = max(diagonal, math.sqrt(2) * scenario.network.cell)
    reach = np.empty(len(deployment.sensors))
    for kind in deployment.kinds.values():
        even_noise = not np.any(kind.keys.sigma_per_m)
        anywhere = even_noise and kind.is_all(lambda model: model.reads_anywhere)
        usual = math.inf if anywhere or not diagonal else diagonal / 2
        reach[members_of(kind, deployment.table)] = min(usual, kind.keys.max_range or math.inf)
    return reach
