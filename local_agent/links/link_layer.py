"""What an agent does on its switch's ports whether or not a controller is there: hellos, finding
its neighbours, and relaying the hosts' address resolution. It does no I/O."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from local_agent.actions import CheckSwitch, LinkAction, SendOverLink, SendSearch, TakePort
from local_agent.links.address_relay import AddressRelay
from protocol.hellos import LinkMonitor
from protocol.security.link_auth import LinkAuth, LinkMessage


@dataclass(frozen=True)
class Wiring:
    """What is known of a switch's ports at the start."""

    sought: Collection[str] = ()
    """The neighbours with no port in the configuration."""
    portless: Collection[str] = ()
    """Those of them for which none has been found yet."""
    host_ports: Collection[int] = ()
    """Those between which address resolution is relayed."""


class LinkLayer:
    def __init__(
        self,
        name: str,
        delays_ms: Mapping[str, float],
        keys: Mapping[str, bytes],
        wiring: Wiring,
        counts: Counter[str],
    ) -> None:
        auth = LinkAuth(name, keys, counts)
        self.monitor = monitor = LinkMonitor(delays_ms, auth, wiring.sought, wiring.portless)
        self._relay = AddressRelay(wiring.host_ports, list(delays_ms), monitor.works, auth, counts)
        self._actions: list[LinkAction] = []

    def on_payload(self, port: int, port_of: str | None, data: bytes, now: float) -> bool:
        """Take what came in one of the agents' frames, by the port toward the neighbour `port_of`
        or toward none. False if it is not this layer's."""
        kind = data[0] if data else None
        if kind == LinkMessage.HELLO:
            if neighbour := self.monitor.on_hello(port_of, data, now):
                self._actions.append(TakePort(neighbour, port))
        elif kind == LinkMessage.HOST_FRAME:
            self._actions += self._relay.from_neighbour(data, now)
        return kind in (LinkMessage.HELLO, LinkMessage.HOST_FRAME)

    def on_host_frame(self, port: int, frame: bytes, now: float) -> None:
        self._actions += self._relay.from_host(port, frame, now)

    def poll(self, now: float) -> list[LinkAction]:
        actions, self._actions = self._actions, []
        actions += [SendOverLink(*hello) for hello in self.monitor.poll(now)]
        actions += map(SendSearch, self.monitor.take_searches())
        if self.monitor.take_check():
            actions.append(CheckSwitch())
        return actions
