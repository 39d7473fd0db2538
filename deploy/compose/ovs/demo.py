"""Reroute a running ping across Open vSwitch containers, and count what is lost.

The base image is $EZSEGWAY_BASE, or else one built from Debian's packages, which needs root and
mmdebstrap or debootstrap. Everything that it builds and starts is removed at the end.
"""

import argparse
import os
import signal
import sys
from contextlib import ExitStack

from deploy.compose.ovs.diamond import MIDDLE, Diamond, Ping, diamond
from deploy.compose.project import ComposeError, compose_command, debian_base


def demonstrate(network: Diamond) -> bool:
    """Whether the reroute moved the ping and lost nothing, and the control lost something."""

    def apply(*args: str) -> None:
        print(f"  ezsegway apply {' '.join(args)}", flush=True)
        print(f"    {network.operator('apply', *args)}", flush=True)

    def withdraw_first() -> None:
        apply("withdraw.yaml", "--force")
        apply("reroute.yaml", "--old")

    print("Route h1 and h2 through s2")
    apply("reroute.yaml", "--old")
    print("Reroute them through s3, under a ping")
    reroute = network.ping_through(lambda: apply("reroute.yaml"))
    _show(reroute)
    print("Control: move them back by withdrawing the old routes first")
    control = network.ping_through(withdraw_first)
    _show(control)
    return reroute.moved("s2", "s3") and not reroute.lost and bool(control.lost)


def _show(ping: Ping) -> None:
    for switch in MIDDLE:
        requests, replies = _span(ping.requests[switch]), _span(ping.replies[switch])
        print(f"  through {switch}: requests {requests}, replies {replies}")
    print(f"  lost {len(ping.lost)} of {len(ping.sent)} pings")


def _span(numbers: set[int]) -> str:
    return f"{min(numbers)} to {max(numbers)}" if numbers else "none"


def main() -> int:
    argparse.ArgumentParser("python3 -m deploy.compose.ovs.demo", description=__doc__).parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        compose_command()
        with ExitStack() as stack:
            if not (base := os.environ.get("EZSEGWAY_BASE")):
                print("Build a base image from Debian's packages", flush=True)
                base = stack.enter_context(debian_base())
            print("Build and start the containers", flush=True)
            shown = demonstrate(stack.enter_context(diamond(base)))
    except ComposeError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    print("The reroute lost nothing, and the control saw a loss." if shown else "FAILED")
    return 0 if shown else 1


if __name__ == "__main__":
    sys.exit(main())
