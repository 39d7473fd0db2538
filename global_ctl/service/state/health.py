"""Whether the controller may claim to be in step with the switches, for `status` and metrics."""

from global_ctl.service.state.view import View

NO_AGENT = "no agent answers"


def unanswering(view: View) -> list[str]:
    """The switches whose agents do not answer.

    One agent is given several pings before it counts as absent. When all of them have left a whole
    ping unanswered, nothing vouches for the view, and that is said without waiting.
    """
    if all(peer.missed > 1 for peer in view.peers.values()):
        return [*view.peers]
    return [name for name, peer in view.peers.items() if not peer.present]


def unsettled(view: View) -> str | None:
    """Why the view may differ from what the switches hold; None if it is in step."""
    return view.unsettled or (NO_AGENT if len(unanswering(view)) == len(view.peers) else None)
