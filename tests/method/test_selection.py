from dataclasses import dataclass
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from support import fixed_cells, study, uniform_sensors

from dnode.method.consensus.graph import Graph
from dnode.method.consensus.plan import plan_flood
from dnode.method.consensus.radio import Faults, Radio
from dnode.method.gaussian import Gaussian
from dnode.method.models.catalogue import Bearing
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.node.selection import Policy, Selector
from dnode.method.streams import Purpose, Streams
from dnode.runtime.transport.local import LocalTransport

RUNS = 30


@dataclass
class Choosing:
    neighbours: tuple
    program: object

    def start(self):
        return self.program


class Field:
    """Random sensors, shared unevenly among a graph's nodes, and a target for each run."""

    def __init__(self, graph, sensors):
        random = np.random.default_rng(sensors)
        self.graph = graph
        self.places = random.uniform(0, 1000, (sensors, 2))
        self.owner = random.integers(len(graph), size=sensors)
        cloud = random.uniform(0, 1000, (RUNS, 4, 1)) + 5 * random.normal(size=(RUNS, 4, 50))
        self.fusion = SimpleNamespace(particles=cloud, predicted=Gaussian.of(cloud))
        self.fim = np.linalg.inv(self.fusion.predicted.covariance)
        everyone = np.tile(np.arange(sensors), (RUNS, 1))
        self.gains = self.bank(slice(None)).information(cloud, everyone)

    def bank(self, rows):
        model = Bearing(Space(), RangeNoise())
        return uniform_sensors(model, fixed_cells(8, circular=True), self.places[rows])

    def choose(self, rule, count, budget=False, loss=0.0):
        """The woken sensors of each run."""
        policy = Policy(rule, count, plan_flood(self.graph, Faults(loss), 1) if budget else None)
        owned = [np.flatnonzero(self.owner == n) for n in range(len(self.graph))]
        tasks = []
        for node, (own, near) in enumerate(zip(owned, self.graph.neighbours, strict=True)):
            radio = Radio(node, near, Faults(loss), 1, range(RUNS))
            selector = Selector(
                policy,
                self.bank(own),
                radio,
                Streams.keyed(1, Purpose.SELECTION, range(RUNS), node),
                Streams([]),
            )
            tasks.append(
                Choosing(
                    near,
                    selector.choose(
                        self.bank(own), np.ones(len(own), bool), self.fusion.particles, self.fim
                    ),
                )
            )
        picks = [outcome.result for outcome in LocalTransport().run([tasks], 1)[0]]
        return [
            sorted(
                own[n] for own, pick in zip(owned, picks, strict=True) for n in pick[run] if n >= 0
            )
            for run in range(RUNS)
        ]

    def bound(self, run, sensors):
        total = self.fim[run] + np.pad(self.gains[run, list(sensors)].sum(axis=0), (0, 2))
        return np.sqrt(np.trace(np.linalg.inv(total)[:2, :2]))

    def central_greedy(self, run, count):
        chosen = []
        for _ in range(count):
            left = set(range(len(self.places))) - set(chosen)
            chosen.append(min(left, key=lambda sensor: self.bound(run, [*chosen, sensor])))
        return sorted(chosen)


@pytest.mark.parametrize(
    ("grid", "sensors", "loss"), [((3, 3), 30, 0), ((6, 1), 8, 0), ((3, 3), 30, 0.3)]
)
def test_the_networks_budget_equals_centralized_greedy_selection(grid, sensors, loss):
    field = Field(Graph.grid(*grid), sensors)
    chosen = field.choose("bound", 6, budget=True, loss=loss)
    assert chosen == [field.central_greedy(run, 6) for run in range(RUNS)]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_greedy_is_close_to_exhaustive_search(count):
    field = Field(Graph.grid(1, 1), 9)
    ratios = [
        field.bound(run, chosen)
        / min(field.bound(run, each) for each in combinations(range(9), count))
        for run, chosen in enumerate(field.choose("bound", count))
    ]
    assert max(ratios) == 1 if count == 1 else (np.mean(ratios) < 1.02 and max(ratios) < 1.2)


def test_nearest_in_each_node_and_in_the_network():
    field = Field(Graph.grid(2, 2), 20)
    order = np.linalg.norm(
        field.places - field.fusion.predicted.mean[:, None, :2], axis=2
    ).argsort()
    assert field.choose("nearest", 5, budget=True) == np.sort(order[:, :5]).tolist()
    each = [
        sorted(n for node in range(4) for n in row[field.owner[row] == node][:2]) for row in order
    ]
    assert field.choose("nearest", 2) == each


@pytest.mark.parametrize(
    "settings",
    [{"sensors.active": 3}, pytest.param({"sensors.budget": 27}, marks=pytest.mark.long)],
)
def test_random_selection_is_uniform(settings):
    active = study({**settings, "filter.particles": 20, "runs": 10})[0].active.values
    assert (active.sum(axis=2) == 27).all()
    counts = active.sum(axis=(0, 1))
    expected = 600 * 3 / 25
    assert 0.7 < ((counts - expected) ** 2).mean() / (expected * 22 / 25) < 1.3


@pytest.mark.long
def test_selection_by_the_bound_pays_on_the_papers_scenario():
    def run(selection, **more):
        settings = {"runs": 10, "filter.feedback": True, "sensors.selection": selection}
        return study(settings | {f"sensors.{key}": value for key, value in more.items()})[1]

    random = run("random")
    nearest = run("nearest")
    bound = run("bound")
    six = run("bound", budget=6)
    assert bound["bound"] <= nearest["bound"] < random["bound"]
    assert six["bound"] <= 0.7 * random["bound"] and six["sensors"]["woken"] == 6 * 600
    assert max(six["rmse"], bound["rmse"]) < random["rmse"]
    assert [each["lost_runs"] for each in (nearest, bound, six)] == [0, 0, 0]
