"""Finds the most key bits that meet an error limit at one SNR, by measuring the board's own decoder.

The search starts from a code that is too rich and keeps freezing the bit that rescues most of the frames that it
fails on. Freezing a bit hardly ever spoils a good frame, so candidates are compared on the failures alone, which at a
limit of 3e-3 is some 300 times cheaper than a plain simulation.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.table_format import Rung, Scheme, pack_table
from ...device.table import HIGHEST_DB, LOWEST_DB, NEVER
from . import engine, theory
from .engine import Counts, Samples
from .sampling import Seed, Tally, gaussian_frames
from .workers import Workers

Code = NDArray[np.bool_]  # by level and index: which bit channels are key
Orders = Sequence[Sequence[int]]
# How much a doubled row weight counts against reliability, when proposing bits to add. Rounds take turns.
WEIGHT_BONUSES = (0.15, 0.3, 0.0, 0.45)


@dataclass(frozen=True)
class Goal:
    measure: str  # "kdr" or "bdr"
    limit: float
    effort: float = 1.0

    def events(self, scheme: Scheme) -> int:
        """How many failures to base a decision on: fewer where each is dear."""
        frame_cost = scheme.length * (8 + scheme.list_size)
        return round(self.effort * min(max(1000 * math.sqrt(4e5 * self.limit / frame_cost), 150), 1000)) + 30


def promise(scheme: Scheme, snr_db: float, weight_bonus: float) -> NDArray[np.float64]:
    """A guess at each bit channel's worth, from the Gaussian approximation and its row weight."""
    capacities = theory.level_capacities(snr_db, scheme.levels)
    sigmas = [theory.bit_channel_sigmas(theory.equivalent_sigma(level), scheme.length) for level in capacities]
    weights = np.array([row.bit_count() for row in range(scheme.length)]) - math.log2(scheme.length) / 2
    return np.asarray(np.log(sigmas) + weight_bonus * weights / 2)


def with_best(code: Code, allowed: Code, scores: NDArray[np.float64], count: int) -> Code:
    """`code` with up to `count` more of the allowed bits."""
    open_bits = np.flatnonzero(allowed & ~code)
    richer = code.copy()
    richer.flat[open_bits[np.argsort(-scores.flat[open_bits], kind="stable")[:count]]] = True
    return richer


def _decode(scheme: Scheme, code: Code, snr_db: float, samples: Samples) -> tuple[Counts, Counts]:
    if not code.any():
        return np.zeros(len(samples), np.int32), np.zeros(len(samples), np.int32)
    data = pack_table(scheme, np.where(code, 0, NEVER).astype(np.uint8).tobytes(), [Rung(int(code.sum()), None, 0)])
    channel = min(max(math.floor(snr_db), LOWEST_DB), HIGHEST_DB) - LOWEST_DB
    return engine.run_one_shot(data, 0, channel, samples)[:2]


@dataclass(frozen=True)
class Failures:
    """The frames that a code fails on, out of so many."""

    frames: int
    samples: Samples
    wrong_bits: Counts
    first_wrong: Counts

    @classmethod
    def join(cls, parts: Sequence["Failures"]) -> "Failures":
        return cls(
            sum(part.frames for part in parts),
            np.concatenate([part.samples for part in parts]),
            np.concatenate([part.wrong_bits for part in parts]),
            np.concatenate([part.first_wrong for part in parts]),
        )

    def tally(self, measure: str, key_bits: int) -> Tally:
        return Tally.of(self.wrong_bits / key_bits if measure == "bdr" else self.wrong_bits > 0, self.frames)


def _failures_among(scheme: Scheme, code: Code, snr_db: float, samples: Samples) -> Failures:
    wrong, first = _decode(scheme, code, snr_db, samples)
    failed = wrong > 0
    return Failures(len(samples), samples[failed], wrong[failed], first[failed])


def _fresh_failures(scheme: Scheme, code: Code, snr_db: float, seed: Seed, frames: int) -> Failures:
    return _failures_among(scheme, code, snr_db, gaussian_frames(seed, frames, scheme.length, snr_db))


def _loss(scheme: Scheme, code: Code, snr_db: float, samples: Samples, measure: str) -> float:
    wrong = _decode(scheme, code, snr_db, samples)[0]
    return float(wrong.sum() if measure == "bdr" else np.count_nonzero(wrong))


