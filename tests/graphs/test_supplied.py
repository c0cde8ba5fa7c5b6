import copy
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.errors import InputError


@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=20),
    st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]),
)
def test_any_graph_gives_its_largest_part_and_is_left_alone(load, edges, kind):
    supplied = kind([(f"n{u}", f"n{v}", {"latency": 0.5}) for u, v in edges])
    before = copy.deepcopy(supplied)
    graph = load(supplied=supplied, largest_part=True).graph
    assert nx.utils.graphs_equal(supplied, before)

    assert sorted(graph) == list(range(len(graph))) and graph.is_directed() == supplied.is_directed()
    named = nx.relabel_nodes(graph, nx.get_node_attributes(graph, "label")).to_directed()
    assert len(named) == max(map(len, nx.strongly_connected_components(supplied.to_directed())))
    assert nx.is_strongly_connected(named)
    assert set(named.edges) == {(u, v) for u, v in supplied.subgraph(named).to_directed().edges() if u != v}


def test_numbered_nodes_keep_their_numbers(load):
    graph = load(supplied=nx.Graph([(np.int64(2), 0), (1, 2)])).graph
    assert sorted(graph.edges) == [(0, 2), (1, 2)] and not graph.nodes[0]


def test_labels_and_positions(load):
    supplied = nx.Graph([((0, 0), "a"), ("a", 3.5)])
    nx.set_node_attributes(supplied, {(0, 0): np.array([0.0, 0.0]), 3.5: (2, 4)}, "pos")
    graph = load(supplied=supplied).graph
    assert nx.get_node_attributes(graph, "label") == {0: "(0, 0)", 1: "a", 2: "3.5"}
    assert graph.nodes[1]["position"] == (1.0, 2.0) and not graph.graph["geographic"]


def test_repairs_are_reported(load):
    supplied = nx.MultiGraph([(0, 0), (0, 1, {"latency": "9ms", "bandwidth": 5}), (1, 2)])
    supplied.add_edge(1, 0, latency=0.002, bandwidth="8bit/s")
    nx.set_node_attributes(supplied, {0: "x", 1: "x", 2: "x (2)"}, "label")
    loaded = load(supplied=supplied, agents=16)
    assert loaded.graph.edges[0, 1] == {"latency": 0.002, "bandwidth": 5.0}
    assert loaded.graph.edges[1, 2] == {}
    assert [label for _, label in loaded.graph.nodes(data="label")] == ["x", "x (3)", "x (2)"]
    for words in ("1 self-loop", "1 repeated edge", "1 repeated label", "agents = 16"):
        assert words in "\n".join(loaded.notes)


def test_directions_keep_their_latencies(load):
    two_way = {"latency": 1.0, "latency_back": 2.0}
    arcs = nx.DiGraph([(1, 0, {"latency": 2.0}), (0, 1, {"latency": 1.0})])
    assert load(supplied=arcs, directed=False).graph.edges[0, 1] == two_way
    assert nx.utils.graphs_equal(load(supplied=nx.Graph([(1, 0, two_way)]), directed=True).graph, arcs)
    with_island = nx.Graph([(9, 1, two_way)])
    with_island.add_node(0)
    assert load(supplied=with_island, largest_part=True).graph.edges[0, 1] == two_way


def test_latency_from_coordinates_across_the_date_line(load):
    supplied = nx.path_graph(3)
    nx.set_node_attributes(supplied, {0: {"lon": 170, "lat": 0}, 2: {"lon": -170, "lat": 0}})
    graph = load(supplied=supplied, latency_from="coordinates", latency_per_km="10us").graph
    ten_degrees = 2 * math.pi * 6371 / 36 * 10e-6
    assert [t for *_, t in graph.edges(data="latency")] == pytest.approx([ten_degrees] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("supplied", "keys", "message"),
    [
        (nx.Graph(), {}, "no nodes"),
        ([(0, 1)], {}, "networkx graph, not list"),
        (nx.DiGraph([(0, 1), (1, 0), (1, 2)]), {}, "not strongly connected.*2 and 1"),
        (nx.Graph([(0, 1, {"latency": -1})]), {}, "edge '0', '1'.*cannot be"),
        (nx.Graph([(0, 1, {"latency": math.inf})]), {}, "not a latency"),
        (nx.Graph([(0, 1, {"latency": 1, "rtt": 2})]), {}, "both"),
        (nx.Graph([(0, 1, {"bandwidth": 0})]), {}, "cannot be"),
        (nx.path_graph(2), {"latency_from": "coordinates"}, "longitude"),
        (nx.path_graph(2), {"latency_from": "length"}, "length"),
        (nx.path_graph(2), {"bandwidth_from": "link-speed"}, "LinkSpeedRaw"),
    ],
)
def test_refusals(load, supplied, keys, message):
    with pytest.raises(InputError, match=message):
        load(supplied=supplied, **keys)
