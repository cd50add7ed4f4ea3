import math

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from dnode.errors import InputError
from dnode.method.consensus.codec import Codec
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.plan import plan_consensus
from dnode.method.consensus.radio import Faults, Radio
from dnode.method.consensus.spectrum import Spectrum
from dnode.method.consensus.sums import roles
from dnode.runtime.transport.local import converse


def geometric(size, seed):
    random = np.random.default_rng(seed)
    while True:
        pairs = KDTree(random.random((size, 2))).query_pairs(1.7 / size**0.5)
        if len((graph := Graph.from_links(size, pairs)).parts()) == 1:
            return graph


GRAPHS = {
    "one node": Graph.grid(1, 1),
    "two nodes": Graph.grid(2, 1),
    "grid": Graph.grid(3, 3),
    "complete": Graph.grid(3, 2, 9),
    **{f"line {n}": Graph.grid(n, 1) for n in (3, 17)},
    **{f"ring {n}": Graph.from_links(n, [(i, (i + 1) % n) for i in range(n)]) for n in (4, 21)},
    **{f"star {n}": Graph.from_links(n, [(0, i) for i in range(1, n)]) for n in (4, 25)},
    **{f"geometric {n}": geometric(n, n) for n in (8, 15, 30, 45)},
}
LARGE = {
    "grid": Graph.grid(32, 32),
    "line": Graph.grid(270, 1),
    "star": Graph.from_links(300, [(0, i) for i in range(1, 300)]),
    "geometric": geometric(400, 1),
}


def sums(graph, plan, values, faults=None, codec=None):
    """Each node's result from `values` (nodes, runs, width), and the radios."""
    _, runs, width = values.shape
    radios = [
        Radio(n, near, faults or Faults(), 1, range(runs))
        for n, near in enumerate(graph.neighbours)
    ]
    talks = []
    for radio, role, own in zip(radios, roles(graph, plan), values, strict=True):
        radio.begin(1)
        method = role.open(radio, width, codec=codec)
        talks.append(method.sum(own, np.zeros((runs, 1))))
    return np.array(converse(talks, graph.neighbours)), radios


