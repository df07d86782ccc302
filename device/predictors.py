"""Linear predictors of a window, as in fk_predictors.c and fk_lags.c, which explain them.

Samples are in 1/32 of a deviation, and gains in 1/128 bit. The difference of two `log2` values is then just what a
window gains when its variance falls by their ratio.
"""

from array import array

from .numbers import LOG2_E, clamp, log2, ratio, signed_ratio, zeros
from .terms import AGE_CLASSES, WINDOW, stale_share

HISTORY = 1024  # the longest loop that a board can see
NOW = HISTORY - WINDOW  # where the window begins in the history
BIT = 128

_ORDER = 8
_FINE = 16  # residuals have this many steps to a step of the history
_RESIDUAL_LIMIT = 2047  # keeps a window's sum of squares within 2^28
_LOG_UNIT_ENERGY = 24 * 4096  # of 64 residuals of one deviation
_TAP_CHANCE = 5 * BIT // 4  # a fitted number gains 0.72 bit on noise; this also covers the choice of order
_SPREAD_CHANCE = 2 * BIT  # for a mean and a variance
_RUN = 8  # samples that may have a variance of their own
_RUNS_CHANCE = 8 * BIT  # for the window's eight variances
_LEAST_SLOPE = 32  # in 1/128: two deviations of chance
_LEAST_EXCESS = 9  # of agreeing signs over 32; chance gets this far at one lag in 30
_EXCESS_SLACK = 4  # a lag is measured if it comes this close to the best count so far
_HANDICAP = 80  # for each doubling of the lag, in 1/4096 of the squared correlation
_BIT_COUNTS = bytes(bin(byte).count("1") for byte in range(256))

# The running sums of one class of wait. The class after the last is for neighbours in the block.
_COUNT, _RESIDUAL, _LAST, _PRODUCT, _CHANGE, _SUMS = range(6)
_NEIGHBOURS = AGE_CLASSES * _SUMS


def log_of(value: int) -> int:
    return log2(max(value, 1))


def _energy(values: "array[int]", start: int, count: int = WINDOW) -> int:
    energy = 1
    for i in range(start, start + count):
        energy += values[i] * values[i]
    return energy


def _normal_gain(energy: int, spread: int) -> int:
    """Of a fitted normal law over the standard one. `spread` is `energy` less the mean's part."""
    return (((energy >> 12) - 4096) * LOG2_E >> 8) - (log_of(spread) - _LOG_UNIT_ENERGY)


