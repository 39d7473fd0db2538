"""networkx graphs, their node-link JSON, and GraphML."""

import warnings
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, tostring

from ezsegway.formats.fields import as_text
from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import shown, suggestion

if TYPE_CHECKING:
    import networkx


def from_networkx(graph: "networkx.Graph[Any]") -> RawGraph:
    """Defaults are where networkx puts those of a GraphML file."""
    of_nodes, of_edges = (graph.graph.get(f"{x}_default", {}) for x in ("node", "edge"))
    nodes: dict[Hashable, Mapping[str, Any]] = {
        node: _with_text_keys(of_nodes | given) for node, given in graph.nodes(data=True)
    }
    edges = [Edge(a, b, _with_text_keys(of_edges | x)) for a, b, x in graph.edges(data=True)]
    return RawGraph(nodes, edges, graph.is_directed(), _demands(graph.graph, nodes))


def from_graphml(root: Element) -> RawGraph:
    import networkx

    # Of parallel edges with one id, or one `key`, networkx would keep only the last.
    for n, edge in enumerate(root.iterfind(".//{*}edge")):
        edge.set("id", f"e{n}")
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = networkx.parse_graphml(tostring(root, "unicode"), force_multigraph=True)
    except RecursionError:
        raise InputError("graphs are nested too deeply") from None
    except KeyError as error:
        raise InputError(f"not valid GraphML: unknown type or value {error}") from None
    except (networkx.NetworkXError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"not valid GraphML: {error}") from None
    return from_networkx(graph)


def from_node_link(data: Mapping[str, Any]) -> RawGraph:
    """`nodes` with an `id` each, and `edges` or `links` with a `source` and a `target`."""
    nodes: dict[Hashable, Mapping[str, Any]] = {}
    for n, node in enumerate(_objects(data, "nodes")):
        # D3 leaves ids out, and its links count the nodes.
        key = _id(node.get("id", n), f"node {n + 1}: id")
        if key in nodes:
            raise InputError(f"two nodes have the id {key}")
        nodes[key] = node
    edges = []
    for n, edge in enumerate(_objects(data, "links" if "links" in data else "edges")):
        a, b = (_id(edge.get(end), f"link {n + 1}: {end}") for end in ("source", "target"))
        if unknown := [end for end in (a, b) if end not in nodes]:
            hint = suggestion(unknown[0], map(str, nodes))
            raise InputError(f"link {n + 1}: no node has the id {shown(unknown[0])}{hint}")
        edges.append(Edge(a, b, {k: v for k, v in edge.items() if k not in ("source", "target")}))
    directed = data.get("directed", False)
    if directed not in (True, False):
        raise InputError(f"directed: must be true or false, not {shown(directed)}")
    return RawGraph(nodes, edges, bool(directed), _demands(data.get("graph"), nodes))


def _objects(data: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    items = data.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f'a node-link graph needs "{key}", a list of objects')
    return items


def _id(value: Any, place: str) -> str:
    """A list is how JSON holds a node that was a tuple."""
    if value is None:
        raise InputError(f"{place} is missing")
    if isinstance(value, list):
        return "(" + ", ".join(_id(part, place) for part in value) + ")"
    if not isinstance(text := as_text(value), str) or not text:
        raise InputError(f"{place}: must be text or a number, not {shown(value)}")
    return text


def _demands(about: Any, nodes: Mapping[Hashable, Any]) -> list[Edge]:
    """TopoHub's form: {source: {target: volume}}, under the graph's `demands`."""
    matrix = about.get("demands", {}) if isinstance(about, dict) else {}
    if not isinstance(matrix, dict) or not all(isinstance(x, dict) for x in matrix.values()):
        raise InputError("demands: must map each source to its targets, and those to volumes")
    by_text = {str(node): node for node in nodes}
    try:
        return [
            Edge(by_text[str(a)], by_text[str(b)], {"demand": volume})
            for a, row in matrix.items()
            for b, volume in row.items()
        ]
    except KeyError as error:
        raise InputError(f"demands: no node has the id {error.args[0]}") from None


def _with_text_keys(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): value for key, value in attributes.items()}
