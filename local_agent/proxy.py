"""What the controller runs in place of an absent agent, so that flows can leave its switch."""

from local_agent.actions import ApplyRules, SendDatagram, SendReport
from local_agent.agent import Agent


class ProxyAgent(Agent):
    """It passes Removing on and changes no real rule, so its part must be deletions only."""

    def outgoing(self, now: float) -> list[tuple[str | None, bytes]]:
        """Each datagram with its neighbour, and each report with None."""
        out: list[tuple[str | None, bytes]] = []
        while actions := self.poll(now):
            for action in actions:
                match action:
                    case SendDatagram(neighbour, data):
                        out.append((neighbour, data))
                    case SendReport(data):
                        out.append((None, data))
                    case ApplyRules(batch):
                        self.on_applied(batch, now)
        return out
