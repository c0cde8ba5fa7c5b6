import subprocess
import sys

import networkx as nx
import pytest
from pydantic import ValidationError

from netsim.errors import InputError
from scenarios.graphs import FAMILIES, GraphSettings


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_simple_and_connected_at_every_size(load, family):
    for m in [1, 2, 4, 16] if family == "hypercube" else [1, 2, 3, 4, 5, 7, 12, 17, 50]:
        graph = load(family, agents=m).graph
        assert sorted(graph) == list(range(m))
        assert not graph.is_multigraph() and nx.number_of_selfloops(graph) == 0
        assert graph.is_directed() == FAMILIES[family].startswith("directed")
        assert nx.is_strongly_connected(graph.to_directed())


@pytest.mark.parametrize(
    ("family", "keys", "expected"),
    [
        ("grid", {}, nx.grid_2d_graph(4, 4)),
        ("grid", {"rows": 2}, nx.grid_2d_graph(2, 8)),
        ("torus", {"agents": 12}, nx.grid_2d_graph(3, 4, periodic=True)),
        ("hypercube", {}, nx.hypercube_graph(4)),
        ("tree", {"agents": 13, "degree": 3}, nx.balanced_tree(3, 2)),
        ("barbell", {"agents": 10}, nx.barbell_graph(5, 0)),
        ("small-world", {"rewire": 0.0}, nx.circulant_graph(16, [1, 2])),
    ],
)
def test_shapes_agree_with_networkx(load, family, keys, expected):
    assert nx.is_isomorphic(load(family, **keys).graph, expected)


def test_numbering(load):
    assert set(load("path", agents=4).graph.edges) == {(0, 1), (1, 2), (2, 3)}
    assert set(load("ring", agents=4).graph.edges) == {(0, 1), (1, 2), (2, 3), (0, 3)}
    assert set(load("star", agents=4).graph.edges) == {(0, 1), (0, 2), (0, 3)}
    assert set(load("exponential", agents=10).graph.successors(7)) == {8, 9, 1, 5}


def test_a_prime_grid_is_not_a_path(load):
    assert nx.diameter(load("grid", agents=17).graph) == 7


@pytest.mark.parametrize("degree", [3, 36])
def test_random_regular_degree(load, degree):
    assert {d for _, d in load("random-regular", agents=40, degree=degree).graph.degree} == {degree}


@pytest.mark.parametrize(
    "family", ["erdos-renyi", "random-regular", "small-world", "scale-free", "geometric", "random-digraph"]
)
def test_random_families_follow_the_seed(load, family):
    first, again, other = (set(load(family, seed).graph.edges) for seed in (1, 1, 2))
    assert first == again != other


def test_default_p(load):
    assert set(load("Erdős–Rényi").graph.edges) == set(load("erdos_renyi", p=0.35).graph.edges)
    assert load("erdos-renyi", agents=2000).graph.number_of_edges() < 10 * 2000


def test_directed_key(load):
    assert set(load("ring", agents=3, directed=True).graph.edges) == {(0, 1), (1, 2), (2, 0)}
    assert set(load("path", agents=2, directed=True).graph.edges) == {(0, 1), (1, 0)}
    assert not load("exponential", directed=False).graph.is_directed()


def test_largest_part_of_a_sparse_draw(load):
    graph = load("erdos-renyi", agents=100, p=0.015, largest_part=True).graph
    assert 1 < len(graph) < 100 and sorted(graph) == list(range(len(graph))) and nx.is_connected(graph)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("rign", {}, "did you mean 'ring'"),
        ("hypercube", {"agents": 12}, "8 or 16"),
        ("random-regular", {"agents": 5, "degree": 3}, "even"),
        ("small-world", {"degree": 3}, "even"),
        ("scale-free", {"degree": 16}, "more than 16 agents"),
        ("grid", {"rows": 7}, "do not fill 7 rows"),
        ("erdos-renyi", {"p": 0.0}, "disconnected.*largest_part.*raise network.p"),
        ("ring", {"latency_from": "coordinates"}, "needs a real network"),
        ("complete", {"agents": 100_000}, "limit is 2,000,000"),
        ("barbell", {"agents": 100_000}, "limit is 2,000,000"),
        ("erdos-renyi", {"agents": 100_000, "p": 0.5}, "limit is 2,000,000"),
        ("geometric", {"agents": 100_000, "radius": 1e300}, "limit is 2,000,000"),
    ],
)
def test_refusals(load, family, keys, message):
    with pytest.raises(InputError, match=message):
        load(family, **keys)


@pytest.mark.parametrize(
    "keys", [{"agents": 10**12}, {"agents": 0}, {"latency_unit": "msec"}, {"bandwidth_unit": ""}, {"p": 1.5}]
)
def test_bad_settings(keys):
    with pytest.raises(ValidationError):
        GraphSettings(**keys)


def test_settings_load_without_heavy_libraries():
    code = "import sys, scenarios.graphs; sys.exit(bool({'networkx', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
