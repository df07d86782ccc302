"""Chooses front-end settings by trying them on both sides' rows. The ledger pays for telling which one won."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....codegen.formats.errors import InputError
from ....codegen.formats.table_format import Table
from ....device.profile import LEVEL, LOG_POWER, MAX_SLOTS, MAX_WEIGHTS, RELATIVE_SIZE, SIZE
from ....device.terms import WINDOW
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .auditing import audit, debited
from .conditioning import changes, cosine_basis, levels_of, lively
from .forecasting import CEILING_BITS, forecast, under_ceiling
from .multipath import is_gaussian, most_components
from .pauses import LEAVING_OUT_BITS, moving_rows
from .settings import Choice, can_bend, own_streams, units_of
from .spectrum import Spectrum
from .tracking import fading_of

COMPONENT_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
AVERAGES = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
LEVEL_SHIFTS = (8, 5, 3)  # a quicker level would make slow fading look fresh to the board
BENDS = (0.0, 0.2, 0.4)
BOARD_SLOTS = 80  # contexts times components that every board has room for
_TRIAL_SAMPLES = 4096
_TRIAL_ROWS = 16384
_MOST_PAID = 1024
_FINALISTS = 8
_FINAL_BLOCKS = 64  # a finalist is tried with other dithers until it has made this many,
_FINAL_DITHERS = 5  # or this often


@dataclass(frozen=True)
class Family:
    """Components to take the first few of."""

    vectors: Floats
    domain: int


def _counts(pair: Pair, family: Family) -> list[int]:
    contexts = len(np.unique(pair.contexts))
    if contexts > MAX_SLOTS:
        raise InputError(
            f"the capture has {contexts} contexts, and there is room for {MAX_SLOTS}: "
            "name the columns that are really the radio's settings with --context-columns"
        )
    slots = BOARD_SLOTS if contexts <= BOARD_SLOTS else MAX_SLOTS
    ignores_gain = family.domain == RELATIVE_SIZE or np.abs(family.vectors.sum(axis=1)).max() < 1e-6
    most = min(len(family.vectors), most_components(pair, bool(ignores_gain)), slots // contexts)
    return [count for count in COMPONENT_COUNTS if count <= most and count * pair.alice.shape[1] <= MAX_WEIGHTS]


def fixed_families(pair: Pair) -> list[Family]:
    """Cosines across the columns, with the common level and, in case it holds a hidden gain, without."""
    width = len(pair.used)
    families = [Family(cosine_basis(width, 0, min(width, 16)), LOG_POWER if pair.kind == LEVEL else SIZE)]
    if width > 2:
        shapes = cosine_basis(width, 1, min(width - 1, 16))
        families.insert(0, Family(shapes, LOG_POWER if pair.kind == LEVEL else RELATIVE_SIZE))
    return families


class _Search:
    def __init__(self, table: Table, pair: Pair, spectrum: Spectrum) -> None:
        self._table, self._pair, self._units, self._spectrum = table, pair, units_of(pair), spectrum
        moving = lively(changes(levels_of(pair.alice[:, pair.used], pair.kind), pair.contexts))
        self._moved = np.concatenate([[0], np.cumsum(moving)])
        self._scores: dict[tuple[object, ...], tuple[float, Choice]] = {}

    def _trial_rows(self, choice: Choice) -> slice:
        """The liveliest stretch that gives enough samples."""
        samples = max(_TRIAL_SAMPLES, 16 * self._table.length)
        wanted = max(min(samples // len(choice.vectors) * choice.average, _TRIAL_ROWS), 512 * choice.average)
        rows = min(2 * wanted if len(self._pair.alice) <= 2 * wanted else wanted, len(self._pair.alice))
        start = int(np.argmax(self._moved[rows:] - self._moved[: len(self._moved) - rows]))
        return slice(start, start + rows)

    def _lively_rows(self, rows: slice) -> int:
        return max(int(self._moved[rows.stop] - self._moved[rows.start]), 1)

    def _rate(self, choice: Choice) -> float:
        """Secret bits for each lively row. Below zero, it tells how far the choice is from any."""
        rows = self._trial_rows(choice)
        alice, bob = own_streams(self._pair.rows(rows), choice, self._units)
        if len(alice.made[0]) < self._table.length:
            return -math.inf
        fitted_bits = choice.fitted_bits * (rows.stop - rows.start) / len(self._pair.alice)
        expected = forecast(self._table, alice, bob)
        unseen = self._spectrum.unseen_bits(self._table, alice, expected) * self._table.length // WINDOW
        if (bits := np.maximum(expected.secret - unseen, 0).sum() - fitted_bits) > 0:
            return float(bits) / self._lively_rows(rows)
        return -float(np.mean((alice.made[0] / 8192 - bob.made[0] / 8192) ** 2))

    def _final_rate(self, choice: Choice, naming_bits: int) -> float:
        """The same with every debit, and counting mostly what ends up in keys."""
        rows = self._trial_rows(choice)
        whole = rows.stop - rows.start == len(self._pair.alice)
        paid_bits = min(naming_bits + choice.fitted_bits + self._pair.paid_bits, _MOST_PAID) if whole else 0
        sides = under_ceiling(self._table, *own_streams(self._pair.rows(rows), choice, self._units, paid_bits))
        unseen = audit(self._table, *sides, self._spectrum)
        blocks, totals = len(sides[0].made[0]) // self._table.length, []
        dithered = sides[0].profile is not None and sides[0].profile.step
        for run in range(min(math.ceil(_FINAL_BLOCKS / blocks), _FINAL_DITHERS) if dithered else 1):
            alice, bob = (dataclasses.replace(debited(side, 0, unseen), side=side.side + 2 * run) for side in sides)
            expected = forecast(self._table, alice, bob)
            totals.append(expected.total - 0.75 * expected.balance * whole + 1e-3 * expected.reconciled.sum())
        return float(np.mean(totals)) / self._lively_rows(rows)

    def score(self, choice: Choice) -> float:
        key = choice.vectors.tobytes(), *dataclasses.astuple(choice)[1:]
        if key not in self._scores:
            self._scores[key] = self._rate(choice), choice
        return self._scores[key][0]

    def is_short(self, choice: Choice) -> bool:
        return self.score(choice) > 0 and len(self._pair.alice) * len(choice.vectors) < _TRIAL_SAMPLES // 2

    def best_of(self, start: Choice, name: str, values: Sequence[Any], patience: int = 2) -> Choice:
        """Walks from the present value in both directions, until `patience` steps in a row have gained nothing."""
        best = start
        present = next((at for at, value in enumerate(values) if np.array_equal(value, getattr(start, name))), 0)
        for path in values[present + 1 :], values[:present][::-1]:
            misses = 0
            for value in path:
                trial = dataclasses.replace(start, **{name: value})
                best, misses = (trial, 0) if self.score(trial) > self.score(best) else (best, misses + 1)
                if misses >= patience and (self.score(best) > 0 or misses > 3):
                    break
        return best

    def winner(self, naming_bits: int) -> Choice:
        """The best of the leading choices, once the host's stronger predictors have had their say."""
        leading = sorted(self._scores.values(), key=lambda entry: -entry[0])[:_FINALISTS]
        earning = [choice for score, choice in leading if score > 0]
        return max(earning, key=lambda choice: self._final_rate(choice, naming_bits), default=leading[0][1])


