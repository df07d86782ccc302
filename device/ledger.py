"""The ledger, in whole bits of smooth min-entropy, as in fk_ledger.c. All rounding is against the key."""

from array import array

from .numbers import LOG2_E, const, log2, sqrt
from .table import Table

_IMPLAUSIBLE_BITS = const(20)
_LOG_UNIT = const(4096)  # one bit, in the results of log2()
_LOG_ERROR = const(2)  # log2() is at most this much too low
_RHO_SQUARED_UNIT = const(1000000)  # the eavesdropper's correlation, rho, is in 1/1000
_EVE_TAIL = const(2383)  # 6.3 log2(e), for a correlation in 1/1000 and four times the root, in 1/2^20: 2382.6


def plausible(table: Table, samples: "array[int]") -> bool:
    """Refuses a block whose own mean and spread explain it 2^20 times better than the model does."""
    total = squares = 0
    for i in range(table.length):
        value = (samples[i] + 32) >> 6  # in 1/128 deviation, so squares are in 1/2^14
        total += value
        squares += value * value
    mean = abs(total) >> table.stages
    power = squares >> table.stages
    log_variance = log2(power - mean * mean + 1) - 14 * _LOG_UNIT
    # Twice the gain for each sample is (power - 1) log2(e) - log2(variance), here in 1/4096 bit.
    return (power * LOG2_E >> 10) - 16 * LOG2_E - log_variance <= (2 * _IMPLAUSIBLE_BITS * _LOG_UNIT) >> table.stages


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
        """Sets the balance back to nothing."""
        self._earned = self.secret_bits = self.kept = self.due = 0

    def eve_bits(self) -> int:
        """The eavesdropper's mean information about a block: -(n/2) log2(1 - rho^2)."""
        if not self._rho:
            return 0
        twice_per_sample = log2(_RHO_SQUARED_UNIT) - log2(_RHO_SQUARED_UNIT - self._rho * self._rho) + _LOG_ERROR
        return ((twice_per_sample << self._table.stages) + 2 * _LOG_UNIT - 1) // (2 * _LOG_UNIT)

    def credit(self, bits: int, paid_bits: int = 0) -> None:
        """Adds a kept block that nets `bits`, and whose front end's profile made `paid_bits` public."""
        self._earned += bits
        self.due = max(self.due, self.paid_bits, paid_bits)
        self.kept += 1
        tail = 0
        if self._rho:  # 6.3 sqrt(m) rho log2(e): she exceeds her mean by that with a chance of 2^-32
            tail = (((self._rho * _EVE_TAIL >> 10) + 1) * (sqrt(16 * self.kept << self._table.stages) + 1) + 1023) >> 10
        self.secret_bits = max(self._earned - tail - max(self.due - self.paid_before, 0), 0)
