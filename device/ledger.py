"""The ledger, in whole bits of smooth min-entropy, as in fk_ledger.c. All rounding is against the key."""

from array import array

from .numbers import log2, sqrt
from .table import Table


def plausible(table: Table, samples: "array[int]") -> bool:
    """Refuses a block whose own mean and spread explain it 2^20 times better than the model does."""
    total = squares = 0
    for i in range(table.length):
        value = (samples[i] + 32) >> 6
        total += value
        squares += value * value
    mean = abs(total) >> table.stages
    power = squares >> table.stages
    log_variance = log2(power - mean * mean + 1) - 14 * 4096
    return (power * 369 >> 10) - 5904 - log_variance <= (40 * 4096) >> table.stages


class Ledger:
    def __init__(self, table: Table, eve_correlation: int) -> None:
        self._table = table
        self._rho = eve_correlation
        self.paid_bits = 0  # other public bits that depend on the samples, debited from each key
        self.ceiling = 0  # the most that the channel holds in the time of 64 samples; 0 for no limit
        self.public_bits = self.blocks = 0
        self.void()

    def void(self) -> None:
        self._earned = self.secret_bits = self.kept = 0

    def eve_bits(self) -> int:
        """The eavesdropper's mean information about a block: -(n/2) log2(1 - rho^2)."""
        if not self._rho:
            return 0
        return (((log2(1000000) - log2(1000000 - self._rho * self._rho) + 2) << self._table.stages) + 8191) >> 13

    def credit(self, bits: int) -> None:
        self._earned += bits
        if ceiling := self.ceiling * self.blocks * (self._table.length // 64):
            self._earned = min(self._earned, ceiling)
        self.kept += 1
        tail = 0
        if self._rho:  # 6.3 sqrt(m) rho log2(e): she exceeds her mean by that with a chance of 2^-32
            tail = (((self._rho * 2383 >> 10) + 1) * (sqrt(16 * self.kept << self._table.stages) + 1) + 1023) >> 10
        self.secret_bits = max(self._earned - tail - self.paid_bits, 0)
