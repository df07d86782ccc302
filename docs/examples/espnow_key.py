"""Two ESP32s agree a key over ESP-NOW, from the RSSI of their own probes. Keep one of them moving.

Flash a profile that was fitted to RSSI recorded at this probe rate, then call main() on both.
"""

import struct
import time

import espnow
import network

from fadekey.device.alice import Alice
from fadekey.device.blocks import Blocks
from fadekey.device.bob import Bob
from fadekey.device.frontend import Frontend
from fadekey.device.session import agree
from fadekey.device.store import Store

PROBE, REPLY, MESSAGE = b"P", b"R", b"M"  # with `default`, a message has at most 103 bytes
PROBE_INTERVAL_MS = 20


class Radio:
    def __init__(self, peer: bytes, blocks: Blocks) -> None:
        network.WLAN(network.STA_IF).active(True)
        self.radio = espnow.ESPNow()
        self.radio.active(True)
        self.radio.add_peer(peer)
        self.peer = peer
        self.probes = 0  # measured so far
        self.blocks = blocks
        self.latest: list[int] = []  # Bob's RSSI for the next probe, which Alice may yet send again

    def send(self, message: bytes, kind: bytes = MESSAGE) -> None:
        self.radio.send(self.peer, kind + message, False)

    def _packet(self, timeout_ms: int) -> bytes:
        sender, packet = self.radio.recv(timeout_ms)
        return bytes(packet) if packet and sender == self.peer else b""

    def receive(self) -> "bytes | None":
        """Bob answers probes while he waits."""
        while packet := self._packet(1000):
            if packet[:1] == MESSAGE:
                return packet[1:]
            if packet[:1] == PROBE and len(packet) == 6:
                self._answer(packet[1:])
        return None

    def _answer(self, request: bytes) -> None:
        """A probe that comes again replaces its reading. The next one shows that Alice has counted it."""
        number = struct.unpack_from("<I", request)[0]
        if number == self.probes + 1 and self.latest and not self.blocks.full():
            self.blocks.push(self.recall())
        if number == self.probes:
            self.latest = [self.radio.peers_table[self.peer][0]]
            self.send(request, REPLY)

    def probe(self) -> list[int]:
        """Alice's reading counts only once Bob has answered that very attempt."""
        for attempt in range(250):
            time.sleep_ms(PROBE_INTERVAL_MS)
            number = struct.pack("<IB", self.probes, attempt)
            self.send(number, PROBE)
            while packet := self._packet(50):
                if packet == REPLY + number:
                    self.probes += 1
                    return [self.radio.peers_table[self.peer][0]]
        raise OSError("the peer does not answer probes")

    def recall(self) -> list[int]:
        """Bob's last reading of a block counts once Alice's message about that block has come."""
        if not self.latest:
            raise OSError("the two sides have lost count of the probes")
        reading, self.latest = self.latest, []
        self.probes += 1
        return reading


def main(is_alice: bool, psk: bytes, peer: bytes) -> bytes:
    store = Store()
    party = (Alice if is_alice else Bob)(store.table(), incremental=True, psk=psk)
    blocks = Blocks(party, Frontend(store.profile()))
    radio = Radio(peer, blocks)
    return agree(blocks, radio.probe if is_alice else radio.recall, radio)
