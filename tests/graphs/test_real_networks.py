import sys
from importlib.resources import files

import networkx as nx
import pytest

from netsim.errors import InputError


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "note"),
    [
        ("Abilene", 11, 14, "11 nodes"),
        ("Geant2012", 40, 61, "3 nodes without coordinates"),
        ("Cogentco", 197, 243, "2 repeated edges"),
        ("DeutscheTelekom", 30, 55, "30 of 39 nodes"),
    ],
)
def test_topology_zoo_in_both_formats(load, shared_data, name, nodes, edges, note):
    gml, graphml = (
        load(shared_data / "graphs" / f"{name}.{form}", largest_part=True, latency_from="coordinates")
        for form in ("gml", "graphml")
    )
    assert nx.utils.graphs_equal(gml.graph, graphml.graph) and gml.notes[1:] == graphml.notes[1:]
    assert (len(gml.graph), len(nx.get_edge_attributes(gml.graph, "latency"))) == (nodes, edges)
    assert note in "\n".join(gml.notes)


def test_a_disconnected_backbone_is_refused(load, shared_data):
    with pytest.raises(InputError, match=r"30, 7, 1 and 1.*network\.largest_part = true"):
        load(shared_data / "graphs/DeutscheTelekom.gml")


def test_link_speeds_are_used_only_when_asked_for(load, shared_data):
    path = shared_data / "graphs/Geant2012.graphml"
    assert load(path).graph.edges[38, 39] == {}
    assert load(path, bandwidth_from="link-speed").graph.edges[38, 39] == {"bandwidth": 1.25e9}


def test_azure_round_trips(load, shared_data):
    loaded = load(shared_data / "graphs/azure_latency.csv", matrix="round-trip")
    assert len(loaded.graph) == 49
    assert loaded.graph.edges[0, 1] == pytest.approx({"latency": 0.0015, "latency_back": 0.002})
    assert "'Indonesia Central'" in "".join(loaded.notes) and "'West India'" in "".join(loaded.notes)


def test_great_circles_agree_with_topohub_lengths(load):
    pytest.importorskip("topohub")
    ours, theirs = (
        nx.get_edge_attributes(load("topohub:topozoo/abilene", latency_from=source).graph, "latency")
        for source in ("coordinates", "length")
    )
    assert len(ours) == 14 and ours == pytest.approx(theirs, rel=5e-3)  # its positions are rounded


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("geant2021", {}, "did you mean 'Geant2012'"),
        ("abilene", {}, "sndlib/abilene, topozoo/Abilene"),
        ("sndlib/atlanta", {"latency_from": "length"}, "has none"),
        ("gabriel/25/0", {"latency_from": "coordinates"}, "has none"),
    ],
)
def test_topohub_refusals(load, name, keys, message):
    pytest.importorskip("topohub")
    with pytest.raises(InputError, match=message):
        load(f"topohub:{name}", **keys)


def test_the_bundled_backbone_needs_no_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(InputError, match=r"pip install topohub"):
        load("topohub:Geant2012")
    path = files("scenarios") / "bundled/geant.csv"
    stated, measured = (
        nx.get_edge_attributes(load(path, latency_from=source).graph, "latency") for source in ("graph", "coordinates")
    )
    assert len(stated) == 58 and stated == pytest.approx(measured, abs=1e-5)
