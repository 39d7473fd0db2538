"""The networks of the TopoHub package: the Topology Zoo, SNDlib and others."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from ezsegway.formats.documents import read_document
from ezsegway.networks.raw_graph import RawGraph
from ezsegway.networks.readers.graphs import from_node_link
from ezsegway.networks.switches import on_earth

# A bare name that both have, such as abilene, is the Zoo's, unless spelt exactly as SNDlib's.
_SHORT_GROUPS = ("topozoo", "sndlib")
_LACKS = {
    "topozoo": "the Topology Zoo's capacities, and its nodes without a place",
    "sndlib": "SNDlib's capacities",
}


@cache
def names() -> tuple[str, ...]:
    """Every network's full name, such as topozoo/Abilene."""
    files = sorted(_folder().rglob("*.json"))
    return tuple(file.relative_to(_folder()).with_suffix("").as_posix() for file in files)


def find(name: str) -> str | None:
    """The full name for one given in any case, with or without its group."""
    wanted = [name, *(f"{group}/{name}" for group in _SHORT_GROUPS)]
    by_case = {key.lower(): key for key in names()}
    exact = (key for key in wanted if by_case.get(key.lower()) == key)
    loose = (by_case[key.lower()] for key in wanted if key.lower() in by_case)
    return next(exact, None) or next(loose, None)


def short_name(key: str) -> str:
    group, _, rest = key.partition("/")
    return rest if group in _SHORT_GROUPS else key.replace("/", "-")


def read(key: str) -> RawGraph:
    # Not `topohub.get`, which decodes by the locale and leaves the file open.
    data = read_document(_folder() / f"{key}.json")
    # Some SNDlib networks have only a drawing, and lengths that take its pixels for degrees.
    drawn = key.startswith("sndlib/") and not all(on_earth(node["pos"]) for node in data["nodes"])
    data["edges"] = [
        {"source": x["source"], "target": x["target"], "length_km": None if drawn else x["dist"]}
        for x in data["edges"]
    ]
    raw = from_node_link(data)
    if lack := _LACKS.get(key.partition("/")[0]):
        raw.assumed.append(f"TopoHub's copy lacks {lack}; import the source's own file for those")
    return raw


def _folder() -> Path:
    package = find_spec("topohub")
    assert package and package.origin, "topohub is a dependency"
    return Path(package.origin).parent / "data"
