"""Health tests, and an estimate of how much better than a uniform guess a block can be predicted; see fk_monitor.c."""

from array import array

from .encoder import quantize
from .errors import HEALTH
from .ledger import Estimate
from .numbers import const, log2, sqrt
from .predictors import BIT, NOW, Predictors
from .predictors import HISTORY as HISTORY
from .table import Table
from .terms import AGE_AT, ALL_FRESH, LINEAR_SOURCE, WHITENED, Terms, marked
from .terms import WINDOW as WINDOW

_LOOPING = const(440) * BIT  # about 59 of 64 samples repeat exactly
_RUN_LIMIT = const(32)  # equal labels in a row
_ALIKE_LIMIT = const(56)  # labels of a window that equal its first
_MARGIN_BITS = const(2)  # for each window, and a sixteenth of its gain
# Each row has a reach; a count of hits that chance gives in fewer than one window in 20,000; and what a hit and a miss
# cost an ideal source, -log2(p) and -log2(1 - p) in 1/4096 bit. A hit is a sample within the reach of its guess, so
# p = erf((reach + 1/2) / 64). An exact hit is priced as a whole label, with p = 1/256.
_CLOSENESS = ((0, 6, 32768, 23), (1, 9, 21477, 158), (3, 14, 16460, 376), (7, 23, 11984, 834), (15, 37, 7781, 1844))


class Monitor:
    def __init__(self) -> None:
        self._predictors = Predictors()
        self._terms = Terms()
        self._counts = bytearray(256)
        self._seen = self._counted = self._run = self._last_label = 0

    def lacks_notes(self, samples: "array[int]", held: "array[int] | None") -> bool:
        """Whether these are a version 2 front end's samples without its terms."""
        varies = 0  # coarse samples can bear the mark by their pattern, but then do not vary in the bits that make it
        for i in range(WINDOW):
            if samples[i] != marked(samples[i]):
                return False
            varies |= samples[i] ^ samples[0]
        return varies & 15 == 15 and not self._terms.read(held, 0, 0)

    def assess(
        self,
        table: Table,
        samples: "array[int]",
        held: "array[int] | None",
        own_ceiling: int = 0,
        estimate: "Estimate | None" = None,
    ) -> int:
        """Fills in the estimate of a block in time order, and returns its debit: bits, or HEALTH."""
        estimate, terms, healthy = estimate or Estimate(), self._terms, True
        estimate.clear()
        for start in range(0, table.length, WINDOW):
            if healthy:
                noted = terms.read(held, start, own_ceiling)
                estimate.ceiling += terms.ceiling
                estimate.paid_bits = max(estimate.paid_bits, terms.paid_bits)
                estimate.any_spread = noted and terms.pace != WHITENED
                self._take_window(samples, held if noted else None, start)
                healthy = self._assess_window(estimate, self._crowding(table, samples, start))
        estimate.stale = estimate.stale * WINDOW >> table.stages
        estimate.debit = estimate.debit if healthy else HEALTH
        return estimate.debit

    def _take_window(self, samples: "array[int]", held: "array[int] | None", start: int) -> None:
        predictors, history = self._predictors, self._predictors.history
        for i in range(NOW):
            history[i] = history[i + WINDOW]
        for i in range(WINDOW):
            history[NOW + i] = samples[start + i] >> 8
            predictors.last[i] = history[NOW + i - 1] if held is None else held[start + i] >> 8
            predictors.ages[i] = 0 if held is None else (held[start + i] & 255) >> AGE_AT
        self._seen = min(self._seen + WINDOW, HISTORY)

    def _assess_window(self, estimate: Estimate, crowded: int) -> bool:
        """Adds the window's debit and stale share to the estimate, unless it fails a health test."""
        gains, terms = self._predictors, self._terms
        gains.predict(self._seen)
        repeats = self._closeness(gains.history, NOW - 1)
        if gains.lag > 1:
            repeats = max(repeats, self._closeness(gains.history, NOW - gains.lag))
        if crowded < 0 or repeats > _LOOPING:
            return False
        if any(gains.last[i] != gains.history[NOW + i - 1] for i in range(WINDOW)):
            repeats = max(repeats, self._closeness(gains.last, 0))
        # Near misses are likelier in a narrow window, so they stand in for the spread too.
        gain = max(gains.linear + max(gains.spread, crowded), repeats + max(crowded - gains.spread, 0))
        estimate.debit += _MARGIN_BITS + terms.unseen_bits + ((gain + (gain >> 4) + BIT // 2) >> 7)
        stale = gains.stale_share(terms.pace) if terms.pace > LINEAR_SOURCE else 0
        estimate.stale += max(stale, ALL_FRESH - terms.fresh_limit + (not terms.fresh_limit))
        return True

    def _crowding(self, table: Table, samples: "array[int]", start: int) -> int:
        """Labels that fill few cells, by their collisions; or -1 from the repetition count and proportion tests."""
        counts = self._counts
        collisions = pairs = alike = 0
        first = quantize(table, samples[start])
        stuck = False
        for i in range(start, start + WINDOW):
            label = quantize(table, samples[i])
            self._run = min(self._run + 1, _RUN_LIMIT) if label == self._last_label else 1
            self._last_label = label
            alike += label == first
            stuck = stuck or self._run == _RUN_LIMIT
            if counts[label] == 255 or self._counted == HISTORY:
                for cell in range(256):
                    counts[cell] >>= 1
                self._counted = sum(counts)
            collisions += counts[label]
            pairs += self._counted
            counts[label] += 1
            self._counted += 1
        if stuck or alike >= _ALIKE_LIMIT:
            return -1
        expected = (pairs >> table.levels) + 1
        if collisions <= expected + sqrt(12 * expected):
            return 0
        return 2 * (log2(collisions) - log2(expected))

    def _closeness(self, guesses: "array[int]", start: int) -> int:
        """Samples that land near a guess too often, anywhere or at fixed places in a period of up to eight."""
        best, history = 0, self._predictors.history
        for reach, rare, hit_cost, miss_cost in _CLOSENESS:
            near = bytes(abs(history[NOW + i] - guesses[start + i]) <= reach for i in range(WINDOW))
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
