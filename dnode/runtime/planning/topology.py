"""Where a scenario's nodes are, and who hears whom."""

import math
from itertools import combinations, pairwise

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError
from dnode.inputs.scenario.schema import NetworkKeys, Scenario
from dnode.method.consensus.graph import Graph
from dnode.method.streams import Purpose, stream

_MOST_LINKS = 2_000_000
_MOST_CHOSEN_NODES = 9


def build_graph(scenario: Scenario) -> Graph:
    network = scenario.network
    fix = "Add links to network.links; nodes are numbered from 0 without gaps."
    if network.grid:
        reach = network.radius / network.cell if network.radius else 1.0
        _limit_links(network.nodes, math.pi * reach**2, "Lower network.radius.")
        graph = Graph.grid(*network.grid, reach)
        fix = f"Raise network.radius to at least network.cell, {network.cell:g}."
    elif network.shape == "random":
        places = node_places(scenario)
        least = _connecting_radius(places)
        radius = network.radius or least
        _limit_links(network.nodes, math.pi * (radius / network.cell) ** 2, "Lower network.radius.")
        graph = Graph.from_links(network.nodes, _pairs_within(places, radius))
        fix = f"Raise network.radius to {1.001 * least:.4g}, or remove it."
    else:
        graph = Graph.from_links(network.nodes, _stated_links(network))
    parts = graph.parts()
    if len(parts) > 1:
        raise InputError(
            f"the network is disconnected: it falls into {len(parts)} parts, and no path leads "
            f"from node 0 to node {parts[1][0]}. {fix}"
        )
    return graph


def _stated_links(network: NetworkKeys) -> list[tuple[int, int]]:
    nodes = range(network.nodes)
    if network.shape == "complete":
        _limit_links(len(nodes), len(nodes), "Use fewer nodes, or another network.shape.")
        return list(combinations(nodes, 2))
    if network.shape == "star":
        return [(0, node) for node in nodes[1:]]
    if network.shape == "ring" and len(nodes) > 2:
        return [*pairwise(nodes), (0, nodes[-1])]
    if network.shape:
        return list(pairwise(nodes))
    return list(network.links or ())


def _limit_links(nodes: int, degree: float, fix: str) -> None:
    if nodes * min(degree, nodes) / 2 > _MOST_LINKS:
        raise InputError(f"the limit is {_MOST_LINKS:,} links. {fix}")


def node_places(scenario: Scenario) -> Floats:
    """The centres of the cells. Nodes given by links or a shape fill a square of cells in order."""
    network = scenario.network
    if network.shape == "random":
        draws = stream(scenario.seed, Purpose.NODE_PLACES).random((network.nodes, 2))
        return draws * network.cell * math.sqrt(network.nodes)
    columns = network.grid[0] if network.grid else math.ceil(math.sqrt(network.nodes))
    row, column = np.divmod(np.arange(network.nodes), columns)
    centres: Floats = (np.column_stack([column, row]) + 0.5) * network.cell
    return centres


def centres_of_sensors(places: Floats, node: Ints, nodes: int) -> Floats:
    """Each node amid its sensors; one without any, amid all."""
    counts = np.bincount(node, minlength=nodes)[:, None]
    sums = np.zeros((nodes, places.shape[1]))
    np.add.at(sums, node, places)
    return np.where(counts, sums / np.maximum(counts, 1), places.mean(axis=0))


def chosen_nodes(sensors: int) -> int:
    """For a sensor table without nodes, in a scenario without a network."""
    return min(sensors, _MOST_CHOSEN_NODES)


def split_by_place(places: Floats, nodes: int) -> Ints:
    """Each sensor's node: groups of near-equal size, cut again and again across the widest axis."""
    node = np.zeros(len(places), dtype=np.int64)
    if nodes == 1 or len(places) <= 1:
        return node
    widest = np.ptp(places, axis=0).argmax()
    order = np.argsort(places[:, widest], kind="stable")
    lower_nodes = nodes // 2
    cut = max(1, round(len(places) * lower_nodes / nodes))
    lower = order[:cut]
    upper = order[cut:]
    node[lower] = split_by_place(places[lower], lower_nodes)
    node[upper] = lower_nodes + split_by_place(places[upper], nodes - lower_nodes)
    return node


def nearby_links(places: Floats) -> list[tuple[int, int]]:
    """The links within the least radius that connects these places."""
    return _pairs_within(places, _connecting_radius(places))


def _connecting_radius(places: Floats) -> float:
    """The longest link of the shortest tree through all places, by Prim's method."""
    rest = places[1:]
    gaps = np.linalg.norm(places[1:] - places[0], axis=1)
    longest = 0.0
    while len(rest):
        nearest = int(gaps.argmin())
        longest = max(longest, float(gaps[nearest]))
        gaps = np.minimum(gaps, np.linalg.norm(rest - rest[nearest], axis=1))
        rest = np.delete(rest, nearest, axis=0)
        gaps = np.delete(gaps, nearest)
    return longest * (1 + 1e-9)  # so that rounding cannot lose that link


def _pairs_within(places: Floats, radius: float) -> list[tuple[int, int]]:
    from scipy.spatial import KDTree

    return sorted(KDTree(places).query_pairs(radius))