def _starts(pair: Pair, families: Sequence[Family]) -> Iterator[tuple[Choice, list[Floats]]]:
    moving = moving_rows(pair)
    in_motion = pair if moving is None else pair.rows(moving)  # pauses would make deep fading look shallow
    fading = None if is_gaussian(in_motion) else fading_of(in_motion)
    for family in families:
        bases = [family.vectors[:count] for count in _counts(pair, family)]
        yield Choice(bases[min(len(bases) - 1, 2)], family.domain, level_shift=5 if fading else 8, fading=fading), bases


def choose(table: Table, pair: Pair, families: Sequence[Family], spectrum: Spectrum) -> tuple[Choice, int]:
    """The settings that give most key, and the bits that it costs to name them."""
    search, ways = _Search(table, pair, spectrum), 0
    for choice, bases in _starts(pair, families):
        averages = [
            average for average in AVERAGES if average == 1 or len(pair.alice) * len(bases[-1]) > average * table.length
        ]
        bends = BENDS if can_bend(pair, dataclasses.replace(choice, vectors=bases[-1])) else BENDS[:1]
        search.score(choice)
        for _ in range(2):
            for name, values in (
                ("average", averages),
                ("vectors", bases),
                ("level_shift", LEVEL_SHIFTS),
                ("bend", bends),
            ):
                choice = search.best_of(choice, name, values)
        if search.is_short(choice):  # then chance can trap the walk, and trying the neighbours together costs little
            near = averages[max(averages.index(choice.average) - 1, 0) :][:3]
            for average, shift, bend in itertools.product(near, LEVEL_SHIFTS, bends):
                search.score(dataclasses.replace(choice, average=average, level_shift=shift, bend=bend))
        # Whether the source is Gaussian follows from the samples too.
        ways += len(averages) * len(bases) * len(LEVEL_SHIFTS) * (len(BENDS) + 1 if pair.kind == LEVEL else 1)
    naming_bits = math.ceil(math.log2(ways / (1 - 2**-LEAVING_OUT_BITS))) + CEILING_BITS
    return search.winner(naming_bits), naming_bits
