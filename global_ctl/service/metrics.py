"""Prometheus metrics. The agents' counters come with their Pongs, so one scrape has them all."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from global_ctl.errors import InputError
from global_ctl.service.controller import Controller
from global_ctl.service.state import health
from global_ctl.service.state.traffic import Traffic
from global_ctl.service.storage.records import UpdateState


class Metrics(Collector):
    """Scrapes come on other threads, so they read only values that are replaced whole."""

    def __init__(self) -> None:
        self.keys_refused = 0
        self.controller: Controller | None = None
        """None while standing by."""

    def serve(self, address: str, port: int) -> Callable[[], None]:
        """Listen. Returns what stops it."""
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            server, _ = start_http_server(port, address, registry)
        except OSError as error:
            raise InputError(f"cannot listen on {address}:{port}: {error.strerror}") from None
        return server.shutdown

    def collect(self) -> Iterator[Metric]:
        controller = self.controller
        yield GaugeMetricFamily("ezsegway_leader", "0 while standing by.", bool(controller))
        if not controller:
            return
        view = controller.view
        for name, text, value in (
            ("flows", "Flows in the configuration.", len(view.flows)),
            ("open_updates", "Updates running or queued.", len(controller.queue)),
            (
                "in_step",
                "0 in a reconciliation, or if no agent answers.",
                not health.unsettled(view),
            ),
            ("links_down", "Links that have failed.", len(view.peers.down | view.peers.silent) / 2),
            (
                "flows_unsaved",
                "Flows that repair leaves on a failed link.",
                len(controller.unsaved),
            ),
            ("last_update_seconds", "What the last update took.", controller.last_ms / 1000),
        ):
            yield GaugeMetricFamily(f"ezsegway_{name}", text, value)
        for name, text, value in (
            (
                "surveys",
                "Times that the switches were halted and read.",
                view.reconciliations,
            ),
            ("keys_refused", "Connections refused for their key.", self.keys_refused),
            ("garbage", "Messages from agents that did not decode.", view.garbage),
        ):
            yield CounterMetricFamily(f"ezsegway_{name}", text, value)
        updates = CounterMetricFamily("ezsegway_updates", "Updates ended.", labels=["state"])
        for state in filter(lambda state: state.ended, UpdateState):
            updates.add_metric([state], controller.ended[state])
        up = GaugeMetricFamily("ezsegway_agent_up", "1 if the agent answers.", labels=["switch"])
        events = CounterMetricFamily(
            "ezsegway_agent_events", "What each agent has counted.", labels=["switch", "event"]
        )
        for switch, peer in view.peers.items():
            up.add_metric([switch], peer.present)
            for event, count in peer.counts.items():
                events.add_metric([switch, event], count)
        ends = ["switch", "neighbour"]
        load = GaugeMetricFamily("ezsegway_link_load_bps", "Counted by the switch.", labels=ends)
        for arc, bps in Traffic(view.peers).link_loads.items():
            load.add_metric(arc, bps)
        capacity = GaugeMetricFamily("ezsegway_link_capacity_bps", "As configured.", labels=ends)
        for arc, bps in view.network.capacity.items():
            capacity.add_metric(arc, bps)
        yield from (updates, up, events, load, capacity)
