"""Two captures as the room's channel: each probe that is measured reads the next values."""

import numpy as np
from numpy.typing import NDArray

from ...device.frontend import LEVEL
from ..captures.pairs.pairing import Pair
from . import packets
from .ether import Transmission

LEVEL_DBM = -70  # the middle of what every nRF5 can read
_CLIPPED = 0, 0  # dBm, which neither board counts
_CHANNELS = len(packets.HOP_CHANNELS)


def _series(pair: Pair) -> tuple[list[NDArray[np.float64]], int]:
    """At most one series for each of the boards' channels, as rows of both sides' decibels; and how many there were.

    A series is one column in one context. More than one on a channel would pass their fixed levels off as change.
    """
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    every = [(context, column) for context in contexts[counts >= counts.max() / 2] for column in pair.used]
    series = []
    for index in np.unique(np.linspace(0, len(every) - 1, _CHANNELS).round().astype(int)):
        context, column = every[index]
        values = np.stack([side[pair.contexts == context, column] for side in (pair.alice, pair.bob)], axis=1)
        decibels = values.astype(np.float64) if pair.kind == LEVEL else 20 * np.log10(np.abs(values) + 1e-9)
        series.append(decibels + np.round(LEVEL_DBM - np.median(decibels, axis=0)))
    return series, len(contexts) * len(pair.used)


class Replay:
    """Every packet arrives at `snr_db`; only its reading is the captures'. `ended` says that they ran out."""

    def __init__(self, pair: Pair, snr_db: float) -> None:
        self._series, available = _series(pair)
        self._amplitude = 10 ** (snr_db / 20)
        self._per_sweep = -(-_CHANNELS // len(self._series))  # the rows of a series that one sweep of the band takes
        self._sweep, self._taken = 0, set[int]()
        self._probe, self._values = (0, 0), (LEVEL_DBM, LEVEL_DBM)
        self.ended = False
        self.notes = [f"the captures are replayed in whole dB, each series moved to a level of {LEVEL_DBM} dBm"]
        if available > len(self._series):
            self.notes.append(
                f"the boards hop over {_CHANNELS} channels, so {len(self._series)} of {available} series are used"
            )

    def amplitude(self, sent: Transmission, receiver: int) -> complex:
        return self._amplitude

    def _next_values(self, channel: int) -> tuple[int, int]:
        """Series move on together, so that what they have in common stays side by side, where the ledger looks."""
        place = len(self._taken) % _CHANNELS if len(self._series) == 1 else packets.HOP_CHANNELS.index(channel)
        if len(self._taken) == _CHANNELS:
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
