"""Walking a flow's rules, without recursion: a path may be thousands of switches long."""

from collections.abc import Callable, Iterable

from global_ctl.model import Arc, Node


def upstream_first(
    entry: Node, onward: Callable[[Node], Iterable[Node]]
) -> tuple[list[Node], str | None]:
    """The rules that packets meet, each before those it leads to unless they form a cycle; and a
    switch that some packet meets twice, under any tags."""
    loop = None
    bits: dict[str, int] = {}
    ahead: dict[Node, int] = {}  # a bit for the rule's own switch, and for each beyond it
    order: list[Node] = []
    stack: list[tuple[Node, list[Node] | None]] = [(entry, None)]
    while stack:
        node, following = stack.pop()
        if following is not None:
            beyond = 0
            for each in following:
                beyond |= ahead[each]
            if beyond & ahead[node]:
                loop = node[0]
            ahead[node] |= beyond
            order.append(node)
        elif node not in ahead:
            ahead[node] = bits.setdefault(node[0], 1 << len(bits))
            following = list(onward(node))
            stack.append((node, following))
            stack += [(each, None) for each in following]
    return order[::-1], loop


def components(arcs: Iterable[Arc]) -> dict[str, set[str]]:
    """Each switch's strongly connected component."""
    # Not at the top: it is slow to import, and few audits come here.
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from(arcs)
    return {switch: each for each in nx.strongly_connected_components(graph) for switch in each}
