"""A scenario's sensors, read from its table or placed at random, and the node of each."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import (
    Kinds,
    SensorTable,
    count_without_nodes,
    read_sensors,
)
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.topology import (
    build_graph,
    centres_of_sensors,
    chosen_nodes,
    nearby_links,
    node_places,
    split_by_place,
)


def sensor_table(scenario: Scenario, kinds: Kinds) -> SensorTable:
    if scenario.sensors.file is None:
        return _scattered(scenario, max(map(len, kinds.values())))
    return read_sensors(
        one_table(scenario.sensors.file),
        scenario.files,
        kinds,
        heights=scenario.target.has_heights,
        where=scenario.recording.where if scenario.recording else None,
    )


def one_table(source: Any) -> Any:
    """A path, or a DataFrame as it is."""
    return Path(source) if isinstance(source, str) else source


def count_nodes(scenario: Scenario) -> int:
    """Without loading any model, as a process that only starts mpirun needs no more."""
    if scenario.network.is_default and scenario.sensors.file is not None:
        where = scenario.recording.where if scenario.recording else None
        count = count_without_nodes(one_table(scenario.sensors.file), scenario.files, where)
        if count is not None:
            return chosen_nodes(count)
    return len(build_graph(scenario))


def with_nodes(scenario: Scenario, table: SensorTable) -> tuple[Scenario, SensorTable]:
    """Both, with a node for every sensor. Where the scenario has no network, one is chosen."""
    network = scenario.network
    if table.node is None:
        nodes = chosen_nodes(len(table.names)) if network.is_default else network.nodes
        node = split_by_place(table.position, nodes)
        if network.is_default:
            links = nearby_links(centres_of_sensors(table.position, node, nodes))
            scenario = load_scenario(scenario, {"network.links": links})
        return scenario, replace(table, node=node)
    if table.node.max() >= network.nodes:
        source = scenario.sensors.file
        raise InputError(
            f"{source if isinstance(source, str) else 'sensors.file'}: sensor "
            f"{table.names[table.node.argmax()]!r} belongs to node {table.node.max()}, but the "
            f"nodes are 0 to {network.nodes - 1}. Number them from 0, or add the node to "
            "[network]. If that column means something else, rename it."
        )
    return scenario, table


def _scattered(scenario: Scenario, outputs: int) -> SensorTable:
    """Uniform in each node's cell."""
    counts = scenario.per_node()
    nodes = range(scenario.network.nodes)
    kind = tuple(name for name, count in counts.items() for _ in range(count))
    streams = [stream(scenario.seed, Purpose.LAYOUT, 0, node) for node in nodes]
    within = np.array([random.random((len(kind), 2)) for random in streams])
    places = np.zeros((len(nodes), len(kind), 3))
    places[..., :2] = node_places(scenario)[:, None] + (within - 0.5) * scenario.network.cell
    if scenario.target.has_heights:
        heights = [np.broadcast_to(_height(scenario, name), 2) for name in counts]
        low, high = np.repeat(heights, list(counts.values()), axis=0).T
        places[..., 2] = low + (high - low) * [random.random(len(kind)) for random in streams]
    names = tuple(f"n{node}s{index}" for node in nodes for index in range(len(kind)))
    return SensorTable(
        names=names,
        node=np.repeat(nodes, len(kind)),
        position=places.reshape(-1, 3),
        origin=scenario.files.origin,
        kind=kind * len(nodes),
        sigma=np.full((len(names), outputs), np.nan),
        bias=np.zeros((len(names), outputs)),
        scale=np.ones(len(names)),
        heading=np.zeros(len(names)),
        bits=np.full(len(names), -1),
        columns=({},) * len(names),
    )


def _height(scenario: Scenario, kind: str) -> float | tuple[float, ...]:
    """The kind's own, or else that of [sensors]. It is one number, or a lowest and a highest."""
    of_kind = scenario.kinds[kind].height if kind else None
    if of_kind is not None:
        return of_kind
    return scenario.sensors.height or 0.0
