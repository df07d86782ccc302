"""Eve, who hears every packet over a channel of her own."""

import struct

from . import packets
from .ether import Ether, Transmission

# The classic pcap format, with microseconds, and a link type that Wireshark leaves to its users' dissectors.
_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 147)


class Eavesdropper:
    """Her radio has the others' noise and error, but it misses nothing and never clips."""

    def __init__(self, ether: Ether) -> None:
        self._antenna = ether.add_antenna()
        self.heard: list[tuple[Transmission, int]] = []  # with her reading in dBm
        ether.listeners.append(self._hear)

    def _hear(self, sent: Transmission) -> None:
        self.heard.append((sent, round(self._antenna.measure(sent.channel, [sent]))))

    def readings(self) -> dict[tuple[int, int], int]:
        """Of Alice's probes, by the link's address and the slot."""
        heads = ((sent, packets.head_of(sent.payload), dbm) for sent, dbm in self.heard)
        return {(sent.base_address, head.slot): dbm for sent, head, dbm in heads if head and head.type == packets.PROBE}

    def pcap(self) -> bytes:
        """Each packet follows its channel, her reading and its address."""
        records = [_PCAP_HEADER]
        for sent, dbm in sorted(self.heard, key=lambda heard: heard[0].start):
            data = struct.pack("<BbI", sent.channel, min(max(dbm, -128), 127), sent.base_address) + sent.payload
            records.append(struct.pack("<4I", *divmod(int(sent.start), 10**6), len(data), len(data)) + data)
        return b"".join(records)
