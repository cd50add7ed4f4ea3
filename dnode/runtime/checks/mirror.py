"""Sensors in one plane, or on one line, whose readings fit the target's mirror image as well."""

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.layout_plane import LayoutPlane
from dnode.runtime.planning.residuals import KindReadings
from dnode.runtime.planning.world import World

_ALIKE = 2.0  # sigmas, over all readings of a step: images nearer than this cannot be told apart
_REACH = 3.0  # sigmas: a belief this near the mirror has both sides in it
_MOST_PLACES = 300
_TRIALS = 9


class Mirror:
    """It matters only once the prior, or a later belief, reaches both sides."""

    def __init__(self, deployment: Deployment, world: World) -> None:
        self._deployment = deployment
        axes = deployment.space.axes
        rows = np.arange(len(deployment.sensors))
        places = deployment.sensors.places
        if paths := world.moves.sensors:
            visited = paths.places[:: len(paths.places) // _MOST_PLACES + 1]
            rows = np.append(np.delete(rows, paths.rows), np.tile(paths.rows, len(visited)))
            places = np.concatenate([np.delete(places, paths.rows, axis=0), *visited])
        self._centre, self._normal, self._sizes = plane = LayoutPlane.of(places[:, :axes])
        some = np.random.default_rng(0).permutation(len(rows))[:_MOST_PLACES]
        self.deceives = plane.is_flat and self._fits_as_well(rows[some], places[some])
        self.matters = self.deceives and self.reaches(*deployment.problem.prior)

    def add(self, run: Arrays) -> None:
        """Some steps of one run."""
        if self.deceives and not self.matters:
            self.matters = self.reaches(run["estimate"][:, 0], run["covariance"][:, 0])

    def warning(self) -> Finding:
        axes = len(self._normal)
        normal = np.abs(self._normal)
        on_a_line = axes == 2 or self._sizes[1] < 1e-3 * self._sizes[2]
        shape, where = ("line", "on one line") if on_a_line else ("plane", "in one plane")
        if normal.max() > 0.999 and not (axes == 3 and on_a_line):
            axis = normal.argmax()
            where += f", at {'xyz'[axis]} = {round(self._centre[axis], 2) + 0.0:.12g} m"
        fix = "Set target.mean and target.std so that the prior lies on one side"
        if axes == 3 and normal.argmax() == 2:
            fix += ", or track in 2-D with target.height"
        return Finding(
            "mirror-ambiguity",
            f"the sensors lie {where}, so their readings can hardly tell the target from its "
            f"mirror image, and the bound is for one side alone. {fix}. If the target comes near "
            f"that {shape}, add a sensor away from it.",
            shape=shape,
        )

    def reaches(self, mean: Floats, covariance: Floats) -> bool:
        normal = self._normal
        axes = len(self._normal)
        distance = (mean[..., :axes] - self._centre) @ normal
        variance = normal @ covariance[..., :axes, :axes] @ normal
        return bool((distance**2 < _REACH**2 * variance).any())

    def _fits_as_well(self, rows: Ints, places: Floats) -> bool:
        """Whether a typical place's image reads like it, and more so than the place between."""
        deployment = self._deployment
        axes = len(self._normal)
        normal = self._normal
        offsets = np.random.default_rng(0).normal(size=(axes, _TRIALS)) * self._sizes[-1]
        offsets += np.outer(normal, self._sizes[-1] / 2 - normal @ offsets)
        velocity = deployment.problem.prior.mean[axes : 2 * axes]
        states = np.tile(deployment.problem.prior.mean[:, None, None], (1, 3, _TRIALS))
        for way in range(3):  # the place itself, on the mirror, and its image
            moved = np.eye(axes) - way * np.outer(normal, normal)
            states[:axes, way] = self._centre[:, None] + moved @ offsets
            if len(velocity) == axes:
                states[axes : 2 * axes, way] = (moved @ velocity)[:, None]
        squares = np.zeros((3, _TRIALS))
        for kind in deployment.kinds.values():
            members = members_of(kind, deployment.table)
            if (own := members[rows]).any():
                sensors = KindReadings.unread(deployment, kind, rows[own], places[own])
                try:
                    squares += members.sum() * _mean_squares(sensors, states)
                except (InputError, RunError):  # a user's model need not hold everywhere
                    return False
        _, between, image = np.sqrt(np.median(squares, axis=1))
        return bool(image < min(_ALIKE, between))


def _mean_squares(sensors: KindReadings, states: Floats) -> Floats:
    """Of what `states` (states, ways, trials) read less what the first way does, in sigmas."""
    ways = states.shape[1]
    mean, sigma, _ = sensors.expect(np.tile(states.reshape(len(states), -1), (len(sensors), 1, 1)))
    gap = sensors.less(np.tile(mean[..., :_TRIALS], ways) - mean)
    if sensors.timed:  # the emission time takes up what all have in common
        gap -= gap.mean(axis=0)
    squares: Floats = ((gap / sigma) ** 2).sum(axis=1).mean(axis=0).reshape(ways, -1)
    return squares