class Search:
    """With `orders`, each level's key set is a prefix of its order, as in the paper. Without, any set will do."""

    def __init__(
        self, scheme: Scheme, snr_db: float, goal: Goal, seed: Seed, workers: Workers, orders: Orders | None = None
    ) -> None:
        self.scheme, self.snr_db, self.goal, self.workers = scheme, snr_db, goal, workers
        self.orders = None if orders is None else np.array(orders)
        self.events = goal.events(scheme)
        self.frames = math.ceil(self.events / goal.limit)
        self.batch = max(1, scheme.length // 128)
        self._seeds = ((*seed, draw) for draw in itertools.count())  # no frame is ever drawn twice
        self._bonuses = itertools.cycle(WEIGHT_BONUSES)

    def _draw(self, code: Code, frames: int) -> Failures:
        chunk = min(max(frames // 8, 16), 2**19 // self.scheme.length)
        sizes = [min(chunk, frames - start) for start in range(0, frames, chunk)]
        tasks = ((self.scheme, code, self.snr_db, next(self._seeds), size) for size in sizes)
        return Failures.join(list(self.workers.map(_fresh_failures, tasks)))

    def _top_up(self, code: Code, pool: Failures | None, wanted: int) -> Failures:
        pool = pool or self._draw(code, min(wanted, self.frames))
        while len(pool.samples) < wanted and pool.frames < self.frames:
            expected = round(pool.frames * (1.2 * wanted / (len(pool.samples) + 1) - 1))
            more = min(max(expected, 64), 8 * pool.frames, self.frames - pool.frames)
            pool = Failures.join([pool, self._draw(code, more)])
        return pool

    def _still_failing(self, code: Code, pool: Failures) -> Failures:
        tasks = ((self.scheme, code, self.snr_db, part) for part in np.array_split(pool.samples, 4))
        return dataclasses.replace(Failures.join(list(self.workers.map(_failures_among, tasks))), frames=pool.frames)

    def _tally(self, code: Code, pool: Failures) -> Tally:
        return pool.tally(self.goal.measure, int(code.sum()))

    def _scores(self, weight_bonus: float) -> NDArray[np.float64]:
        scores = promise(self.scheme, self.snr_db, weight_bonus)
        if self.orders is not None:  # deal each level's scores out along its order
            falling = -np.sort(-scores, axis=1) - 1e-9 * np.arange(self.scheme.length)
            np.put_along_axis(scores, self.orders, falling, axis=1)
        return scores

    def _suspects(self, code: Code, floor: Code, pool: Failures, scores: NDArray[np.float64]) -> list[NDArray[np.intp]]:
        """Groups of bits worth freezing: each level's weakest, and those where decoding most often goes wrong."""
        free = code & ~floor
        size = 1 if self.orders is None else self.batch
        weakest = np.argsort(np.where(free, scores, np.inf), axis=1, kind="stable")
        groups = [
            level * self.scheme.length + weakest[level, : min(size, free[level].sum())]
            for level in np.flatnonzero(free.any(axis=1))
        ]
        if self.orders is not None:
            return groups
        blame = np.bincount(pool.first_wrong, minlength=code.size) * free.ravel()
        blamed = np.argsort(-blame, kind="stable")[: min(8 + 4 * self.batch, np.count_nonzero(blame))]
        return list(np.unique(np.concatenate([blamed, *groups]))[:, None])

    def _freeze_worst(self, code: Code, floor: Code, pool: Failures, scores: NDArray[np.float64], count: int) -> Code:
        groups = self._suspects(code, floor, pool, scores)
        count = count if self.orders is None else 1
        losses = np.zeros(len(groups))
        racing = np.arange(len(groups))
        heat = min(len(pool.samples), self.events) // 4
        for samples, survivors in (pool.samples[:heat], 3 + 2 * count), (pool.samples[heat : self.events], count):
            if len(racing) > survivors or survivors > count:
                tasks = (
                    (self.scheme, _without(code, groups[i]), self.snr_db, samples, self.goal.measure) for i in racing
                )
                losses[racing] += list(self.workers.map(_loss, tasks))
            racing = racing[np.argsort(losses[racing], kind="stable")[:survivors]]
        return _without(code, np.concatenate([groups[i] for i in racing]))

    def _thin(self, code: Code, floor: Code, pool: Failures | None, limit: float) -> tuple[Code, float]:
        """Freezes bits until the error rate looks to be within `limit`, or only the floor is left."""
        scores = self._scores(WEIGHT_BONUSES[0])
        while (code & ~floor).any():
            pool = self._top_up(code, pool, self.events)
            rate = self._tally(code, pool).rate
            if rate <= limit:
                return code, rate
            code = self._freeze_worst(code, floor, pool, scores, self.batch if rate > 1.1 * limit else 1)
            pool = self._still_failing(code, pool)
        return code, math.inf

    def _widen(self, code: Code, ceiling: Code) -> Code:
        """Adds the most promising bits, overall and on each level, until the code clearly misses the limit."""
        scores = self._scores(next(self._bonuses))
        step = math.ceil(math.sqrt(self.scheme.length))
        for level in np.flatnonzero((code.any(axis=1) | np.roll(code.any(axis=1), -1)) & (ceiling & ~code).any(axis=1)):
            only = np.zeros_like(code)
            only[level] = ceiling[level]
            code = with_best(code, only, scores, self.batch)
        while (ceiling & ~code).any():
            code = with_best(code, ceiling, scores, step // 2)
            if self._tally(code, self._top_up(code, None, 30)).rate > min(2 * self.goal.limit, 0.4):
                break
        return code

    def first_code(self) -> Code:
        """One round, from a little under the normal approximation."""
        length = self.scheme.length
        nothing = np.zeros((self.scheme.levels, length), np.bool_)
        expected = theory.normal_approximation(self.snr_db, length, self.goal.limit) * length / 2
        count = round(0.93 * min(expected, sum(theory.level_capacities(self.snr_db, self.scheme.levels)) * length))
        guess = with_best(nothing, ~nothing, self._scores(WEIGHT_BONUSES[0]), max(count, 1))
        code = self.improve(guess, nothing, ~nothing, 1)
        if self.orders is not None and count >= 100 and code.sum() < 0.82 * count:
            # A bad row deep in an order is a plateau, on which other levels get stripped. Longer steps cross it.
            self.batch *= 6
            code = max(code, self.improve(guess, nothing, ~nothing, 1), key=np.count_nonzero)
            self.batch //= 6
        return code

    def raised(self, code: Code, from_snr_db: float) -> Code:
        """A code for a lower SNR, with the part of the gain in capacity that widening alone would not reach."""
        gain = (theory.key_capacity(self.snr_db) - theory.key_capacity(from_snr_db)) * self.scheme.length / 2
        count = max(math.floor(1.1 * gain - 1.5 * math.sqrt(self.scheme.length)), 0)
        return with_best(code, ~code, self._scores(WEIGHT_BONUSES[0]), count)

    def improve(self, code: Code, floor: Code, ceiling: Code, rounds: int, tick: Callable[[], object] = int) -> Code:
        """The best of several rounds of widening and thinning. Its rate is biased by the choice: see `accept`."""
        best = (-1, 0.0)
        for _ in range(rounds):
            candidate, rate = self._thin(self._widen(code, ceiling), floor, None, self.goal.limit)
            if (score := (int(candidate.sum()), -rate)) > best:
                code, best = candidate, score
            tick()
        return code

    def choose_polynomial(self, code: Code, candidates: Sequence[tuple[int, ...]]) -> None:
        def rate(polynomial: tuple[int, ...]) -> float:
            self.scheme = dataclasses.replace(self.scheme, polynomial=polynomial)
            return self._tally(code, self._draw(code, self.frames)).rate

        self.scheme = dataclasses.replace(self.scheme, polynomial=min(candidates, key=rate))

    def accept(self, code: Code, floor: Code) -> tuple[Code, Tally] | None:
        """The code, thinned until the upper end of its 95% interval meets the limit on frames that chose nothing."""
        while (code & ~floor).any():
            pool = self._draw(code, 2 * self.frames)
            tally = self._tally(code, pool)
            if tally.interval[1] <= self.goal.limit:
                return code, tally
            code = self._thin(code, floor, pool, 0.999 * self.goal.limit * tally.rate / tally.interval[1])[0]
        return None


def _without(code: Code, bits: NDArray[np.intp]) -> Code:
    thinner = code.copy()
    thinner.flat[bits] = False
    return thinner
