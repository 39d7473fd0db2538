"""Finding a network's source, and reading it with its demands."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ezsegway.formats.documents import read_text
from ezsegway.networks.building import build, endpoints_of
from ezsegway.networks.demands import make_demands
from ezsegway.networks.hosts import Endpoints
from ezsegway.networks.options import Options
from ezsegway.networks.quantities import RateUnits
from ezsegway.networks.raw_graph import RawGraph, in_natural_order
from ezsegway.networks.readers import graphs, hub, intra
from ezsegway.networks.readers.kinds import parse_network, read_traffic
from ezsegway.networks.switches import name_switches
from ezsegway.networks.topology import Demand, Topology
from ezsegway.workloads import networks as built_in
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.phrases import suggestion, within

if TYPE_CHECKING:
    import networkx


def load_network(
    source: "str | os.PathLike[str] | networkx.Graph[Any]",
    *,
    demands: str | os.PathLike[str] | None = None,
    capacity_mbps: float | None = None,
    delay_ms: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    time: str | int | None = None,
    order: str | os.PathLike[str] | None = None,
) -> Topology:
    """A network, its demands if it has any, and what was assumed. Raises `InputError`.

    `source` is a built-in name (`b4`, `fat-tree:4`), a TopoHub name (`topozoo/Abilene`, `polska`),
    a networkx graph, or a file: a scenario or its bare network, node-link JSON, GraphML, GML, DOT,
    SNDlib, REPETITA, Rocketfuel, a P4 tutorial's topology, or a CSV list of links.

    `demands` is a file that replaces the source's own: a CSV list, a traffic matrix, SNDlib or
    REPETITA. Where it holds several times, `time` is one's label, its number from 1, or "peak".
    `order` is a file with the names of a matrix's rows, one a line.

    `capacity_mbps` and `delay_ms` are for the links whose own cannot be told. `encoding`, `decimal`
    ("." or ",") and `unit` (such as "kbps") settle what a file leaves ambiguous.
    """
    options = Options(
        capacity_mbps=capacity_mbps,
        delay_ms=delay_ms,
        encoding=encoding,
        decimal=decimal,
        unit=unit,
        time=None if time is None else str(time),
        order=None if order is None else Path(order),
    )
    if demands is None and (time is not None or order is not None):
        raise InputError("--time and --order are about a file of demands; give it with --demands")
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        name, found = _read(origin, options)
    elif hasattr(source, "is_directed"):
        origin = name = str(source.name or "graph")
        with within(origin):
            found = graphs.from_networkx(source)
    else:
        raise InputError(f"a network is a name, a file or a graph, not {type(source).__name__}")
    file = None if demands is None else Path(demands)
    if isinstance(found, Scenario):
        return _from_scenario(found, file, options)
    names = name_switches(found)
    endpoints = endpoints_of(found, names)
    traffic = read_traffic(file, endpoints, options, found.assumed) if file else None
    return build(name, origin, found, names, traffic, options)


def _read(source: str, options: Options) -> tuple[str, RawGraph | Scenario]:
    """A file goes before a name; a folder, which only maps of `.intra` files are, goes after."""
    path = Path(source)
    if not os.path.exists(path) or path.is_dir():
        if built_in.is_built_in(source):
            name = source.lower().replace(":", "-")
            return name, Scenario(name, built_in.built_in(source), ())
        if key := hub.find(source):
            return hub.short_name(key), hub.read(key)
        if not os.path.exists(path):
            hint = "" if path.suffix else suggestion(source, [*built_in.NAMES, *hub.names()])
            raise InputError(f"{source}: no such file, built-in network or TopoHub name{hint}")
    path = intra.latencies_for(path)
    text = read_text(path, options.encoding)
    with within(path):
        found = parse_network(text, path, options.decimal)
    if path.name != intra.LATENCIES or not isinstance(found, RawGraph):
        return path.stem, found
    intra.add_files_beside(found, path, options)
    return path.resolve().parent.name, found


def _from_scenario(scenario: Scenario, file: Path | None, options: Options) -> Topology:
    """Failing a file, its demands are the flows that send at the start."""
    assumed, network = [], scenario.network
    if options.capacity_mbps is not None or options.delay_ms is not None:
        assumed.append("every link has its own capacity and delay, and keeps them")
    if file:
        endpoints = Endpoints(in_natural_order(network.switches), {})
        rows, usual = read_traffic(file, endpoints, options, assumed)
        units = RateUnits(options.unit, usual, None)
        demands = make_demands(rows, network, endpoints, units.of_volumes, assumed)
    else:
        demands = tuple(Demand(*x.ends, x.volume, x.id) for x in scenario.flows if x.old)
    return Topology(scenario.name, network, demands, tuple(assumed))
