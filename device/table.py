"""The table reader. Everything that the rest of the package relies on is checked here, once."""

from .errors import DAMAGED, RUNG, DeviceError
from .numbers import check_envelope, const, load16, tidy

HEADER_SIZE = 20
NEVER = 255  # as a rank: frozen on every rung. As a rung: above the top one. As a rung's SNR: none.
LOWEST_DB = -10
HIGHEST_DB = 36

# Where each field of the header begins; docs/tables.md gives the format.
_STAGES = const(5)
_LEVELS = const(6)
_LIST = const(7)
_FLAGS = const(8)
_CHECK_BITS = const(9)
_RUNG_COUNT = const(10)
_MARGIN = const(11)
_POLYNOMIAL = const(12)
_STAGED = const(1)  # the two flags
_RATED_BY_BDR = const(2)
# A rung begins with its key bits.
_RUNG_SNR = const(2)  # from which it meets the error limit, in 1/4 dB above LOWEST_DB; or NEVER
_RUNG_CHANNEL = const(3)  # that Bob assumes in incremental mode
_RUNG_SIZE = const(4)
_CRC_SIZE = const(4)
_MAX_TAPS = const(30)  # so that the convolution fits a small integer


class Table:
    """A view of a table's bytes, which may stay in flash.

    Args:
        data: The bytes of a table file.

    Raises:
        DeviceError: DAMAGED, or VERSION if its format is newer.
    """

    def __init__(self, data: bytes) -> None:
        check_envelope(data, b"FKTB", HEADER_SIZE, "table")
        self.data = data
        self.id = data[-_CRC_SIZE:]
        self.stages = data[_STAGES]  # log2 of the length
        self.levels = data[_LEVELS]
        self.list = data[_LIST]
        self.staged = data[_FLAGS] & _STAGED
        self.check_bits = data[_CHECK_BITS]
        self.rung_count = data[_RUNG_COUNT]
        self.margin = data[_MARGIN]  # in nats: a path this far behind the best is given up
        self.polynomial = load16(data, _POLYNOMIAL) | load16(data, _POLYNOMIAL + 2) << 16
        if not (
            3 <= self.stages <= 10
            and 1 <= self.levels <= 8
            and 1 <= self.list <= 64
            and data[_FLAGS] <= _STAGED | _RATED_BY_BDR
            and 8 <= self.check_bits <= 16
            and self.rung_count
            and self.margin
            and self.polynomial & 1
            and not self.polynomial >> _MAX_TAPS
        ):
            raise DeviceError(DAMAGED, "the table is damaged: a header field is out of range")
        self.length = 1 << self.stages
        self.half = 1 << (self.levels - 1)
        self.ranks_at = HEADER_SIZE + 2 * (self.half + 1)
        self.rungs_at = self.ranks_at + self.levels * self.length
        size = self.rungs_at + _RUNG_SIZE * self.rung_count + _CRC_SIZE
        if len(data) != size or not (self._edges_rise() and self._rungs_match()):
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
        """The quantizer's thresholds, from 0 upwards. Those below 0 are their mirror image."""
        return load16(self.data, HEADER_SIZE + 2 * index)

    def key_bits(self, rung: int) -> int:
        """How many bits of a block stay unpublished on this rung."""
        return load16(self.data, self.rungs_at + _RUNG_SIZE * rung)

    def channel(self, rung: int, incremental: bool) -> int:
        """The SNR that Bob's LLRs assume, in dB above LOWEST_DB."""
        needed = self.data[self.rungs_at + _RUNG_SIZE * rung + _RUNG_SNR]
        if incremental or needed == NEVER:
            return self.data[self.rungs_at + _RUNG_SIZE * rung + _RUNG_CHANNEL]
        return min(needed >> 2, HIGHEST_DB - LOWEST_DB)

    def rung_for_snr(self, quarter_db: int) -> int:
        """Returns the best rung that meets the table's error limit at quarter_db / 4 dB.

        Raises:
            DeviceError: RUNG if none does.
        """
        for rung in range(self.rung_count - 1, -1, -1):
            needed = self.data[self.rungs_at + _RUNG_SIZE * rung + _RUNG_SNR]
            if needed != NEVER and needed + 4 * LOWEST_DB <= quarter_db:
                return rung
        raise DeviceError(RUNG)


tidy()  # what loading this module left behind
