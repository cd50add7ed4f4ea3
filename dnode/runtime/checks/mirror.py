"""Sensors in one plane, or on one line, whose readings fit the target's mirror image as well.

A flat layout alone proves nothing: ranges cannot tell the two sides apart, but bearings can. So
the sensors' own models are tried. At a few typical places they are asked what they would read of
the place itself, of its mirror image, and of the point on the mirror between the two. The layout
deceives if the image reads nearly like the place, and more so than the point between. The second
condition spares sensors that are merely coarse.

Even then it matters only once the prior, or a later belief, reaches both sides of the mirror.
"""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Arrays, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError, RunError
from dnode.runtime.checks.check import Check, Review
from dnode.runtime.checks.rule import rule_in_words
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.planning.layout_plane import LayoutPlane
from dnode.runtime.planning.plan import Plan
from dnode.runtime.planning.residuals import KindReadings
from dnode.runtime.planning.world import World

_ALIKE = 2.0  # sigmas, over all readings of a step: images nearer than this cannot be told apart
_REACH = 3.0  # sigmas: a belief this near the mirror has both sides in it
_MOST_PLACES = 300  # of sensors, that are tried
_TRIALS = 9  # places of the target
_WAYS = 3  # the place itself, the point on the mirror, and the image
_THIN = 1e-3  # of a layout's length: a plane that is narrower is a line
_ALONG_AN_AXIS = 0.999  # the cosine from which a mirror is named by one coordinate


class Mirror:
    """The plane of a layout, and whether it `deceives`. Without a world, no sensor moves."""

    def __init__(self, deployment: Deployment, world: World | None) -> None:
        rows, places = _places_taken(deployment, world)
        self._plane = LayoutPlane.of(places[:, : deployment.space.axes])
        self.deceives = False
        if self._plane.is_flat:
            tried = np.random.default_rng(0).permutation(len(rows))[:_MOST_PLACES]
            self.deceives = _image_fits(deployment, self._plane, rows[tried], places[tried])

    def reaches(self, mean: Floats, covariance: Floats) -> bool:
        """Whether any of these Gaussians has both sides in it."""
        centre, normal, _ = self._plane
        axes = len(normal)
        distance = (mean[..., :axes] - centre) @ normal
        variance = normal @ covariance[..., :axes, :axes] @ normal
        return bool((distance**2 < _REACH**2 * variance).any())

    def warning(self) -> Finding:
        centre, normal, sizes = self._plane
        axes = len(normal)
        across = np.abs(normal).argmax()  # the axis that is nearest to the normal
        on_a_line = axes == 2 or sizes[1] < _THIN * sizes[2]
        shape = "line" if on_a_line else "plane"
        where = "on one line" if on_a_line else "in one plane"
        if abs(normal[across]) > _ALONG_AN_AXIS and not (axes == 3 and on_a_line):
            coordinate = round(centre[across], 2) + 0.0  # never -0
            where += f", at {'xyz'[across]} = {coordinate:.12g} m"
        fix = "Set target.mean and target.std so that the prior lies on one side"
        if across == 2:
            fix += ", or track in 2-D with target.height"
        return Finding(
            "mirror-ambiguity",
            f"the sensors lie {where}, so their readings can hardly tell the target from its "
            f"mirror image, and the bound is for one side alone. {fix}. If the target comes near "
            f"that {shape}, add a sensor away from it.",
            shape=shape,
        )


class MirrorAmbiguity(Check):
    """Live records say whether `sensors_moved` off the plan, which then says nothing of them."""

    def __init__(self, plan: Plan) -> None:
        self._mirror = Mirror(plan.deployment, plan.known_world)
        self._deceives = self._mirror.deceives
        self._reached = self._mirror.reaches(*plan.deployment.problem.prior)
        self._about_the_rule = ""
        if plan.network.rule.approximation:
            self._about_the_rule = (
                f" As it is, {rule_in_words(plan)} may settle on the wrong side. fusion.method = "
                '"adaptive" keeps both images, but cannot choose between them either.'
            )

    def add(self, run: Arrays, steps: slice) -> None:
        if run.get("sensors_moved", False):
            self._deceives = False
        if self._deceives and not self._reached:
            self._reached = self._mirror.reaches(run["estimate"][:, 0], run["covariance"][:, 0])

    def findings(self, review: Review) -> Iterator[Finding]:
        if self._deceives and self._reached:
            warning = self._mirror.warning()
            yield warning.reworded(warning.text + self._about_the_rule)


def _places_taken(deployment: Deployment, world: World | None) -> tuple[Ints, Floats]:
    """Sensors, and a place of each. One that moves comes again and again, along its path."""
    rows = np.arange(len(deployment.sensors))
    places = deployment.sensors.places
    paths = world.moves.sensors if world else None
    if paths is None:
        return rows, places
    visited = paths.places[:: len(paths.places) // _MOST_PLACES + 1]
    rows = np.append(np.delete(rows, paths.rows), np.tile(paths.rows, len(visited)))
    places = np.concatenate([np.delete(places, paths.rows, axis=0), *visited])
    return rows, places


def _image_fits(deployment: Deployment, plane: LayoutPlane, rows: Ints, places: Floats) -> bool:
    """Whether a typical place's image reads like it, and more so than the point between."""
    states = _trial_states(deployment.problem.prior.mean, plane)
    squares = np.zeros((_WAYS, _TRIALS))
    for kind in deployment.kinds.values():
        members = members_of(kind, deployment.table)
        of_kind = members[rows]
        if of_kind.any():
            sensors = KindReadings.unread(deployment, kind, rows[of_kind], places[of_kind])
            try:
                squares += members.sum() * _mean_squares(sensors, states)
            except (InputError, RunError):  # a user's model need not hold everywhere
                return False
    _, between, image = np.sqrt(np.median(squares, axis=1))
    return bool(image < min(_ALIKE, between))


def _trial_states(prior_mean: Floats, plane: LayoutPlane) -> Floats:
    """(states, ways, trials). The places are off the mirror by half the layout's spread."""
    centre, normal, sizes = plane
    axes = len(normal)
    offsets = np.random.default_rng(0).normal(size=(axes, _TRIALS)) * sizes[-1]
    offsets += np.outer(normal, sizes[-1] / 2 - normal @ offsets)
    velocity = prior_mean[axes : 2 * axes]
    states = np.tile(prior_mean[:, None, None], (1, _WAYS, _TRIALS))
    for way in range(_WAYS):
        mapping = np.eye(axes) - way * np.outer(normal, normal)  # identity, projection, reflection
        states[:axes, way] = centre[:, None] + mapping @ offsets
        if len(velocity) == axes:
            states[axes : 2 * axes, way] = (mapping @ velocity)[:, None]
    return states


def _mean_squares(sensors: KindReadings, states: Floats) -> Floats:
    """Of what each way reads less what the place itself does, in sigmas: (ways, trials)."""
    for_each_sensor = np.tile(states.reshape(len(states), -1), (len(sensors), 1, 1))
    mean, sigma, _ = sensors.expect(for_each_sensor)
    at_the_place = np.tile(mean[..., :_TRIALS], _WAYS)
    gap = sensors.less(at_the_place - mean)
    if sensors.timed:  # the emission time takes up what all have in common
        gap -= gap.mean(axis=0)
    by_sensor = ((gap / sigma) ** 2).sum(axis=1)
    squares: Floats = by_sensor.mean(axis=0).reshape(_WAYS, -1)
    return squares
