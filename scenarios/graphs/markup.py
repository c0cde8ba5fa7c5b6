"""Formats that declare their nodes and edges: GML, GraphML and node-link JSON."""

import json
import re
from collections.abc import Hashable, Iterable
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from netsim.errors import InputError
from scenarios.graphs.limits import check_size
from scenarios.graphs.notes import some
from scenarios.graphs.raw import Fields, RawGraph, RawLink, from_networkx

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_STRING_OR_BARE_EXPONENT = re.compile(r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)\b')


def read_gml(text: str) -> RawGraph:
    check_size(text.count("node ["), text.count("edge ["))
    # networkx refuses repeated edges unless told to expect them, and reads 1e-3 as 1 followed by a key "e".
    text = GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    text = _STRING_OR_BARE_EXPONENT.sub(lambda m: f"{m[1]}.0{m[2]}" if m[1] else m[0], text)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except (nx.NetworkXError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"this is not valid GML: {str(error)[:200]}") from None
    return from_networkx(graph)


def read_graphml(text: str) -> RawGraph:
    """Not by networkx, which leaves out default values and invents the nodes of misspelt edges."""
    check_size(text.count("<node "), text.count("<edge "))
    if "<!ENTITY" in text:
        raise InputError("XML entities are not supported; write their values out")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid GraphML: {error}") from None
    graphs = root.findall("{*}graph")
    if not root.tag.endswith("graphml") or len(graphs) != 1:
        raise InputError("this XML is not GraphML with exactly one graph")
    graph = graphs[0]
    if graph.find(".//{*}hyperedge") is not None or graph.find(".//{*}graph") is not None:
        raise InputError("hyperedges and nested graphs are not supported")

    keys = root.findall("{*}key")
    names = {key.get("id"): key.get("attr.name", key.get("id")) for key in keys}

    def fields(kind: str) -> Iterable[tuple[ElementTree.Element, Fields]]:
        own = [key for key in keys if key.get("for", "all") in (kind, "all")]
        defaults = {names[key.get("id")]: value for key in own if (value := key.findtext("{*}default"))}
        for element in graph.iterfind("{*}" + kind):
            data = {names.get(key := d.get("key"), key): d.text for d in element.iterfind("{*}data")}
            yield element, defaults | data

    default = str(graph.get("edgedefault", "").lower() == "directed")
    edges = [
        (RawLink(edge.get("source"), edge.get("target"), data), edge.get("directed", default).lower())
        for edge, data in fields("edge")
    ]
    links = [link for link, _ in edges]
    two_way = [link for link, directed in edges if directed not in ("true", "1")]
    directed = len(two_way) < len(links)
    if directed:
        links += [RawLink(link.target, link.source, link.fields) for link in two_way]
    return _declared([(node.get("id"), data) for node, data in fields("node")], links, directed)


def read_json(text: str) -> RawGraph:
    try:
        return from_node_link(json.loads(text))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    except (AttributeError, KeyError, TypeError):
        raise InputError(
            'node-link JSON needs "nodes" with an "id" and "edges" with a "source" and a "target"'
        ) from None


def from_node_link(data: Any) -> RawGraph:
    def name(value: Any) -> Any:  # JSON has turned tuples into lists
        return tuple(value) if isinstance(value, list) else value

    edges = data["edges"] if "edges" in data else data["links"]
    links = [RawLink(name(edge["source"]), name(edge["target"]), edge) for edge in edges]
    return _declared([(name(node["id"]), node) for node in data["nodes"]], links, data.get("directed") is True)


def _declared(nodes: list[tuple[Hashable, Fields]], links: list[RawLink], directed: bool) -> RawGraph:
    by_name: dict[Hashable, Fields] = {}
    for name, fields in nodes:
        if name is None or name in by_name:
            raise InputError("a node has no id" if name is None else f"two nodes have the id {some([name])}")
        by_name[name] = fields
    for link in links:
        if link.source not in by_name or link.target not in by_name:
            raise InputError(f"the edge {some([link.source, link.target])} names a node that is not declared")
    return RawGraph(by_name, links, directed)
