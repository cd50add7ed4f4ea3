"""Warnings of keys that do nothing, or not what they seem to. They need no readings."""

from collections.abc import Iterator

import numpy as np

from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario
from dnode.method.models.outputs import BEARING, ELEVATION
from dnode.runtime.planning.assumptions import default_noise_warnings
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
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


def about_jump(scenario: Scenario, steps: int) -> Iterator[Finding]:
    jump = scenario.target.jump
    if jump and jump[0] > steps:
        yield Finding(
            "key-has-no-effect",
            "target.jump has no effect, as it comes after the last step.",
            key="target.jump",
        )


def about_sensors(deployment: Deployment, network: Network, *, recorded: bool) -> Iterator[Finding]:
    """Kinds that share a key may each give the same finding."""
    scenario = deployment.scenario
    yield from _about_waking(deployment, network, recorded)
    for name in scenario.kinds:
        if name not in deployment.kinds and scenario.sensors.file is not None:
            yield Finding(
                "kind-without-sensors",
                f"no sensor is of the kind {name!r}. Name it in the sensor table's column kind.",
                kind=name,
            )
    for kind in deployment.kinds.values():
        yield from _about_geometry(scenario, kind)
        if recorded:
            yield from _about_limits_of_sight(deployment, kind)
        if kind.cells.centre == "prediction" and not np.any(kind.cells.bits):
            yield Finding(
                "key-has-no-effect",
                f"{kind.key('centre')} has no effect on raw readings. Set {kind.key('bits')}.",
                key=kind.key("centre"),
            )


def about_live_keys(
    stated: Scenario, deployment: Deployment, network: Network
) -> Iterator[Finding]:
    """Keys of the `stated` scenario that do less for live nodes than in a study."""
    if stated.filter.smooth:
        yield Finding(
            "key-has-no-effect",
            "filter.smooth has no effect live, as it needs the readings that are yet to come.",
            key="filter.smooth",
        )

    keys = stated.consensus
    schedule = network.plan.schedule
    converges = schedule and schedule.error <= keys.tolerance
    too_few_rounds = keys.rounds is not None and not converges
    if network.fuses and len(network.graph) > 1 and (too_few_rounds or keys.bits):
        key = "consensus.rounds" if too_few_rounds else "consensus.bits"
        yield Finding(
            "consensus-unchecked",
            f"with {key} the nodes' sums may be inexact, "
            "and a live node cannot tell. dnode validate measures by how much.",
            key=key,
        )

    target = deployment.scenario.target
    guessed = stated.target.mean == "auto" and "std" not in stated.target.model_fields_set
    as_in_a_simulation = stated.recording is None and target.path is None
    if guessed and as_in_a_simulation and target.model in MOTION_MODELS:
        yield Finding(
            "first-speed-assumed",
            f'target.mean = "auto" expects a first speed of about {target.std[-1]:g} m/s, as '
            "in a simulation. If your target may be much faster, set target.std.",
            speed=target.std[-1],
        )


def _about_waking(deployment: Deployment, network: Network, recorded: bool) -> Iterator[Finding]:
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


def _about_geometry(scenario: Scenario, kind: Kind) -> Iterator[Finding]:
    has_heights = scenario.target.has_heights
    quantities = {measurement.output.quantity for measurement in kind.measurements}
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
    if ELEVATION in quantities and not has_heights:
        yield Finding(
            "elevation-without-heights",
            "in a plane every elevation is 0. Set target.dimensions = 3, or target.height.",
        )
    if kind.keys.height is not None and (scenario.sensors.file is not None or not has_heights):
        yield Finding(
            "key-has-no-effect",
            f"{kind.key('height')} has no effect. It places simulated sensors, and needs "
            "target.height or target.dimensions = 3; a sensor table has the column z.",
            key=kind.key("height"),
        )


def _about_limits_of_sight(deployment: Deployment, kind: Kind) -> Iterator[Finding]:
    """In a recording they matter only for choosing sensors, and for sensors that may miss."""
    selection = deployment.scenario.sensors.selection
    chosen_by_sight = selection == "bound" or (
        selection == "nearest" and deployment.sensors.has_shadows
    )
    if chosen_by_sight or kind.may_miss:
        return
    keys = [kind.key(name) for name in ("max_range", "field_of_view") if getattr(kind.keys, name)]
    if deployment.walls:
        keys.append("area.walls")
    for key in keys:
        yield Finding(
            "key-has-no-effect", f"{key} has no effect, as every recorded reading is used.", key=key
        )
