"""capture.py INTERFACE: print the sequence number of each ICMP echo that arrives
there, until standard input ends. It runs in a switch's container, and asks nothing of the switch.
"""

import select
import socket
import sys

_ALL_PROTOCOLS = 3
_BUFFER_BYTES = 1 << 22
_IPV4, _ICMP = b"\x08\x00", 1


def main(interface: str) -> None:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        tap.bind((interface, _ALL_PROTOCOLS))
        print("ready", flush=True)
        while tap in select.select([tap, sys.stdin], [], [])[0]:
            # The kernel has taken off any VLAN header.
            frame, (_, _, direction, *_) = tap.recvfrom(64)
            if direction != socket.PACKET_OUTGOING and (frame[12:14], frame[23]) == (_IPV4, _ICMP):
                print(int.from_bytes(frame[40:42]))


if __name__ == "__main__":
    main(sys.argv[1])
