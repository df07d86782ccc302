"""Two captures as the room's channel: each probe that is measured reads the next values."""

import numpy as np

from ..captures.pairs.pairing import Pair
from . import packets
from .ether import Transmission

LEVEL_DBM = -70  # the middle of what every nRF5 can read
_CLIPPED = 0, 0  # dBm, which neither board counts
CHANNELS = len(packets.HOP_CHANNELS)


def rows_in_a_sweep(series: int) -> int:
    """How many rows of each series one sweep of the band takes."""
    return -(-CHANNELS // series)


class Replay:
    """Every packet arrives at `snr_db`; only its reading is the captures'. `ended` says that they ran out."""

    def __init__(self, series: Pair, snr_db: float) -> None:
        both = np.hstack([series.alice, series.bob])
        self._series = [both[series.contexts == index] for index in np.unique(series.contexts)]
        self._amplitude = 10 ** (snr_db / 20)
        self._per_sweep = rows_in_a_sweep(len(self._series))
        self._sweep, self._taken = 0, set[int]()
        self._probe, self._values = (0, 0), (LEVEL_DBM, LEVEL_DBM)
        self.ended = False
        self.notes = series.notes

    def amplitude(self, sent: Transmission, receiver: int) -> complex:
        return self._amplitude

    def _next_values(self, channel: int) -> tuple[int, int]:
        """Series move on together, so that what they have in common stays side by side, where the ledger looks."""
        place = len(self._taken) % CHANNELS if len(self._series) == 1 else packets.HOP_CHANNELS.index(channel)
        if len(self._taken) == CHANNELS:
            self._sweep, self._taken = self._sweep + 1, set()
        if place in self._taken:  # the boards skipped some channels, and must come round to those first
            return _CLIPPED
        self._taken.add(place)
        series = self._series[place // self._per_sweep]
        row = self._sweep * self._per_sweep + place % self._per_sweep
        self.ended |= row >= len(series)
        return _CLIPPED if self.ended else tuple(series[row])

    def reading(self, sent: Transmission, receiver: int) -> float | None:
        head = packets.head_of(sent.payload)
        if not head or sent.channel not in packets.HOP_CHANNELS:
            return LEVEL_DBM
        if head.type == packets.PROBE and head.flags & packets.MEASURING and self._probe != (sent.address, head.slot):
            self._probe, self._values = (sent.address, head.slot), self._next_values(sent.channel)
        if self._probe != (sent.address, head.slot):
            return LEVEL_DBM
        alice, bob = self._values
        return bob if head.type == packets.PROBE else alice
