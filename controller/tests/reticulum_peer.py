"""A Reticulum node with one interface, an RNode: reticulum_peer.py send|listen PORT FOLDER."""

import os
import sys
import time
from pathlib import Path

import RNS

CONFIG = """
[reticulum]
share_instance = No
enable_transport = No
panic_on_interface_error = Yes
[interfaces]
[[emulated]]
type = RNodeInterface
enabled = Yes
port = {port}
frequency = 869525000
bandwidth = 125000
txpower = 14
spreadingfactor = 7
codingrate = 5
"""


def heard(data: bytes, packet: RNS.Packet) -> None:
    print(f"heard {data.decode()!r} at {packet.rssi} dBm", flush=True)
    os._exit(0)


def main(role: str, port: str, folder: str) -> None:
    Path(folder).mkdir()
    Path(folder, "config").write_text(CONFIG.format(port=port))
    RNS.Reticulum(configdir=folder)
    everyone = RNS.Destination(None, RNS.Destination.IN, RNS.Destination.PLAIN, "tidelab", "test")
    if role == "listen":
        everyone.set_packet_callback(heard)
    for _ in range(60):
        if role == "send":
            RNS.Packet(everyone, b"over the water").send()
        time.sleep(1)
    sys.exit("nothing was heard")


if __name__ == "__main__":
    main(*sys.argv[1:])
