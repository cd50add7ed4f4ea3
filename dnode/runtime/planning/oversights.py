"""Warnings of keys that do nothing, or not what they seem to. They need no readings."""

from collections.abc import Iterator

import numpy as np

from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.method.models.outputs import BEARING, ELEVATION
from dnode.runtime.planning.assumptions import default_noise_warnings
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.network import Network


def about_models(deployment: Deployment, network: Network) -> Iterator[Finding]:
    target = deployment.scenario.target
    yield from default_noise_warnings(deployment)
    for model in network.user_models().values():
        yield from model.warnings
    if network.faults and network.plan.method not in ("robust", "none"):
        yield Finding(
            "consensus-biased-by-faults",
            f'{network.plan.method} consensus is biased by faults. Use the method "auto".',
            method=network.plan.method,
        )
    if target.acceleration and target.model != "turn":
        yield Finding(
            "key-has-no-effect",
            'target.acceleration has no effect, as target.model is not "turn".',
            key="target.acceleration",
        )


def about_sensors(deployment: Deployment, network: Network, *, recorded: bool) -> Iterator[Finding]:
    scenario = deployment.scenario
    keys = deployment.scenario.sensors
    most = max(map(len, network.owned))
    if keys.budget is None and isinstance(keys.active, int) and keys.active > most:
        yield Finding(
            "limit-above-sensor-count",
            f"sensors.active is {keys.active}, but no node has more than {most}, "
            "so all are woken. Lower it, or give the nodes more sensors.",
            key="sensors.active",
            limit=keys.active,
            count=most,
        )
    if keys.budget is not None and keys.budget > len(deployment.sensors):
        count = len(deployment.sensors)
        yield Finding(
            "limit-above-sensor-count",
            f"sensors.budget is {keys.budget}, but there are only {count} sensors.",
            key="sensors.budget",
            limit=keys.budget,
            count=count,
        )
    if network.policy.lottery and (keys.selection != "random" or recorded):
        yield Finding(
            "budget-shared-by-lot",
            'under fusion.method = "none" the nodes cannot agree on whom to wake, so '
            "sensors.budget is shared among them by lot, and each chooses among its own.",
        )
    for name in scenario.kinds.keys() - deployment.kinds.keys():
        if keys.file is not None:
            yield Finding(
                "kind-without-sensors",
                f"no sensor is of the kind {name!r}. Name it in the sensor table's column kind.",
                kind=name,
            )
    for kind in deployment.kinds.values():
        quantities = {each.output.quantity for each in kind.measurements}
        if BEARING in quantities and not kind.keys.near_field:
            yield Finding(
                "zero-near-field",
                f"with {kind.key('near_field')} = 0 the bound is erratic when the target nears a "
                "sensor.",
                key=kind.key("near_field"),
            )
        if kind.reads_velocity and scenario.target.model not in MOTION_MODELS:
            yield Finding(
                "velocity-states-assumed",
                f"{kind.key('model')} takes the states right after the position as the velocity, "
                "in m/s. Check that your motion model has it there.",
                kind=kind.name,
            )
        if ELEVATION in quantities and not scenario.target.has_heights:
            yield Finding(
                "elevation-without-heights",
                "in a plane every elevation is 0. Set target.dimensions = 3, or target.height.",
            )
        if kind.keys.height is not None and (
            keys.file is not None or not scenario.target.has_heights
        ):
            yield Finding(
                "key-has-no-effect",
                f"{kind.key('height')} has no effect. It places simulated sensors, and needs "
                "target.height or target.dimensions = 3; a sensor table has the column z.",
                key=kind.key("height"),
            )
        limits = [
            kind.key(name) for name in ("max_range", "field_of_view") if getattr(kind.keys, name)
        ]
        limits += ["area.walls"] * bool(deployment.walls)
        asked = keys.selection == "bound" or (
            keys.selection == "nearest" and deployment.sensors.has_shadows
        )
        if recorded and not (asked or kind.may_miss):
            for key in limits:
                yield Finding(
                    "key-has-no-effect",
                    f"{key} has no effect, as every recorded reading is used.",
                    key=key,
                )
        if kind.cells.centre == "prediction" and not np.any(kind.cells.bits):
            yield Finding(
                "key-has-no-effect",
                f"{kind.key('centre')} has no effect on raw readings. Set {kind.key('bits')}.",
                key=kind.key("centre"),
            )
