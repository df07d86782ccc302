"""The table reader. Everything that the rest of the package relies on is checked here, once."""

from .errors import DAMAGED, RUNG, DeviceError
from .numbers import check_envelope, load16, tidy

HEADER_SIZE = 20
NEVER = 255  # as a rank: frozen on every rung. As a rung: above the top one. As a rung's SNR: none.
LOWEST_DB = -10
HIGHEST_DB = 36


class Table:
    """A view of a table's bytes, which may stay in flash."""

    def __init__(self, data: bytes) -> None:
        check_envelope(data, b"FKTB", HEADER_SIZE, "table")
        self.data = data
        self.id = data[-4:]
        self.stages = data[5]
        self.levels = data[6]
        self.list = data[7]
        self.staged = data[8] & 1
        self.check_bits = data[9]
        self.rung_count = data[10]
        self.margin = data[11]  # in nats: a path this far behind the best is given up
        self.polynomial = load16(data, 12) | load16(data, 14) << 16
        if not (
            3 <= self.stages <= 10
            and 1 <= self.levels <= 8
            and 1 <= self.list <= 64
            and data[8] <= 3
            and 8 <= self.check_bits <= 16
            and self.rung_count
            and self.margin
            and self.polynomial & 1
            and not self.polynomial >> 30
        ):
            raise DeviceError(DAMAGED, "the table is damaged: a header field is out of range")
        self.length = 1 << self.stages
        self.half = 1 << (self.levels - 1)
        self.ranks_at = HEADER_SIZE + 2 * (self.half + 1)
        self.rungs_at = self.ranks_at + self.levels * self.length
        if len(data) != self.rungs_at + 4 * self.rung_count + 4 or not (self._edges_rise() and self._rungs_match()):
            raise DeviceError(DAMAGED, "the table is damaged: its parts do not fit together")

    def _edges_rise(self) -> bool:
        rising = all(self.edge(i) < self.edge(i + 1) for i in range(self.half))
        return rising and self.edge(0) == 0 and self.edge(self.half) == 32767

    def _rungs_match(self) -> bool:
        """The ledger credits what a rung says it holds, so that must be what the ranks give."""
        added = [0] * self.rung_count
        for at in range(self.ranks_at, self.rungs_at):
            if self.data[at] < self.rung_count:
                added[self.data[at]] += 1
            elif self.data[at] != NEVER:
                return False
        below = 0
        for rung in range(self.rung_count):
            below += added[rung]
            if not added[rung] or self.key_bits(rung) != below or self.channel(rung, True) > HIGHEST_DB - LOWEST_DB:
                return False
        return True

    def edge(self, index: int) -> int:
        return load16(self.data, HEADER_SIZE + 2 * index)

    def key_bits(self, rung: int) -> int:
        return load16(self.data, self.rungs_at + 4 * rung)

    def channel(self, rung: int, incremental: bool) -> int:
        """The SNR that Bob's LLRs assume, in dB above LOWEST_DB."""
        needed = self.data[self.rungs_at + 4 * rung + 2]
        if incremental or needed == NEVER:
            return self.data[self.rungs_at + 4 * rung + 3]
        return min(needed >> 2, HIGHEST_DB - LOWEST_DB)

    def rung_for_snr(self, quarter_db: int) -> int:
        """The best rung that meets the table's error limit at quarter_db / 4 dB."""
        for rung in range(self.rung_count - 1, -1, -1):
            needed = self.data[self.rungs_at + 4 * rung + 2]
            if needed != NEVER and needed + 4 * LOWEST_DB <= quarter_db:
                return rung
        raise DeviceError(RUNG)


tidy()  # what loading this module left behind
