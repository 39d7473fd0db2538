"""Finding the flows whose packets no host takes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from global_ctl.matches import overlapping
from global_ctl.model import Flow
from global_ctl.phrases import listed
from global_ctl.service.state.peers import Peer


def undelivered(flows: Iterable[Flow], peers: Mapping[str, Peer]) -> list[str]:
    """A sentence for each switch at which flows end that match none of its hosts."""
    ending: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        if flow.new and flow.match:
            ending[flow.new[0].path[-1]].append(flow)
    sentences = []
    for switch, here in ending.items():
        pairs = overlapping(
            ((f.id, f.match_at(switch)) for f in here), enumerate(peers[switch].hosts)
        )
        delivered = {name for name, _ in pairs}
        lost = [flow.id for flow in here if flow.id not in delivered]
        if lost and peers[switch].needs_matches:
            names = ("flows " if lost[1:] else "flow ") + listed(lost)
            sentences.append(f"{switch} has no host for {names}, and so drops those packets")
    return sentences
