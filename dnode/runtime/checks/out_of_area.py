"""Whether a simulated target stays where the study meant it to be."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.world import World

_SHARE = 0.2  # of all steps
_TRACK_SAMPLES = 200
_PAIRS_AT_ONCE = 1_000_000


class OutOfArea:
    """Far means beyond a sensor's max_range, or beyond half the diagonal of the network."""

    def __init__(self, deployment: Deployment, world: World) -> None:
        self._scenario = deployment.scenario
        self._space = deployment.sensors.space
        rows = np.arange(len(deployment.sensors))
        self._places = deployment.sensors.places
        if paths := world.moves.sensors:  # wherever a sensor ever stands counts as near
            visited = paths.places[:: max(1, len(paths.places) // _TRACK_SAMPLES)]
            rows = np.append(rows, np.tile(paths.rows, len(visited)))
            self._places = np.concatenate([self._places, *visited])
        size = float(np.linalg.norm(np.ptp(self._places, axis=0)))
        if deployment.scenario.sensors.file is None:
            size = max(size, math.sqrt(2) * deployment.scenario.network.cell)
        reach = np.empty(len(deployment.sensors))
        for kind in deployment.kinds.values():
            even_noise = not np.any(kind.keys.sigma_per_m)
            anywhere = even_noise and kind.is_all(lambda each: each.reads_anywhere)
            usual = math.inf if anywhere or not size else size / 2
            members = members_of(kind, deployment.table)
            reach[members] = min(usual, kind.keys.max_range or math.inf)
        self._reach = reach[rows]

    def count(self, truth: Floats) -> dict[str, int]:
        """Of one run's true states (steps, states)."""
        if self._scenario.recording:
            return {}
        return {
            "steps_off_area": int(self._is_outside(truth).sum()),
            "steps_far_off": int(self._is_far(truth).sum()),
            "steps_watched": len(truth),
        }

    def warnings(self, counts: Mapping[str, int]) -> Iterator[Finding]:
        steps = counts.get("steps_watched", 0)
        if steps and counts["steps_off_area"] > _SHARE * steps:
            share = counts["steps_off_area"] / steps
            yield Finding("target-outside-area", self._text("outside [area]", share), share=share)
        elif steps and counts["steps_far_off"] > _SHARE * steps:
            share = counts["steps_far_off"] / steps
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
