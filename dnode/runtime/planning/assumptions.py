"""Warnings of what a figure rests on, though the scenario never said it."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.inputs.tables import Origin
from dnode.method.models.earth import Earth
from dnode.runtime.planning.deployment import Deployment, members_of
from dnode.runtime.world.moves import Paths

_NOTICEABLE = 0.25  # of sigma: a smaller bias adds under 3% to the error
_SWAMPS = 3.0  # times sigma, which then makes up a tenth of the variance
_MOST_PLACES = 300  # that are compared in pairs; the worst lie at the edge, which a sample finds


def default_noise_warnings(deployment: Deployment) -> Iterator[Finding]:
    yield from _about_sigma(deployment)
    yield from _about_near_field(deployment)
    if deployment.sensors.headings is not None and not deployment.table.has_headings:
        yield Finding(
            "no-sensor-headings",
            "all sensors face the same way, as no sensor table has a column heading. Add it, or "
            "let dnode place choose the headings.",
        )


def _about_near_field(deployment: Deployment) -> Iterator[Finding]:
    """Its default suits a field. In a room it is more noise than most sensors have."""
    target = deployment.scenario.target
    places = deployment.table.position[:, :2]
    # Half the layout's width, or the way to the target's start if that is longer.
    distance = np.linalg.norm(np.ptp(places, axis=0)) / 2
    if any(target.centre[:2]):
        distance = max(distance, np.median(np.linalg.norm(places - target.centre[:2], axis=1)))
    sigmas = deployment.sensors.by_output(lambda bank: bank.sigma, np.inf)
    if not distance:
        return
    for kind in deployment.kinds.values():
        is_angle = [model.output.quantity.is_angle for model in kind.measurements]
        if not (any(is_angle) and kind.is_default("near_field")):
            continue
        degrees = np.degrees(kind.keys.near_field / distance)
        of_angles = sigmas[members_of(kind, deployment.table)][:, np.flatnonzero(is_angle)]
        if degrees > _SWAMPS * np.median(of_angles):
            yield Finding(
                "default-near-field",
                f"the default {kind.key('near_field')} = {kind.keys.near_field:g} m adds "
                f"{degrees:.2g} degrees of noise at {distance:.2g} m, far more than "
                f"{kind.key('sigma')}. Set it to the size of your target, or of the part that "
                "the sensors aim at.",
                key=kind.key("near_field"),
                degrees=degrees,
                distance=distance,
            )


def _about_sigma(deployment: Deployment) -> Iterator[Finding]:
    scenario = deployment.scenario
    table = deployment.table
    target = deployment.scenario.target
    if "sigma" in scenario.sensors.model_fields_set:
        return
    assumed = {}
    for name, kind in deployment.kinds.items():
        in_its_keys = name and scenario.kinds[name].sigma
        in_its_model = kind.user and kind.user.model.has("sigma")
        in_the_table = table.sigma[members_of(kind, table), : len(kind.outputs)]
        if not (in_its_keys or in_its_model) and np.isnan(in_the_table).any():
            units = dict.fromkeys(output.quantity.unit for output in kind.outputs)
            sizes = [f"{kind.keys.sigma:g} {unit.replace('degrees', 'degree')}" for unit in units]
            assumed[kind.key("sigma")] = " and ".join(map(str.strip, sizes))
    if not assumed:
        return
    if target.model in MOTION_MODELS and "noise" not in target.model_fields_set:
        assumed["target.noise"] = f"{target.noise:g}"
    defaults = listed([f"{key} = {value}" for key, value in assumed.items()])
    fix = "Set your own"
    if scenario.recording:
        fix += ", or let dnode fit measure them"
    yield Finding(
        "default-noise", f"these figures rest on the default {defaults}. {fix}.", keys=list(assumed)
    )


def flat_frame_warnings(
    deployment: Deployment, origin: Origin | None, moving: Paths | None
) -> Iterator[Finding]:
    """Only built-in models, at sensors with a latitude and longitude, follow the Earth's curve."""
    if origin is None:
        return
    table = deployment.table
    earth = Earth(origin[0])
    target = deployment.scenario.target
    sigma = deployment.sensors.by_output(lambda bank: bank.sigma, np.inf)
    visited = table.position if moving is None else np.vstack([table.position, *moving.places])
    places = visited[:: len(visited) // _MOST_PLACES + 1]
    # The target is tried where it starts, and over each sensor.
    on_the_ground = np.vstack([places[:, :2], target.centre[:2]])
    targets = np.insert(on_the_ground, 2, target.usual_height, axis=1)
    flat = np.linalg.norm(targets[:, None] - places, axis=2)
    curved = np.linalg.norm(earth.in_frame(targets)[:, None] - earth.in_frame(places), axis=2)
    metres = np.abs(curved - flat).max()
    turn = _turn(earth, places, target.has_heights)
    for kind in deployment.kinds.values():
        if (table.geodetic and not kind.user) or kind.is_all(lambda model: model.reads_anywhere):
            continue
        whose = f"{kind.key('model')} is your own, so it"
        fix = "A built-in model allows for that"
        if not kind.user:
            whose = "the sensor table has x and y, so dnode"
            fix = "If that is not meant, give the sensors as latitude and longitude"
        least = _NOTICEABLE * sigma[members_of(kind, table)].min(axis=0)
        angles = np.array([output.quantity.is_angle for output in kind.outputs])
        if angles.any() and turn > least[angles.argmax()]:
            yield Finding(
                "flat-earth-angles",
                f"{whose} takes angles from the north and the horizon of the origin. The sensors' "
                f"own differ by up to {turn:.2g} degrees, which is "
                f"{np.radians(turn) * flat.max():,.1f} m across the network. {fix}.",
                kind=kind.name,
                degrees=turn,
            )
        elif not angles[0] and metres > least[0]:
            yield Finding(
                "flat-earth-distances",
                f"{whose} takes the ground as flat, which puts distances off by up to "
                f"{metres:,.2f} m. {fix}.",
                kind=kind.name,
                distance=metres,
            )


def _turn(earth: Earth, places: Floats, has_heights: bool) -> float:
    """The most degrees between the origin's north or vertical and a place's own."""
    horizons = earth.horizons(earth.in_frame(places))
    north = np.abs(np.arctan2(horizons[:, 1, 0], horizons[:, 1, 1]))
    if not has_heights:
        return float(np.degrees(north.max()))
    tilt = np.arcsin(np.hypot(*horizons[:, 2, :2].T).clip(0, 1))
    return float(np.degrees(np.maximum(north, tilt).max()))