class Predictors:
    """After `predict`: `spread` and `linear` are the gains, and `lag` is where the past best repeats the window."""

    def __init__(self) -> None:
        self.history = zeros("b", HISTORY)  # oldest first
        self.last = zeros("b", WINDOW)  # each sample's forerunner in its context
        self.ages = bytearray(WINDOW)  # the class of the wait between the two
        self._forward, self._backward = zeros("h", 2 * WINDOW), zeros("h", 2 * WINDOW)
        self._residual = zeros("h", WINDOW)
        self._sums = zeros("i", _NEIGHBOURS + _SUMS)
        self.spread = self.linear = self.lag = self._first_reflection = 0

    def predict(self, seen: int) -> None:
        self._load(1, 0)
        energy = _energy(self._forward, WINDOW)
        offset = abs(sum(self._forward[i] for i in range(WINDOW, 2 * WINDOW))) >> 3
        spread = _normal_gain(energy, energy - offset * offset)
        near = max(_normal_gain(energy, energy) + self._trend(1, 0) + self._runs_gain(), spread) - _SPREAD_CHANCE
        self.spread = max(spread - _SPREAD_CHANCE, 0)
        self._remember()
        slope = self._first_reflection >> 5
        slope = 0 if abs(slope) < _LEAST_SLOPE else slope
        self.lag, far = self._best_lag(seen, slope), 0
        if self.lag > 1:
            self._load(self.lag, slope)
            far = self._trend(self.lag, (log2(self.lag) >> 5) + BIT)  # naming the lag costs its bits
        self.linear = max(near, 0) - self.spread + max(far, self._context_gain())

    def stale_share(self, pace: int) -> int:
        """Each sample is judged by the closer of its context's last sample and the sample just before it."""
        changes = [
            ratio(self._sums[at + _CHANGE], self._sums[at + _LAST] + 1) for at in range(0, len(self._sums), _SUMS)
        ]
        shares = [stale_share(min(change, changes[-1]), pace) for change in changes]
        return sum(shares[age] for age in self.ages) >> 6

    def _innovation(self, at: int, slope: int) -> int:
        return self.history[at] - (slope * self.history[at - 1] >> 7)

    def _load(self, lag: int, slope: int) -> None:
        for i in range(2 * WINDOW):
            value = self._innovation(NOW + i - (max(lag, WINDOW) if i < WINDOW else WINDOW), slope)
            self._forward[i] = self._backward[i] = clamp(_FINE * value + _FINE // 2, -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)

    def _add_tap(self, stride: int, first: int) -> int:
        """By Burg's method. Returns the reflection coefficient, in 1/4096."""
        forward, backward = self._forward, self._backward
        product = 0
        for i in range(WINDOW, 2 * WINDOW):
            product += forward[i] * backward[i - stride]
        reflection = signed_ratio(product, (_energy(forward, WINDOW) + _energy(backward, WINDOW - stride)) >> 1)
        for i in range(2 * WINDOW - 1, first - 1, -1):
            ahead, behind = forward[i], backward[i - stride]
            forward[i] = clamp(ahead - ((reflection * behind + 2048) >> 12), -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
            backward[i] = clamp(behind - ((reflection * ahead + 2048) >> 12), -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        return reflection

    def _keep_residual(self) -> None:
        for i in range(WINDOW):
            self._residual[i] = self._forward[WINDOW + i]

    def _trend(self, lag: int, chance: int) -> int:
        """The best gain from up to eight multiples of `lag`."""
        stride, before, best = min(lag, WINDOW), log2(_energy(self._forward, WINDOW)), 0
        self._keep_residual()
        for order in range(1, min(_ORDER, WINDOW // stride) + 1):
            reflection = self._add_tap(stride, max(WINDOW - (_ORDER - order) * stride, stride))
            if order == 1:
                self._first_reflection = reflection
            gain = before - log2(_energy(self._forward, WINDOW)) - chance - order * _TAP_CHANCE
            if gain > best:
                best = gain
                self._keep_residual()
        return best

    def _runs_gain(self) -> int:
        """A variance for each run of eight. A run may also, for a bit, take each sample to be as its forerunner was."""
        gain = log2(_energy(self._residual, 0)) - 3 * 4096 - _RUNS_CHANCE
        for start in range(0, WINDOW, _RUN):
            moved = 1 + sum((self.history[NOW + i] - self.last[i]) ** 2 for i in range(start, start + _RUN))
            gain -= min(log2(_energy(self._residual, start, _RUN)) >> 3, (log2(_FINE * _FINE * moved) >> 3) + BIT)
        return max(gain, 0)

    def _remember(self) -> None:
        """The sums fade by half with each window."""
        sums, history = self._sums, self.history
        for at in range(len(sums)):
            sums[at] >>= 1
        for i in range(WINDOW):
            at, now, before = self.ages[i] * _SUMS, history[NOW + i], history[NOW + i - 1]
            error, guess = self._residual[i] >> 2, 4 * self.last[i] + 2
            sums[at + _COUNT] += 16
            sums[at + _RESIDUAL] += error * error
            sums[at + _PRODUCT] += error * guess
            sums[at + _LAST] += guess * guess
            sums[at + _CHANGE] += 8 * (now - self.last[i]) ** 2
            sums[_NEIGHBOURS + _LAST] += before * before
            sums[_NEIGHBOURS + _CHANGE] += (now - before) ** 2 >> 1

    def _context_gain(self) -> int:
        """What each context's last sample still gains, with a slope and a variance for each class of wait."""
        log_variances, all_counts, all_residuals = [], 0, 0
        for at in range(0, _NEIGHBOURS, _SUMS):
            count, residual, last, product = self._sums[at : at + _CHANGE]
            explained = ratio(product, last + 1) * ratio(product, residual + 1)
            left = min(max(4096 - (explained >> 12), 0) + ratio(16, count + 1), 4096)
            log_variances.append(log_of(residual) + log_of(left) - 12 * 4096 - log_of(count))
            all_counts += count
            all_residuals += residual if count else 0
        return max(log_of(all_residuals) - log_of(all_counts) - (sum(log_variances[age] for age in self.ages) >> 6), 0)

    def _squared_correlation(self, lag: int, slope: int) -> int:
        product, energy, past_energy = 0, 1, 1
        for at in range(NOW, HISTORY):
            ours, theirs = self._innovation(at, slope), self._innovation(at - lag, slope)
            product += ours * theirs
            energy += ours * ours
            past_energy += theirs * theirs
        return ratio(product, energy) * ratio(product, past_energy) >> 12

    def _take_sign(self, signs: bytearray, at: int, slope: int) -> None:
        """Moves 64 signs one sample into the past. They are in bytes, since wider numbers would go on the heap."""
        carry = int(self._innovation(at, slope) < 0)
        for i in range(8):
            carry |= signs[i] << 1
            signs[i] = carry & 255
            carry >>= 8

    def _best_lag(self, seen: int, slope: int) -> int:
        """Signs alone sift the lags, and only the few that pass are measured in full."""
        best, best_score, bar, signs = 1, 0, _LEAST_EXCESS, bytearray(8)
        for at in range(HISTORY - 1, NOW - 1, -1):
            self._take_sign(signs, at, slope)
        own = bytes(signs)
        for lag in range(1, min(seen - 16, NOW - 1) + 1):
            self._take_sign(signs, NOW - lag, slope)
            excess = -WINDOW // 2
            for i in range(8):
                excess += _BIT_COUNTS[signs[i] ^ own[i]]
            if abs(excess) >= bar and lag > 1:
                bar = max(bar, abs(excess) - _EXCESS_SLACK)
                score = self._squared_correlation(lag, slope) - _HANDICAP * (log2(lag) >> 12)
                if score > best_score:
                    best, best_score = lag, score
        return best
