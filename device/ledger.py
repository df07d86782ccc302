"""The ledger, in whole bits of smooth min-entropy, as in fk_ledger.c. All rounding is against the key."""

from array import array

from .numbers import LOG2_E, log2, sqrt
from .table import Table

_IMPLAUSIBLE_BITS = 20
_EVE_TAIL = 2383  # 6.3 log2(e), for a correlation in 1/1000 and four times the root, in 1/2^20: 2382.6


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
    return (power * LOG2_E >> 10) - 16 * LOG2_E - log_variance <= (2 * _IMPLAUSIBLE_BITS * 4096) >> table.stages


class Estimate:
    """What the monitor makes of one block; fk_state.h explains each."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.debit = self.stale = self.ceiling = self.paid_bits = 0
        self.any_spread = False

    def loss(self, key_bits: int) -> int:
        """What linear predictors gain, and the stale share of what they leave."""
        return self.debit + (self.stale * max(key_bits - self.debit, 0) >> 8)


class Ledger:
    """One exchange's account: `secret_bits`, `public_bits`, `blocks`, `kept`, `links` and `carried_bits`."""

    def __init__(self, table: Table, eve_correlation: int) -> None:
        self._table = table
        self._rho = eve_correlation
        self.paid_bits = 0  # other public bits that depend on the samples; the front end's count if that is more
        self.ceiling = 0  # the most bits that 64 samples can earn; the front end's if that is less, or else 64
        self.public_bits = self.blocks = 0
        self.links = self.carried_bits = self.paid_before = 0  # what the chain brings
        self.void()

    def void(self) -> None:
        self._earned = self.secret_bits = self.kept = self.due = 0

    def eve_bits(self) -> int:
        """The eavesdropper's mean information about a block: -(n/2) log2(1 - rho^2)."""
        if not self._rho:
            return 0
        return (((log2(1000000) - log2(1000000 - self._rho * self._rho) + 2) << self._table.stages) + 8191) >> 13

    def credit(self, bits: int, paid_bits: int = 0) -> None:
        self._earned += bits
        self.due = max(self.due, self.paid_bits, paid_bits)
        self.kept += 1
        tail = 0
        if self._rho:  # 6.3 sqrt(m) rho log2(e): she exceeds her mean by that with a chance of 2^-32
            tail = (((self._rho * _EVE_TAIL >> 10) + 1) * (sqrt(16 * self.kept << self._table.stages) + 1) + 1023) >> 10
        self.secret_bits = max(self._earned - tail - max(self.due - self.paid_before, 0), 0)