def hard_values(size, runs=1):
    """Positive columns that sum to 1: all on a single node, or spread at random."""
    spread = np.random.default_rng(size).dirichlet(np.ones(size), 3).T
    return np.hstack([np.eye(size)[:, :: max(1, size // 11)], spread])[:, None].repeat(runs, 1)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
@pytest.mark.parametrize("method", ["auto", "metropolis", "chebyshev", "robust"])
@pytest.mark.parametrize("name", GRAPHS)
def test_every_node_gets_the_sum_within_the_tolerance(name, method, tolerance):
    graph = GRAPHS[name]
    found, _ = sums(graph, plan_consensus(graph, method, tolerance), hard_values(len(graph)))
    assert np.abs(found - 1).max() <= tolerance


@pytest.mark.parametrize("name", LARGE)
def test_large_graphs_meet_the_tolerance_without_a_dense_decomposition(name, monkeypatch):
    monkeypatch.delattr(np.linalg, "eigh")
    graph = LARGE[name]
    plan = plan_consensus(LARGE[name])
    assert np.abs(sums(graph, plan, hard_values(len(graph)))[0] - 1).max() <= 1e-9
    assert name != "grid" or (plan.method == "chebyshev" and plan.rounds <= 320)


@pytest.mark.parametrize("name", GRAPHS)
def test_auto_is_the_cheapest(name):
    rounds = [
        plan_consensus(GRAPHS[name], method).rounds
        for method in ("auto", "metropolis", "chebyshev")
    ]
    assert rounds[0] == min(rounds)


def test_rounds_on_the_papers_grid():
    grid = GRAPHS["grid"]
    assert (plan_consensus(grid).method, plan_consensus(grid).rounds) == ("finite-time", 5)
    # 79 rounds shrink the disagreement by 1e-9, but leave more than that in the sum.
    short = plan_consensus(grid, "metropolis", rounds=79)
    assert np.abs(sums(grid, short, hard_values(9))[0] - 1).max() > 2e-9
    assert plan_consensus(grid, "metropolis").rounds == 83


def test_the_spectrum_gives_cvxs_convergence_factor():
    links = ["12", "23", "34", "15", "28", "24", "56", "57", "37", "48", "67", "78", "27"]
    spectrum = Spectrum(Graph.from_links(8, [(int(a) - 1, int(b) - 1) for a, b in links]), False)
    low = spectrum.values[0]
    top = spectrum.top
    assert (top - low) / (top + low) == pytest.approx(0.7119, abs=5e-5)


def test_finite_time_is_refused_where_it_is_unstable():
    with pytest.raises(InputError, match="magnifies rounding"):
        plan_consensus(Graph.grid(16, 16), "finite-time")


@pytest.mark.parametrize("method", ["auto", "metropolis", "chebyshev", "finite-time", "robust"])
@pytest.mark.parametrize("rounds", [0, 1, 3, 5, 12])
def test_a_fixed_budget_is_spent_exactly(method, rounds):
    grid = GRAPHS["grid"]
    found, radios = sums(grid, plan_consensus(grid, method, rounds=rounds), hard_values(9))
    assert radios[4].traffic()[0, 0] == 4 * rounds and np.isfinite(found).all()


@pytest.mark.parametrize("name", ["two nodes", "grid", "line 17", "star 4", "geometric 15"])
def test_the_robust_sum_is_right_at_30_percent_loss(name):
    graph = GRAPHS[name]
    faults = Faults(0.3)
    values = hard_values(len(graph), 100)
    plan = plan_consensus(graph, faults=faults)
    assert plan.method == "robust"
    assert np.abs(sums(graph, plan, values, faults)[0] - 1).max() <= 1e-8


def test_plain_averaging_is_biased_by_loss():
    grid = GRAPHS["grid"]
    found, _ = sums(grid, plan_consensus(grid, "metropolis"), hard_values(9), Faults(0.3))
    assert np.abs(found - 1).max() > 0.05


def test_losses_are_independent_in_each_direction():
    one, other = (
        Radio(n, [1 - n], Faults(0.3), 1, range(4)).deliveries(5000).ravel() for n in (0, 1)
    )
    assert one.mean() == pytest.approx(0.7, abs=0.02)
    assert (one & other).mean() == pytest.approx(0.49, abs=0.02)


@pytest.mark.parametrize("loss", [0.0, 0.3])
@pytest.mark.parametrize(
    "parts",
    [[[0, 1, 2, 3, 5, 6, 7, 8], [4]], [[0, 1, 2], [6, 7, 8], [3], [4], [5]], [[*range(1, 9)], [0]]],
)
def test_each_part_of_a_split_network_gets_its_own_sum_and_no_more(parts, loss):
    grid = GRAPHS["grid"]
    values = hard_values(9, 20)
    faults = Faults(loss, tuple((part[0], 1, 1) for part in parts if len(part) == 1))
    found, radios = sums(grid, plan_consensus(grid, faults=faults), values, faults)
    for part in parts:
        assert np.abs(found[part] - values[part].sum(axis=0)).max() <= 1e-9
        assert (not radios[part[0]].traffic().any()) == (len(part) == 1)


@pytest.mark.parametrize("bits", [4, 7, 12, 16, 32])
def test_the_codec_keeps_each_block_to_its_bits(bits):
    codec = Codec(bits, [3, 2], 1, lambda vectors, _: vectors)
    centre = np.zeros((50, 1))
    vectors = np.random.default_rng(bits).uniform(-1, 1, (50, 5)) * [1e-9, 1e-9, 1e-9, 1e6, 0]
    messages = codec.encode(vectors, centre)
    assert messages.shape == (50, 2 + -(-5 * bits // 8))
    allowed = np.array([1e-9, 1e-9, 1e-9, 1e6, 0]) / (2 ** (bits - 1) - 1)
    assert (np.abs(codec.decode(messages, centre) - vectors) <= allowed).all()


@pytest.mark.parametrize("name", ["two nodes", "grid", "line 17", "star 25", "geometric 30"])
@pytest.mark.parametrize("bits", [4, 8, 16])
def test_quantized_messages_conserve_the_sum_and_converge(name, bits):
    graph = GRAPHS[name]
    values = hard_values(len(GRAPHS[name]))
    codec = Codec(bits, [1] * values.shape[2], 1, lambda vectors, _: vectors)
    found, _ = sums(graph, plan_consensus(graph, bits=bits), values, codec=codec)
    np.testing.assert_allclose(found.mean(axis=0), 1, atol=1e-9)
    assert np.abs(found - 1).max() < 0.01


@pytest.mark.parametrize("graph", [*GRAPHS.values(), *LARGE.values()], ids=[*GRAPHS, *LARGE])
def test_the_tree_gives_every_node_the_same_bits_in_the_fewest_messages(graph):
    values = np.random.default_rng(1).normal(size=(len(graph), 2, 3)) * [1e-9, 1, 1e9]
    plan = plan_consensus(graph, "tree")
    found, radios = sums(graph, plan, values)
    assert (found == found[0]).all()
    exact = [[math.fsum(terms) for terms in run] for run in values.transpose(1, 2, 0)]
    assert (np.abs(found[0] - exact) <= 1e-15 * np.abs(values).sum(axis=0)).all()
    assert sum(radio.traffic()[0, 0] for radio in radios) == 2 * (len(graph) - 1)
    links = coo_array((np.ones(len(graph.links)), graph.links.T), shape=(len(graph),) * 2)
    assert plan.rounds == 2 * shortest_path(links.tocsr(), directed=False).max(axis=1).min()
