"""Graphviz DOT, as YATES writes networks: a node with `type=host` is a host."""

import re
from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise, product
from typing import Any, NamedTuple, NoReturn

from ezsegway.formats.limits import MAX_DEPTH, MAX_LINKS
from ezsegway.networks.hosts import detach_hosts
from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import shown

_SPACE = r"(?:\s|//[^\n]*|\#[^\n]*|/\*.*?\*/)*+"
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_START = re.compile(
    rf"{_SPACE}(strict\s+)?(di)?graph\b\s*({_QUOTED}|[\w.]+)?{_SPACE}\{{", re.DOTALL | re.IGNORECASE
)
_TOKEN = re.compile(
    rf"{_SPACE}(?:({_QUOTED}|<(?:[^<>]|<[^<>]*+>)*+>)|(->|--|-?[\w.]+|.)|\Z)", re.DOTALL
)
_NAME = re.compile(r"-?[\w.]+")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}

_Attributes = dict[str, str]


class _Token(NamedTuple):
    kind: str
    """The word "name", a keyword, a sign, or nothing at the end of the file."""
    text: str
    line: int


def is_dot(text: str) -> bool:
    return bool(_START.match(text))


def parse(text: str) -> RawGraph:
    return _Parser(text).graph()


def _tokens(text: str) -> Iterator[_Token]:
    line, counted_to = 1, 0
    for found in _TOKEN.finditer(text):
        start = found.start(found.lastindex) if found.lastindex else found.end()
        line, counted_to = line + text.count("\n", counted_to, start), start
        quoted, word = found[1], found[2] or ""
        if quoted:
            yield _Token("name", quoted[1:-1].replace('\\"', '"').replace("\\\n", ""), line)
        elif word.lower() in _KEYWORDS or not _NAME.fullmatch(word):
            yield _Token(word.lower(), word, line)
        else:
            yield _Token("name", word, line)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._nodes: dict[str, _Attributes] = {}
        self._edges: dict[Hashable, Edge] = {}
        self._strict = bool(self._take("strict"))
        self._directed = bool(self._take("digraph"))

    def graph(self) -> RawGraph:
        if not self._directed:
            self._expect("graph", "graph or digraph")
        self._take("name")
        self._block({}, {}, 1)
        if self._next.kind:
            self._fail("the end of the file")
        nodes: dict[Hashable, Mapping[str, Any]] = {
            # A `pos` is a point in a drawing, and \N the node's own name.
            name: {k: v.replace("\\N", name) for k, v in given.items() if k != "pos"}
            for name, given in self._nodes.items()
        }
        hosts = {name for name, given in nodes.items() if given.get("type", "").lower() == "host"}
        return detach_hosts(RawGraph(nodes, list(self._edges.values()), self._directed), hosts)

    def _block(self, of_nodes: _Attributes, of_edges: _Attributes, depth: int) -> list[str]:
        """The nodes between two braces. Defaults that are set there end there."""
        if depth > MAX_DEPTH:
            raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
        self._expect("{", "{")
        defaults = {"node": dict(of_nodes), "edge": dict(of_edges), "graph": {}}
        members: dict[str, None] = {}
        while not self._take("}"):
            if (kind := self._next.kind) in defaults:
                self._take(kind)
                defaults[kind].update(self._attributes())
            elif not (self._take(";") or self._take(",")):
                named = self._statement(defaults["node"], defaults["edge"], depth)
                members.update(dict.fromkeys(named))
        return list(members)

    def _statement(self, of_nodes: _Attributes, of_edges: _Attributes, depth: int) -> list[str]:
        line = self._next.line
        groups: list[list[str]] = []
        while not groups or self._take("->" if self._directed else "--"):
            if self._take("subgraph"):
                self._take("name")
            if self._next.kind == "{":
                groups.append(self._block(of_nodes, of_edges, depth + 1))
                continue
            name = self._expect("name", "a node")
            if not groups and self._take("="):
                self._expect("name", "a value")
                return []
            if not name:
                raise InputError(f"line {line}: a node's name is empty")
            while self._take(":"):
                self._expect("name", "a port")
            self._nodes.setdefault(name, dict(of_nodes))
            groups.append([name])
        given = self._attributes()
        for name in groups[0] if len(groups) == 1 else ():
            self._nodes[name].update(given)
        for tails, heads in pairwise(groups):
            if len(self._edges) + len(tails) * len(heads) > MAX_LINKS:
                raise InputError(f"line {line}: more than the limit of {MAX_LINKS:,} links")
            for a, b in product(tails, heads):
                self._add_edge(Edge(a, b, of_edges, f"line {line}"), given)
        return [name for group in groups for name in group]

    def _add_edge(self, edge: Edge, given: _Attributes) -> None:
        """A strict graph has one edge for a pair, to which later statements add attributes."""
        pair = edge[:2] if self._directed else frozenset(edge[:2])
        key = pair if self._strict else len(self._edges)
        edge = self._edges.get(key, edge)
        self._edges[key] = edge._replace(attributes={**edge.attributes, **given})

    def _attributes(self) -> _Attributes:
        given = {}
        while self._take("["):
            while not self._take("]"):
                key = self._expect("name", "an attribute or ]")
                self._expect("=", f"= after {key}")
                given[key] = self._expect("name", f"the value of {key}")
                if not self._take(","):
                    self._take(";")
        return given

    def _take(self, kind: str) -> _Token | None:
        if self._next.kind != kind:
            return None
        taken, self._next = self._next, next(self._tokens)
        return taken

    def _expect(self, kind: str, what: str) -> str:
        return (self._take(kind) or self._fail(what)).text

    def _fail(self, what: str) -> NoReturn:
        kind, text, line = self._next
        cause = f"expected {what}, not {shown(text)}" if kind else "the file ends too soon"
        raise InputError(f"line {line}: not valid DOT: {cause}")
