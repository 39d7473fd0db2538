"""Other traffic's flows in the datapath's cache, all of which a rule change makes it revise."""

import os
import re
import time
from itertools import count

from deploy.labs import LabError
from deploy.labs.emulation.wires import open_tap
from deploy.labs.ovs.vswitch import call

_BRIDGE, _PORT = "cache", "cache-in"
_BATCH = 128
"""Fewer frames than a port can queue."""
_FILL_S = 60.0
_DAY_MS = 86_400_000


class Cache:
    """The flows belong to a bridge of their own, which shares the datapath with the others."""

    def __init__(self) -> None:
        self._tap = open_tap(_PORT)
        self._sources = count(2 << 40)
        # Where revising takes over half of `max-revalidator`, it drops the quiet flows instead.
        settings = (
            f"set Open_vSwitch . other_config:max-idle={_DAY_MS} "
            f"other_config:max-revalidator=10000 -- add-br {_BRIDGE} -- "
            f"set Bridge {_BRIDGE} datapath_type=netdev fail_mode=secure -- "
            f"add-port {_BRIDGE} {_PORT}"
        )
        call("ovs-vsctl", *settings.split())
        # A rule that reads the whole source address needs a cached flow for each.
        call("ovs-ofctl", "add-flow", _BRIDGE, "actions=push:NXM_OF_ETH_SRC[]")

    def count(self) -> int:
        """The flows in the datapath, by its own word."""
        shown = call("ovs-appctl", "dpctl/show")
        return sum(map(int, re.findall(r"^\s*flows: (\d+)", shown, re.MULTILINE)))

    def fill(self, flows: int) -> None:
        until = time.monotonic() + _FILL_S
        while (cached := self.count()) < flows:
            if time.monotonic() > until:
                raise LabError(f"Open vSwitch caches only {cached} of {flows} flows")
            for _ in range(min(_BATCH, flows - cached)):
                source = next(self._sources).to_bytes(6)
                os.write(self._tap, (b"\2\0\0\0\0\0" + source + b"\x88\xb5").ljust(60, b"\0"))
