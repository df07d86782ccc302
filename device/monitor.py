"""Health tests, and an estimate of how much better than a uniform guess a block can be predicted. As in fk_monitor.c.

Each predictor is fitted to 64 samples after the fact. Its gain, less what fitting gains on pure noise, is debited.
Values are samples in 1/32 of a deviation; gains are in 1/128 bit.
"""

from array import array

from .encoder import quantize
from .errors import HEALTH
from .numbers import log2, sqrt, zeros
from .table import Table

WINDOW = 64
HISTORY = 1024  # the longest loop that a board can see
_NOW = HISTORY - WINDOW
_BIT = 128
_LOOPING = 440 * _BIT  # about 59 of 64 samples repeat exactly
# For guesses within 0, 1, 3, 7 and 15: the count that chance reaches once in 1000 windows, and what a hit and a miss
# cost an ideal source, in 1/4096 bit.
_CLOSENESS = ((0, 6, 32768, 23), (1, 9, 21477, 158), (3, 14, 16460, 376), (7, 23, 11984, 834), (15, 37, 7781, 1844))


def _surprise(squares: int, spread: int, shift: int) -> int:
    """What a normal law fitted to 2^shift values gains over the standard one. `spread` is `squares` less the mean's."""
    twice = ((squares >> shift) * 369 >> 6) - 5909 - (log2(spread + 1) - (10 + shift) * 4096)
    return twice >> (6 - shift)


class Monitor:
    def __init__(self) -> None:
        self._history = zeros("b", HISTORY)  # oldest first
        self._counts = bytearray(256)
        self._forward = zeros("h", 2 * WINDOW)
        self._backward = zeros("h", 2 * WINDOW)
        self._seen = self._counted = self._run = self._last_label = 0

    def assess(self, table: Table, samples: "array[int]", held: "array[int] | None") -> int:
        """Bits to debit from a block in time order, or HEALTH."""
        debit = 0
        for start in range(0, table.length, WINDOW):
            history = self._history
            for i in range(_NOW):
                history[i] = history[i + WINDOW]
            for i in range(WINDOW):
                history[_NOW + i] = samples[start + i] >> 8
            self._seen = min(self._seen + WINDOW, HISTORY)
            crowding = self._crowding(table, samples, start)
            lag = self._best_lag()
            repeats = max(self._closeness(history, _NOW - 1, 0), self._closeness(history, _NOW - lag, 0))
            if crowding < 0 or repeats > _LOOPING:
                return HEALTH
            if held is not None:
                repeats = max(repeats, self._closeness(held, start, 8))
            trend = self._trend(1, 0) + (self._trend(lag, (log2(lag) >> 5) + _BIT) if lag > 1 else 0)
            gain = max(trend, repeats) + max(self._level_and_spread(), crowding)
            debit += 2 + ((gain + (gain >> 3) + _BIT // 2) >> 7)
        return debit

    def _crowding(self, table: Table, samples: "array[int]", start: int) -> int:
        """Labels that fill few cells, by their collisions; or -1 from the repetition count and proportion tests."""
        counts = self._counts
        collisions = pairs = alike = 0
        first = quantize(table, samples[start])
        stuck = False
        for i in range(start, start + WINDOW):
            label = quantize(table, samples[i])
            self._run = min(self._run + 1, 32) if label == self._last_label else 1
            self._last_label = label
            alike += label == first
            stuck = stuck or self._run == 32
            if counts[label] == 255 or self._counted == HISTORY:
                for cell in range(256):
                    counts[cell] >>= 1
                self._counted = sum(counts)
            collisions += counts[label]
            pairs += self._counted
            counts[label] += 1
            self._counted += 1
        if stuck or alike >= 56:
            return -1
        expected = (pairs >> table.levels) + 1
        if collisions <= expected + sqrt(12 * expected):
            return 0
        return 2 * (log2(collisions) - log2(expected))

    def _best_lag(self) -> int:
        """The distance at which the past best matches the window, with a handicap for the many far ones."""
        history = self._history
        best = 1
        best_score = -(1 << 20)
        energy = 0
        for i in range(_NOW, HISTORY):
            energy += history[i] * history[i]
        handicap = 0
        for lag in range(1, min(self._seen - 16, _NOW) + 1):
            if not lag & (lag - 1):
                handicap += 5
            energy += history[_NOW - lag] ** 2 - history[HISTORY - lag] ** 2
            product = 0
            for i in range(_NOW, HISTORY):
                product += history[i] * history[i - lag]
            score = (abs(product) >> 6) ** 2 // ((energy >> 4) + 1) - handicap
            if score > best_score:
                best = lag
                best_score = score
        return best

    def _closeness(self, guesses: "array[int]", start: int, shift: int) -> int:
        """Samples that land near a guess too often, anywhere or at fixed places in a period of up to eight."""
        best = 0
        for reach, rare, hit_cost, miss_cost in _CLOSENESS:
            near = bytes(abs(self._history[_NOW + i] - (guesses[start + i] >> shift)) <= reach for i in range(WINDOW))
            for period in range(1, 9 if sum(near) >= rare else 1):
                gain = 0
                for phase in range(period):
                    places = range(phase, WINDOW, period)
                    hits = sum(near[i] for i in places)
                    misses = len(places) - hits
                    gain += hits * (hit_cost + log2(hits or 1)) + misses * (miss_cost + log2(misses or 1))
                    gain -= len(places) * log2(len(places)) + 4096
                best = max(best, gain >> 5)
        return best

    def _trend(self, lag: int, chance: int) -> int:
        """Linear prediction from up to eight multiples of `lag`, by Burg's lattice."""
        forward, backward = self._forward, self._backward
        stride = min(lag, WINDOW)
        before = 1
        for i in range(WINDOW):
            past = _NOW - WINDOW - (lag - stride) + i
            forward[i] = backward[i] = 16 * self._history[past]
            forward[WINDOW + i] = backward[WINDOW + i] = 16 * self._history[_NOW + i]
            before += forward[WINDOW + i] ** 2
        best = 0
        for _ in range(min(8, WINDOW // stride)):
            product = 0
            energy = 1
            for i in range(WINDOW, 2 * WINDOW):
                product += forward[i] * backward[i - stride]
                energy += forward[i] ** 2 + backward[i - stride] ** 2
            size = abs(product)
            while energy >= 1 << 17:
                energy >>= 1
                size >>= 1
            reflection = (size << 13) // energy * (1 if product > 0 else -1)
            after = 1
            for i in range(2 * WINDOW - 1, stride - 1, -1):
                ahead, behind = forward[i], backward[i - stride]
                forward[i] = max(-2047, min(ahead - ((reflection * behind + 2048) >> 12), 2047))
                backward[i] = max(-2047, min(behind - ((reflection * ahead + 2048) >> 12), 2047))
                if i >= WINDOW:
                    after += forward[i] ** 2
            chance += 5 * _BIT // 4
            best = max(best, log2(before) - log2(after) - chance)
        return best

    def _level_and_spread(self) -> int:
        """One mean and spread for the window, or a spread for each run of eight."""
        total = squares = bursts = 0
        for group in range(_NOW, HISTORY, 8):
            part = 0
            for i in range(group, group + 8):
                total += self._history[i]
                part += self._history[i] * (self._history[i] + 1)  # about the middle of its step
            squares += part
            bursts += _surprise(part, part, 3)
        offset = (abs(total + 32) >> 3) ** 2
        return max(_surprise(squares, max(squares - offset, 0), 6) - 2 * _BIT, bursts - 8 * _BIT, 0)
