"""What results.nc says of a study beside its runs: the coordinates, and the network."""

from collections.abc import Sequence

import numpy as np

from dnode.common.arrays import Arrays, Ints
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.method.node.message import REPAIRS
from dnode.runtime.planning.deployment import members_of
from dnode.runtime.planning.study import Study
from dnode.runtime.world.task import traced_rounds


def numbered_axes(study: Study) -> Arrays:
    return {
        "run": np.arange(1, study.scenario.runs + 1),
        "step": np.arange(1, study.steps + 1),
        "node": np.arange(len(study.network.graph)),
        "round": traced_rounds(study.network.plan.rounds),
        "output": np.arange(study.sensors.outputs),
    }


def labelled_axes(study: Study) -> dict[str, Sequence[str]]:
    axes = "xyz"[: study.problem.axes]
    states = [*axes, *(f"s{n}" for n in range(len(axes), len(study.problem.prior.mean)))]
    if study.scenario.target.model in MOTION_MODELS:
        states[len(axes) :] = [f"v{axis}" for axis in axes]
    labels = {"state": states, "state2": states, "sensor": study.deployment.table.names}
    labels |= {"repair": REPAIRS, "axis": list(axes), "reads": _output_names(study)}
    if study.scenario.kinds:
        labels["kind"] = list(study.deployment.kinds)
    return labels


def network_arrays(study: Study) -> Arrays:
    sensors = study.sensors
    world = study.world
    axes = study.problem.axes
    arrays: Arrays = {
        "time": world.time,
        "node_position": study.network.node_places()[:, :axes],
        "sensor_position": sensors.places[:, :axes],
        "sensor_node": study.network.sensor_node,
        "sensor_sigma": sensors.by_output(lambda bank: bank.sigma, np.nan),
        "links": study.network.graph.links,
    }
    deployment = study.deployment
    arrays["sensor_output"] = _sensor_outputs(study)
    if deployment.walls:
        arrays["walls"] = deployment.walls.segments.reshape(-1, 2, 2)
    if study.scenario.area and study.scenario.area.outline:
        arrays["outline"] = np.array(study.scenario.area.outline)
    if study.scenario.target.height is not None:
        arrays["sensor_height"] = sensors.places[:, 2]
    if study.scenario.kinds:
        kinds = list(deployment.kinds)
        arrays["sensor_kind"] = np.array([kinds.index(kind) for kind in deployment.table.kind])
    if (paths := world.moves.sensors) is not None:
        arrays["sensor_path"] = np.tile(arrays["sensor_position"], (study.steps, 1, 1))
        arrays["sensor_path"][:, paths.rows] = paths.places[..., :axes]
    if world.references is not None:
        arrays["reference_sensor"] = world.references
    return arrays


def _sensor_outputs(study: Study) -> Ints:
    """What each output of each sensor reads, as a place in the `_output_names`, or -1."""
    deployment = study.deployment
    names = _output_names(study)
    outputs = np.full((len(study.sensors), study.sensors.outputs), -1)
    for kind in deployment.kinds.values():
        numbers = [names.index(output.name) for output in kind.outputs]
        outputs[members_of(kind, deployment.table), : len(numbers)] = numbers
    return outputs


def _output_names(study: Study) -> list[str]:
    kinds = study.deployment.kinds.values()
    return list(dict.fromkeys(output.name for kind in kinds for output in kind.outputs))
